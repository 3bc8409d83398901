"""The domains of CVXPY's atoms, and their values inside them. An atom's own `numeric` may be finite outside."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import entr

from .._tape.rows import Array
from .coefficients import dense
from .walk import all_nodes, kind_of

# The argument of each that must be symmetric, which CVXPY's `domain` leaves unsaid.
_SYMMETRIC_ARGUMENT = {"MatrixFrac": 1, "tr_inv": 0, "von_neumann_entr": 0}


def domain_of(node: Any) -> list[Any]:
    """The constraints that an atom puts on its own arguments."""
    constraints = list(node._domain())
    if (k := _SYMMETRIC_ARGUMENT.get(kind_of(node))) is not None and not node.args[k].is_hermitian():
        constraints.append(node.args[k] == cp.conj(node.args[k]).T)
    return [constraint for constraint in constraints if constraint.variables()]


def atom_value(node: Any, args: list[Any]) -> Any:
    """NaN where the value would be arbitrary. Just outside a closed domain, it is the value at the edge."""
    kind = kind_of(node)
    try:
        if kind in ("MatrixFrac", "tr_inv"):  # x' inv(P) x is finite, and may be anything, at an indefinite P
            x, matrix = args if kind == "MatrixFrac" else (np.eye(len(args[0])), args[0])
            return np.sum(np.abs(solve_triangular(np.linalg.cholesky(_hermitian(matrix)), x, lower=True)) ** 2)
        if kind == "von_neumann_entr":
            return entr(np.maximum(np.linalg.eigvalsh(_hermitian(args[0])), 0.0)).sum()
        return node.numeric(args)
    except (ValueError, AssertionError):  # how NumPy and CVXPY's atoms say "outside my domain"
        return np.full(node.shape, np.nan)


def _hermitian(matrix: Any) -> Array:
    matrix = dense(matrix)
    return (matrix + matrix.conj().T) / 2


def opaque_value(node: Any, values: list[Array]) -> float:
    """The value of an atom that reads it from its variables. They are left as they were."""
    own = [held for held in all_nodes([node]) if isinstance(held, cp.Variable) and held.sparse_idx is None]
    before = [variable.value for variable in own]
    try:
        for variable, value in zip(node.variables(), values, strict=True):
            variable.save_value(value)
        if kind_of(node) == "perspective" and (s := node.args[0].value) > 0:
            for variable in node.f.variables():  # CVXPY's own way refuses an x / s beyond the bounds of x
                variable.save_value(variable.value / s)
            return float(s * dense(node.f.value).item())
        return float(dense(node.value).item())
    except (ValueError, AssertionError, cp.SolverError):
        return np.nan
    finally:
        for variable, value in zip(own, before, strict=True):
            variable.save_value(value)
