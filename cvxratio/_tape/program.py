"""A conic program in scaled coordinates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .intervals import Box
from .layers import quotient_range
from .rows import Array, Rows

_FARTHEST_EDGE = 1e6  # a bound further out would spoil the scaling as a row, and leaving it out only relaxes


@dataclass(frozen=True)
class Space:
    """The solver's variable k stands for z[columns[k]] = center[k] + size[k] * d[k]."""

    columns: Array
    center: Array
    size: Array
    width: int

    def point(self, d: Array) -> Array:
        z = np.zeros(self.width)
        z[0], z[self.columns] = 1.0, self.center + self.size * d
        return z

    def affine(self, row: Rows) -> tuple[Array, float]:
        """One row in z, as normal @ d + constant."""
        weights = row.weighted_sum(np.ones(1), self.width)
        return weights[self.columns] * self.size, float(weights[0] + weights[self.columns] @ self.center)

    def scaled(self, box: Box) -> Box:
        """A box on z, as one on d. Slots beyond the box's length are free."""
        known = self.columns[: self.columns.searchsorted(len(box.lower))]
        free = np.full(len(self.columns) - len(known), np.inf)
        lower, upper = np.concatenate([box.lower[known], -free]), np.concatenate([box.upper[known], free])
        return Box((lower - self.center) / self.size, (upper - self.center) / self.size)


@dataclass(frozen=True)
class Program:
    """Minimise cost @ d + d @ hessian @ d / 2 subject to matrix @ d + offset in the cones, and d in `bounds`.

    The rows are `zero` equalities, then `nonneg` inequalities, then the `cones` as (kind, rows, shape).
    The terms of `matrix` and `hessian` are sorted and unique, so two programs with the same pattern
    differ in their numbers only.
    """

    space: Space
    matrix: Rows
    offset: Array
    zero: int
    nonneg: int
    cones: tuple[tuple[str, int, Array], ...]
    bounds: Box
    cost: Array
    hessian: Rows | None = None
    implied: Box | None = None  # tighter than `bounds`, and true of every point of interest; not imposed
    # For a Hessian: (c, R, e), where the objective is c @ d + |R @ d + e|**2 - |e|**2. Certificates need this form.
    factored: Callable[[], tuple[Array, Rows, Array]] | None = None
    shift: Array | float = 0.0  # center / size: the offsets were computed from terms that large

    @property
    def is_linear(self) -> bool:
        return not self.cones and self.hessian is None

    def ranges(self) -> Box:
        """What is known of d at every point of interest."""
        known = self.implied or self.bounds
        return Box(np.fmax(known.lower, self.bounds.lower), np.fmin(known.upper, self.bounds.upper))

    def runs(self) -> Iterator[tuple[str, slice, Array]]:
        """The kind, the rows and the shape of each run of cones."""
        start = self.zero + self.nonneg
        for kind, count, shape in self.cones:
            yield kind, slice(start, start + count), shape
            start += count

    def minimising(self, cost: Array) -> "Program":
        return replace(self, cost=cost, hessian=None, factored=None)

    def value(self, d: Array) -> float:
        return float(self.cost @ d + (0.0 if self.hessian is None else d @ self.hessian.dot(d) / 2))

    def homogenised(self, normal: Array, constant: float, impose_ranges: bool = True) -> "Program":
        """The program in (d + shift, 1) / (normal @ d + constant): Charnes and Cooper's change of variables.

        The cost becomes the old one over the divisor. Without the shift, a row that has no constant in the model
        would get one, with a rounding error that the division magnifies. The bounds become rows, and with
        `impose_ranges` so do the implied ranges.
        """
        n, known, shift = len(self.cost), self.ranges(), self.shift * np.ones(len(self.cost))
        imposed = known if impose_ranges else self.bounds
        low, high = ((np.abs(ends) < _FARTHEST_EDGE).nonzero()[0] for ends in (imposed.lower, imposed.upper))
        edges = Rows.stack([Rows.of(low), Rows.of(high, -1.0)])
        divisor = Rows(1, np.zeros(n, dtype=np.int64), np.arange(n), normal)

        def unshifted(matrix: Rows, offset: Array) -> Rows:
            last = np.full(matrix.count, n)
            return matrix + Rows.of(last, (matrix + Rows.of(last, offset)).dot_cancelled(np.append(-shift, 1.0)))

        unit, rows = unshifted(divisor, np.array([constant])).tidy(), unshifted(self.matrix, self.offset)
        edges, linear = unshifted(edges, np.r_[-imposed.lower[low], imposed.upper[high]]), self.zero + self.nonneg
        matrix = Rows.stack([unit, rows.take(np.arange(linear)), edges, rows.take(np.arange(linear, rows.count))])
        bounds = Box(np.append(np.full(n, -np.inf), 0.0), np.full(n + 1, np.inf))
        before = Box(np.append(known.lower + shift, 1.0), np.append(known.upper + shift, 1.0))
        implied = Box(*quotient_range((before.lower, before.upper), before.range_of(unit)))
        offset, cost = -1.0 * (np.arange(matrix.count) == 0), np.append(self.cost, -self.cost @ shift)
        zero, nonneg = self.zero + 1, self.nonneg + edges.count
        return Program(self.space, matrix.tidy(), offset, zero, nonneg, self.cones, bounds, cost, implied=implied)


def same_pattern(first: Rows | None, second: Rows | None) -> bool:
    if first is None or second is None:
        return first is second
    if first.count != second.count or len(first.row) != len(second.row):
        return False
    return (first.row is second.row and first.col is second.col) or bool(
        (first.row == second.row).all() and (first.col == second.col).all()
    )


def same_cones(first: Program, second: Program) -> bool:
    if (first.zero, first.nonneg, len(first.cost), len(first.cones)) != (
        second.zero, second.nonneg, len(second.cost), len(second.cones)
    ):  # fmt: skip
        return False
    pairs = zip(first.cones, second.cones, strict=True)
    return first.cones is second.cones or all(a[0] == b[0] and np.array_equal(a[2], b[2]) for a, b in pairs)
