"""Evidence that the user's objective is unbounded. An unbounded subproblem alone is none."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._model.model import Model
from .._model.points import POLE, Point, has_pole, judge, magnitude
from .._model.repair import settled
from .._reading.templates import Borrowed
from .._tape.rows import Array

_MOST_RAYS = 10
_DECADES_BEYOND = 16  # a ratio looks linear for as many decades as its coefficients span
_REAL_GAIN = 1e-6  # of the size of the objective


def escapes(model: Model, x: Point, y: Point, beyond: float = 1e3) -> bool:
    """Is y on its way out, along a ray on which each tenfold distance gains as much as the last?"""
    if (reach := _reach(model, y)) <= beyond or not y.feasible:
        return False
    move = np.where(_is_endless(model, y.z - x.z), y.z - x.z, 0.0)
    decades = round(np.log10(max(reach, _reach(model, x))))
    # The variables that have settled would only spoil the direction.
    for direction in (np.where(np.abs(y.z) / model.frame.size > 1e-3 * reach, move, 0.0), move):
        length = model.reach(direction)
        if length and _gains_without_end(model, y.z - direction, direction / length, decades):
            return True
    return False


def _gains_without_end(model: Model, base: Array, unit_step: Array, decades: int) -> bool:
    values: list[float] = []
    for k in range(min(decades, 6), decades + _DECADES_BEYOND):
        point = settled(model, judge(model, base + 10.0**k * unit_step))
        if point.value == np.inf and k > max(8, decades + 2):  # terms that cancel are out of digits
            break
        values.append(point.value)
        if not point.feasible or (len(values) > 1 and not _undiminished(list(-np.diff(values)))):
            return False
    return len(values) > 4 and values[-2] - values[-1] >= _REAL_GAIN * model.typical


def remote_points(model: Model, x: Point) -> Iterator[Point]:
    """Points far from x along vast ranges. A slope that is too gentle for the solvers to see shows there."""
    if any(isinstance(layer, Borrowed) and layer.function.by_solving for layer in model.tape.layers):
        return
    n, size = model.tape.inputs, np.maximum(np.abs(x.z), model.frame.size)
    for sign, ends in ((1.0, model.box.upper), (-1.0, model.box.lower)):
        endless = (np.abs(ends[:n] - x.z[:n]) > 1e4 * size[:n]).nonzero()[0]
        for moved in [*endless[:_MOST_RAYS, None], endless][: len(endless) + (len(endless) > 1)]:
            for distance in 10.0 ** np.arange(2, 16, 2):
                z = x.z.copy()
                z[moved] += sign * distance * (size if len(moved) == 1 else model.frame.size)[moved]
                yield (point := judge(model, z))
                if not point.admissible and point.value < np.inf:
                    break


def falls_into_pole(model: Model, x: Point, y: Point, zero: float = 1e-13) -> bool:
    """Is a denominator zero at y, with the objective falling without end on the way there?"""
    n = model.tape.inputs
    end, size = y.z[:n].copy(), model.frame.size[:n]
    for bound in (model.bounds.lower[:n], model.bounds.upper[:n]):
        end = np.where(np.abs(end - bound) <= 1e-7 * size, bound, end)  # interior-point solvers stop just short
    if not has_pole(model, at_end := model.tape.evaluate(end), zero):
        return False
    values = [point.value for point in _approach(model, x, at_end) if point.feasible]
    gains = list(-np.diff(values)[-4:])
    if len(values) < 5 or gains[-1] <= 1e-2 * magnitude(model, x.z) or not _undiminished(gains):
        return False
    # A maximum or minimum may cap the fall in the very last stretch.
    just_before = judge(model, end + 10 * (y.z[:n] - end) + 1e-9 * (x.z[:n] - end))
    return values[-1] < y.value or just_before.value - y.value > 0.2 * gains[-1]


def _approach(model: Model, x: Point, end: Array) -> Iterator[Point]:
    """Points that are each ten times nearer to the end, for as long as the denominator is far from its value there."""
    h = model.ratios.h
    left = np.abs(h.dot(end))
    pole = np.nan_to_num(left / h.dot(x.z), nan=0.0).argmin()
    if model.ratios.h_range.lower[pole] > POLE * h.magnitude(model.frame.size)[pole]:
        return  # only a violated constraint brought it near zero
    for k in range(2, 16):
        point = judge(model, end + 10.0**-k * (x.z - end))
        if k > 7 and not h.dot(point.z)[pole] > 1e3 * left[pole]:
            return
        yield point


def _reach(model: Model, y: Point) -> float:
    """How far out y is, in sizes, in the directions that have no end."""
    return model.reach(np.where(_is_endless(model, y.z), y.z, 0.0))


def _is_endless(model: Model, direction: Array) -> Array:
    return np.isinf(np.where(direction > 0, model.box.upper, model.box.lower))


def _undiminished(gains: list[float]) -> bool:
    return gains[0] > 0 and all(later >= 0.99 * earlier for earlier, later in pairwise(gains))
