"""Planes above a convex atom on a box, or below a concave one."""

from itertools import product

import numpy as np

from .._tape.borrowed import Borrowed
from .._tape.layers import Abs, Layer, Max, Norm, Squares
from .._tape.rows import Array
from .._verify.tolerances import ROUNDING


def chord(layer: Layer, count: int, lower: Array, upper: Array, owner: Array) -> tuple[Array, Array]:
    """A slope for each argument and a constant for each of `count` outputs. Second arguments come after the others."""
    if isinstance(layer, Squares | Norm):
        slope, constant = lower + upper, np.bincount(owner, -lower * upper, count)
        if isinstance(layer, Squares):
            return slope, constant
        # sqrt(q) <= (q / m + m) / 2 for any m > 0; take the norm that the chords give at the centre.
        middle = np.sqrt(np.bincount(owner, (lower**2 + upper**2) / 2, count))
        return slope / (2 * middle[owner]), (constant / middle + middle) / 2
    if isinstance(layer, Max):
        floor = np.full(count, 0.0 if isinstance(layer, Abs) else -np.inf)
        np.maximum.at(floor, owner, lower)
        slope = np.where(upper > floor[owner], (upper - floor[owner]) / (upper - lower), 0.0)
        return slope, floor - np.bincount(owner, np.where(slope == 0, 0.0, slope * lower), count)
    order, slope = owner.argsort(kind="stable"), np.empty(len(owner))
    slopes, constant = _through_corners(layer, *(ends[order].reshape(count, -1) for ends in (lower, upper)))
    slope[order] = slopes.ravel()
    return slope, constant


def _through_corners(layer: Layer, lower: Array, upper: Array) -> tuple[Array, Array]:
    """A convex function that is below a plane at the corners of a box is so on all of it. Each row is one box."""
    arity = lower.shape[1]
    if isinstance(layer, Borrowed):
        lower = np.maximum(lower, layer.function.floor or 0.0)
    else:
        lower = np.where([layer.restricts_main, layer.restricts_second][:arity], np.maximum(lower, 0.0), lower)
    is_upper = np.array(list(product([False, True], repeat=arity)))
    corners = np.where(is_upper[:, None], upper, lower)
    values = _values(layer, corners.reshape(-1, arity)).reshape(len(corners), -1)
    rise = values.T @ (2.0 * is_upper - 1) * (2 / len(corners))  # along each edge, on average
    slopes = np.where(upper > lower, rise / (upper - lower), 0.0)
    sign, terms = 1.0 if layer.convex else -1.0, corners * slopes
    margin = ROUNDING * (np.abs(values) + np.abs(terms).sum(axis=-1))
    return slopes, sign * (sign * (values - terms.sum(axis=-1)) + margin).max(axis=0)


def _values(layer: Layer, points: Array) -> Array:
    if not isinstance(layer, Borrowed):
        return layer.value(points[:, 0], points[:, -1])
    return layer.function.evaluate(points) if np.isfinite(points).all() else np.full(len(points), np.nan)
