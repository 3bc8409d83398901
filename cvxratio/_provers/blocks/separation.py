"""Rewrite a model as blocks that share nothing, and the rows that tie them."""

from dataclasses import dataclass, replace

import numpy as np

from ..._model.model import Model
from ..._tape.intervals import Box
from ..._tape.partition import NO_BLOCK, Partition, labels_of, spread_labels, with_more_inputs
from ..._tape.rows import NO_INDEX, Array, Rows, multiples
from ..._tape.tape import Tape
from .components import Components, find_components
from .squares import rejoin_squares, split_squares
from .totals import LEAST_SHARERS, named_total


@dataclass
class Separable:
    """The model's inputs come first. Then come a named total, if there is one, and the copies of the shared input."""

    partition: Partition  # its tape has the objective, and the constraints within blocks
    ties: Rows
    is_equality: Array
    source: Array  # for each tie, its row in the model's `constraint_rows`; -1 for the total's definition
    from_model: Rows  # each input, in those of the model
    box: Box  # a proved range for each input
    size: Array
    shared: int | None  # the input that many blocks see. Each has its own copy, and nothing ties those but a search.
    copies: Array

    @property
    def tape(self) -> Tape:
        return self.partition.tape

    @property
    def is_free(self) -> bool:
        return not self.ties.count and self.shared is None


def separate(model: Model) -> Separable | None:
    """None if the model does not fall apart."""
    hard = np.r_[model.ratios.slots[model.nonconvex_ratios], model.nonconvex_atoms.nonzero()[0]]
    if len(hard) < 2:
        return None
    n = model.tape.inputs
    whole = replace(model.tape, inequalities=model.inequalities.rows, equalities=model.equalities.rows, divisors=None)
    box = Box(np.fmax(model.box.lower, model.bounds.lower)[:n], np.fmin(model.box.upper, model.bounds.upper)[:n])
    box.round_inward(model.tape.integer)
    box.uncross()
    draft = _Draft(
        whole, hard, np.arange(model.constraint_rows.count), Rows.of(np.arange(n)), box, model.scaling.size[:n]
    )
    if (found := draft.divided(None)) is not None or len(hard) < LEAST_SHARERS:
        return found
    if (total := named_total(whole)) is not None:
        return draft.with_total(total.tape, total.row).limited(n, model).divided(n)
    shared = _most_shared(whole)
    return None if shared is None else draft.limited(shared, model).divided(shared)


def _most_shared(tape: Tape) -> int | None:
    """The input that is in far more of the atoms' arguments than any other."""
    columns = np.concatenate([rows.col for layer in tape.layers for rows in (layer.main, layer.second)])
    uses = np.bincount(columns, None, tape.inputs)[: tape.inputs] * (np.arange(tape.inputs) > 0)
    (second, most), shared = np.sort(uses)[-2:], int(uses.argmax())
    in_a_cone = any(shared in membership.rows.col for membership in tape.memberships)
    return shared if most >= max(LEAST_SHARERS, 2 * second) and not in_a_cone else None


@dataclass
class _Draft:
    tape: Tape
    hard: Array  # the nonconvex slots
    source: Array  # for its inequalities, then its equalities
    from_model: Rows
    box: Box
    size: Array

    def with_total(self, tape: Tape, total: Rows) -> "_Draft":
        """The last input of `tape` is defined as the total."""
        n, (lower, upper) = self.tape.inputs, self.box.range_of(total)
        return _Draft(
            replace(tape, equalities=Rows.stack([tape.equalities, Rows.of(np.array([n])) - total])),
            self.hard + 1,
            np.append(self.source, -1),
            Rows.stack([self.from_model, total]),
            Box(np.append(self.box.lower, lower), np.append(self.box.upper, upper)),
            np.append(self.size, total.magnitude(self.size)),
        )

    def limited(self, shared: int, model: Model) -> "_Draft":
        """If an equality defines the shared input as a total, a limit on the total becomes one on that input."""
        tape, limits, equalities = self.tape, self.tape.inequalities, self.tape.equalities
        defines = equalities.any_term(equalities.col == shared) & ~equalities.any_term(equalities.col >= tape.inputs)
        long = (defines & (equalities.sum_terms(equalities.col > 0) > 2)).nonzero()[0]
        if not len(long) or tape.integer[shared]:  # rounding in a limit could cost an integer its last value
            return self
        definition = equalities.take(long[-1:])
        total = definition.where(definition.col != shared).times(-1 / definition.val[definition.col == shared].sum())
        # Only a row as long as the total can be a multiple of it.
        alike = (limits.sum_terms(limits.col > 0) == (total.col > 0).sum()).nonzero()[0]
        factor = np.zeros(limits.count)
        factor[alike] = np.nan_to_num(multiples(limits.take(alike), total.take(0 * alike)))
        ends = Rows.of(np.full(limits.count, shared), factor).plus(limits.constants() - factor * total.constants())
        box, size, kept = self.box.copy(), self.size.copy(), (factor == 0).nonzero()[0]
        box.tighten(ends.take(factor.nonzero()[0]).tidy())
        box.uncross()
        size[shared] = min(size[shared], max(-box.lower[shared], box.upper[shared])) or 1.0
        # In a block, the total no longer includes the block's own terms. A denominator must still keep its range.
        h = Rows.stack([layer.second for layer in tape.ratio_layers()])
        floors = h.plus(-model.ratios.h_range.lower).tidy()
        floors = floors.take((h.any_term(h.col == shared) & h.any_term(h.val < 0)).nonzero()[0])
        source = np.r_[self.source[kept], np.full(floors.count, -1), self.source[limits.count :]]
        tape = replace(tape, inequalities=Rows.stack([limits.take(kept), floors]))
        return replace(self, tape=tape, source=source, box=box, size=size)

    def divided(self, shared: int | None) -> Separable | None:
        tape, sums = split_squares(self.tape)
        hard = np.r_[self.hard, self.tape.width + np.isin(sums, self.hard).nonzero()[0]]
        if (found := find_components(tape, hard, shared)) is None:
            return None
        of_inputs, index, copies = found.label, np.arange(tape.inputs), NO_INDEX
        if shared is not None:
            tape, sharers = _with_copies(tape, found, shared)
            if len(sharers) + 1 < LEAST_SHARERS:  # a few variables are searched faster together
                return None
            of_inputs, copies = np.r_[of_inputs, sharers], len(index) + np.arange(len(sharers))
            index = np.r_[index, np.full(len(sharers), shared)]
        tape = rejoin_squares(tape, sums, spread_labels(tape, of_inputs))
        label, rows = spread_labels(tape, of_inputs), Rows.stack([tape.inequalities, tape.equalities])
        if (label[np.r_[tape.objective.linear_part().col, rows.linear_part().col]] == NO_BLOCK).any():
            return None  # an atom of constants alone
        is_tie, is_equality = np.not_equal(*labels_of(rows, label)), np.arange(rows.count) >= tape.inequalities.count
        limits, equalities = (rows.take((~is_tie & (is_equality == equal)).nonzero()[0]) for equal in (False, True))
        return Separable(
            Partition(replace(tape, inequalities=limits, equalities=equalities, nodes=[]), label, found.count),
            rows.take(is_tie.nonzero()[0]),
            is_equality[is_tie],
            self.source[is_tie],
            self.from_model.take(index),
            Box(self.box.lower[index], self.box.upper[index]),
            self.size[index],
            shared,
            copies,
        )


def _with_copies(tape: Tape, found: Components, shared: int) -> tuple[Tape, Array]:
    """Each block that sees the shared input gets a copy of it. Returns the new tape, and those blocks."""
    own, hidden = found.label[shared], Rows.of(np.arange(tape.width), 1.0 * (np.arange(tape.width) != shared)).tidy()
    label = spread_labels(tape.rewritten(hidden.mixed_by), found.label)
    label[shared] = own
    # An atom of the shared input alone is in that input's block.
    label = np.where(label == NO_BLOCK, spread_labels(tape, found.label), label)
    blind = tape.rewritten(hidden.mixed_by)
    rows = [part for layer in tape.layers for part in (layer.main, layer.second)] + [tape.inequalities, tape.equalities]
    blocks = [part for layer in tape.layers for part in (label[layer.out][layer.group], label[layer.out])]
    for constraints in (blind.inequalities, blind.equalities):
        least, greatest = labels_of(constraints, label)
        blocks.append(np.where(least == greatest, greatest, NO_BLOCK))
    seen = [block[part.row[part.col == shared]] for part, block in zip(rows, blocks, strict=True)]
    sharers = np.setdiff1d(np.concatenate(seen), [NO_BLOCK, own])
    copy = np.full(found.count + 1, shared)  # the last entry is for NO_BLOCK
    copy[sharers] = tape.inputs + np.arange(len(sharers))

    wider = with_more_inputs(tape, len(sharers))
    rows = [part for layer in wider.layers for part in (layer.main, layer.second)] + [
        wider.inequalities,
        wider.equalities,
    ]
    for part, block in zip(rows, blocks, strict=True):
        part.col = np.where(part.col == shared, copy[block[part.row]], part.col)
    return wider, sharers
