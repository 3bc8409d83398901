"""Descend from new starts, until they keep ending at values that were seen before."""

from itertools import count
from typing import Self

import numpy as np

from .._local.merit import Merit
from .._local.method import Runs
from .._model.model import Model
from .._run.options import Options
from .._run.task import BUDGET, Findings, State, Task

_RUNS_PER_BASIN = 8  # with so many for each value that was found, a basin that is still unseen is likely small
_SAME_BASIN = 10  # gaps; a run that is given up has not quite converged


class Multistart(Task):
    name = "multistart"

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        """Under the rule, the search finds better starts."""
        return None if model.nonconvexity is None else cls()

    def delay(self, state: State) -> float:
        return BUDGET / 10  # most small models are proved by then

    def steps(self, state: State) -> Findings:
        runs, basins = state.shared(Runs), list[float]()
        for number in count():
            if number >= _RUNS_PER_BASIN * (1 + len(basins)):
                return
            if (point := runs.starts.varied(number)) is not None:
                steps = runs.method_steps(Merit(state.model, point), point, runs.rival())
                yield point
                point = yield from runs.follow(steps, quiet=True)
            value = point.value if point is not None and point.feasible else np.inf
            if not any(value == known or abs(value - known) <= _SAME_BASIN * state.tolerance for known in basins):
                basins.append(value)
            yield None
