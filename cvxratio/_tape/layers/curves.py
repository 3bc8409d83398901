"""Smooth functions of one argument."""

from typing import Any

import numpy as np

from ..cones import Cone, rotated, triples
from ..rows import TINY, Array, Rows
from .base import Layer, Plane, Units
from .ranges import Interval, absolute_range


class Curve(Layer):
    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        """A convex function's slope rises, and a concave one's falls."""
        values = [self.value(end, end[:0]) for end in a]
        first, last = (
            np.where(np.isnan(value), np.nan, self.slopes(end, end[:0], value)[0])
            for end, value in zip(a, values, strict=True)
        )
        return (first, last) if self.convex else (last, first), b


class Power(Curve):
    """a ** p, with CVXPY's domain: all numbers if p is a power of two above 1, and a >= 0 otherwise."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.p = float(self.data[0])
        self.convex, self.has_pole = not 0 < self.p < 1, self.p < 0
        self.restricts_main = self.needs_nonnegative(self.p)

    @staticmethod
    def needs_nonnegative(p: float) -> bool:
        return not (p > 1 and np.log2(p).is_integer())

    def value(self, a: Array, b: Array) -> Array:
        return (np.where(a >= 0, a + 0.0, np.nan) if self.restricts_main else a) ** self.p

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return self.p * (a + 0.0) ** (self.p - 1), b

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        if self.p < 0 or not self.restricts_main:
            return None
        return out ** (1 / self.p) * np.where(out > 0, 1, np.nan), out ** (1 / self.p - 1) / self.p

    def interval(self, a: Interval, b: Interval) -> Interval:
        nearest, farthest = (np.maximum(a[0], 0), np.maximum(a[1], 0)) if self.restricts_main else absolute_range(a)
        ends = self.value(nearest, b[0]), self.value(farthest, b[0])
        return ends if self.p > 0 else (ends[1], ends[0])

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return (self.p > 0, self.p < 0) if self.restricts_main else (a[0] >= 0, a[1] <= 0)

    def cones(self, units: Units) -> list[Cone]:
        a, a_size, _ = self._main_of(units)
        return [self.perspective_cone(a.times(1 / a_size), Rows.of(units.slots, a_size**-self.p), units.one)]

    def perspective_cone(self, a: Rows, out: Rows, b: Rows) -> Cone:
        """The cone of b * (a / b) ** p."""
        if self.p == 0.5:
            return rotated(a, b, out)
        if self.p == -1:
            return rotated(out, a, b)
        if self.p > 1:
            return triples("pow", out, b, a, 1 / self.p)
        return triples("pow", a, b, out, self.p) if self.p > 0 else triples("pow", out, a, b, 1 / (1 - self.p))

    def argument_size(self, out: Array, b: Array) -> Array:
        return out ** (1 / self.p) if abs(self.p) >= 0.5 else super().argument_size(out, b)  # too flat to tell


class RisingPower(Power):
    """a ** p, for a >= 0 and any p > 0. A limit on it is a limit on a."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.restricts_main = True


class Exp(Curve):
    is_total = True

    def value(self, a: Array, b: Array) -> Array:
        return np.exp(a)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return out, b

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        return np.log(out), 1 / out

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.exp(a[0]), np.maximum(np.exp(a[1]), TINY)  # it is positive even where it underflows

    def cones(self, units: Units) -> list[Cone]:
        return [triples("exp", self._main_of(units)[0].plus(-np.log(units.size)), units.one, units.out)]

    def size(self, a: Array, b: Array) -> Array:
        return np.ones(self.count)

    def argument_size(self, out: Array, b: Array) -> Array:
        return np.ones(self.count)


class Log(Curve):
    convex = False
    restricts_main = has_pole = True

    def value(self, a: Array, b: Array) -> Array:
        return np.log(a)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return 1 / (a + 0.0), b

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        return np.exp(out), np.exp(out)

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.log(np.maximum(a[0], 0)), np.log(np.maximum(a[1], TINY))

    def cones(self, units: Units) -> list[Cone]:
        a, a_size, _ = self._main_of(units)
        return [triples("exp", Rows.of(units.slots).plus(-np.log(a_size)), units.one, a.times(1 / a_size))]

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        return [self.chord(lower, upper)]

    @staticmethod
    def chord(lower: Array, upper: Array) -> Plane:
        """The logarithm rises, so a level plane holds where the range has no end."""
        width = upper - lower
        slope = np.where((width > 0) & (width < np.inf), np.log1p(width / lower) / width, 0.0)
        return slope, np.log(lower) - slope * lower

    def size(self, a: Array, b: Array) -> Array:
        return np.ones(self.count)


class Saturation(Curve):
    """a / (1 + a), for a > -1. As 1 - 1 / (1 + a), a small value would be lost to cancellation."""

    convex = False

    def value(self, a: Array, b: Array) -> Array:
        return np.where(a == np.inf, 1.0, a / np.where(a > -1, 1 + a, np.nan))

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return (1 + a) ** -2.0, b

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        return out / np.where(out < 1, 1 - out, np.nan), (1 - out) ** -2.0

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.fmax(self.value(a[0], b[0]), -np.inf), np.fmin(self.value(a[1], b[1]), 1.0)

    def cones(self, units: Units) -> list[Cone]:
        """y <= a / (1 + a) is (a - y) * (1 - y) >= y**2."""
        (a, a_size, _), y, size = self._main_of(units), Rows.of(units.slots), units.size
        rest = 1 / (1 + a_size)
        return [rotated((a - y).times(rest / size), (units.one - y).times(1 / rest), y.times(size**-0.5))]
