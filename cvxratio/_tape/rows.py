"""Sparse affine functions, cheap enough to build by the thousand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._verify.tolerances import EPSILON, PARALLEL, ROUNDING

Array = NDArray[Any]

# From this many terms on, SciPy's faster product repays the cost of building its matrix.
_LARGE = 3000
TINY = 1e-300  # keeps a divisor from zero, and changes no other number
_IRREGULAR = 12.9898  # any frequency with no short period in the integers
_LARGEST_KEY = np.iinfo(np.int64).max // 2
_ODD_PARTS = 7 * 9  # round numbers are short decimals, and their thirds, sevenths and ninths
NO_INDEX: Array = np.zeros(0, dtype=np.int64)


class Rows:
    """`count` affine functions of a vector z, as (row, column, value) terms.

    z[0] is always 1, so column 0 holds the constants. A position may repeat; its terms add up.
    """

    __slots__ = ("_matrix", "_rounding", "_starts", "col", "count", "row", "val")

    def __init__(self, count: int, row: Array, col: Array, val: Array) -> None:
        self.count, self.row, self.col, self.val = count, row, col, val
        self._starts: Array | None = None
        self._matrix: Any = None
        self._rounding: Array | None = None  # the operations on each term, or none if all rows are exact

    @staticmethod
    def zeros(count: int = 0) -> Rows:
        return Rows(count, NO_INDEX, NO_INDEX, np.zeros(0))

    @staticmethod
    def of(columns: Array, factor: Array | float = 1.0) -> Rows:
        """The rows factor * z[columns]."""
        count = len(columns)
        rows = Rows(count, np.arange(count), columns, np.ones(count) * factor)
        rows._starts = np.arange(count + 1)
        return rows

    @staticmethod
    def fixed(values: Array) -> Rows:
        return Rows.of(np.zeros(len(values), dtype=np.int64), values)

    @staticmethod
    def stack(parts: Sequence[Rows]) -> Rows:
        if len(parts) < 2:
            return parts[0] if parts else Rows.zeros()
        shifted, count = [], 0
        for part in parts:
            shifted.append(part.row + count)
            count += part.count
        return Rows._join(count, shifted, parts)

    @staticmethod
    def total(parts: Sequence[Rows]) -> Rows:
        return Rows._join(parts[0].count, [part.row for part in parts], parts)

    @staticmethod
    def _join(count: int, rows: list[Array], parts: Sequence[Rows]) -> Rows:
        col, val = [part.col for part in parts], [part.val for part in parts]
        return Rows(count, np.concatenate(rows), np.concatenate(col), np.concatenate(val))

    def __add__(self, other: Rows) -> Rows:
        return Rows.total((self, other))

    def __neg__(self) -> Rows:
        return self.with_values(-self.val)

    def __sub__(self, other: Rows) -> Rows:
        return self + -other

    def plus(self, constants: Array | float) -> Rows:
        return self + Rows.fixed(np.ones(self.count) * constants)

    def times(self, factors: Array | complex) -> Rows:
        """Multiply by a number, or row by row by an array."""
        return self.with_values(self.val * (factors[self.row] if isinstance(factors, np.ndarray) else factors))

    def with_values(self, val: Array) -> Rows:
        rows = Rows(self.count, self.row, self.col, val)
        rows._starts = self._starts
        return rows

    def where(self, keep: Array) -> Rows:
        """Keep the chosen terms."""
        return Rows(self.count, self.row[keep], self.col[keep], self.val[keep])

    def moved(self, target: Array, count: int) -> Rows:
        """Add row i into row target[i] of `count` new rows."""
        return Rows(count, target[self.row], self.col, self.val)

    def take(self, index: Array) -> Rows:
        ordered = self.in_order()
        starts = ordered._starts
        assert starts is not None
        if len(index) == 1:
            part = slice(starts[index[0]], starts[index[0] + 1])
            return Rows(1, np.zeros(part.stop - part.start, dtype=np.int64), ordered.col[part], ordered.val[part])
        lengths = starts[index + 1] - starts[index]
        new_starts = np.zeros(len(index) + 1, dtype=np.int64)
        lengths.cumsum(out=new_starts[1:])
        row = np.arange(len(index)).repeat(lengths)
        terms = np.arange(len(row)) + (starts[index] - new_starts[:-1])[row]
        rows = Rows(len(index), row, ordered.col[terms], ordered.val[terms])
        rows._starts = new_starts
        return rows

    def in_order(self) -> Rows:
        """The same rows with their terms sorted by row. Keep the result to `take` from it often."""
        if self._starts is not None:
            return self
        rows = self
        if self.count > 1 and (self.row[1:] < self.row[:-1]).any():
            rows = self.where(self.row.argsort(kind="stable"))
        rows._starts = rows.row.searchsorted(np.arange(self.count + 1))
        return rows

    def merged(self) -> Rows:
        """Sort by position, and add up the terms that share one."""
        if len(self.val) < 2:
            return self
        span = int(self.col.max()) + 1
        fits = span * self.count < _LARGEST_KEY
        order = (self.row * span + self.col).argsort(kind="stable") if fits else np.lexsort((self.col, self.row))
        row, col = self.row[order], self.col[order]
        first = np.ones(len(row), dtype=bool)
        first[1:] = (row[1:] != row[:-1]) | (col[1:] != col[:-1])
        return Rows(self.count, row[first], col[first], np.add.reduceat(self.val[order], first.nonzero()[0]))

    def tidy(self) -> Rows:
        """Merged, and without zero terms."""
        rows = self.merged()
        return rows.where(rows.val != 0)

    def linear_part(self) -> Rows:
        return self.where(self.col != 0)

    def constants(self) -> Array:
        return self.sum_terms(np.where(self.col == 0, self.val, 0.0))

    def sum_terms(self, per_term: Array) -> Array:
        return np.bincount(self.row, per_term, self.count) if len(per_term) else np.zeros(self.count)

    def any_term(self, per_term: Array) -> Array:
        found = np.zeros(self.count, dtype=bool)
        found[self.row[per_term]] = True
        return found

    def largest_term(self, per_term: Array) -> Array:
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.row, per_term)
        return largest

    def matrix(self, width: int) -> Any:
        if self._matrix is None or self._matrix.shape[1] != width:
            self._matrix = sp.csr_array((self.val, (self.row, self.col)), shape=(self.count, width))
        return self._matrix

    def dot(self, z: Array) -> Array:
        """The rows' values at z, or at each column of a matrix z."""
        if z.ndim == 1 and len(self.val) < _LARGE:
            return self.sum_terms(self.val * z[self.col])
        if z.ndim == 2 and len(self.val) * z.shape[1] < _LARGE:
            return add_up(self.row, self.val[:, None] * z[self.col], self.count)
        return self.matrix(len(z)) @ z

    def weighted_sum(self, weights: Array, width: int) -> Array:
        """The coefficients of the single row sum(weights * rows)."""
        if len(self.val) >= _LARGE:
            return weights @ self.matrix(width)
        return np.bincount(self.col, self.val * weights[self.row], width) if len(self.val) else np.zeros(width)

    def magnitude(self, size: Array) -> Array:
        """How large each row is when |z| = size and nothing cancels."""
        return self.sum_terms(np.abs(self.val) * size[self.col])

    def dot_cancelled(self, z: Array) -> Array:
        """The rows' values at z, with zero for those whose terms cancel to rounding."""
        values = self.dot(z)
        return np.where(np.abs(values) < ROUNDING * self.magnitude(np.abs(z)), 0.0, values)

    def faint_terms(self, sizes: Array, share: float) -> Array:
        """Marks the terms that are not zero, but less than this share of their row."""
        terms = np.abs(self.val) * sizes[self.col]
        return (terms > 0) & (terms < share * self.sum_terms(terms)[self.row])

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The range of each row over a box. The rows must have no zero terms.

        The ends of a sum are rounded outward, but never past zero. So 1 - x keeps its sign on [0, 1], and a row that
        misses zero only by rounding reaches it.
        """
        at_lower, at_upper = self.val * lower[self.col], self.val * upper[self.col]
        least, most = np.minimum(at_lower, at_upper), np.maximum(at_lower, at_upper)
        low, high = self.sum_terms(least), self.sum_terms(most)
        if self._rounding is None:  # a term is added, and perhaps multiplied first: 49 * (1 / 49) is below 1
            operations = 1.0 + ((np.abs(self.val) != 1) & (self.col != 0))
            self._rounding = operations if (self.sum_terms(operations) > 1).any() else operations[:0]
        if not len(self._rounding):
            return low, high
        return self._rounded_down(low, least, self._rounding), -self._rounded_down(-high, most, self._rounding)

    def _rounded_down(self, total: Array, terms: Array, operations: Array) -> Array:
        """Zeros add no error. So 1 + x starts at exactly 1, and its logarithm is never negative."""
        gross, count = self.sum_terms(np.abs(terms)), self.sum_terms(operations * (terms != 0))
        lowered = np.fmin(total - 2 * EPSILON * (count - 1) * gross, total)  # an infinite total makes NaN here
        return np.where((total >= 0) & (lowered < ROUNDING * gross) & (gross < np.inf), 0.0, lowered)

    def mixed_by(self, weights: Rows) -> Rows:
        """The matrix product weights @ rows, where the columns of `weights` index these rows."""
        if len(weights.val) * len(self.val) < _LARGE * self.count or len(self.val) <= 2 * self.count:
            return self.take(weights.col).times(weights.val).moved(weights.row, weights.count)
        columns, compact = np.unique(self.col, return_inverse=True)
        product = (
            weights.matrix(self.count) @ Rows(self.count, self.row, compact, self.val).matrix(len(columns))
        ).tocoo()
        return Rows(weights.count, product.row.astype(np.int64), columns[product.col], product.data)


def add_up(index: Array, values: Array, count: int) -> Array:
    """Add entry i of `values`, or row i if it is a matrix, into place index[i]."""
    if values.ndim == 1:
        return np.bincount(index, values, count)
    width = values.shape[1]
    places = (index * width)[:, None] + np.arange(width)
    return np.bincount(places.ravel(), values.ravel(), count * width).reshape(count, width).astype(float, copy=False)


def as_round_numbers(net: Array, gross: Array) -> Array:
    """Sums whose terms had these sizes. One that differs from a round number only by its rounding becomes that.

    2500.7 - 2500 has lost four digits, and no integer n meets 0.1 * n == 0.6999999999998.
    """
    error = EPSILON * gross
    parts = _ODD_PARTS * 10.0 ** np.floor(-np.log10(_ODD_PARTS * error + TINY) - 1)
    nearest = np.round(net * parts) / parts
    return np.where((np.abs(nearest - net) <= error) & (gross > 2 * np.abs(net)) & (nearest != 0), nearest, net)


def single_slots(rows: Rows) -> tuple[Array, Array, Array]:
    """Write each row as a * z[slot] + b. The slot is 0 for a row that has several, or none."""
    varying = rows.col != 0
    alone = varying & (rows.sum_terms(varying) == 1)[rows.row]
    slot, a = np.zeros(rows.count, dtype=np.int64), np.zeros(rows.count)
    slot[rows.row[alone]], a[rows.row[alone]] = rows.col[alone], rows.val[alone]
    return slot, a, rows.constants()


def multiples(rows: Rows, of: Rows) -> Array:
    """For each row, the k with linear part = k * that of the same row in `of`; NaN if there is none."""
    rows, of = rows.linear_part(), of.linear_part()
    factor = _fingerprint(rows, 1) / _fingerprint(of, 1)
    factor[~np.isfinite(factor)] = 0.0
    if len(rows.col) == len(of.col) and (rows.col == of.col).all() and (rows.row == of.row).all():
        left, scale = rows.with_values(rows.val - factor[of.row] * of.val), np.abs(rows.val)
    else:
        left = (rows - of.times(factor)).merged()
        scale = (rows.with_values(np.abs(rows.val)) + of.with_values(0 * of.val)).merged().val
    return np.where(left.any_term(np.abs(left.val) > PARALLEL * scale), np.nan, factor)


def find_parallel(rows: Rows, among: Rows) -> tuple[Array, Array]:
    """For each row, a row of `among` and a k > 0 such that the linear parts obey row = k * other.

    k is NaN where there is none.
    """
    if not among.count:
        return np.zeros(rows.count, dtype=np.int64), np.full(rows.count, np.nan)
    mine, theirs = _direction(rows), _direction(among)
    order = theirs.argsort(kind="stable")
    match = order[np.minimum(theirs[order].searchsorted(mine - 10 * PARALLEL), among.count - 1)]
    factor = multiples(rows, among.take(match))
    return match, np.where(factor > 0, factor, np.nan)


def uneven(count: int) -> Array:
    """Numbers between -1 and 1 that follow no pattern in the data, and are the same on every call."""
    return np.sin(2.4 * np.arange(count))


def _fingerprint(rows: Rows, salt: int) -> Array:
    return rows.sum_terms(rows.val * np.sin(rows.col * (_IRREGULAR * salt)))


def _direction(rows: Rows) -> Array:
    return np.arctan2(_fingerprint(rows, 1), _fingerprint(rows, 2))
