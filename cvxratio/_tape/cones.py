"""Cones, and the constraints that hold rows in them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .rows import Array, Rows


@dataclass(frozen=True)
class Cone:
    """A run of cones of one kind. `shape` has one entry per cone, except for "zero" and "nonneg".

    "soc"      (t, x) with |x| <= t. The shape is the length.
    "rotated"  (p, q, x) with |x|**2 <= p * q and p, q >= 0. The shape is the length.
    "psd"      A matrix's upper triangle by columns, with off-diagonals times sqrt(2). The shape is the order.
    "exp"      (x, y, z) with y * exp(x / y) <= z and y >= 0. The shape is 3.
    "pow"      (x, y, z) with |z| <= x**a * y**(1 - a) and x, y >= 0. The shape is a.
    """

    kind: str
    rows: Rows
    shape: Array

    def pooled(self) -> Rows:
        """One row for each single cone, with all the terms of its entries."""
        if self.kind in ("zero", "nonneg"):
            return self.rows
        count = len(self.shape)
        lengths = self.shape if self.kind in ("soc", "rotated") else self.rows.count // max(count, 1)
        return self.rows.moved(np.arange(count).repeat(lengths), count)


@dataclass(frozen=True)
class ConicForm:
    """Cones on the vector (1, arguments, auxiliary variables)."""

    cones: list[Cone]
    auxiliary: int

    def with_rotated(self, rows: Rows) -> "ConicForm":
        """People and CVXPY write p * q >= |x|**2 as a cone on (p + q, p - q, 2 x), where a large p hides q.

        This undoes that, wherever it shows once these rows stand for the arguments and the auxiliary variables.
        """
        vector = Rows.stack([Rows.fixed(np.ones(1)), rows])
        return ConicForm([part for cone in self.cones for part in _with_rotated(cone, vector)], self.auxiliary)

    def copies(self, values: Rows, unit: Array, fresh: Callable[[Array], Array]) -> list[Cone]:
        """One for each entry of `unit`, on consecutive rows of `values`, measured in that unit.

        `fresh` gives slots of the given sizes for the auxiliary variables.
        """
        count, length, extra = len(unit), values.count // len(unit), self.auxiliary
        sources = Rows.stack([Rows.fixed(np.ones(1)), values, Rows.of(fresh(unit.repeat(extra)))])
        copy = np.arange(count)[:, None]
        columns = np.hstack(
            [0 * copy, 1 + copy * length + np.arange(length), 1 + values.count + copy * extra + np.arange(extra)]
        )
        cones = []
        for cone in self.cones:
            rows = cone.rows
            row, val = (copy * rows.count + rows.row).ravel(), np.outer(1 / unit, rows.val).ravel()
            weights = Rows(count * rows.count, row, columns[:, rows.col].ravel(), val)
            cones.append(Cone(cone.kind, sources.mixed_by(weights), np.tile(cone.shape, count)))
        return cones


@dataclass
class Membership:
    """A cone constraint of the model: `rows` are the arguments and the auxiliary variables of its `form`."""

    source: Any  # the CVXPY constraint
    rows: Rows
    form: ConicForm

    @cached_property
    def cones(self) -> list[Cone]:
        vector = Rows.stack([Rows.fixed(np.ones(1)), self.rows])
        return [Cone(cone.kind, vector.mixed_by(cone.rows).tidy(), cone.shape) for cone in self.form.cones]


def nonnegative(rows: Rows) -> Cone:
    return Cone("nonneg", rows, np.zeros(0))


def second_order(heads: list[Rows], tails: Rows, owner: Array) -> Cone:
    """One cone for each row of the heads, on the tails that it owns. With two heads it is a rotated one."""
    count = heads[0].count
    lengths = np.bincount(owner, None, count) + len(heads)
    owners = np.concatenate([np.arange(count)] * len(heads) + [owner])
    place = np.empty(len(owners), dtype=np.int64)
    place[owners.argsort(kind="stable")] = np.arange(len(owners))
    return Cone("soc" if len(heads) == 1 else "rotated", Rows.stack([*heads, tails]).moved(place, len(place)), lengths)


def rotated(p: Rows, q: Rows, tails: Rows, owner: Array | None = None) -> Cone:
    """p * q >= the sum of the squares of the tails, with p, q >= 0."""
    return second_order([p, q], tails, np.arange(p.count) if owner is None else owner)


def triples(kind: str, x: Rows, y: Rows, w: Rows, shape: float = 3) -> Cone:
    place = np.arange(3 * x.count).reshape(-1, 3).T.ravel()
    return Cone(kind, Rows.stack([x, y, w]).moved(place, len(place)), np.full(x.count, shape))


def split_heads(kind: str, shape: Array) -> tuple[Array, Array, Array]:
    """For "soc" and "rotated": the first row of each cone, the rows of all the x, and the cone of each of those."""
    first, owner = shape.cumsum() - shape, np.arange(len(shape)).repeat(shape)
    tails = (np.arange(len(owner)) - first[owner] > (kind == "rotated")).nonzero()[0]
    return first, tails, owner[tails]


def triangle_to_matrix(order: int) -> Rows:
    """The map from the rows of a "psd" cone to the entries of its matrix."""
    i, j = np.divmod(np.arange(order * order), order)
    low, high = np.minimum(i, j), np.maximum(i, j)
    return Rows.of(high * (high + 1) // 2 + low, np.where(i == j, 1.0, np.sqrt(0.5)))


def to_matrices(s: Array, order: int) -> Array:
    """The values of a run of "psd" cones, as a stack of matrices."""
    entries = triangle_to_matrix(order)
    return (s.reshape(-1, order * (order + 1) // 2)[:, entries.col] * entries.val).reshape(-1, order, order)


def to_triangles(matrices: Array) -> Array:
    """The inverse of `to_matrices`, with one row for each symmetric matrix."""
    j, i = np.tril_indices(matrices.shape[-1])
    return matrices[..., i, j] * np.where(i == j, 1.0, np.sqrt(2))


def off_diagonals(shape: Array) -> tuple[Array, Array, Array]:
    """For "psd": the rows that are off the diagonal, and the rows of the two diagonal entries that bound each."""
    order = int(shape[0])
    j, i = np.tril_indices(order, -1)
    first = (np.arange(len(shape)) * (order * (order + 1) // 2))[:, None]
    return (
        (first + j * (j + 1) // 2 + i).ravel(),
        (first + i * (i + 3) // 2).ravel(),
        (first + j * (j + 3) // 2).ravel(),
    )


def _with_rotated(cone: Cone, vector: Rows) -> list[Cone]:
    if cone.kind != "soc" or cone.shape.min() < 2:
        return [cone]
    first = cone.shape.cumsum() - cone.shape
    head, second = cone.rows.take(first), cone.rows.take(first + 1)
    p, q = (head + second).tidy(), (head - second).tidy()
    terms = [np.bincount(vector.mixed_by(rows).tidy().row, None, len(first)) for rows in (p, q, head, second)]
    rotated = 2 * (terms[0] + terms[1]) <= terms[2] + terms[3]
    source = np.arange(cone.rows.count)
    source[first[rotated]] = cone.rows.count + rotated.nonzero()[0]
    source[first[rotated] + 1] = cone.rows.count + len(first) + rotated.nonzero()[0]
    rows, kinds = Rows.stack([cone.rows, p, q]), (("soc", ~rotated), ("rotated", rotated))
    return [Cone(kind, rows.take(source[of.repeat(cone.shape)]), cone.shape[of]) for kind, of in kinds if of.any()]
