"""Read a mixture of the blocks' points: the points that it suggests, and where to split to be rid of it."""

import numpy as np

from ..._convex.integer import INTEGRALITY
from ..._settings import RESOLUTION, THINNEST
from ..._tape.intervals import Box
from ..._tape.rows import Array
from .incumbents import block_values, per_block
from .master import Mixture
from .separation import Separable

_MOST_MIXED = 3  # points of one block that are passed on


def mean_point(separable: Separable, mixture: Mixture, points: list[Array]) -> Array:
    """Its inputs meet the linear ties. The copies are set to the shared input."""
    x = _mixed(separable, mixture, [z[: separable.tape.inputs] for z in points])
    x[separable.copies] = x[separable.shared or 0]
    return x


def heaviest(separable: Separable, mixture: Mixture, points: list[Array]) -> list[Array]:
    """The inputs that give each block its heaviest point, then its second heaviest if it has one, and so on."""
    n, order = separable.tape.inputs, (-mixture.weights).argsort(axis=0, kind="stable")[:_MOST_MIXED]
    order = np.where(np.take_along_axis(mixture.weights, order, axis=0) > 0, order, order[0])
    inputs = np.array([z[:n] for z in points])
    return [inputs[choice[separable.partition.label[:n]], np.arange(n)] for choice in order]


def split_mixed_block(separable: Separable, cost: Array, box: Box, mixture: Mixture, points: list[Array]) -> list[Box]:
    """Two boxes that cover this one; none if the mixture is as good as a point.

    A block needs a split if the mean of its points costs more than their mixture. So may copies that differ.
    """
    partition, tape, n = separable.partition, separable.tape, separable.tape.inputs
    inputs, label = [z[:n] for z in points], separable.partition.label[:n]
    mean = _mixed(separable, mixture, inputs)
    spread = _mixed(separable, mixture, [np.abs(x - mean) for x in inputs]) / separable.size
    at_mean = per_block(partition, cost * tape.evaluate(mean))
    loss = np.nan_to_num(
        at_mean - per_block(partition, _mixed(separable, mixture, [cost * z for z in points])), nan=np.inf
    )
    # A mean that is fractional or breaks a nonconvex constraint is no point at all, whatever it costs.
    fractional = tape.integer & (np.abs(mean - np.round(mean)) > INTEGRALITY)
    nearest = np.clip(np.where(tape.integer & ~fractional, np.round(mean), mean), box.lower, box.upper)
    loss[block_values(partition, cost, box, tape.evaluate(nearest)) == np.inf] = np.inf
    loss[per_block(partition, spread) <= RESOLUTION] = 0.0

    if (shared := separable.shared) is not None:
        agreed = per_block(partition, cost * tape.evaluate(mean_point(separable, mixture, points)))
        width = (box.upper - box.lower)[shared] / separable.size[shared]
        if width > RESOLUTION and not (agreed - at_mean).sum() < loss.max():
            return _halves(separable, box, shared, mean[shared])
    if not loss.max() > 0:
        return []
    inside = (label == loss.argmax()) & (np.arange(n) > 0)
    slot = int(np.where(fractional & inside, np.inf, spread * inside).argmax())
    slot = shared if shared is not None and slot in separable.copies else slot
    return _halves(separable, box, slot, mean[slot])


def _mixed(separable: Separable, mixture: Mixture, per_slot: list[Array]) -> Array:
    weights = mixture.weights[:, separable.partition.label[: len(per_slot[0])]]
    mixed = np.where(weights > 0, weights * np.array(per_slot), 0.0).sum(axis=0)
    mixed[0] = per_slot[0][0]
    return mixed


def _halves(separable: Separable, box: Box, slot: int, value: float) -> list[Box]:
    lower, upper = box.lower[slot], box.upper[slot]
    slots = np.append(separable.copies, slot) if slot == separable.shared else np.array([slot])
    if slot == separable.shared:  # the mixture's value is often at an end, where a cut would gain nothing
        margin = THINNEST * min(upper - lower, max(separable.size[slot], abs(value)) / THINNEST**2)
        value = np.clip(value, lower + margin, upper - margin)
    left, right = box.copy(), box.copy()
    if separable.tape.integer[slot]:
        value = np.floor(np.clip(value, lower, np.ceil(upper) - 1))  # whole, even if an end is not
    left.upper[slots], right.lower[slots] = value, value + separable.tape.integer[slot]
    return [left, right] if upper > lower else []
