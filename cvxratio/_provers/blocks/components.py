"""Choose the rows to price: as few as it takes to make the model fall into small blocks."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._tape.partition import NO_BLOCK
from ..._tape.rows import Array, Rows
from ..._tape.tape import Tape

_MOST_TIES = 20
_LEAST_TERMS = 6  # with fewer nonconvex terms, one search is faster than many rounds of prices
_SMALL = 10  # nonconvex terms; blocks no larger are not worth another tie
_LARGEST_SHARE = 0.75  # of those terms, in one block


@dataclass
class Components:
    label: Array  # of each input
    count: int


def find_components(tape: Tape, hard: Array, shared: int | None) -> Components | None:
    """`hard` lists the nonconvex slots. A `shared` input joins nothing, and is a block of its own."""
    rows = Rows.stack([tape.inequalities, tape.equalities])
    live = tape.upstream(tape.objective, rows)
    hard = hard[live[hard]]
    joins = np.arange(tape.width) > 0
    joins[shared or 0] = False
    links = []
    for membership in tape.memberships:
        leader = membership.rows.col[joins[membership.rows.col]].max(initial=0)
        links.append(membership.rows.moved(np.full(membership.rows.count, leader), tape.width))
    for layer in tape.layers:
        links += [layer.main.moved(layer.slots[layer.group], tape.width), layer.second.moved(layer.slots, tape.width)]
    live[: tape.inputs] = True
    edges = Rows.total([Rows.zeros(tape.width), *links])
    edges = edges.where(joins[edges.col] & live[edges.row])
    core = _connected(tape.width, edges.row, edges.col)
    if len(np.unique(core[hard])) < 2:
        return None

    terms = rows.where(joins[rows.col])
    touched = Rows(rows.count, terms.row, core[terms.col], terms.val).merged()
    span = touched.sum_terms(touched.col >= 0)
    best: tuple[int, Array] | None = None
    for longest in [np.inf, *(np.unique(span[span > 1])[::-1] - 1)]:
        if (is_tie := span > longest).sum() > _MOST_TIES:
            break
        local = touched.where(~is_tie[touched.row])
        block = _connected(tape.width + rows.count, tape.width + local.row, local.col)[core]
        largest = int(np.bincount(block[hard]).max())
        is_free = shared is None and not is_tie.any()
        if largest < len(hard) if is_free else len(hard) >= _LEAST_TERMS and largest <= _LARGEST_SHARE * len(hard):
            best = best if best is not None and best[0] <= largest else (largest, block)
            if largest <= _SMALL or is_free:  # a large free block may yet be divided on its own
                break
    if best is None:
        return None
    labels, label = np.unique(best[1][1 : tape.inputs], return_inverse=True)
    return Components(np.r_[NO_BLOCK, label], len(labels))


def _connected(count: int, first: Array, second: Array) -> Array:
    graph = sp.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
