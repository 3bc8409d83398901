"""Ranges of derivatives over a box, by interval arithmetic."""

import numpy as np

from .intervals import Box
from .layers import Interval, product_range
from .layers.ranges import or_endless
from .rows import Array, Rows
from .tape import Tape


def slope_ranges(tape: Tape, box: Box, weights: Array) -> Interval:
    """The range of the derivative of weights @ z by each input, where `box` holds every value that the slots take.

    It has no ends if an atom in the way is not defined on all of the box.
    """
    lower, upper = weights.copy(), weights.copy()
    for layer in reversed(tape.layers):
        a, b = box.range_of(layer.main), box.range_of(layer.second)
        undefined = np.bincount(layer.group, layer.restricts_main & (a[0] < 0), layer.count) > 0
        if layer.second.count and not layer.is_total:
            undefined |= b[0] <= 0
        outer = lower[layer.out], upper[layer.out]
        slopes = layer.slope_ranges(a, b, (box.lower[layer.out], box.upper[layer.out]))
        for rows, owner, slope in zip(
            (layer.main, layer.second), (layer.group, np.arange(layer.second.count)), slopes, strict=True
        ):
            if rows.count:
                through = product_range(
                    or_endless(outer[0][owner], outer[1][owner]), or_endless(*slope, undefined[owner])
                )
                _add(rows, through, lower, upper)
    return or_endless(lower[: tape.inputs], upper[: tape.inputs])


def _add(rows: Rows, weights: Interval, lower: Array, upper: Array) -> None:
    ends = rows.val * weights[0][rows.row], rows.val * weights[1][rows.row]
    lower += np.bincount(rows.col, np.minimum(*ends), len(lower))
    upper += np.bincount(rows.col, np.maximum(*ends), len(upper))
