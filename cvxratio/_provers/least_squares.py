"""Prove a least-squares fit of linear ratios from its best point alone, with no search."""

from typing import Self

import numpy as np

from .._model.model import Model
from .._run.options import Options
from .._run.task import Findings, Progress, State, Task, Wait
from .._tape.layers import QuadOverLin, Ratio, Squares
from .._tape.partition import NO_BLOCK, Partition
from .._verify.blocks import bound_by_blocks
from .._verify.least_squares import bound_least_squares
from .._verify.tolerances import MOST_UNKNOWNS


class LeastSquares(Task):
    name, proves, phase = "least squares", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        layers = model.tape.layers
        is_a_fit = all(type(layer) in (Squares, QuadOverLin, Ratio) for layer in layers) and len(layers) > 1
        return cls() if is_a_fit and model.tape.inputs - 1 <= MOST_UNKNOWNS else None

    def steps(self, state: State) -> Findings:
        tape, cost = state.model.tape, state.model.cost
        whole = Partition(tape, np.r_[NO_BLOCK, np.zeros(tape.width - 1, dtype=np.int64)], 1)
        while True:
            if state.best is not None:
                bounds = bound_least_squares(whole.copies(np.arange(1), cost), state.best.z[: tape.inputs])
                yield bound_by_blocks(whole, cost, bounds, 0.0)
                if state.claim:
                    yield Progress("proof")
            yield Wait.FOR_A_NEW_POINT
