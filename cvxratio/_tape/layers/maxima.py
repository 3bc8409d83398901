"""Maxima, and absolute values."""

import numpy as np

from ..cones import Cone, nonnegative
from ..rows import Array, Rows
from .base import Layer, Plane, Units
from .ranges import Interval


class Max(Layer):
    kinked = is_total = True
    _least = -np.inf  # of the value

    def value(self, a: Array, b: Array) -> Array:
        return _largest(self.group, a, self.count)

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        active = a >= out[self.group]
        return active / self._sum(active)[self.group], b

    def on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        """A piece that leads at the start and is the steepest leads for ever."""
        start, slope = self.value(a[0], b[0]), self.value(a[1], b[1])
        leads = self._sum((a[0] == start[self.group]) & (a[1] == slope[self.group])) > 0
        return np.where(leads, start, np.nan), slope

    def interval(self, a: Interval, b: Interval) -> Interval:
        return np.maximum(self.value(a[0], b[0]), self._least), self.value(a[1], b[1])

    def preimage(self, out: Interval) -> Interval:
        return np.full(self.count, -np.inf), out[1]

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        may_lead = a[1] >= out[0][self.group]
        return (1.0 * (may_lead & (self._sum(may_lead) == 1)[self.group]), 1.0 * may_lead), b

    def cones(self, units: Units) -> list[Cone]:
        a, _, owner = self._main_of(units)
        return [nonnegative(Rows.of(units.slots[owner]) - a)]

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        """The maximum is at most any floor plus each piece's excess over it, and each excess has a chord."""
        floor = np.maximum(_largest(owner, lower, count), self._least)
        floor = np.where(floor > -np.inf, floor, _largest(owner, upper, count))
        excess = np.maximum(upper - floor[owner], 0.0)  # at the upper end
        # With no lower end, the chord is level. With no upper end, it rises as the piece does.
        slope = np.where(excess == np.inf, 1.0, np.where(excess > 0, excess / (upper - lower), 0.0))
        return [(slope, floor + np.bincount(owner, np.where(slope == 0, excess, -slope * lower), count))]

    def argument_size(self, out: Array, b: Array) -> Array:
        return out


class Abs(Max):
    """Max over the pairs (e, -e)."""

    _least = 0.0

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        # A row that is never positive never sets the value, so its curvature does not matter.
        return True, a[1] <= 0


def _largest(group: Array, values: Array, count: int) -> Array:
    largest = np.full((count, *values.shape[1:]), -np.inf)
    np.maximum.at(largest, group, values)
    return largest
