"""Move the origin to where the data are. In map coordinates a point is millions of times larger than its scene."""

from dataclasses import replace

import numpy as np

from .rows import Array, Rows
from .tape import Tape

_MOST_ENTRIES = 200_000
# The scene must be this much smaller than its distance from the origin, and yet more than rounding.
_NEAR, _ROUNDING = 3e-2, 1e-11


def recentred(tape: Tape) -> Tape:
    """The tape in x - origin, if every affine argument of an atom nearly vanishes at one distant point."""
    if (origin := _common_point(tape)) is None:
        return tape
    shift = np.zeros(tape.width)
    shift[: tape.inputs] = origin

    def moved(rows: Rows) -> Rows:
        return rows.plus(rows.dot(shift)).tidy()

    for layer in tape.layers:
        layer.main, layer.second = moved(layer.main), moved(layer.second)
    return replace(
        tape,
        objective=moved(tape.objective),
        inequalities=moved(tape.inequalities),
        equalities=moved(tape.equalities),
        memberships=[replace(block, rows=moved(block.rows)) for block in tape.memberships],
        origin=origin,
    )


def _common_point(tape: Tape) -> Array | None:
    rows, n = Rows.stack([part for layer in tape.layers for part in (layer.main, layer.second)]), tape.inputs
    if rows.count < n or rows.count * n > _MOST_ENTRIES:
        return None
    affine = rows.any_term(rows.col > 0) & ~rows.any_term(rows.col >= n)
    terms = rows.where(affine[rows.row])
    matrix = np.bincount(terms.row * n + terms.col, terms.val, rows.count * n).reshape(-1, n)[affine]
    if len(matrix) < n or not matrix[:, 0].any():
        return None
    A, b = matrix[:, 1:], matrix[:, 0]
    columns = np.abs(A).max(axis=0) + 1e-300
    lengths = np.abs(A / columns).max(axis=1)
    point = np.linalg.lstsq(A / columns / lengths[:, None], -b / lengths, rcond=1e-8)[0] / columns
    left = (np.abs(A @ point + b) / lengths).max() / (np.abs(b) / lengths).max()
    if not _ROUNDING < left < _NEAR:
        return None
    # Few digits keep the shifted bounds exact.
    step = 2.0 ** np.floor(np.log2(left * np.abs(point * columns).max() / columns / 8))
    step = np.where(tape.integer[1:], np.maximum(step, 1.0), step)
    return np.r_[0.0, np.round(point / step) * step]
