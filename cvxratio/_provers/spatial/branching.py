"""Choose where to split a box."""

import numpy as np

from ..._convex.integer import INTEGRALITY
from ..._model.points import evaluate
from ..._settings import RESOLUTION, VANISHING
from ..._tape.intervals import Box
from ..._tape.rows import Array
from .parts import NO_ERROR, Error
from .relaxation import Relaxation

_FARTHEST = 1e10  # sizes; no cut lies further out
_DECADES = 100  # a factor between a range's ends, above which it is cut by magnitude


def split(relaxation: Relaxation, box: Box, z: Array | None, errors: list[Error] | None) -> list[Box]:
    """Smaller boxes that cover the feasible points of this one, or none if it cannot be split any further."""
    # Tightening leaves an integer with ends such as [0, 0.76], and the cuts below count on whole ones.
    whole = box.copy()
    whole.round_inward(relaxation.model.tape.integer)
    has_shrunk = bool((whole.lower > box.lower).any() or (whole.upper < box.upper).any())
    return _split_whole(relaxation, whole, z, errors) or [whole] * has_shrunk


def _split_whole(relaxation: Relaxation, box: Box, z: Array | None, errors: list[Error] | None) -> list[Box]:
    integer = relaxation.model.tape.integer.nonzero()[0]
    if z is not None and len(integer):
        x = np.clip(z[integer], box.lower[integer], box.upper[integer])
        distance = np.abs(x - np.round(x))
        if distance.max() > INTEGRALITY:
            k = int(distance.argmax())
            return _halves(box, integer[k], np.floor(x[k]), np.ceil(x[k]))
        # A big-M row, or one with vast coefficients, is broken by a rounding that the solver does not see.
        # And where all variables are yes or no, splitting them is sure to end, whatever the solver sees.
        free = box.lower[integer] < box.upper[integer]
        enumerable = relaxation.model.tape.integer[1:].all() and (box.upper - box.lower)[integer].max() == 1
        if free.any() and (enumerable or 1 < evaluate(relaxation.model, z).excess < np.inf):
            k = int(np.where(free, distance, -1.0).argmax())
            cut = np.clip(np.floor(x[k]), box.lower[integer[k]], box.upper[integer[k]] - 1)
            return _halves(box, integer[k], cut, cut + 1)
    for slot in _candidates(relaxation, box, z, errors):
        if (
            cut := _cut(box.lower[slot], box.upper[slot], None if z is None else z[slot], relaxation.size[slot])
        ) is not None:
            return _halves(box, slot, cut, cut)
    for slot in integer[box.upper[integer] > box.lower[integer]][:1]:
        cut = np.clip(0.0 if z is None else np.round(z[slot]), box.lower[slot], box.upper[slot] - 1)
        if abs(cut) < _FARTHEST and np.isfinite(box.upper[slot] - box.lower[slot]):
            return _halves(box, slot, cut, cut + 1)
    return []


def _candidates(relaxation: Relaxation, box: Box, z: Array | None, errors: list[Error] | None) -> list[int]:
    size = relaxation.size
    if z is None or errors is None:  # the widest first; splitting a ratio's denominator need not converge
        ratios, denominators = ([getattr(it, name) for it in relaxation.quotients] for name in "rs")
        slots = np.r_[ratios, np.setdiff1d(relaxation.arguments, denominators)].astype(np.int64)
        return slots[np.argsort((box.lower - box.upper)[slots] / size[slots], kind="stable")].tolist()
    noticeable = [error for error in errors if error.size > NO_ERROR * size[relaxation.goal]]
    return [slot for error in sorted(noticeable, key=lambda it: -it.size) for slot in error.split]


def _cut(lower: float, upper: float, value: float | None, size: float) -> float | None:
    value = (
        float(np.clip(0.0 if value is None else value, lower, upper))
        if value is not None or np.isinf(upper - lower)
        else (lower + upper) / 2
    )
    room = 10 * max(size, abs(value))
    if upper - lower > _DECADES * room:  # a vast range is first cut down to one around the point
        cut = value + room if upper - value > value - lower else value - room
        return cut if abs(cut) < _FARTHEST * size or upper - lower < np.inf else None
    if upper - lower <= RESOLUTION * max(size, abs(value)):
        return None
    if (
        lower >= 0 and upper > _DECADES * lower and value > VANISHING * upper
    ):  # orders of magnitude are halved, not lengths
        return float(np.sqrt(value * np.sqrt(max(lower, value / _DECADES) * upper)))
    return (value + (np.sqrt(lower * upper) if lower > 0 else (lower + upper) / 2)) / 2


def _halves(box: Box, slot: int, left_end: float, right_start: float) -> list[Box]:
    left, right = box.copy(), box.copy()
    left.upper[slot], right.lower[slot] = left_end, right_start
    return [left, right]
