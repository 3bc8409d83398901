"""Blocks that are exactly alike can trade places, so the search need look only at points where they are in order."""

import numpy as np

from ..._tape.intervals import Box
from ..._tape.layers import Borrowed, Quadratic
from ..._tape.partition import NO_BLOCK, Members
from ..._tape.rows import Array, Rows
from .incumbents import per_block
from .separation import Separable


class Symmetry:
    """A chain holds the same input of each of some identical blocks, and its values must not rise.

    No block is in two chains.
    """

    def __init__(self, separable: Separable) -> None:
        tape, partition, ties = separable.tape, separable.partition, separable.ties
        self._separable, self._cost = separable, tape.objective.weighted_sum(np.ones(1), tape.width)
        self._chains: list[Array] = []
        self._is_settled = np.zeros(partition.count, dtype=bool)
        if separable.shared is not None:  # the block that holds it is like no other
            self._is_settled[partition.label[separable.shared]] = True
        # Identical blocks agree on the sums of these, and hardly any other blocks do.
        marks = self._cost, ties.weighted_sum(np.ones(ties.count), tape.width), tape.evaluate(separable.size)
        self._marks = np.array([per_block(partition, np.nan_to_num(mark)) for mark in marks]).T

    def ordered(self, parent: Box, children: list[Box]) -> list[Box]:
        """The children, less any points at which identical blocks are out of order."""
        for box in children[:1]:
            for slot in (box.upper != parent.upper).nonzero()[0][:1]:
                self._find_chain(int(slot))
        for box in children:
            for chain in self._chains:
                box.upper[chain] = np.minimum.accumulate(box.upper[chain])
                box.lower[chain[::-1]] = np.maximum.accumulate(box.lower[chain[::-1]])
        return [box for box in children if all((box.lower[chain] <= box.upper[chain]).all() for chain in self._chains)]

    def _find_chain(self, slot: int) -> None:
        partition = self._separable.partition
        if self._is_settled[block := partition.label[slot]]:
            return
        alike = (self._marks == self._marks[block]).all(axis=1) & ~self._is_settled
        alike[block] = True
        blocks = alike.nonzero()[0]
        identical = blocks[self._are_alike(blocks, int(blocks.searchsorted(block)))]
        self._is_settled[identical] = self._is_settled[block] = True
        if len(identical) > 1:
            self._chains.append(
                partition.inputs.of(identical)[0].reshape(len(identical), -1)[:, partition.inputs.rank[slot]]
            )

    def _are_alike(self, blocks: Array, model: int) -> Array:
        """Which agree with blocks[model] in all that defines a block and its part in the ties?"""
        separable, stack = self._separable, self._separable.partition.copies(blocks, self._cost)
        tape, old, owner = stack.tape, stack.slots, np.r_[NO_BLOCK, stack.owner[1:]]
        place = np.r_[-1, Members(owner, stack.count).rank[1:]]  # of each slot within its block
        alike = np.ones(stack.count, dtype=bool)

        def compare(owners: Array, *properties: Array) -> Array:
            """Each block must have the model's items, in the same order. Returns each item's place in its block."""
            items, has_block = Members(owners, stack.count), owners != NO_BLOCK
            alike[items.counts != items.counts[model]] = False
            chosen = (has_block & alike[owners]).nonzero()[0]
            counterparts = items.of(np.array([model]))[0][items.rank[chosen]]
            for values in properties:
                alike[owners[chosen[values[chosen] != values[counterparts]]]] = False
            return items.rank

        def compare_rows(rows: Rows, owners: Array, *properties: Array) -> None:
            compare(owners[rows.row], compare(owners, *properties)[rows.row], place[rows.col], rows.val)

        inputs, box = old[: tape.inputs], separable.box
        is_copy = np.isin(inputs, separable.copies)
        compare(owner[: tape.inputs], box.lower[inputs], box.upper[inputs], tape.integer, is_copy)
        compare(owner, self._cost[old])
        for rows, owners in zip((tape.inequalities, tape.equalities), stack.row_owner, strict=True):
            compare_rows(rows, owners)
        for layer in tape.layers:
            compare(owners := owner[layer.out])
            compare_rows(layer.main, owners[layer.group], place[layer.out][layer.group])
            compare_rows(layer.second, owners[: layer.second.count])
        new_slot = np.zeros(separable.tape.width, dtype=np.int64)
        new_slot[old] = np.arange(len(old))
        ties, col = separable.ties, new_slot[separable.ties.col]
        compare(owner[col], ties.row, place[col], ties.val)
        # These hold data that cannot be compared.
        opaque = [
            tape.made_by(Borrowed, Quadratic).nonzero()[0],
            *(it.rows.linear_part().col for it in tape.memberships),
        ]
        alike[owner[np.concatenate(opaque)]] = False
        return alike & alike[model]
