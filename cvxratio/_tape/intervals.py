"""Ranges of slots by interval arithmetic."""

from dataclasses import dataclass

import numpy as np

from .._verify.tolerances import CROSSING, ROUNDING
from .cones import Cone, off_diagonals, split_heads
from .layers import Interval, Layer
from .rows import TINY, Array, Rows
from .tape import Tape

_MOST_ROUNDS, _PROGRESS = 60, 0.3  # tightening goes on while it moves some end by this share
_NO_ROWS = (np.zeros(0), np.zeros(0))


@dataclass(slots=True)
class Box:
    lower: Array
    upper: Array

    @staticmethod
    def everything(width: int) -> "Box":
        box = Box(np.full(width, -np.inf), np.full(width, np.inf))
        box.lower[0] = box.upper[0] = 1.0
        return box

    def copy(self) -> "Box":
        return Box(self.lower.copy(), self.upper.copy())

    def range_of(self, rows: Rows) -> Interval:
        return rows.interval(self.lower, self.upper) if rows.count else _NO_ROWS

    def restrict(self, where: Array | slice, lower: Array | float, upper: Array | float) -> None:
        self.lower[where] = np.fmax(self.lower[where], lower)
        self.upper[where] = np.fmin(self.upper[where], upper)

    def restrict_by(self, slot: Array, a: Array, b: Array) -> None:
        """Apply the limits a * z[slot] + b >= 0. One with a = 0 is passed over."""
        np.maximum.at(self.lower, slot[a > 0], (-b / a + 0.0)[a > 0])
        np.minimum.at(self.upper, slot[a < 0], (-b / a + 0.0)[a < 0])

    def round_inward(self, integer: Array, error: float = CROSSING) -> None:
        """Each end may be off by the share `error`, as 0.3 / 0.1 is just below 3."""
        columns = integer.nonzero()[0]
        if len(columns):
            lower, upper = self.lower[columns], self.upper[columns]
            self.lower[columns] = np.ceil(lower - np.minimum(error * np.maximum(np.abs(lower), 1), 0.5))
            self.upper[columns] = np.floor(upper + np.minimum(error * np.maximum(np.abs(upper), 1), 0.5))

    def is_empty(self) -> bool:
        """Do the ends of some range cross, by more than rounding? If they cross by less, they are swapped."""
        crossed = ((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)).nonzero()[0]
        if not len(crossed):
            return False
        lower, upper = self.lower[crossed], self.upper[crossed]
        if not (lower - upper <= CROSSING * np.minimum(np.abs(lower), np.abs(upper))).all():
            return True
        self.uncross()
        return False

    def has_vanishing_row(self, rows: Rows) -> bool:
        """Is one of the rows nowhere positive by more than rounding?"""
        least = np.abs(np.clip(0.0, self.lower, self.upper))
        return bool((self.range_of(rows)[1] <= ROUNDING * rows.magnitude(least)).any())

    def uncross(self) -> None:
        """Swap the ends that cross. Any range is true of an empty set."""
        self.lower, self.upper = np.minimum(self.lower, self.upper), np.maximum(self.lower, self.upper)

    def forward(self, layer: Layer, main: Interval | None = None, second: Interval | None = None) -> None:
        """Restrict a layer's outputs to what its arguments allow. Their ranges may be given."""
        lower, upper = layer.interval(main or self.range_of(layer.main), second or self.range_of(layer.second))
        # An end that has overflowed is very large, but it is no sign of an empty range.
        self.restrict(layer.out, np.minimum(lower, 1 / TINY), np.maximum(upper, -1 / TINY))

    def backward(self, layer: Layer) -> None:
        """Restrict a layer's arguments to what its outputs allow."""
        out = self.lower[layer.out], self.upper[layer.out]
        if not layer.kinked:  # where an atom is flat, many arguments round to one value: exp(-1e-17) is 1
            below, above = (ROUNDING * np.nan_to_num(np.abs(end), posinf=0) + TINY for end in out)
            out = out[0] - below, out[1] + above
        lower, upper = layer.preimage(out)
        for sign, end in ((1.0, lower[layer.group]), (-1.0, upper[layer.group])):
            if (finite := np.isfinite(end)).any():
                rows = layer.main.plus(-end + ROUNDING * sign * np.abs(end)).times(sign)
                self.tighten(rows.where(finite[rows.row] & (rows.val != 0)))

    def propagate(self, tape: Tape) -> None:
        for layer in tape.layers:
            self.forward(layer)

    def confine(self, cone: Cone) -> None:
        """Restrict the slots to what a cone allows: its heads or its diagonal are nonnegative, and bound the rest."""
        upper, every = np.maximum(self.range_of(cone.rows)[1], 0.0), np.arange(cone.rows.count)
        if cone.kind in ("soc", "rotated"):
            first, tails, owner = split_heads(cone.kind, cone.shape)
            radius = (upper[first] if cone.kind == "soc" else np.sqrt(upper[first] * upper[first + 1]))[owner]
        elif cone.kind == "psd":
            tails, first, second = off_diagonals(cone.shape)
            radius = np.sqrt(2 * upper[first] * upper[second])
        elif cone.kind in ("exp", "pow"):
            tails = every[::3] if cone.kind == "exp" else every[2::3]
            radius = (
                np.inf * upper[::3]
                if cone.kind == "exp"
                else upper[::3] ** cone.shape * upper[1::3] ** (1 - cone.shape)
            )
        else:
            return
        known = np.isfinite(radius)
        rest, radius = cone.rows.take(tails[known]), radius[known] * (1 + ROUNDING)
        self.tighten(
            Rows.stack([cone.rows.take(np.delete(every, tails)), rest.plus(radius), (-rest).plus(radius)]).tidy()
        )

    def tighten_repeatedly(self, rows: Rows) -> None:
        """A chain such as x[k + 1] >= 2 * x[k] takes a round for each link."""
        for _ in range(_MOST_ROUNDS * bool(len(rows.val))):
            before = np.array([self.lower, self.upper])
            self.tighten(rows)
            after = np.array([self.lower, self.upper])
            is_crossed = (after[0] - after[1] > CROSSING * np.abs(after[0])).any()
            if is_crossed or not (np.abs(after - before) > _PROGRESS * np.abs(after)).any():
                break

    def tighten(self, rows: Rows) -> None:
        """Restrict each slot to what rows >= 0 leave it, given the ranges of the others."""
        val, col = rows.val, rows.col
        largest = val * np.where(val > 0, self.upper[col], self.lower[col])
        endless = ~np.isfinite(largest)
        largest[endless] = 0.0
        rounding = ROUNDING * rows.sum_terms(np.abs(largest))
        others = (rows.sum_terms(largest) + rounding)[rows.row] - largest
        others[rows.sum_terms(largest != 0)[rows.row] == (largest != 0)] = 0.0  # a sum of zeros is exact, and a sign
        usable = (rows.sum_terms(endless)[rows.row] == endless) & (col != 0)
        limit, rising = -others / val, val > 0
        np.maximum.at(self.lower, col[usable & rising], limit[usable & rising])
        np.minimum.at(self.upper, col[usable & ~rising], limit[usable & ~rising])
