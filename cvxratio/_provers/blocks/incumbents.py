"""Points for all blocks at once. Each block's part of such a point is good or bad on its own."""

import numpy as np

from ..._settings import SOLVER_ERROR
from ..._tape.cones import Cone
from ..._tape.intervals import Box
from ..._tape.partition import NO_BLOCK, Partition
from ..._tape.rows import Array, Rows
from ..._verify.cones import contains


def per_block(partition: Partition, per_slot: Array) -> Array:
    label = partition.label[: len(per_slot)]
    return np.bincount(label + 1, per_slot, partition.count + 1)[1:]


def block_values(partition: Partition, cost: Array, box: Box, z: Array) -> Array:
    """Each block's part of cost @ z; inf where that block's point leaves the box or breaks its own constraints."""
    tape, x = partition.tape, z[: partition.tape.inputs]
    values = np.append(per_block(partition, cost * z), 0.0)
    values[partition.label[: tape.inputs][(x < box.lower) | (x > box.upper) | (tape.integer & (x != np.round(x)))]] = (
        np.inf
    )
    rows = Rows.stack([tape.inequalities, tape.equalities, -tape.equalities])
    labels = np.concatenate([*partition.row_labels, partition.row_labels[1]])
    values[labels[~(rows.dot(z) >= -SOLVER_ERROR * rows.magnitude(np.abs(z)))]] = np.inf
    for membership in tape.memberships:
        if not all(_holds(cone, z) for cone in membership.cones):
            values[partition.label[membership.rows.col].max(initial=NO_BLOCK)] = np.inf
    return np.where(np.isfinite(values), values, np.inf)[:-1]


def _holds(cone: Cone, z: Array) -> bool:
    return contains(
        cone.kind,
        cone.shape,
        cone.rows.dot(z),
        SOLVER_ERROR * cone.rows.sum_terms(np.abs(cone.rows.val * z[cone.rows.col])),
    )


class BlockIncumbents:
    """The best point so far of each block."""

    def __init__(self, partition: Partition) -> None:
        self._label = partition.label[: partition.tape.inputs]
        self.x = 1.0 * (np.arange(partition.tape.inputs) == 0)
        self.values = np.full(partition.count, np.inf)
        self._is_set = False

    def offer(self, x: Array, values: Array) -> None:
        """A point of every block. A block that has no feasible point yet keeps the first, as a start."""
        better = (values < self.values) | (not self._is_set)
        taken = np.append(better, False)[self._label]
        self.x[taken], self.values[better], self._is_set = x[: len(taken)][taken], values[better], True

    def offer_copies(self, blocks: Array, values: Array, slots: Array, owner: Array, x: Array) -> None:
        """Several points of some blocks. Input slots[k] has the value x[k] in the copy owner[k]."""
        better = (np.isfinite(values) & (values < self.values[blocks])).nonzero()[0]
        order = better[values[better].argsort(kind="stable")]
        winners = order[np.unique(blocks[order], return_index=True)[1]]
        won = np.zeros(len(blocks), dtype=bool)
        won[winners], self.values[blocks[winners]] = True, values[winners]
        self.x[slots[won[owner]]] = x[won[owner]]
