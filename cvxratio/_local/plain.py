"""A model with no ratio goes straight to CVXPY."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence

from .._convex.cvxpy_backend import solve_quietly
from .._convex.solver import Solvers
from .._model.model import Model
from .._rules.preparation import Preparation

# What is deducted from CVXPY's value to give a bound: far more than its solvers' tolerance of 1e-8.
MARGIN = 2e-6


def is_plain(preparation: Preparation) -> bool:
    if preparation.plain is None:
        preparation.plain = cp.Problem(preparation.objective, preparation.constraints)
    try:
        return bool(preparation.plain.is_dcp())
    except ArpackNoConvergence:
        return False


def in_ordinary_units(model: Model) -> bool:
    """CVXPY's solvers have absolute tolerances, so in other units their "optimal" is no proof."""
    tape = model.tape
    rows = [tape.objective, tape.inequalities, tape.equalities, *(layer.main for layer in tape.layers)]
    sizes = np.concatenate([model.frame.size, *(part.magnitude(model.frame.size) for part in rows)])
    return bool(((sizes == 0) | ((sizes > 1e-2) & (sizes < 1e5))).all())


def solve_plain(problem: cp.Problem, solvers: Solvers) -> str | None:
    """CVXPY's status, or None if its solver cannot take the problem or fails."""
    name = solvers.name or ("HIGHS" if problem.is_mixed_integer() else "CLARABEL")
    settings: dict[str, Any] = {"mip_rel_gap": 1e-7} if name == "HIGHS" else {}
    solvers.clock.check()
    start = solvers.clock.elapsed()
    try:
        status = solve_quietly(problem, name, settings | solvers.options, solvers.clock.remaining(), warm=False)
    except cp.SolverError:
        return None
    solvers.count(name, solvers.clock.elapsed() - start)
    return status
