"""When the best point may take the credit for a run's convergence."""

import numpy as np

from .._model.objective import magnitude
from .._run.task import Ending, State
from .._settings import SOLVER_ERROR
from .._tape.rows import Array
from .._verify.verdicts import Feasible
from ..result import STATIONARY
from .step import Step

_SAME_POINT = 1e-4  # in sizes
_GAP_KEPT = 0.999  # a point that replaces the best one may use this share of a proof's gap


def ending_at(state: State, step: Step, keep_last: bool, users_point: Feasible | None) -> Ending | None:
    """For a step that has converged. With `keep_last`, its point stands even if a better one was passed."""
    best = state.best
    if best is None or not (keep_last or is_like_the_best(state, step.point.z)):
        return None
    if (last := state.verify(step.point)) is None:
        return None
    is_as_good = last.value <= min(best.value + SOLVER_ERROR * magnitude(state.model, last.z), level_of_proof(state))
    point = last if keep_last or (is_as_good and best is not users_point) else best
    return Ending(STATIONARY, point, step.solution.duals if step.solution else None)


def is_like_the_best(state: State, z: Array) -> bool:
    model, best = state.model, state.best
    assert best is not None
    distance = np.abs(z - best.z)[: model.tape.inputs] / model.sizes_at(z)
    return model.cost @ z - best.value <= SOLVER_ERROR * magnitude(model, z) or distance.max() <= _SAME_POINT


def level_of_proof(state: State) -> float:
    """The worst value that would not undo a finished proof."""
    return state.bound + _GAP_KEPT * state.tolerance if state.proved else np.inf
