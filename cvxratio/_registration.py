"""`cvxpy.Problem.solve(method="ratio")` and `(method="MN")`."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution

from ._reading.variables import value_of
from ._reading.walk import kind_of
from .problem import RatioProblem

# Kept for as long as each problem lives, so that a second solve reads nothing again.
_twins: WeakKeyDictionary[cp.Problem, RatioProblem] = WeakKeyDictionary()


def register() -> None:
    cp.Problem.register_solve("ratio", partial(_solve, "auto"))
    cp.Problem.register_solve("MN", partial(_solve, "MN"))


def _solve(method: Any, problem: cp.Problem, solver: str | None = None, **options: Any) -> float | None:
    if problem not in _twins:
        _twins[problem] = RatioProblem(problem)
    twin = _twins[problem]
    before = twin.solver_stats
    try:
        return twin.solve(method, solver=solver, **options)
    finally:
        if (stats := twin.solver_stats) is not before:  # an error may or may not leave a result
            # CVXPY has no public way to set these.
            vars(problem).update(_value=twin.value, _status=twin.status, _solver_stats=stats, _solution=_solution(twin))


def _solution(twin: RatioProblem) -> Solution:
    stats = twin.solver_stats
    assert stats is not None
    primal = {it.id: np.array(value) for it in twin.variables() if (value := value_of(it)) is not None}
    dual = {it.id: value for it in twin.constraints if (value := _dual(it)) is not None}
    attr = {
        cp.settings.SOLVE_TIME: stats.solve_time,
        cp.settings.SETUP_TIME: stats.setup_time,
        cp.settings.NUM_ITERS: stats.num_iters,
        cp.settings.EXTRA_STATS: stats.extra_stats,
    }
    return Solution(twin.status, twin.value, primal if twin.value is not None else {}, dual, attr)


def _dual(constraint: Any) -> Any:
    """A constraint's dual values as one array, in the layout that its `save_dual_value` takes."""
    parts, kind = [variable.value for variable in constraint.dual_variables], kind_of(constraint)
    if any(part is None for part in parts):
        return None
    if len(parts) == 1:
        return np.array(parts[0])
    if kind in ("SOC", "PowConeND"):
        head, tails = parts if kind == "SOC" else parts[::-1]
        tails = np.reshape(
            np.transpose(tails) if constraint.axis == 1 else tails, (-1, np.size(head))
        )  # a cone in each column
        return (
            np.vstack([np.ravel(head), tails]).ravel(order="F") if kind == "SOC" else np.vstack([tails, np.ravel(head)])
        )
    rows = np.array([np.ravel(part, order="F") for part in parts])
    return rows.ravel(order="F") if kind == "ExpCone" else rows
