"""A second opinion from SCIP. Only its point is used, as a hint that the oracle evaluates for itself."""

from functools import reduce
from types import SimpleNamespace

import numpy as np
import pyscipopt

from .evaluation import NUMPY_ATOMS, reader

_SECONDS = 3


def _each(function, numeric):
    return np.frompyfunc(lambda v: numeric(v) if isinstance(v, float | int) else function(v), 1, 1)


_exp, _log, _sqrt = _each(pyscipopt.exp, np.exp), _each(pyscipopt.log, np.log), _each(pyscipopt.sqrt, np.sqrt)


def _maximum(*parts):
    return reduce(lambda a, b: (a + b + np.abs(a - b)) / 2, parts)


def _minimum(*parts):
    return -_maximum(*(-part for part in parts))


def _norm(v, p=2):
    return _sqrt((v * v).sum(0)) if p == 2 else np.abs(v).sum(0) if p == 1 else _maximum(*np.abs(v))


_ATOMS = SimpleNamespace(
    **vars(NUMPY_ATOMS)
    | {
        "exp": _exp,
        "geo_mean": lambda v: v.prod(0) ** (1 / len(v)),
        "huber": lambda v: v * v - _maximum(np.abs(v) - 1, 0) ** 2,
        "log": _log,
        "log1p": lambda v: _log(1 + v),
        "log_sum_exp": lambda v: _log(_exp(v).sum(0)),
        "max": lambda v: _maximum(*v),
        "maximum": _maximum,
        "mean": lambda v: v.sum(0) / len(v),
        "min": lambda v: _minimum(*v),
        "minimum": _minimum,
        "norm": _norm,
        "pos": lambda v: _maximum(v, 0),
        "power": lambda v, p: v**p,
        "quad_form": lambda v, matrix: (v * (matrix @ v)).sum(0),
        "sqrt": _sqrt,
    }
)


def scip_points(model):
    """SCIP's best point in natural units, as a list of one or none."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParams({"limits/time": _SECONDS, "limits/gap": 1e-6})
    u = [
        scip.addVar(vtype="I" if whole else "C", lb=max(lower, -1e4), ub=min(upper, 1e4))
        for whole, lower, upper in zip(model.whole, model.lower, model.upper, strict=True)
    ]
    x = np.empty((len(u), 1), dtype=object)
    x[:, 0] = [float(unit) * variable for unit, variable in zip(model.units, u, strict=True)]
    read, level = reader(model, x, _ATOMS), scip.addVar(lb=-1e9)

    def require(text, relation):
        for row in np.ravel(read(text)):
            if not isinstance(row, float | int):
                scip.addCons(row == 0 if relation == "==" else row <= 0 if relation == "<=" else row >= 0)

    for c in model.constraints:
        require(f"({c.left} - {c.right}) * {1 / float(c.unit)}", c.relation)
    for text in [*model.domains, *(f"{pole} - 1e-4" for pole in model.poles)]:
        require(text, ">=")
    scip.addCons(np.ravel(read(model.objective))[0] * float(model.sign / model.objective_unit) - level <= 0)
    scip.setObjective(level)
    try:
        scip.optimize()
    except Exception:  # PySCIPOpt raises a bare Exception for numerical trouble; the oracle then goes without a hint
        return []
    return [np.array([scip.getVal(variable) for variable in u])] if scip.getNSols() else []
