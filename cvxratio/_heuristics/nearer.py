"""Where the optimum lies at infinity, go back toward the start for as long as that costs next to nothing."""

import numpy as np

from .._local.convergence import level_of_proof
from .._local.method import Runs
from .._model.objective import magnitude
from .._model.points import Point, evaluate
from .._run.task import Ending, Findings, State, Task, Wait
from .._settings import REMOTE
from .._verify.verdicts import Feasible

_SHARES = 10.0 ** np.arange(-160, 0)  # of the way from the start to the remote point
_LOSS = 1 / 30  # of the gap


class NearerPoint(Task):
    name, phase = "nearer point", None

    def steps(self, state: State) -> Findings:
        while state.unbounded is None:
            if (best := state.best) is not None and state.model.distance(best.z) >= REMOTE:
                runs, status, duals = state.shared(Runs), state.status, state.duals
                if runs.first_start is not None and (nearer := _nearest(state, best, runs.first_start)) is not None:
                    if nearer.value < best.value - state.tolerance:  # this is no plateau, so it wants a polish
                        yield nearer
                    else:
                        yield Ending(status, nearer, duals)
                        runs.followed = nearer
            yield Wait.FOR_A_NEW_POINT


def _nearest(state: State, best: Feasible, start: Point) -> Feasible | None:
    model = state.model
    loss = min(2 * state.options.tol * magnitude(model, best.z), _LOSS * state.tolerance)
    level = min(best.value + loss, level_of_proof(state), start.value if start.feasible else np.inf)
    moves = (share * (best.z - start.z) for share in _SHARES)
    points = (evaluate(model, start.z + move) for move in moves if model.distance(move) >= 1)
    accepted = (state.verify(point) for point in points if point.feasible and point.value <= level)
    return next((it for it in accepted if it is not None and it.value <= level), None)
