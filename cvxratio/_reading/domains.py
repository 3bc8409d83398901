"""The domains of CVXPY's atoms, and their values inside them. An atom's own `numeric` may be finite outside."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from scipy.linalg import solve_triangular
from scipy.special import entr

from .._settings import HUGE, SOLVER_ERROR
from .._tape.rows import Array
from .._verify.tolerances import EPSILON
from .coefficients import dense
from .walk import all_nodes, is_opaque, kind_of, post_order

_NEARLY_ZERO = 1 / HUGE  # a perspective has reached its limit there
# The argument of each that must be symmetric. CVXPY's `domain` leaves that unsaid for some.
SYMMETRIC_ARGUMENT = {"MatrixFrac": 1, "tr_inv": 0, "von_neumann_entr": 0, "lambda_max": 0, "lambda_sum_largest": 0}


def domain_of(node: Any) -> list[Any]:
    """The constraints that an atom puts on its own arguments."""
    constraints = list(node._domain())
    if (k := SYMMETRIC_ARGUMENT.get(kind_of(node))) is not None:
        matrix, constraints = node.args[k], [it for it in constraints if kind_of(it) != "Equality"]
        if not matrix.is_hermitian():
            constraints.append(matrix == cp.swapaxes(cp.conj(matrix), -2, -1))
    return [constraint for constraint in constraints if constraint.variables()]


def with_domains(trees: list[Any]) -> list[Any]:
    """The atoms that are not defined everywhere, and the variables that have bounds."""

    def has_domain(node: Any) -> bool:
        if isinstance(node, cp.Variable):
            return node.attributes["bounds"] is not None
        return is_opaque(node) or (isinstance(node, Atom) and bool(domain_of(node)))

    return [node for node in post_order(trees) if has_domain(node)]


def floor_of_domain(node: Any) -> float | None:
    """-inf if the atom is defined everywhere, 0 if it is on the nonnegative orthant, and otherwise None."""
    if kind_of(node) in SYMMETRIC_ARGUMENT:
        return None
    return -np.inf if not node._domain() else 0.0 if kind_of(node) in ("GeoMean", "Pnorm", "xexp") else None


def nonnegative_arguments(node: Any) -> list[Any] | None:
    """For the commonest atoms, the domain without the cost of building constraints. None for the others."""
    kind = kind_of(node)
    if kind == "Power":
        p = float(node.p.value)
        return [] if p == 0 or (p >= 1 and np.log2(p).is_integer()) or node.is_constant() else node.args
    return (
        node.args[1:]
        if kind == "quad_over_lin"
        else node.args
        if kind in ("log", "entr", "rel_entr", "kl_div")
        else None
    )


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


def is_blurred(node: Any, args: list[Any], value: float) -> bool:
    """Would the user's own `.value` be mostly rounding? CVXPY forms inv(P), whose terms cancel near a singular P."""
    if kind_of(node) != "MatrixFrac" or not np.isfinite(value):
        return False
    x, inverse = np.abs(dense(args[0])), np.abs(np.linalg.pinv(dense(args[1]), rcond=0))
    return bool(EPSILON * np.sum(x * (inverse @ x)) > SOLVER_ERROR * value)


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
        return _perspective_value(node) if kind_of(node) == "perspective" else float(dense(node.value).item())
    except (ValueError, AssertionError, cp.SolverError):
        return np.nan
    finally:
        for variable, value in zip(own, before, strict=True):
            variable.save_value(value)


def _perspective_value(node: Any) -> float:
    """CVXPY's own way refuses an x / s beyond the bounds of x, and gives zero for any small s."""
    s = max(node.args[0].value.item(), _NEARLY_ZERO)
    for variable in node.f.variables():
        variable.save_value(variable.value / s)
    return float(s * dense(node.f.value).item())
