"""Prove a least-squares fit of linear ratios from its best point alone, with no search."""

import numpy as np

from .._model.model import Model
from .._run.monitor import Monitor
from .._tape.layers import QuadOverLin, Ratio, Squares
from .._tape.partition import NO_BLOCK, Partition
from .._verify.blocks import bound_by_blocks
from .._verify.least_squares import bound_least_squares
from .._verify.tolerances import MOST_UNKNOWNS


def prove_least_squares(model: Model, monitor: Monitor) -> None:
    tape = model.tape
    is_a_fit = all(type(layer) in (Squares, QuadOverLin, Ratio) for layer in tape.layers) and len(tape.layers) > 1
    if monitor.best is None or not is_a_fit or tape.inputs - 1 > MOST_UNKNOWNS:
        return
    whole = Partition(tape, np.r_[NO_BLOCK, np.zeros(tape.width - 1, dtype=np.int64)], 1)
    cost = tape.objective.weighted_sum(np.ones(1), tape.width)
    bounds = bound_least_squares(whole.copies(np.arange(1), cost), monitor.best.z[: tape.inputs])
    monitor.raise_bound(bound_by_blocks(whole, cost, bounds, 0.0))
    if monitor.claim:
        monitor.record("proof")
