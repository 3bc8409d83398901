"""Collect convex constraints on the slots of a tape, and turn them into a scaled program."""

import copy

import numpy as np

from .._scaling.sizes import Scaling, usable
from .._settings import REMOTE
from .._tape.cones import Cone, rotated
from .._tape.intervals import Box
from .._tape.program import Program, Space
from .._tape.rows import Array, Rows
from .._tape.tape import Tape

_NO_SHAPE = np.zeros(0)


class Region:
    """Cone rows are given in units of one; linear rows are normalised here."""

    def __init__(self, tape: Tape, scaling: Scaling) -> None:
        self.tape, self.scaling = tape, scaling
        self.center, self.size = scaling.center, scaling.size
        self.parts: list[Cone] = []
        self._scales: list[Array | float] = []

    def copy(self) -> "Region":
        other = copy.copy(self)
        other.parts, other._scales = list(self.parts), list(self._scales)
        return other

    def fresh(self, size: Array, center: Array | None = None) -> Array:
        """New slots, after those of the tape."""
        first = len(self.size)
        self.center = np.concatenate([self.center, np.zeros(len(size)) if center is None else center])
        self.size = np.concatenate([self.size, size])
        return np.arange(first, len(self.size))

    def detach(self, slots: Array) -> None:
        """In all that the region holds so far, new slots take the place of these."""
        name = np.arange(len(self.size))
        name[slots] = self.fresh(self.size[slots], self.center[slots])
        self.parts = [
            Cone(part.kind, Rows(part.rows.count, part.rows.row, name[part.rows.col], part.rows.val), part.shape)
            for part in self.parts
        ]

    def linear(self, rows: Rows, equal: bool = False) -> int:
        """Add rows >= 0 or rows = 0. Returns a handle for `duals`."""
        steepest = rows.largest_term(np.abs(rows.val) * self.size[rows.col] * (rows.col != 0))
        at_center = rows.dot(self.center)
        # A row that is violated must stay visible. One with room to spare, such as x + y <= 1e30, need not.
        # Scaling a row by its constant must not make its slopes vanish.
        most = np.where(
            equal | (at_center < 0),
            REMOTE * usable(steepest),
            np.maximum(REMOTE * usable(steepest), at_center / REMOTE),
        )
        scale = 1 / np.where(
            steepest > 0, np.maximum(steepest, np.minimum(np.abs(at_center), most)), usable(np.abs(at_center))
        )
        return self.cone("zero" if equal else "nonneg", rows.times(scale), _NO_SHAPE, scale)

    def cone(self, kind: str, rows: Rows, shape: Array, scale: Array | float = 1.0) -> int:
        self.parts.append(Cone(kind, rows, shape))
        self._scales.append(scale)
        return len(self.parts) - 1

    def add(self, cone: Cone) -> None:
        self.cone(cone.kind, cone.rows, cone.shape)

    def rotated(self, p: Rows, q: Rows, tails: Rows, owner: Array | None = None) -> None:
        self.add(rotated(p, q, tails, owner))

    def program(self, bounds: Box, implied: Box | None = None, also: Array | None = None) -> Program:
        """The program, with no cost yet. Its variables are the inputs, the slots in use, and `also`."""
        parts = [self.parts[k] for k in self._order()]
        rows = Rows.stack([part.rows for part in parts])
        used = np.zeros(len(self.size), dtype=bool)
        used[: self.tape.inputs] = used[rows.col] = True
        if also is not None:
            used[also] = True
        columns = used.nonzero()[0][1:]
        center, size = self.center, self.size
        space = Space(columns, center[columns], size[columns], len(size))
        terms = rows.linear_part()
        matrix = Rows(rows.count, terms.row, (used.cumsum() - 2)[terms.col], terms.val * size[terms.col]).merged()
        zero, nonneg = (sum(part.rows.count for part in parts if part.kind == kind) for kind in ("zero", "nonneg"))
        cones = tuple(
            (p.kind, p.rows.count, p.shape) for p in parts if p.kind not in ("zero", "nonneg") and p.rows.count
        )
        known = None if implied is None else space.scaled(implied)
        offset, cost = rows.dot(center), np.zeros(len(columns))
        shift = space.center / space.size
        return Program(
            space, matrix, offset, zero, nonneg, cones, space.scaled(bounds), cost, implied=known, shift=shift
        )

    def first_row(self, handle: int) -> int:
        order = self._order()
        return sum(self.parts[k].rows.count for k in order[: order.index(handle)])

    def duals(self, handle: int, dual: Array) -> Array:
        """The multipliers of the rows as they were given."""
        first = self.first_row(handle)
        return dual[first : first + self.parts[handle].rows.count] * self._scales[handle]

    def _order(self) -> list[int]:
        rank = {"zero": 0, "nonneg": 1}
        return sorted(range(len(self.parts)), key=lambda k: rank.get(self.parts[k].kind, 2))
