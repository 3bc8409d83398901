"""The layer of an atom that has none of its own. CVXPY supplies its cones and its values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._verify.tolerances import ROUNDING
from ..cones import Cone, ConicForm
from ..rows import TINY, Array, Rows
from .base import Layer, Units
from .ranges import Interval

_DIFFERENCE_STEP = 1e-6  # of the largest argument; about the cube root of the machine's precision
_MOST_ENVELOPE_ARGUMENTS = 6  # an envelope takes the value at each corner of a box


@dataclass(frozen=True)
class Function:
    """A scalar convex or concave function of `arity` real numbers."""

    arity: int
    convex: bool
    conic_form: Callable[[], ConicForm]  # on (arguments, output)
    evaluate: Callable[[Array], Array]  # one output per row of arguments
    rising: Array
    falling: Array
    sign: tuple[bool, bool]  # never negative, never positive
    by_solving: bool  # each value takes a convex solve
    floor: float | None  # the domain is where each argument is at least this, 0 or -inf; None for any other domain
    # For a rising maximum of linear functions with no constants: the coefficients of the largest, at each point.
    piece: Callable[[Array], Array] | None = None


class Borrowed(Layer):
    """Copies of one `Function`."""

    kinked = True
    has_slope_ranges = False

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.function: Function = self.data[0]
        self.convex = self.function.convex
        self.has_envelope = self.function.floor is not None and self.function.arity <= _MOST_ENVELOPE_ARGUMENTS

    def value(self, a: Array, b: Array) -> Array:
        arity = self.function.arity
        points = np.moveaxis(a.reshape(self.count, arity, *a.shape[1:]), 1, -1)
        return self.value_at(points.reshape(-1, arity)).reshape(points.shape[:-1])

    def value_at(self, points: Array) -> Array:
        if (is_finite := np.isfinite(points).all(axis=1)).all():
            return self.function.evaluate(points)
        values = np.full(len(points), np.nan)
        if is_finite.any():
            values[is_finite] = self.function.evaluate(points[is_finite])
        return values

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        points = a.reshape(self.count, -1)
        if self.function.piece is not None:
            return self.function.piece(points).ravel(), b
        steps = _DIFFERENCE_STEP * np.maximum(np.abs(points).max(axis=1), TINY)
        slopes = np.zeros_like(points)
        for k in range(self.function.arity):
            move = np.outer(steps, np.arange(self.function.arity) == k)
            slopes[:, k] = (self.function.evaluate(points + move) - self.function.evaluate(points - move)) / (2 * steps)
        return slopes.ravel(), b

    def interval(self, a: Interval, b: Interval) -> Interval:
        never_negative, never_positive = self.function.sign
        lower = np.full(self.count, 0 if never_negative else -np.inf)
        upper = np.full(self.count, 0 if never_positive else np.inf)
        if (self.function.rising | self.function.falling).all() and (a[0] >= 0).all():
            # Monotone on its domain, which every such atom has in the positive orthant.
            rising = np.tile(self.function.rising, self.count)
            least, most = (self.value(np.where(rising, *ends), b[0]) for ends in (a, a[::-1]))
            lower, upper = (
                np.fmax(lower, least - ROUNDING * np.abs(least)),
                np.fmin(upper, most + ROUNDING * np.abs(most)),
            )
        return lower, upper

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return np.tile(self.function.rising, self.count), np.tile(self.function.falling, self.count)

    def cones(self, units: Units) -> list[Cone]:
        a, _, owner = self._main_of(units)
        order = np.concatenate([owner, np.arange(len(units.slots))]).argsort(kind="stable")
        values = Rows.stack([a, Rows.of(units.slots)]).take(order)
        unit = units.size if self.is_homogeneous() else np.ones(len(units.slots))
        return self.function.conic_form().copies(values, unit, units.fresh)

    def floors(self) -> Array:
        return np.full(self.function.arity, self.function.floor)

    def size(self, a: Array, b: Array) -> Array:
        return a.reshape(self.count, -1).max(axis=1) if self.is_homogeneous() else np.ones(self.count)

    def argument_size(self, out: Array, b: Array) -> Array:
        return out if self.is_homogeneous() else np.ones(self.count)

    def is_homogeneous(self) -> bool:
        return all(cone.rows.col.all() for cone in self.function.conic_form().cones)
