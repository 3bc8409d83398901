"""The bound that the ranges of the slots give at once. It stands where no search is begun."""

from .._run.task import Findings, State, Task
from .._verify.bounds import bound_on_box


class Intervals(Task):
    name, proves, phase = "intervals", True, None

    def steps(self, state: State) -> Findings:
        yield bound_on_box(state.model.box, state.model.tape.objective)
