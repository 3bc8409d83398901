"""Layers that no atom of CVXPY's is read as. The exact rewrites make them."""

from typing import Any

import numpy as np

from .layers import Exp, Interval, Layer, Power, product_range, quotient_range
from .rows import TINY, Array


class Saturation(Layer):
    """a / (1 + a), for a > -1. As 1 - 1 / (1 + a), a small value would be lost to cancellation."""

    convex = False

    def value(self, a: Array, b: Array) -> Array:
        return np.where(a == np.inf, 1.0, a / np.where(a > -1, 1 + a, np.nan))

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return (1 + a) ** -2.0, b

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.fmax(self.value(a[0], b[0]), -np.inf), np.fmin(self.value(a[1], b[1]), 1.0)

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        return out / np.where(out < 1, 1 - out, np.nan), (1 - out) ** -2.0


class RisingPower(Power):
    """a ** p, for a >= 0 and any p > 0. A limit on it is a limit on a."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.restricts_main = True


class Mean(Layer):
    """a ** w * b ** (1 - w), for a weight w in `data`. The rows a and b of each output follow each other in `main`."""

    convex = False
    restricts_main = True

    def value(self, a: Array, b: Array) -> Array:
        return a[::2] ** self.data[0] * a[1::2] ** (1 - self.data[0])

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        return np.outer(out, [self.data[0], 1 - self.data[0]]).ravel() / a, b

    def interval(self, a: Interval, b: Interval) -> Interval:
        lower, upper = (self.value(np.maximum(end, 0.0), b[0]) for end in a)
        return np.fmax(lower, 0.0), np.fmin(upper, np.inf)

    def argument_size(self, out: Array) -> Array:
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

    def size(self, a: Array, b: Array) -> Array:
        return b * self.g.size(a / b, b[:0])
