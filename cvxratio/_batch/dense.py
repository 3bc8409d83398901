"""The rows of a stack of small cases as one dense array, so that NumPy can do the algebra of all at once."""

import numpy as np

from .._tape.rows import Array, Rows
from .._verify.tolerances import MOST_UNKNOWNS

MOST_VARIABLES = MOST_UNKNOWNS  # in a case


def dense(rows: Rows, owner: Array, count: int, n: int) -> Array:
    """By case, row, and the constant or a variable. Cases with fewer rows are padded with zeros."""
    order = owner.argsort(kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order)) - owner[order].searchsorted(owner[order])
    table = np.zeros((count, place.max(initial=0) + 1, n + 1))
    table[owner[rows.row], place[rows.row], np.where(rows.col > 0, (rows.col - 1) % n + 1, 0)] = rows.val
    return table
