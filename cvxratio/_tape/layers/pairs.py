"""Functions of two arguments."""

from typing import Any

import numpy as np
from scipy.special import rel_entr

from ..cones import Cone, triples
from ..rows import TINY, Array, Rows
from .base import Layer, Plane, Units
from .curves import Exp, Power
from .ranges import Interval, negated, or_endless, product_range, quotient_range


class Ratio(Layer):
    """main / second. The checker flips negative denominators, so the domain is second > 0."""

    has_curvature = has_envelope = False  # the search holds t = r * s by the planes of a product

    def value(self, a: Array, b: Array) -> Array:
        return a / np.where(b > 0, b, np.nan)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return 1 / b, -out / b

    def on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return np.where(b[1] == 0, self.value(a[0], b[0]), np.nan), a[1] / b[0]

    def interval(self, a: Interval, b: Interval) -> Interval:
        return quotient_range(a, b)

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        return (1 / b[1], 1 / b[0]), negated(quotient_range(out, b))

    def argument_size(self, out: Array, b: Array) -> Array:
        return out * b

    def negate(self, outputs: Array) -> None:
        """Negate both parts of the marked ratios, in place."""
        sign = np.where(outputs, -1.0, 1.0)
        self.main, self.second = self.main.times(sign), self.second.times(sign)


class Product(Layer):
    """main * second."""

    has_curvature = falls_with_second = False
    is_total = is_quadratic = True

    def value(self, a: Array, b: Array) -> Array:
        return a * b

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return b, a

    def on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        return np.where((a[1] == 0) | (b[1] == 0), a[0] * b[0], np.nan), a[0] * b[1] + a[1] * b[0]

    def interval(self, a: Interval, b: Interval) -> Interval:
        return product_range(a, b)

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return False, False

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        return b, a

    @property
    def envelope_sides(self) -> list[float]:
        return [1.0, 1.0, -1.0, -1.0]

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        """McCormick's planes. At a corner (p, q) of the box, (a - p) * (b - q) has a known sign."""
        a, b = (lower[:count], upper[:count]), (lower[count:], upper[count:])
        corners = (a[0], b[0]), (a[1], b[1]), (a[0], b[1]), (a[1], b[0])
        return [(np.concatenate([q, p]), -p * q) for p, q in corners]


class RelEntr(Layer):
    """a * log(a / b)."""

    restricts_main = restricts_second = True

    def value(self, a: Array, b: Array) -> Array:
        return rel_entr(a, b)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return np.log(np.maximum(a, TINY) / b) + 1, -a / b

    def interval(self, a: Interval, b: Interval) -> Interval:
        low, high, least = np.maximum(a[0], 0), np.maximum(a[1], 0), np.maximum(b[0], 0)
        lower = rel_entr(np.clip(b[1] / np.e, low, high), b[1])
        upper = np.maximum(rel_entr(low, least), rel_entr(high, least))
        return np.where(lower < np.inf, lower, -np.inf), np.fmin(upper, np.inf)

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return False, False

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        ratio = quotient_range(a, b)
        return (np.log(ratio[0]) + 1, np.log(ratio[1]) + 1), negated(ratio)

    def cones(self, units: Units) -> list[Cone]:
        (a, a_size, _), (b, b_size) = self._main_of(units), self._second_of(units)
        x = a.times(1 / a_size)
        excess = x.times(np.log(a_size / b_size)) - Rows.of(units.slots, 1 / a_size)
        return [triples("exp", excess, x, b.times(1 / b_size))]

    def size(self, a: Array, b: Array) -> Array:
        return a


class Mean(Layer):
    """a ** w * b ** (1 - w), for a weight w in `data`. The rows a and b of each output follow each other in `main`."""

    convex = has_slope_ranges = False
    restricts_main = True

    def value(self, a: Array, b: Array) -> Array:
        return a[::2] ** self.data[0] * a[1::2] ** (1 - self.data[0])

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return np.outer(out, [self.data[0], 1 - self.data[0]]).ravel() / a, b

    def interval(self, a: Interval, b: Interval) -> Interval:
        lower, upper = (self.value(np.maximum(end, 0.0), b[0]) for end in a)
        return np.fmax(lower, 0.0), np.fmin(upper, np.inf)

    def cones(self, units: Units) -> list[Cone]:
        a, a_size, _ = self._main_of(units)
        first, second = (a.times(1 / a_size).take(np.arange(k, a.count, 2)) for k in (0, 1))
        return [triples("pow", first, second, Rows.of(units.slots, 1 / self.value(a_size, a_size)), self.data[0])]

    def floors(self) -> Array:
        return np.zeros(2)

    def value_at(self, points: Array) -> Array:
        return self.value(points.ravel(), points[:0])

    def argument_size(self, out: Array, b: Array) -> Array:
        return out


class PerspectiveOf(Layer):
    """b * g(a / b), for an affine b > 0. `data` holds the exponent if g is a power, and None if it is exp."""

    restricts_second = True
    falls_with_second = False

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.g = (Exp if self.data[0] is None else Power)(*args)
        self.convex, self.restricts_main = self.g.convex, self.g.restricts_main

    def value(self, a: Array, b: Array) -> Array:
        return b * self.g.value(a / np.where(b > 0, b, np.nan), b[:0])

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        slope = self.g.slopes(a / b, b[:0], out / b)[0]
        return slope, (out - np.where(a == 0, 0.0, a * slope)) / b

    def interval(self, a: Interval, b: Interval) -> Interval:
        positive = np.maximum(b[0], 0.0), np.maximum(b[1], TINY)
        return product_range(positive, self.g.interval(quotient_range(a, b), (b[0][:0], b[1][:0])))

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return self.g.trend(a)

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        ratio = quotient_range(a, b)
        value = self.g.interval(ratio, b)
        slope = self.g.slope_ranges(ratio, b, value)[0]
        lever = product_range(ratio, or_endless(*slope))
        return slope, (value[0] - lever[1], value[1] - lever[0])

    def cones(self, units: Units) -> list[Cone]:
        (a, a_size, _), (b, b_size) = self._main_of(units), self._second_of(units)
        x = b.times(1 / b_size)
        if isinstance(self.g, Power):
            out = Rows.of(units.slots, 1 / self.value(a_size, b_size))
            return [self.g.perspective_cone(a.times(1 / a_size), out, x)]
        return [triples("exp", a.times(1 / b_size) - x.times(np.log(units.size / b_size)), x, units.out)]

    def size(self, a: Array, b: Array) -> Array:
        return b * self.g.size(a / b, b[:0])
