"""The nearest solution of linear equations that may be redundant, ill-conditioned or slightly at odds."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .rows import Array, Rows

_MOST_DENSE = 4000  # entries
_REDUNDANT = 1e-7  # singular values below this count as zero


def shortest_step(rows: Rows, target: Array, width: int) -> Array:
    """The shortest x that brings rows @ x nearest to the target, or to each of its columns. NaN if none is found.

    The rows should have lengths near 1.
    """
    failed = np.full((width, *target.shape[1:]), np.nan)
    if not np.isfinite(rows.val.sum() + target.sum()):
        return failed
    if rows.count * width <= _MOST_DENSE:
        matrix = np.bincount(rows.row * width + rows.col, rows.val, rows.count * width).reshape(-1, width)
        return np.linalg.lstsq(matrix, target, rcond=_REDUNDANT)[0]
    # Iterative methods would crawl along a chain.
    matrix, diagonal = rows.matrix(width), -(_REDUNDANT**2) * sp.eye_array(rows.count)
    try:
        factors = splu(sp.block_array([[sp.eye_array(width), matrix.T], [matrix, diagonal]], format="csc"))
    except RuntimeError:  # singular all the same
        return failed
    return factors.solve(np.concatenate([np.zeros_like(failed), target]))[:width]
