"""Squares that only the objective uses are summed into one Hessian, instead of a cone each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import daxpy

from .._settings import LEAST_SIZE, MOST_COPIED_TERMS
from .._tape.factors import split
from .._tape.layers import Quadratic, Squares
from .._tape.program import Space
from .._tape.rows import Array, Rows
from .region import Region

# Up to this many variables, or where the data are dense anyway, the Hessian is formed densely.
_DENSE_COLUMNS = 40
_DENSE_EXCESS = 8  # but long dense roots may hold at most this many entries per term
_LONG_ROW = 10


@dataclass
class _Family:
    """Dense quadratic forms that share their argument."""

    rows: slice
    slots: list[int]
    matrices: list[Array]


class SummedSquares:
    """The sum of weight[slot] * z[slot] over the chosen slots, as a quadratic in a program's variables."""

    def __init__(self, region: Region, chosen: Array) -> None:
        self.slots = chosen.nonzero()[0]
        parts, owners = [], [self.slots[:0]]
        shared: dict[int, tuple[Quadratic, slice, list[int]]] = {}
        for layer in region.tape.layers:
            outputs = chosen[layer.out].nonzero()[0]
            if isinstance(layer, Quadratic):
                blocks = layer.blocks()
                for k in outputs.tolist():
                    shared.setdefault(layer.data[k][1], (layer, blocks[k], []))[2].append(k)
            elif isinstance(layer, Squares) and len(outputs):
                roots, owner = layer.roots(outputs)
                parts.append(roots)
                owners.append(layer.slots[outputs][owner])
        self._owner = np.concatenate(owners)
        self._families, count = [], len(self._owner)
        for layer, block, members in shared.values():
            parts.append(layer.main.take(np.arange(block.start, block.stop)))
            matrices = [layer.data[k][0] for k in members]
            self._families.append(
                _Family(slice(count, count + parts[-1].count), layer.slots[members].tolist(), matrices)
            )
            count += parts[-1].count
        self._roots = Rows.stack(parts)
        self._shorten_rows(region)
        self._center = self._roots.dot(region.center)
        self._scaled: Any = None

    def _shorten_rows(self, region: Region) -> None:
        """A long row would fill the Hessian of a sparse model, so it gets a variable of its own."""
        roots, varying = self._roots, self._roots.col != 0
        self.columns, lengths = np.unique(roots.col[varying]), roots.sum_terms(varying)
        width = len(self.columns)
        filled = varying.sum() + sum(family.matrices[0].size for family in self._families)
        self._dense = (
            width <= _DENSE_COLUMNS or filled >= width * width / 4
        ) and roots.count * width <= _DENSE_EXCESS * filled + MOST_COPIED_TERMS
        if not self._dense and len(long := (lengths > _LONG_ROW).nonzero()[0]):
            rows = roots.take(long)
            center = rows.dot(region.center)
            fresh = Rows.of(region.fresh(np.maximum(np.abs(center), LEAST_SIZE * rows.magnitude(region.size)), center))
            region.linear(fresh - rows, equal=True)
            self._roots = roots.where((lengths <= _LONG_ROW)[roots.row]) + fresh.moved(long, roots.count)
            self.columns = np.unique(self._roots.col[self._roots.col != 0])

    def quadratic(self, weight: Array, space: Space) -> tuple[Rows | None, Array, float]:
        """The Hessian, the gradient at the centre, and the value there."""
        n, gradient = len(space.columns), np.zeros(len(space.columns))
        diagonal, count = weight[self._owner], len(self._owner)
        if not len(self.columns):
            return None, gradient, float(diagonal @ self._center[:count] ** 2)
        if self._scaled is None:
            self._bind(space)
        E, e = self._scaled, self._center
        sums = [_weighted_sum(family.matrices, weight[family.slots]) for family in self._families]
        weighted = np.concatenate(
            [diagonal * e[:count], *(P @ e[f.rows] for f, P in zip(self._families, sums, strict=True))]
        )
        gradient[self._place] = 2 * (weighted @ E)
        if self._dense:
            half = (E[:count].T * diagonal) @ E[:count]
            for family, P in zip(self._families, sums, strict=True):
                half += E[family.rows].T @ P @ E[family.rows]
            row, col = self._pattern
            return Rows(n, self._rows, self._cols, half[row, col] + half[col, row]), gradient, float(weighted @ e)
        half = E.T @ sp.block_diag([sp.diags_array(diagonal), *sums], format="csr") @ E
        entries = sp.coo_array(half + half.T)
        return (
            Rows(n, self._place[entries.row], self._place[entries.col], entries.data).merged(),
            gradient,
            float(weighted @ e),
        )

    def roots(self, weight: Array, space: Space) -> tuple[Rows, Array]:
        """R and e, such that the sum is |R @ d + e|**2."""
        count = len(self._owner)
        factors = [Rows.of(np.arange(count), np.sqrt(weight[self._owner]))]
        for family in self._families:
            factor = split(_weighted_sum(family.matrices, weight[family.slots]))[0]
            row, col = factor.nonzero()
            factors.append(Rows(len(factor), row, col + family.rows.start, factor[row, col]))
        mix, terms = Rows.stack(factors), self._roots.linear_part()
        col = space.columns.searchsorted(terms.col)
        return Rows(terms.count, terms.row, col, terms.val * space.size[col]).mixed_by(mix), mix.dot(self._center)

    def _bind(self, space: Space) -> None:
        self._place = space.columns.searchsorted(self.columns)
        terms = self._roots.linear_part()
        col = self.columns.searchsorted(terms.col)
        val, shape = terms.val * space.size[self._place][col], (terms.count, len(self.columns))
        if not self._dense:
            self._scaled = sp.csr_array((val, (terms.row, col)), shape=shape)
            return
        self._scaled = np.bincount(terms.row * shape[1] + col, val, shape[0] * shape[1]).reshape(shape)
        touched = 1.0 * (self._scaled != 0)
        touched = np.vstack([touched, *(touched[family.rows].sum(axis=0) for family in self._families)])
        self._pattern = (touched.T @ touched).nonzero()
        self._rows, self._cols = (self._place[index] for index in self._pattern)


def _weighted_sum(matrices: list[Array], weights: Array) -> Array:
    total = np.zeros(matrices[0].size)
    for matrix, weight in zip(matrices, weights, strict=True):
        total = daxpy(matrix.ravel("K"), total, a=weight)  # they are symmetric, so any memory order will do
    return total.reshape(matrices[0].shape)
