"""The values that the user has put in the variables."""

import numpy as np

from .._local.method import Runs
from .._model.points import evaluate
from .._run.task import Findings, State, Task


class GivenPoint(Task):
    name, phase = "given point", None

    def steps(self, state: State) -> Findings:
        if np.isfinite(state.start).all():
            yield evaluate(state.model, state.start)
            state.shared(Runs).users_point = state.best
