"""Find constraints that cannot all hold, by leaving some out and proving that the rest are still infeasible."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from .._driver import Driver, Outcome
from .._presolve.preparation import Preparation
from .._reading.domains import with_domains
from .._reading.variables import dual_variables, values_kept
from .._reading.walk import parameters_of, roots, variables_of
from .._run.options import Options
from ..errors import DFPError
from ..result import INFEASIBLE

_LEAST_SECONDS, _SLOWER = 5.0, 3.0  # a trial may take that long, or this many times as long as the solve did


@dataclass
class Conflict:
    constraints: list[Any]  # they are proved to be infeasible together
    undecided: list[Any]  # those of them that were kept only because the trial without them had no clear end


def find_conflict(preparation: Preparation, outcome: Outcome) -> Conflict:
    trees, kept = roots(preparation.objective, preparation.constraints), list(preparation.constraints)
    seconds = max(_LEAST_SECONDS, _SLOWER * ((outcome.stats.setup_time or 0.0) + (outcome.stats.solve_time or 0.0)))
    with values_kept([*variables_of(trees), *parameters_of(trees), *dual_variables(kept)]):
        for parameter, value in zip(parameters_of(trees), outcome.parameters or [], strict=False):
            parameter.save_value(value)
        # At no cost, these keep their domains in force, as they would in CVXPY.
        domains = [cp.sum(cp.real(it) if it.is_complex() else it) for it in with_domains(trees)]
        objective = cp.Minimize(0 * cp.sum(cp.hstack(domains)) if domains else 0)

        def is_infeasible(constraints: list[Any]) -> bool | None:
            verdict = _is_infeasible(objective, constraints, seconds)
            if verdict is None and domains:  # an atom may hold a ratio, whose pole the trial has uncovered
                return _is_infeasible(cp.Minimize(0), constraints, seconds) or None
            return verdict

        count = len(kept)
        undecided: list[Any] = []
        while count:  # large groups go first, so that a few conflicting constraints among many take few trials
            first, undecided = 0, []
            while first < len(kept):
                if verdict := is_infeasible(rest := kept[:first] + kept[first + count :]):
                    kept = rest
                else:
                    undecided += [kept[first]] * (verdict is None)
                    first += count
            count = (count + 1) // 2 if count > 1 else 0
    return Conflict(kept, undecided)


def _is_infeasible(objective: Any, constraints: list[Any], seconds: float) -> bool | None:
    """None if there is neither a proof nor a feasible point."""
    options = Options("global", warm_start=False, time_limit=seconds, callback=lambda row: row.incumbent is not None)
    driver = Driver(Preparation(objective, constraints), options)
    try:
        driver.run()
    except (DFPError, cp.SolverError):
        return None
    if driver.interrupted:
        raise KeyboardInterrupt
    assert driver.outcome is not None
    return None if driver.outcome.value is None else driver.outcome.status == INFEASIBLE
