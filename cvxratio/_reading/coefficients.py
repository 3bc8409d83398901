"""Coefficients that depend on Parameters.

While a model is compiled, each term of a row carries a tag in the high bits of its column. The tag
names an entry of a table of numbers, which multiplies the term. New Parameter values refill the
table, and nothing is compiled again. Tag 0 is the number 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._tape.rows import Array, Rows

_SHIFT = 32


def tags(rows: Rows) -> Array:
    return rows.col >> _SHIFT


def slots(rows: Rows) -> Array:
    return rows.col & (2**_SHIFT - 1)


def tagged(tag: Array, slot: Array | int = 0) -> Array:
    return (tag << _SHIFT) | slot


def dense(value: Any) -> Array:
    value = value.toarray() if sp.issparse(value) else np.asarray(value)
    return value if value.dtype.kind == "c" else value.astype(float, copy=False)


class Coefficients:
    """The table, as the list of steps that fill it."""

    def __init__(self) -> None:
        self._length = 1
        self._steps: list[tuple[slice, Callable[[Array], Array]]] = []
        self.is_complex = False

    def fill(self) -> Array:
        table = np.ones(self._length, dtype=complex if self.is_complex else float)
        for place, compute in self._steps:
            np.copyto(table[place], compute(table))  # unlike an assignment, it refuses to drop an imaginary part
        return table

    def derive(self, count: int, compute: Callable[[Array], Array], is_complex: bool = False) -> Array:
        """Tags for `count` new entries, computed from the entries before them."""
        first, self._length = self._length, self._length + count
        self._steps.append((slice(first, self._length), compute))
        self.is_complex |= is_complex
        return np.arange(first, self._length)

    def apply(self, function: Callable[..., Any], count: int, *constants: Rows, always: bool = False) -> Rows:
        """Constant rows that equal function(*values of the given constant rows).

        With `always`, the function runs at each fill even if those rows hold no Parameter.
        """
        if not always and not any(rows.col.any() for rows in constants):
            unit = np.ones(1)
            return Rows.fixed(dense(function(*(_values(rows, unit) for rows in constants))).ravel())

        def compute(table: Array) -> Array:
            return dense(function(*(_values(rows, table) for rows in constants))).ravel()

        is_complex = any(rows.val.dtype.kind == "c" and rows.val.imag.any() for rows in constants)
        return Rows.of(tagged(self.derive(count, compute, is_complex)))

    def combine(self, rows: Rows, source: Array, factors: Rows) -> Rows:
        """Each term k of the constant `factors` adds itself, times rows[source[k]], to its own row."""
        if not factors.col.any():
            return rows.mixed_by(Rows(factors.count, factors.row, source, factors.val))
        terms = rows.take(source)
        left, right = tags(factors)[terms.row], tags(terms)
        tag = left | right
        both = ((left > 0) & (right > 0)).nonzero()[0]
        if len(both):
            first, second = left[both], right[both]
            tag[both] = self.derive(len(both), lambda table: table[first] * table[second])
        return Rows(
            factors.count, factors.row[terms.row], tagged(tag, slots(terms)), terms.val * factors.val[terms.row]
        )

    def multiply(self, rows: Rows, factors: Rows) -> Rows:
        """Row by row, the product with constant rows."""
        if len(factors.val) == 1 == factors.count and not factors.col[0]:
            return rows.times(factors.val[0])
        return self.combine(rows, factors.row, factors)

    def conjugate(self, rows: Rows) -> Rows:
        tag = tags(rows)
        if self.is_complex and tag.any():
            used = tag[tag > 0]
            tag[tag > 0] = self.derive(len(used), lambda table: table[used].conj())
        return Rows(rows.count, rows.row, tagged(tag, slots(rows)), rows.val.conj())

    def real(self, rows: Rows) -> Rows:
        if self.is_complex and tags(rows).any():
            return (rows + self.conjugate(rows)).times(0.5)
        return rows.with_values(rows.val.real)

    def imag(self, rows: Rows) -> Rows:
        return self.real(rows.times(-1j))


def _values(constants: Rows, table: Array) -> Array:
    terms = constants.val * table[tags(constants)]
    if terms.dtype.kind == "c" and terms.imag.any():
        return constants.sum_terms(terms.real) + 1j * constants.sum_terms(terms.imag)
    return constants.sum_terms(terms.real)
