"""Read a model's text with NumPy, at many points at once. Points are columns, so x has the shape (n, points)."""

from functools import lru_cache, reduce
from types import SimpleNamespace

import numpy as np


def _entries(v):
    return v if np.ndim(v) == 2 else np.asarray(v)[None]


# The atoms are continued past their domains, which the model lists apart, so that rounding at the edge gives no NaN.
NUMPY_ATOMS = SimpleNamespace(
    abs=np.abs,
    exp=np.exp,
    geo_mean=lambda v: np.maximum(v, 0).prod(0) ** (1 / len(v)),
    hstack=lambda parts: np.stack(np.broadcast_arrays(*parts)),
    huber=lambda v: np.where(np.abs(v) <= 1, v * v, 2 * np.abs(v) - 1),
    inv_pos=lambda v: 1 / v,
    log=np.log,
    log1p=np.log1p,
    log_sum_exp=lambda v: np.logaddexp.reduce(v, 0),
    max=lambda v: v.max(0),
    maximum=lambda *parts: reduce(np.maximum, parts),
    mean=lambda v: v.mean(0),
    min=lambda v: v.min(0),
    minimum=lambda *parts: reduce(np.minimum, parts),
    multiply=np.multiply,
    norm=lambda v, p=2: np.linalg.norm(v, float(p), axis=0),
    pos=lambda v: np.maximum(v, 0),
    power=lambda v, p: np.maximum(v, 0) ** p,
    quad_form=lambda v, matrix: np.maximum((v * (matrix @ v)).sum(0), 0),
    sqrt=lambda v: np.sqrt(np.maximum(v, 0)),
    square=np.square,
    sum=lambda v: v.sum(0),
    sum_squares=lambda v: np.square(_entries(v)).sum(0),
)


@lru_cache(maxsize=256)
def _compiled(text):
    return compile(text, "<model>", "eval")


def overflows(model, u):
    """Does any part of the model overflow at this point? It has no value there, even if NumPy ends with a number."""
    read = reader(model, (u * model.units)[:, None], over="raise")
    try:
        for text in (model.objective, *(side for c in model.constraints for side in (c.left, c.right))):
            read(text)
    except FloatingPointError:
        return True
    return False


def reader(model, x, atoms=NUMPY_ATOMS, over="ignore"):
    """A function from text to its value at the columns of x, which are in the user's units."""
    scope = {name: value[:, None] if name in model.columns else value[()] for name, value in model.data.items()}
    scope |= {"cp": atoms, "x": x}

    def read(text):
        with np.errstate(all="ignore", over=over):
            return eval(_compiled(text), scope)

    return read


class Evaluation:
    """A model at the columns of u, all in natural units. The objective is the one that is minimised."""

    def __init__(self, model, u):
        read, count = reader(model, u * model.units[:, None]), u.shape[1]

        def rows(values):
            return np.vstack([np.zeros((0, count)), *(value + np.zeros((1, count)) for value in values)])

        with np.errstate(all="ignore"):
            self.value = rows([read(model.objective)])[0] * (model.sign / model.objective_unit)
            self.poles = rows(map(read, model.poles))
            sides = {"<=": [], "==": []}
            for c in model.constraints:
                pair = np.broadcast_arrays(read(c.left) / c.unit, read(c.right) / c.unit)
                sides["==" if c.relation == "==" else "<="].append(pair[::-1] if c.relation == ">=" else pair)
            box = [
                (model.lower[:, None] - u)[np.isfinite(model.lower)],
                (u - model.upper[:, None])[model.upper < np.inf],
            ]
            domains = [-read(text) for text in model.domains]
            self.excess = rows([*(a - b for a, b in sides["<="]), *domains, *box])  # must not be positive
            self.residual = rows(a - b for a, b in sides["=="])

    def violation(self):
        """The worst of all constraints; NaN counts as infinite."""
        both = np.vstack([self.excess, np.abs(self.residual)])
        return np.where(np.isnan(both), np.inf, both).max(0, initial=0.0)
