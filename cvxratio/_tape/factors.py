"""Definiteness and square roots of symmetric matrices, singular ones included, and short forms of long norms."""

from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

from .._verify.tolerances import EPSILON, ROUNDING, SEMIDEFINITE
from .rows import Array, Rows

_SHIFT, _FLAT_GROWTH = 16 * EPSILON, 1.5  # of the diagonal, so that a singular matrix factors
_CLEAR_PIVOT = 1e-12  # of its diagonal entry; with a smaller one, eigenvalues decide
_LONG_NORM, _TALL = 100, 3  # rows, and rows for each column
_CLEAR_COLUMN = 1e-3  # of its column; with nearly dependent columns, the factor's rounding would matter


def is_definite(matrix: Array) -> bool:
    return bool(dpotrf(matrix.T, lower=True, clean=False)[1] == 0)


def split(matrix: Array) -> tuple[Array, Array]:
    """Square F and G with matrix = F*F - G*G. G is zero if the matrix is semidefinite, F if its negative is."""
    matrix = (matrix + matrix.conj().T) / 2
    if not np.isfinite(matrix).all():
        return matrix, matrix
    with suppress(np.linalg.LinAlgError):
        factor = np.linalg.cholesky(matrix)
        # A pivot that is only rounding would bend a direction that is flat.
        if (np.abs(factor.diagonal()) ** 2 > _CLEAR_PIVOT * np.abs(matrix.diagonal())).all():
            return factor.conj().T, np.zeros_like(matrix)
    # A unit diagonal keeps the small eigenvalues of badly scaled variables apart from rounding.
    scale = np.sqrt(np.abs(matrix.diagonal()))
    empty = scale == 0
    scale[empty] = scale.max() or 1.0
    scaled = matrix / np.outer(scale, scale)
    values, vectors = np.linalg.eigh(scaled)
    # An entry beside a zero on the diagonal is indefinite in any units, so its own unit is set by that entry.
    if (beside := np.abs(scaled[empty]).max(axis=1, initial=0.0)).max(initial=0.0) > ROUNDING:
        scale[empty] *= np.where(beside > ROUNDING, beside, 1.0) ** (1 if scale[~empty].any() else 0.5)
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    elif -values[0] > values[-1]:
        values[(values > 0) & (values < -SEMIDEFINITE * values[0])] = 0
    else:
        values[(values < 0) & (values > -SEMIDEFINITE * values[-1])] = 0
    values[np.abs(values) < 4 * EPSILON * np.abs(values).max()] = 0
    vectors[np.abs(vectors) < 2 * EPSILON] = 0  # it would pass for a faint term of the model
    factor = np.sqrt(np.abs(values))[:, None] * vectors.conj().T * scale
    return factor * (values > 0)[:, None], factor * (values < 0)[:, None]


def sparse_root(matrix: Any) -> Any:
    """A sparse F with matrix = F'F to rounding, or None if the matrix is not positive semidefinite."""
    matrix = sp.csc_array((matrix + matrix.T) / 2, dtype=float)
    diagonal = matrix.diagonal()
    empty = diagonal == 0
    if (diagonal < 0).any() or abs(matrix[:, empty]).sum() or not np.isfinite(matrix.data).all():
        return None
    try:
        factors, doubled = (_factored(matrix, k * _SHIFT * diagonal + empty) for k in (1, 2))
    except RuntimeError:
        return None
    pivots = factors.U.diagonal()
    if (pivots <= 0).any() or (factors.perm_r != factors.perm_c).any():
        return None
    # A pivot that grows with the shift is made of it. Kept, it would bend a direction that is flat.
    weights = (doubled.U.diagonal() < _FLAT_GROWTH * pivots) / np.sqrt(pivots)
    return sp.diags_array(weights) @ sp.csc_array(factors.U)[:, factors.perm_c] @ sp.diags_array(1.0 * ~empty)


def _factored(matrix: Any, shift: Array) -> Any:
    shifted = sp.csc_array(matrix + sp.diags_array(shift))
    return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def shortened(rows: Rows, owner: Array) -> tuple[Rows, Array]:
    """Rows with the same norms. That of a long history of a few variables is the norm of its triangular QR factor."""
    for output in (np.bincount(owner) >= _LONG_NORM).nonzero()[0]:
        own = rows.take((owner == output).nonzero()[0])
        columns = np.bincount(own.col).nonzero()[0]
        if own.count < _TALL * len(columns) or 2 * len(own.val) <= own.count * len(columns):
            continue
        factor = np.asarray(np.linalg.qr(own.matrix(columns[-1] + 1)[:, columns].toarray(), mode="r"))
        if (np.abs(factor.diagonal()) > _CLEAR_COLUMN * np.linalg.norm(factor, axis=0)).all():
            (row, col), others = factor.nonzero(), (owner != output).nonzero()[0]
            rows = Rows.stack([rows.take(others), Rows(len(factor), row, columns[col], factor[row, col])])
            owner = np.r_[owner[others], np.full(len(factor), output)]
    return rows, owner
