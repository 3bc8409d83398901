"""Running sums. Written out, those of n variables would take n**2 / 2 terms."""

from typing import Any

import numpy as np

from .._settings import MOST_COPIED_TERMS
from .._tape.rows import Array, Rows
from .graph import Graph, require_room

_STRETCH = 16  # entries


def running_sums(graph: Graph, source: Any, rows: Rows, lines: Array) -> Rows:
    """`lines` holds the positions of the rows, in the order in which they are added up."""
    length = lines.shape[1]
    written = len(rows.val) * length // 2
    columns = len(np.unique(rows.col))
    if written > 2 * rows.count * columns:
        if rows.count * columns <= max(_STRETCH * len(rows.val), MOST_COPIED_TERMS) or not graph.may_name(rows):
            return _by_columns(rows, lines)
    elif written <= MOST_COPIED_TERMS or length <= 2 * _STRETCH or not graph.may_name(rows):
        require_room(max(written, rows.count * length // 2))
        later, earlier = np.tril_indices(length)
        return _added(rows, lines[:, earlier], lines[:, later])
    return _by_stretches(graph, source, rows, lines)


def _by_stretches(graph: Graph, source: Any, rows: Rows, lines: Array) -> Rows:
    """New variables hold the sums up to the end of each stretch. Unlike one long chain, this keeps their ranges."""
    step = np.arange(lines.shape[1])
    later, back = (step[:, None] % _STRETCH >= np.arange(_STRETCH)).nonzero()
    within = _added(rows, lines[:, later - back], lines[:, later])
    ends = lines[:, _STRETCH - 1 : -1 : _STRETCH]
    if not ends.size:
        return within
    order = np.arange(ends.size).reshape(ends.shape)
    totals = graph.named(source, within.take(ends.ravel()))
    before = graph.named(source, running_sums(graph, source, totals, order))
    rest = step[_STRETCH:]
    return within + before.take(order[:, rest // _STRETCH - 1].ravel()).moved(lines[:, rest].ravel(), rows.count)


def _added(rows: Rows, source: Array, target: Array) -> Rows:
    return rows.mixed_by(Rows(rows.count, target.ravel(), source.ravel(), np.ones(source.size)))


def _by_columns(rows: Rows, lines: Array) -> Rows:
    """Where few variables feed a long series, these take no more room than it."""
    line, step = np.divmod(lines.ravel().argsort()[rows.row], lines.shape[1])
    columns, column = np.unique(rows.col, return_inverse=True)
    pairs, pair = np.unique(line * len(columns) + column, return_inverse=True)
    require_room(lines.shape[1] * len(pairs))
    table = np.zeros((lines.shape[1], len(pairs)), dtype=rows.val.dtype)
    np.add.at(table, (step, pair), rows.val)
    step, pair = (totals := table.cumsum(axis=0)).nonzero()
    line, column = np.divmod(pairs[pair], len(columns))
    return Rows(rows.count, lines[line, step], columns[column], totals[step, pair])
