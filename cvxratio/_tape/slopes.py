"""Ranges of derivatives over a box, by interval arithmetic."""

import numpy as np

from .derived import PerspectiveOf, Saturation
from .intervals import Box
from .layers import (
    Exp,
    Interval,
    Layer,
    Log,
    Max,
    Norm,
    Power,
    Product,
    QuadOverLin,
    Ratio,
    RelEntr,
    Squares,
    product_range,
    quotient_range,
)
from .rows import Array, Rows
from .tape import Tape


def has_slope_ranges(layer: Layer) -> bool:
    return type(layer) is Squares or isinstance(
        layer, Max | Norm | QuadOverLin | Ratio | Product | RelEntr | PerspectiveOf | Power | Exp | Log | Saturation
    )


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
        outer, slopes = (
            (lower[layer.out], upper[layer.out]),
            _of_layer(layer, a, b, (box.lower[layer.out], box.upper[layer.out])),
        )
        for rows, owner, slope in zip(
            (layer.main, layer.second), (layer.group, np.arange(layer.second.count)), slopes, strict=True
        ):
            if rows.count:
                through = product_range(_known(outer[0][owner], outer[1][owner]), _known(*slope, undefined[owner]))
                _add(rows, through, lower, upper)
    return _known(lower[: tape.inputs], upper[: tape.inputs])


def _add(rows: Rows, weights: Interval, lower: Array, upper: Array) -> None:
    ends = rows.val * weights[0][rows.row], rows.val * weights[1][rows.row]
    lower += np.bincount(rows.col, np.minimum(*ends), len(lower))
    upper += np.bincount(rows.col, np.maximum(*ends), len(upper))


def _known(lower: Array, upper: Array, undefined: Array | bool = False) -> Interval:
    unknown = undefined | ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    return np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper)


def _of_layer(layer: Layer, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
    """By each main row, and by each second one."""
    own = out[0][layer.group], out[1][layer.group]
    if not has_slope_ranges(layer):
        return (np.nan * a[0], a[1]), b
    if isinstance(layer, Squares):
        return (2 * a[0], 2 * a[1]), b
    if isinstance(layer, Max):
        may_lead = a[1] >= own[0]
        return (1.0 * (may_lead & (np.bincount(layer.group, may_lead) == 1)[layer.group]), 1.0 * may_lead), b
    if isinstance(layer, Norm):
        lower, upper = quotient_range(a, own)
        return (np.maximum(lower, -1.0), np.minimum(upper, 1.0)), b
    if isinstance(layer, Product):
        return b, a
    if isinstance(layer, QuadOverLin):
        return quotient_range((2 * a[0], 2 * a[1]), (b[0][layer.group], b[1][layer.group])), _negated(
            quotient_range(out, b)
        )
    if isinstance(layer, Ratio):
        return (1 / b[1], 1 / b[0]), _negated(quotient_range(out, b))
    if isinstance(layer, RelEntr):
        ratio = quotient_range(a, b)
        return (np.log(ratio[0]) + 1, np.log(ratio[1]) + 1), _negated(ratio)
    if isinstance(layer, PerspectiveOf):
        ratio = quotient_range(a, b)
        slope, value = _of_one_argument(layer.g, ratio), layer.g.interval(ratio, b)
        lever = product_range(ratio, _known(*slope))
        return slope, (value[0] - lever[1], value[1] - lever[0])
    return _of_one_argument(layer, a), b


def _of_one_argument(layer: Layer, a: Interval) -> Interval:
    """A convex function's slope rises, and a concave one's falls."""
    values = [layer.value(end, end[:0]) for end in a]
    ends = [
        np.where(np.isnan(value), np.nan, layer.slopes(end, end[:0], value)[0])
        for end, value in zip(a, values, strict=True)
    ]
    return (ends[0], ends[1]) if layer.convex else (ends[1], ends[0])


def _negated(ends: Interval) -> Interval:
    return -ends[1], -ends[0]
