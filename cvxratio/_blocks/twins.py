"""Blocks that are exactly alike can trade places, so the search need look only at points where they are in order."""

import numpy as np

from .._tape.intervals import Box
from .._tape.layers import Borrowed, Quadratic
from .._tape.rows import Array
from .separation import Separable
from .sheets import per_block


class Twins:
    """A chain holds the same input of each twin, and its values must not rise. No block is in two chains."""

    def __init__(self, separable: Separable) -> None:
        tape, partition, ties = separable.tape, separable.partition, separable.ties
        self._separable, self._cost = separable, tape.objective.weighted_sum(np.ones(1), tape.width)
        self._chains: list[Array] = []
        self._is_settled = np.zeros(partition.count, dtype=bool)
        if separable.shared is not None:  # the block that holds it has no twin
            self._is_settled[partition.label[separable.shared]] = True
        # Twins agree on the sums of these, and hardly any other blocks do.
        marks = self._cost, ties.weighted_sum(np.ones(ties.count), tape.width), tape.evaluate(separable.size)
        self._marks = np.array([per_block(partition, np.nan_to_num(mark)) for mark in marks]).T

    def ordered(self, parent: Box, children: list[Box]) -> list[Box]:
        """The children, less any points at which twins are out of order."""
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
        if self._is_settled[block := partition.label[slot]] or (own := self._spelling(block)) is None:
            return
        alike = ((self._marks == self._marks[block]).all(axis=1) & ~self._is_settled).nonzero()[0]
        twins = np.array([other for other in alike if other == block or self._spelling(other) == own], dtype=np.int64)
        self._is_settled[twins] = True
        if len(twins) > 1:
            self._chains.append(partition.inputs.of(twins)[0].reshape(len(twins), -1)[:, partition.inputs.rank[slot]])

    def _spelling(self, block: int) -> list[object] | None:
        """All that defines the block and its part in the ties, or None if it holds data that cannot be compared."""
        separable, stack = self._separable, self._separable.partition.copies(np.array([block]), self._cost)
        tape, inputs = stack.tape, stack.slots[: stack.tape.inputs]
        if tape.memberships or any(isinstance(layer, Borrowed | Quadratic) for layer in tape.layers):
            return None
        rows = [tape.objective, tape.inequalities, tape.equalities]
        rows += [part for layer in tape.layers for part in (layer.main, layer.second)]
        arrays = [
            separable.box.lower[inputs],
            separable.box.upper[inputs],
            tape.integer,
            np.isin(inputs, separable.copies),
        ]
        arrays += [part for it in rows for part in (it.row, it.col, it.val)] + [layer.group for layer in tape.layers]
        ties = separable.ties.where(np.isin(separable.ties.col, stack.slots[1:]))
        arrays += [ties.row, stack.slots.searchsorted(ties.col), ties.val]
        return [*(array.tolist() for array in arrays), *((type(layer), layer.data) for layer in tape.layers)]
