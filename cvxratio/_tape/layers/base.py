"""What a proof may know of an atom."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np

from ..._verify.tolerances import ROUNDING
from ..cones import Cone
from ..rows import Array, Rows, add_up
from .ranges import Interval

# A slope for each argument, and a constant for each output. A plane with a number that is not finite says nothing.
Plane = tuple[Array, Array]


@dataclass
class Units:
    """Some outputs of a layer, and the sizes in which their cones are stated. Any positive sizes give the same set."""

    outputs: Array
    slots: Array
    size: Array
    a_size: Array  # for each main row of the whole layer
    b_size: Array
    fresh: Callable[[Array], Array]  # gives new slots of these sizes

    @property
    def out(self) -> Rows:
        return Rows.of(self.slots, 1 / self.size)

    @property
    def one(self) -> Rows:
        return Rows.fixed(np.ones(len(self.slots)))


class Layer:
    """z[out] = operation(main, second), for many outputs at once.

    Row i of `main` feeds output group[i]. `second` has one row per output, or no rows.
    The methods take the values of these rows, or their ranges, as `a` and `b`.

    Each fact must hold at every point of the atom's domain that lies in the given ranges, and these may be endless,
    single points or empty. A fact that cannot be computed is NaN or an endless range, and never a guess.
    tests/tape/test_atom_facts.py holds every subclass to that.
    """

    convex = True  # otherwise concave
    kinked: ClassVar[bool] = False
    restricts_main = False  # the domain is main >= 0
    restricts_second: ClassVar[bool] = False
    falls_with_second: ClassVar[bool] = True
    is_total: ClassVar[bool] = False  # it is known to have a value everywhere
    is_quadratic: ClassVar[bool] = False  # a homogeneous polynomial of the second degree
    has_pole = False  # it is infinite where main is zero
    has_curvature: ClassVar[bool] = True  # otherwise `convex` means nothing, and it has no cones
    has_envelope = True
    has_slope_ranges: ClassVar[bool] = True

    def __init__(self, first: int, count: int, main: Rows, group: Array, second: Rows, data: list[Any]) -> None:
        self.out, self.count = slice(first, first + count), count
        self.slots = np.arange(first, first + count)
        self.main, self.group, self.second, self.data = main, group, second, data

    # ---- At a point

    def value(self, a: Array, b: Array) -> Array:
        """It is not finite outside the domain. `a` and `b` may have a column for each of many points."""
        raise NotImplementedError

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        """The derivative of the output by each row of `main` and of `second`."""
        raise NotImplementedError

    def inverse(self, out: Array) -> tuple[Array, Array] | None:
        """For a rising function of one argument: the argument that gives `out`, and its derivative."""
        return None

    def on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        """Given arguments p + q * t as (p, q), the same for each output that is affine for t >= 0; else NaN."""
        moves = self._sum(a[1] != 0) + (b[1] != 0 if self.second.count else 0)
        return np.where(moves == 0, self.value(a[0], b[0]), np.nan), np.zeros(self.count)

    def polynomial_on_ray(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        """For an atom that `is_quadratic`, given arguments as for `on_ray`: the coefficients of 1, t and t**2."""
        start = self.value(a[0], b[0])
        by_main, by_second = self.slopes(a[0], b[0], start)
        slope = self._sum(by_main * a[1]) + (by_second * b[1] if self.second.count else 0.0)
        return start, slope, self.value(a[1], b[1])

    # ---- On ranges

    def interval(self, a: Interval, b: Interval) -> Interval:
        raise NotImplementedError

    def preimage(self, out: Interval) -> Interval:
        """For each output, a range that all its main rows must lie in if it is to lie in `out`."""
        ends = [self.inverse(end) for end in out]
        lower, upper = (np.full(self.count, np.nan) if end is None else end[0] for end in ends)
        return np.fmax(lower, -np.inf), np.fmin(upper, np.inf)

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        """Does the output rise with each main row, and does it fall?"""
        return True, False

    def slope_ranges(self, a: Interval, b: Interval, out: Interval) -> tuple[Interval, Interval]:
        """The ranges of the `slopes`, where the atom is defined on all of `a` and `b`."""
        return (np.nan * a[0], np.nan * a[1]), (np.nan * b[0], np.nan * b[1])

    # ---- From its convex side

    def cones(self, units: Units) -> list[Cone]:
        """The epigraph of each chosen output if the atom is convex, and the hypograph if it is concave."""
        raise NotImplementedError

    # ---- From its other side

    @property
    def envelope_sides(self) -> list[float]:
        """For each of the planes of `envelope`: 1 if it lies below the atom, and -1 if above."""
        return [-1.0 if self.convex else 1.0]

    def envelope_arguments(self, outputs: Array) -> tuple[Rows, Array]:
        """The rows on whose ranges the planes depend, and the position in `outputs` of each."""
        rows, owner = self.members(outputs)
        if self.second.count:
            return Rows.stack([rows, self.second.take(outputs)]), np.r_[owner, np.arange(len(outputs))]
        return rows, owner

    def envelope(self, lower: Array, upper: Array, owner: Array, count: int) -> list[Plane]:
        """Planes for `count` outputs, given the ranges of their `envelope_arguments`.

        A convex function that is below a plane at the corners of a box is so on all of it.
        """
        order, slope = owner.argsort(kind="stable"), np.empty(len(owner))
        lower, upper = (ends[order].reshape(count, -1) for ends in (lower, upper))
        lower = np.maximum(lower, self.floors())
        is_upper = np.array(list(product([False, True], repeat=lower.shape[1])))
        corners = np.where(is_upper[:, None], upper, lower)
        values = self.value_at(corners.reshape(-1, lower.shape[1])).reshape(len(corners), -1)
        rise = values.T @ (2.0 * is_upper - 1) * (2 / len(corners))  # along each edge, on average
        slopes = np.where(upper > lower, rise / (upper - lower), 0.0)
        sign, terms = 1.0 if self.convex else -1.0, corners * slopes
        margin = ROUNDING * (np.abs(values) + np.abs(terms).sum(axis=-1))
        slope[order] = slopes.ravel()
        return [(slope, sign * (sign * (values - terms.sum(axis=-1)) + margin).max(axis=0))]

    def floors(self) -> Array:
        """Where the domain begins, for each argument of one output."""
        restricted = [self.restricts_main, self.restricts_second][: 1 + bool(self.second.count)]
        return np.where(restricted, 0.0, -np.inf)

    def value_at(self, points: Array) -> Array:
        """The value for each row of arguments."""
        return self.value(points[:, 0], points[:, -1])

    # ---- Guesses, for the scaling

    def size(self, a: Array, b: Array) -> Array:
        """The size of the outputs, given the size of the arguments."""
        return np.abs(self.value(a, b))

    def argument_size(self, out: Array, b: Array) -> Array:
        """The size of main argument that gives outputs of this size; NaN where that says nothing."""
        return np.full(self.count, np.nan)

    # ---- Its rows

    def members(self, outputs: Array) -> tuple[Rows, Array]:
        """The main rows of the chosen outputs, and the position in `outputs` of each."""
        members = Rows(self.count, self.group, np.arange(len(self.group)), self.group).take(outputs)
        return self.main.take(members.col), members.row

    def depends_on(self, marked: Array) -> Array:
        """Marks the outputs that have one of the marked slots in an argument."""
        found = np.zeros(self.count, dtype=bool)
        found[self.group[self.main.row[marked[self.main.col]]]] = found[self.second.row[marked[self.second.col]]] = True
        return found

    def domain(self) -> list[Rows]:
        """The rows that must not be negative."""
        return [self.main] * self.restricts_main + [self.second] * self.restricts_second

    def _main_of(self, units: Units) -> tuple[Rows, Array, Array]:
        """The main rows of the chosen outputs, their sizes, and the position among those outputs of each."""
        if len(units.outputs) == self.count:
            return self.main, units.a_size, self.group
        members = np.isin(self.group, units.outputs).nonzero()[0]
        return self.main.take(members), units.a_size[members], units.outputs.searchsorted(self.group[members])

    def _second_of(self, units: Units) -> tuple[Rows, Array]:
        if len(units.outputs) == self.count:
            return self.second, units.b_size
        return self.second.take(units.outputs), units.b_size[units.outputs]

    def _sum(self, per_row: Array) -> Array:
        return add_up(self.group, per_row, self.count)
