"""Norms, and sums of squares."""

from functools import cached_property

import numpy as np

from ..._verify.tolerances import ROUNDING
from ..cones import Cone, rotated, second_order
from ..factors import shortened, split
from ..rows import TINY, Array, Rows
from .base import Layer, Plane, Units
from .ranges import Interval, absolute_range, negated, quotient_range


class _Even(Layer):
    """A function that rises with the absolute value of each main row."""

    def interval(self, a: Interval, b: Interval) -> Interval:
        nearest, farthest = absolute_range(a)
        return np.fmax(self.value(nearest, b[1]), 0), np.fmin(self.value(farthest, np.maximum(b[0], 0.0) + 0.0), np.inf)

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return a[0] >= 0, a[1] <= 0


class Norm(_Even):
    is_total = True

    def value(self, a: Array, b: Array) -> Array:
        return np.sqrt(self._sum(a * a))

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return a / np.maximum(out, TINY)[self.group], b

    def preimage(self, out: Interval) -> Interval:
        radius = out[1] + TINY**0.5  # smaller squares underflow
        return -radius, radius

    def on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        """It is affine on a ray that points straight away from zero."""
        start, slope = self.value(a[0], b[0]), self.value(a[1], b[1])
        left, right = a[0] * slope[self.group], a[1] * start[self.group]
        return np.where(self._sum(np.abs(left - right) > ROUNDING * np.abs(left)) == 0, start, np.nan), slope

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        lower, upper = quotient_range(a, (out[0][self.group], out[1][self.group]))
        return (np.clip(lower, -1.0, 1.0), np.clip(upper, -1.0, 1.0)), b

    def cones(self, units: Units) -> list[Cone]:
        a, _, owner = self._main_of(units)
        a, owner = shortened(a, owner)
        return [second_order([units.out], a.times(1 / units.size[owner]), owner)]

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        """sqrt(q) <= (q / m + m) / 2 for any m > 0. Take the norm that the squares' chords give at the centre."""
        slope, constant = _chords_of_squares(lower, upper, owner, count)
        middle = np.sqrt(np.bincount(owner, (lower**2 + upper**2) / 2, count))
        return [(slope / (2 * middle[owner]), (constant / middle + middle) / 2)]

    def argument_size(self, out: Array, b: Array) -> Array:
        return out


class Squares(_Even):
    """Sums of squares."""

    is_total = is_quadratic = True

    def value(self, a: Array, b: Array) -> Array:
        return self._sum(a * a)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return 2 * a, b

    def preimage(self, out: Interval) -> Interval:
        radius = np.fmin(np.sqrt(out[1]), np.inf)
        return -radius, radius

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        return (2 * a[0], 2 * a[1]), b

    def roots(self, outputs: Array) -> tuple[Rows, Array]:
        """Rows whose squares add up to the chosen outputs, and the position in `outputs` of each."""
        return self.members(outputs)

    def cones(self, units: Units) -> list[Cone]:
        roots, owner = self.roots(units.outputs)
        return [rotated(units.out, units.one, roots.times(units.size[owner] ** -0.5), owner)]

    def envelope_arguments(self, outputs: Array) -> tuple[Rows, Array]:
        return self.roots(outputs)

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        return [_chords_of_squares(lower, upper, owner, count)]

    def argument_size(self, out: Array, b: Array) -> Array:
        return np.sqrt(out)


class Quadratic(Squares):
    """e' P e for large dense definite P, kept unfactored so that many can be summed as matrices.

    `data` has a pair (P, family) per output. Outputs of one family share their argument e.
    """

    has_slope_ranges = False
    preimage, slope_ranges = Layer.preimage, Layer.slope_ranges  # those of plain squares are not true here
    _last: tuple[Array, Array] | None = None

    @cached_property
    def _diagonals(self) -> Array:
        return np.concatenate([P.diagonal() for P, _ in self.data])

    def blocks(self) -> list[slice]:
        ends = np.cumsum([len(matrix) for matrix, _ in self.data])
        return [slice(end - len(matrix), end) for end, (matrix, _) in zip(ends, self.data, strict=True)]

    def value(self, a: Array, b: Array) -> Array:
        return self._sum(a * self.slopes(a, b, a)[0]) / 2

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        # A point is evaluated by its finder, by the verifier and for its gradient. One pass over the matrices will do.
        if (last := self._last) is None or not np.array_equal(last[0], a):
            pairs = zip(self.data, self.blocks(), strict=True)
            last = self._last = a.copy(), np.concatenate([P @ a[block] for (P, _), block in pairs])
        return 2 * last[1], b

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.zeros(self.count), np.fmin(self.size(absolute_range(a)[1], b[0]) * np.bincount(self.group), np.inf)

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return False, False

    def roots(self, outputs: Array) -> tuple[Rows, Array]:
        blocks, parts = self.blocks(), []
        for k in outputs:
            factor = split(self.data[k][0])[0]
            row, col = factor.nonzero()
            parts.append(self.main.mixed_by(Rows(len(factor), row, col + blocks[k].start, factor[row, col])).tidy())
        return Rows.stack(parts), np.arange(len(outputs)).repeat([part.count for part in parts])

    def size(self, a: Array, b: Array) -> Array:
        return self._sum(a * a * self._diagonals)

    def argument_size(self, out: Array, b: Array) -> Array:
        return np.sqrt(out * np.bincount(self.group) / self._sum(self._diagonals))


class QuadOverLin(_Even):
    restricts_second = True
    has_envelope = False

    def value(self, a: Array, b: Array) -> Array:
        squares = self._sum(a * a)  # its cone holds (0, 0), where a switch is off
        return np.where((squares == 0) & (b == 0), 0.0, squares / np.where(b >= 0, b + 0.0, np.nan))

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return 2 * a / b[self.group], -out / b

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        by_main = quotient_range((2 * a[0], 2 * a[1]), (b[0][self.group], b[1][self.group]))
        return by_main, negated(quotient_range(out, b))

    def cones(self, units: Units) -> list[Cone]:
        (a, _, owner), (b, b_size) = self._main_of(units), self._second_of(units)
        return [rotated(units.out, b.times(1 / b_size), a.times((units.size * b_size)[owner] ** -0.5), owner)]

    def argument_size(self, out: Array, b: Array) -> Array:
        return np.sqrt(out * b)


def _chords_of_squares(lower: Array, upper: Array, owner: Array, count: int) -> Plane:
    return lower + upper, np.bincount(owner, -lower * upper, count)
