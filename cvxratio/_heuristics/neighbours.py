"""While a proof is far off, descend from points near the best one, until they stop finding better ones."""

from typing import Self

import numpy as np

from .._local.descent import quasi_newton_steps
from .._local.lagrangian import is_smooth
from .._local.method import Runs
from .._model.model import Model
from .._run.options import Options
from .._run.task import BUDGET, Findings, State, Task

_FAILURES = 10  # for each variable, that may come in a row
_WIDE = 0.1  # a relative gap


class Neighbours(Task):
    name = "neighbours"

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if is_smooth(model) and not model.has_integers and not model.is_convex else None

    def delay(self, state: State) -> float:
        """It follows a search that drags. The wider the gap, the sooner."""
        if state.best is None or not state.solvers.nodes or _gap(state) < _WIDE:
            return np.inf
        return BUDGET / 2 / np.clip(_gap(state), 1, 4)

    def steps(self, state: State) -> Findings:
        model, starts, failures = state.model, state.shared(Runs).starts, 0
        while state.best is not None and failures < _FAILURES * model.tape.inputs and _gap(state) >= _WIDE:
            level = state.value - state.tolerance
            if (start := starts.neighbour(state.best.z)) is not None:
                for step in quasi_newton_steps(model, state.solvers, start, state.options.tol, level):
                    if step.point.value < level:
                        yield step.point
                    if step.status is not None:
                        break
            failures = 0 if state.value < level else failures + 1
            yield None


def _gap(state: State) -> float:
    return np.float64(state.value - state.bound) / abs(state.value)
