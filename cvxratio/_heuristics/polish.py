"""Converge from a best point that no local run has led to. That gives it its status and its duals."""

from .._local.method import Runs
from .._run.task import Findings, State, Task, Wait
from ..result import STATIONARY


class Polish(Task):
    name, phase = "polish", None

    def steps(self, state: State) -> Findings:
        while state.unbounded is None:
            if state.status != STATIONARY and state.best is not (runs := state.shared(Runs)).followed:
                yield from runs.polish("polish")
            yield Wait.FOR_A_NEW_POINT
