"""Shrink the M of a big-M row to what the other variables' ranges need. Solvers' tolerances leak in proportion to M."""

import numpy as np

from .._tape.intervals import Box
from .._tape.rows import Array, Rows


def shrunk(rows: Rows, box: Box, integer: Array) -> Rows:
    """Rows >= 0 that allow the same integer points within the box."""
    boolean = np.zeros(len(box.lower), dtype=bool)
    boolean[: len(integer)] = integer
    boolean &= (box.lower == 0) & (box.upper == 1)
    switch = boolean[rows.col] & (rows.sum_terms(boolean[rows.col]) == 1)[rows.row]
    rest = rows.where(~switch & (rows.col != 0))
    a, constant, least = rows.sum_terms(rows.val * switch), rows.constants(), box.range_of(rest)[0]
    # Where one setting of the switch makes the row slack everywhere, it need only just do so.
    off, on = constant, constant + a
    chosen = (a != 0) & (np.maximum(off, on) > -least) & (np.minimum(off, on) < -least)
    if not chosen.any():
        return rows
    off, on = np.minimum(off, -least), np.minimum(on, -least)
    column = rows.sum_terms(rows.col * switch).astype(np.int64)
    new = rest + Rows.fixed(off) + Rows.of(column, on - off)
    return (rows.where(~chosen[rows.row]) + new.where(chosen[new.row])).tidy()
