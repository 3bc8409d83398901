"""Solve again if the best point shows that the sizes were so large that they hid it."""

from typing import Self

from .._local.method import Runs
from .._model.model import Model
from .._model.objective import is_zero
from .._run.options import Options
from .._run.task import Findings, State, Task
from .._scaling.sizes import Scaling, capped_scaling, zoomed_scaling
from ..result import USER_LIMIT


class Rescaling(Task):
    name, phase = "rescaling", None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if options.safeguard else None

    def steps(self, state: State) -> Findings:
        model, best = state.model, state.best
        if best is None or state.status == USER_LIMIT or state.unbounded is not None:
            return
        if not state.proved and (capped := capped_scaling(model.tape, model.scaling, best.z)):
            yield from _again(state, capped)
        elif best.value and is_zero(model, best.z) and (zoomed := zoomed_scaling(model.tape, model.scaling, best.z)):
            yield from _again(state, zoomed)
            if state.best is not None and is_zero(state.model, state.best.z):  # it is zero after all
                yield from _again(state, model.scaling)


def _again(state: State, scaling: Scaling) -> Findings:
    yield scaling
    assert state.best is not None
    yield from state.shared(Runs).from_starts(state.best.z[: state.model.tape.inputs])
