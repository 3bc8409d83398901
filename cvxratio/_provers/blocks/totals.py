"""Find a total that many atoms share, such as sum(p) in every denominator."""

from dataclasses import dataclass

import numpy as np

from ..._settings import MOST_DENSE_ENTRIES
from ..._tape.partition import with_more_inputs
from ..._tape.rows import Array, Rows
from ..._tape.tape import Tape
from ..._verify.tolerances import PARALLEL

LEAST_SHARERS = 6  # rows, and terms in the total
_OWN_SHARE = 0.34  # a row may differ from the total in this share of the columns


@dataclass
class Total:
    tape: Tape  # its last input stands for the total, wherever an atom's argument held it
    row: Rows  # the total, in the other inputs


def named_total(tape: Tape) -> Total | None:
    """If the long arguments are all a multiple of one row plus a few terms of their own."""
    n = tape.inputs
    arguments = Rows.stack([rows for layer in tape.layers for rows in (layer.main, layer.second)])
    linear = arguments.where((arguments.col > 0) & (arguments.col < n))
    long = (linear.sum_terms(linear.col > 0) >= LEAST_SHARERS - 1).nonzero()[0]
    if len(long) < LEAST_SHARERS or len(long) * n > MOST_DENSE_ENTRIES or _common_row(linear.take(long[:3]), n) is None:
        return None
    if (found := _common_row(linear.take(long), n)) is None:
        return None
    total, factors, rest = found
    factor = np.zeros(arguments.count)
    factor[long] = factors
    row, col = rest.nonzero()
    own = Rows(arguments.count, long[row], col, rest[row, col])

    wider, first = with_more_inputs(tape, 1), 0
    for layer in wider.layers:
        for part in ("main", "second"):
            rows = getattr(layer, part)
            index, first = np.arange(first, first + rows.count), first + rows.count
            kept = rows.where((factor[index] == 0)[rows.row] | (rows.col == 0) | (rows.col > n))
            setattr(layer, part, (kept + own.take(index) + Rows.of(np.full(rows.count, n), factor[index])).tidy())
    columns = total.nonzero()[0]
    return Total(wider, Rows(1, np.zeros_like(columns), columns, total[columns]))


def _common_row(rows: Rows, width: int) -> tuple[Array, Array, Array] | None:
    """The row, its multiple in each of these, and what is left of them. Medians look past the few terms that differ."""
    matrix = rows.matrix(width).toarray()
    factors = np.median(matrix[:, matrix[0] != 0] / matrix[0, matrix[0] != 0], axis=1)
    if not factors.all():
        return None
    total = np.median(matrix / factors[:, None], axis=0)
    rest = matrix - np.outer(factors, total)
    rest[np.abs(rest) <= PARALLEL * np.abs(matrix)] = 0.0
    is_sparse = np.count_nonzero(rest, axis=1).max() <= _OWN_SHARE * np.count_nonzero(total)
    return (total, factors, rest) if is_sparse else None
