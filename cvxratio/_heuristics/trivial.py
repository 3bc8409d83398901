"""Zero, and the ends and the middle of the ranges. They need no solve, so even the shortest run has had a try."""

from typing import Self

import numpy as np

from .._convex.schaible import is_one_ratio
from .._model.model import Model
from .._model.points import evaluate
from .._run.options import Options
from .._run.task import Findings, State, Task


class TrivialPoints(Task):
    name = "trivial points"

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        takes_one_solve = (model.is_convex and not model.has_integers) or is_one_ratio(model)
        return None if takes_one_solve or not options.safeguard else cls()

    def steps(self, state: State) -> Findings:
        if state.best is not None:
            return
        model, n = state.model, state.model.tape.inputs
        zero = np.clip(0.0, model.bounds.lower[:n], model.bounds.upper[:n])
        lower, upper = (
            np.where(np.isfinite(end[:n]), end[:n], zero) for end in (model.bounds.lower, model.bounds.upper)
        )
        distinct = {x.tobytes(): x for x in (zero, lower, upper, (lower + upper) / 2)}
        yield from sorted((evaluate(model, x) for x in distinct.values()), key=lambda point: point.value)
