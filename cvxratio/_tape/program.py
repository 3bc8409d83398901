"""A conic program in scaled coordinates, and what a solver says about it."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from .intervals import Box
from .layers import quotient_range
from .rows import Array, Rows

# A bound further away than this, in sizes, is as good as none to a solver.
REMOTE = 1e12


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
    natural: Array | float = 1.0  # how large each d may well be, where the data suggest more than 1
    horizon: float = 1.0  # the same for all of d at once: how far away the model changes its shape

    @property
    def is_linear(self) -> bool:
        return not self.cones and self.hessian is None

    def minimising(self, cost: Array) -> "Program":
        return replace(self, cost=cost, hessian=None)

    def value(self, d: Array) -> float:
        return float(self.cost @ d + (0.0 if self.hessian is None else d @ self.hessian.dot(d) / 2))

    def homogenised(self, normal: Array, constant: float, floor: float = 0.0) -> "Program":
        """The program in (d, 1) / (normal @ d + constant): Charnes and Cooper's change of variables.

        The divisor is known to be at least `floor`.
        """
        n, lower, upper = len(self.cost), self.bounds.lower, self.bounds.upper
        if self.implied is not None:  # signs cost little, and keep the certificate from leaning on tolerances
            lower, upper = np.fmax(lower, self.implied.lower), np.fmin(upper, self.implied.upper)
        low, high = (np.abs(lower) < 1e6).nonzero()[0], (np.abs(upper) < 1e6).nonzero()[0]
        rows = self.matrix + Rows.of(np.full(self.matrix.count, n), self.offset)
        edges = Rows.stack([Rows.of(low), Rows.of(high, -1.0)])
        edges = edges + Rows.of(np.full(edges.count, n), np.concatenate([-lower[low], upper[high]]))
        unit = Rows(1, np.zeros(n + 1, dtype=np.int64), np.arange(n + 1), np.append(normal, constant))
        linear = self.zero + self.nonneg
        matrix = Rows.stack(
            [unit, rows.take(np.arange(linear)), edges, rows.take(np.arange(linear, rows.count))]
        ).tidy()
        offset = np.zeros(matrix.count)
        offset[0] = -1.0
        bounds = Box(np.append(np.full(n, -np.inf), 0.0), np.full(n + 1, np.inf))
        before = Box(np.append(lower, 1.0), np.append(upper, 1.0))
        least, most = before.range_of(unit.tidy())
        implied = Box(*quotient_range((before.lower, before.upper), (np.maximum(least, floor), most)))
        natural = np.append(self.natural * np.ones(n), 1.0)
        return Program(
            self.space, matrix, offset, self.zero + 1, self.nonneg + edges.count, self.cones, bounds, np.zeros(n + 1),
            None, implied, natural, self.horizon,
        )  # fmt: skip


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


class Status(Enum):
    SOLVED = auto()
    INACCURATE = auto()  # the point may be useful, but the answer proves nothing
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


@dataclass(slots=True)
class Answer:
    status: Status
    point: Array | None = None
    dual: Array | None = None  # of the rows; for INFEASIBLE, a ray that shows it
    work: float = 0.0
    bound: float = -np.inf  # no feasible point is below this
    reduced: Array | None = None  # the cost of leaving each bound, according to the duals
