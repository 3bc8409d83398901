"""Ranges of slots by interval arithmetic."""

from dataclasses import dataclass

import numpy as np

from .layers import Interval, Layer
from .rows import Array, Rows
from .tape import Tape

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

    def round_inward(self, integer: Array) -> None:
        columns = integer.nonzero()[0]
        if len(columns):
            self.lower[columns] = np.ceil(self.lower[columns] - 1e-6)
            self.upper[columns] = np.floor(self.upper[columns] + 1e-6)

    def is_empty(self) -> bool:
        """Do the ends of some range cross, by more than rounding? Ends that cross by less are swapped."""
        crossed = (self.lower > self.upper).nonzero()[0]
        if not len(crossed):
            return False
        lower, upper = self.lower[crossed], self.upper[crossed]
        self.lower[crossed], self.upper[crossed] = upper, lower
        return not (lower - upper <= 1e-9 * np.minimum(np.abs(lower), np.abs(upper))).all()

    def push(self, layer: Layer) -> None:
        """Restrict a layer's outputs to what its arguments allow."""
        self.restrict(layer.out, *layer.interval(self.range_of(layer.main), self.range_of(layer.second)))

    def pull(self, layer: Layer) -> None:
        """Restrict a layer's arguments to what its outputs allow."""
        lower, upper = layer.preimage((self.lower[layer.out], self.upper[layer.out]))
        for sign, end in ((1.0, lower[layer.group]), (-1.0, upper[layer.group])):
            if (finite := np.isfinite(end)).any():
                rows = layer.main.plus(-end + 1e-14 * sign * np.abs(end)).times(sign)
                self.tighten(rows.where(finite[rows.row] & (rows.val != 0)))

    def propagate(self, tape: Tape) -> None:
        for layer in tape.layers:
            self.push(layer)

    def tighten(self, rows: Rows) -> None:
        """Restrict each slot to what rows >= 0 leave it, given the ranges of the others."""
        val, col = rows.val, rows.col
        largest = val * np.where(val > 0, self.upper[col], self.lower[col])
        endless = ~np.isfinite(largest)
        largest[endless] = 0.0
        rounding = 4e-16 * rows.sum_terms(np.abs(largest))
        others = (rows.sum_terms(largest) + rounding)[rows.row] - largest
        usable = (rows.sum_terms(endless)[rows.row] == endless) & (col != 0)
        limit, rising = -others / val, val > 0
        np.maximum.at(self.lower, col[usable & rising], limit[usable & rising])
        np.minimum.at(self.upper, col[usable & ~rising], limit[usable & ~rising])
