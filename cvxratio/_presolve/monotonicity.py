"""Which way a model pushes each slot. Beyond the rule, this decides what is linearised and what is branched on."""

from dataclasses import dataclass

import numpy as np

from .._tape.curvature import Curvature
from .._tape.layers import Product, Ratio
from .._tape.rows import NO_INDEX, Array, Rows
from .._tape.tape import Tape
from .signs import Signs


@dataclass
class Monotonicity:
    minimised: Array  # marks the slots that the model may gain by lowering
    maximised: Array
    opposed: Array  # marks the ratios whose denominator curves as the rule asks, under a nonnegative numerator

    def nonconvex_atoms(self, tape: Tape) -> Array:
        """Marks the products, the convex atoms that are pushed up, and the concave ones that are pushed down."""
        marked = np.zeros(tape.width, dtype=bool)
        for layer in tape.layers:
            down, up = self.minimised[layer.out], self.maximised[layer.out]
            if not isinstance(layer, Ratio):
                marked[layer.out] = down | up if isinstance(layer, Product) else up if layer.convex else down
        return marked

    def push(self, rows: Rows, down: Array, up: Array, rising: Array | bool, falling: Array | bool) -> None:
        """The rows are arguments of outputs that are pushed `down` or `up`, and that rise or fall with them."""
        may_rise, may_fall = np.logical_not(falling), np.logical_not(rising)
        down, up = ((down & may_rise) | (up & may_fall))[rows.row], ((up & may_rise) | (down & may_fall))[rows.row]
        self.minimised[rows.col[np.where(rows.val > 0, down, up)]] = True
        self.maximised[rows.col[np.where(rows.val > 0, up, down)]] = True


def find_monotonicity(
    tape: Tape, curvature: Curvature, signs: Signs, inequalities: Rows, equalities: Rows
) -> Monotonicity:
    found = Monotonicity(*(np.zeros(tape.width, dtype=bool) for _ in range(3)))
    for rows, *ways in ((tape.objective, True, False), (inequalities, False, True), (equalities, True, True)):
        found.push(rows, np.full(rows.count, ways[0]), np.full(rows.count, ways[1]), True, False)
    for layer, trend in zip(reversed(tape.layers), reversed(curvature.trends), strict=True):
        down, up = found.minimised[layer.out], found.maximised[layer.out]
        second: tuple[Array | bool, Array | bool] = False, layer.falls_with_second
        if isinstance(layer, Product):
            trend, second = _signs(signs, layer.second), _signs(signs, layer.main)
        elif isinstance(layer, Ratio):
            nonnegative, nonpositive = _signs(signs, layer.main)
            convex, concave, affine = curvature.of(layer.second)
            found.opposed[layer.out] = (down != up) & np.where(up, convex, concave) & ~affine & nonnegative
            second = nonpositive, nonnegative
        found.push(layer.main, down[layer.group], up[layer.group], *trend)
        if layer.second.count:
            found.push(layer.second, down, up, *second)
    return found


def without_envelope(tape: Tape, nonconvex: Array) -> Array:
    """The nonconvex atoms that allow no proof."""
    return np.concatenate([NO_INDEX, *(it.slots[nonconvex[it.out]] for it in tape.layers if not it.has_envelope)])


def _signs(signs: Signs, rows: Rows) -> tuple[Array, Array]:
    lower, upper = signs.range_of(rows)
    return lower >= 0, upper <= 0
