"""The nearest solution of linear equations that may be redundant, ill-conditioned or slightly at odds."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import lsqr, splu

from .._settings import NEAR_ROUNDING
from .._tape.rows import Array, Rows
from .._verify.tolerances import ROUNDING

_MOST_DENSE, _FILLED = 10_000, 5  # a matrix is solved densely up to this many entries, or this many for each term
_MOST_ITERATIONS = 1000
_HUB = 50  # a row or column with more neighbours touches everything; a chain may have this many of those
_WIDEST_BAND = 400  # rows and columns together
_MANY_ROWS, _CLEAR_PIVOT = 200, 1e-4


def shortest_step(rows: Rows, target: Array, width: int, dependent: float = NEAR_ROUNDING) -> Array:
    """The shortest x that brings rows @ x nearest to the target, or to each of its columns. NaN if none is found.

    The rows should have lengths near 1. In a dense solve, singular values below `dependent` count as zero.
    """
    failed = np.full((width, *target.shape[1:]), np.nan)
    if not np.isfinite(rows.val.sum() + target.sum()):
        return failed
    if rows.count * width <= max(_MOST_DENSE, _FILLED * len(rows.val)):
        matrix = np.bincount(rows.row * width + rows.col, rows.val, rows.count * width).reshape(-1, width)
        return _dense_step(matrix, target, dependent)
    matrix = rows.matrix(width)
    if not is_chain(rows):  # iterating crawls along a chain, and factoring fills a web
        return np.apply_along_axis(
            lambda b: lsqr(matrix, b, atol=NEAR_ROUNDING, btol=NEAR_ROUNDING, iter_lim=_MOST_ITERATIONS)[0], 0, target
        )
    blocks = [[sp.eye_array(width), matrix.T], [matrix, -ROUNDING * sp.eye_array(rows.count)]]  # rows may be redundant
    try:
        factors = splu(sp.block_array(blocks, format="csc"))
    except RuntimeError:  # singular all the same
        return failed
    return factors.solve(np.concatenate([np.zeros_like(failed), target]))[:width]


def _dense_step(matrix: Array, target: Array, dependent: float) -> Array:
    """On many independent rows, the normal equations are ten times as fast as the singular values."""
    if _MANY_ROWS <= len(matrix) <= matrix.shape[1]:  # more rows than columns cannot be independent
        factor, failed = dpotrf(matrix @ matrix.T)
        if not failed and factor.diagonal().min() > _CLEAR_PIVOT:
            return matrix.T @ cho_solve((factor, False), target)
    return np.linalg.lstsq(matrix, target, rcond=dependent)[0]


def is_chain(rows: Rows) -> bool:
    """Can the rows and columns be put in a narrow band, but for a few that touch everything?"""
    if not len(rows.col) or rows.count + rows.col.max() <= _WIDEST_BAND:
        return True
    first, second = rows.row, rows.count + rows.col
    degree = np.bincount(np.r_[first, second])
    ordinary = degree <= max(_HUB, 10 * np.median(degree[degree > 0]))
    first, second = (ends[ordinary[first] & ordinary[second]] for ends in (first, second))
    graph = sp.csr_array((np.ones(len(first)), (first, second)), shape=(len(degree),) * 2)
    place = reverse_cuthill_mckee(graph).argsort()
    return bool(np.abs(place[first] - place[second]).max(initial=0) <= _WIDEST_BAND and (~ordinary).sum() <= _HUB)
