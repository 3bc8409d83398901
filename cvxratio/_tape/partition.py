"""A tape whose slots fall into blocks that share nothing, and new tapes made of copies of those blocks."""

from dataclasses import dataclass, replace

import numpy as np

from .layers import Layer, Quadratic
from .rows import NO_INDEX, Array, Rows
from .tape import Tape

NO_BLOCK = -1  # the label of the constant, and of slots and rows that are left out


@dataclass
class Stack:
    """Copies of some blocks, side by side in one tape."""

    tape: Tape
    slots: Array  # the old slot behind each slot
    owner: Array  # the copy that each slot belongs to; 0 for the constant
    row_owner: tuple[Array, Array]  # the same, for the inequalities and the equalities
    count: int

    def total(self, per_slot: Array) -> Array:
        """The sum over each copy. The constant counts in none."""
        return np.bincount(self.owner[1 : len(per_slot)], per_slot[1:], self.count)


class Members:
    """Items, grouped by their labels."""

    def __init__(self, label: Array, blocks: int) -> None:
        inside = (label != NO_BLOCK).nonzero()[0]
        self._by_block = Rows(blocks, label[inside], inside, np.ones(len(inside))).in_order()
        self.counts = np.bincount(label[inside], None, blocks)
        self.rank = np.zeros(len(label), dtype=np.int64)  # each item's place within its block
        self.rank[self._by_block.col] = (
            np.arange(len(inside)) - (self.counts.cumsum() - self.counts)[self._by_block.row]
        )

    def of(self, blocks: Array) -> tuple[Array, Array]:
        """The items of these blocks, one block after another, and the position in `blocks` of each."""
        found = self._by_block.take(blocks)
        return found.col, found.row


class Partition:
    def __init__(self, tape: Tape, label: Array, count: int) -> None:
        """`label` gives the block of each slot. No constraint, and no atom that has a block, may span two."""
        self.tape, self.label, self.count = tape, label, count
        ends = [tape.inputs, *(layer.out.stop for layer in tape.layers)]
        self._segment = np.arange(len(ends)).repeat(np.diff([0, *ends]))  # the inputs, then each layer
        self._starts = [0, *ends[:-1]]
        self._slots = [Members(label[start:end], count) for start, end in zip(self._starts, ends, strict=True)]
        self._rank = np.concatenate([members.rank for members in self._slots])
        self._mains = [Members(label[layer.out][layer.group], count) for layer in tape.layers]
        self.row_labels = [self._label_of(rows) for rows in (tape.inequalities, tape.equalities)]
        self._rows = [Members(labels, count) for labels in self.row_labels]
        cones = np.array([label[it.rows.col].max(initial=0) for it in tape.memberships], dtype=np.int64)
        self._cones = Members(cones, count)
        for layer in tape.layers:
            self._require_within(layer.main, label[layer.out][layer.group])
            self._require_within(layer.second, label[layer.out])
        for membership, block in zip(tape.memberships, cones, strict=True):
            self._require_within(membership.rows, np.full(membership.rows.count, block))

    @property
    def inputs(self) -> Members:
        return self._slots[0]

    def copies(self, blocks: Array, cost: Array) -> Stack:
        """A block may be named many times. `cost` gives the objective's coefficient on each old slot."""
        old, taken = self.tape, [members.of(blocks) for members in self._slots]
        counts = np.array([members.counts[blocks] for members in self._slots])
        first = (1 + counts.cumsum() - counts.ravel()).reshape(counts.shape)  # by segment and copy
        slots = np.concatenate([[0], *(items + start for (items, _), start in zip(taken, self._starts, strict=True))])

        def moved(rows: Rows, index: Array, copy: Array) -> Rows:
            rows = rows.take(index)
            col = np.where(rows.col > 0, first[self._segment[rows.col], copy[rows.row]] + self._rank[rows.col], 0)
            return Rows(rows.count, rows.row, col, rows.val)

        layers: list[Layer] = []
        for k, (layer, mains) in enumerate(zip(old.layers, self._mains, strict=True), 1):
            (outputs, copy), (index, main_copy) = taken[k], mains.of(blocks)
            if len(outputs):
                group = first[k, main_copy] - first[k, 0] + self._slots[k].rank[layer.group[index]]
                second = moved(layer.second, outputs, copy) if layer.second.count else layer.second
                data = layer.data[:1]
                if isinstance(layer, Quadratic):  # forms share their argument only within one copy
                    data = [(layer.data[j][0], (own, layer.data[j][1])) for j, own in zip(outputs, copy, strict=True)]
                main = moved(layer.main, index, main_copy)
                layers.append(type(layer)(int(first[k, 0]), len(outputs), main, group, second, data))
        (limits, limit_copy), (equalities, equality_copy) = (members.of(blocks) for members in self._rows)
        memberships = []
        for k, own in zip(*self._cones.of(blocks), strict=True):
            rows = old.memberships[k].rows
            rows = moved(rows, np.arange(rows.count), np.full(rows.count, own))
            memberships.append(replace(old.memberships[k], rows=rows))
        inputs, priced = 1 + int(counts[0].sum()), cost[slots[1:]].nonzero()[0] + 1
        tape = Tape(
            width=len(slots),
            inputs=inputs,
            layers=layers,
            objective=Rows(1, np.zeros_like(priced), priced, cost[slots[priced]]),
            inequalities=moved(old.inequalities, limits, limit_copy),
            equalities=moved(old.equalities, equalities, equality_copy),
            memberships=memberships,
            integer=old.integer[slots[:inputs]],
            nodes=[],
            left_out=[],
        )
        owner = np.concatenate([[0], NO_INDEX, *(copy for _, copy in taken)])
        return Stack(tape, slots, owner, (limit_copy, equality_copy), len(blocks))

    def _label_of(self, rows: Rows) -> Array:
        labels = labels_of(rows, self.label)[1]
        self._require_within(rows, labels)
        return labels

    def _require_within(self, rows: Rows, labels: Array) -> None:
        own = labels[rows.row]
        if ((rows.col > 0) & (own != NO_BLOCK) & (self.label[rows.col] != own)).any():
            raise ValueError("A row spans two blocks.")


def labels_of(rows: Rows, label: Array) -> tuple[Array, Array]:
    """The least and the greatest label in each row. Both are NO_BLOCK for a constant."""
    terms = rows.linear_part()
    least, greatest = np.full(rows.count, np.iinfo(np.int64).max), np.full(rows.count, NO_BLOCK)
    np.minimum.at(least, terms.row, label[terms.col])
    np.maximum.at(greatest, terms.row, label[terms.col])
    return np.minimum(least, greatest), greatest


def spread_labels(tape: Tape, of_inputs: Array) -> Array:
    """A label for every slot: that of its arguments, or NO_BLOCK if they differ."""
    label = np.concatenate([of_inputs, np.full(tape.width - tape.inputs, NO_BLOCK)])
    for layer in tape.layers:
        arguments = layer.main.moved(layer.group, layer.count)
        least, greatest = labels_of(arguments + layer.second if layer.second.count else arguments, label)
        label[layer.out] = np.where(least == greatest, greatest, NO_BLOCK)
    return label


def with_more_inputs(tape: Tape, count: int) -> Tape:
    """The same model, with new continuous inputs after the old ones."""
    moved = tape.rewritten(
        lambda rows: Rows(rows.count, rows.row, rows.col + count * (rows.col >= tape.inputs), rows.val)
    )
    layers = [type(it)(it.out.start + count, it.count, it.main, it.group, it.second, it.data) for it in moved.layers]
    integer = np.pad(tape.integer, (0, count))
    return replace(
        moved, width=tape.width + count, inputs=tape.inputs + count, layers=layers, integer=integer, nodes=[]
    )


def side_by_side(tapes: list[Tape]) -> tuple[Tape, Array]:
    """One tape for many that differ only in their numbers, and the label of each slot. They may hold no cones."""
    first, count = tapes[0], len(tapes)
    starts = np.array([1, *(layer.out.start for layer in first.layers)])
    lengths = np.diff([*starts, first.width])
    segment = np.r_[0, np.arange(len(starts)).repeat(lengths)]
    base = (
        1 + count * (starts[segment] - 1) + np.arange(first.width) - starts[segment]
    )  # of each slot of the first tape

    def stacked(parts: list[Rows]) -> Rows:
        rows = Rows.stack(parts)
        copy = np.arange(count).repeat([len(part.col) for part in parts])
        return Rows(
            rows.count,
            rows.row,
            np.where(rows.col > 0, base[rows.col] + copy * lengths[segment[rows.col]], 0),
            rows.val,
        )

    layers = []
    for same in zip(*(tape.layers for tape in tapes), strict=True):
        layer, main, second = same[0], stacked([it.main for it in same]), stacked([it.second for it in same])
        group = (layer.group + layer.count * np.arange(count)[:, None]).ravel()
        # Quadratic forms that share their argument in one tape do not share it across tapes.
        data = (
            [(P, (k, family)) for k in range(count) for P, family in layer.data]
            if isinstance(layer, Quadratic)
            else layer.data
        )
        layers.append(type(layer)(int(base[layer.out.start]), count * layer.count, main, group, second, data))
    objective = stacked([tape.objective for tape in tapes]).linear_part()
    whole = Tape(
        width=1 + count * (first.width - 1),
        inputs=1 + count * (first.inputs - 1),
        layers=layers,
        objective=Rows(1, np.zeros_like(objective.row), objective.col, objective.val),
        inequalities=stacked([tape.inequalities for tape in tapes]),
        equalities=stacked([tape.equalities for tape in tapes]),
        memberships=[],
        integer=np.r_[False, np.tile(first.integer[1:], count)],
        nodes=[],
        left_out=[],
    )
    return whole, np.concatenate([[NO_BLOCK], *(np.arange(count).repeat(length) for length in lengths)])
