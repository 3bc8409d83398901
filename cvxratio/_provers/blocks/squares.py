"""Take apart the sums of squares that no atom uses, because their terms may lie in many blocks."""

from dataclasses import replace

import numpy as np

from ..._tape.layers import Norm, Squares
from ..._tape.rows import NO_INDEX, Array, Rows, single_slots
from ..._tape.tape import Tape


def split_squares(tape: Tape) -> tuple[Tape, Array]:
    """A tape with a last layer that has one square for each slot, and for each of those the sum that it was part of.

    A limit on a norm becomes one on its square. The old sums stay in the tape, unused.
    """
    slot, a, b = single_slots(tape.inequalities)
    is_limit = tape.made_by(Norm)[slot] & (a < 0) & (b >= 0)
    tied = np.zeros(tape.width, dtype=bool)
    for layer in tape.layers:
        tied[layer.main.col] = tied[layer.second.col] = True
    elsewhere = np.r_[tape.objective.col, tape.equalities.col, tape.inequalities.col[~is_limit[tape.inequalities.row]]]
    tied[elsewhere[tape.made_by(Norm)[elsewhere]]] = True

    parts, sums = [], [NO_INDEX]
    for layer in tape.layers:
        if type(layer) in (Squares, Norm):
            rows, owner = layer.members(outputs := ((np.bincount(layer.group) > 1) & ~tied[layer.out]).nonzero()[0])
            parts.append(rows)
            sums.append(layer.slots[outputs][owner])
    roots, source = Rows.stack(parts), np.concatenate(sums)
    if not len(source):
        return tape, source
    varies = roots.any_term(roots.col > 0)
    constants = np.bincount(source, roots.constants() ** 2 * ~varies, tape.width)
    is_split = np.bincount(source, None, tape.width) > 0
    roots, source = roots.take(varies.nonzero()[0]), source[varies]
    new = Rows(tape.width, source, tape.width + np.arange(len(source)), np.ones(len(source)))
    image = (new + Rows.of(np.arange(tape.width), 1.0 * ~is_split)).plus(constants).tidy()

    limits, squared = tape.inequalities, is_limit & is_split[slot]
    limits = limits.with_values(np.where(squared[limits.row], limits.val * np.abs(limits.val), limits.val))
    objective, inequalities, equalities = (
        image.mixed_by(it).tidy() for it in (tape.objective, limits, tape.equalities)
    )
    layers = [*tape.layers, _squares(tape.width, roots, np.arange(len(source)))] if len(source) else tape.layers
    width = tape.width + len(source)
    return replace(
        tape, width=width, layers=layers, objective=objective, inequalities=inequalities, equalities=equalities
    ), source


def rejoin_squares(tape: Tape, source: Array, label: Array) -> Tape:
    """Add up again the squares of the last layer that came from one sum and lie in one block."""
    if not len(source):
        return tape
    last = tape.layers[-1]
    _, leaders, group = np.unique(
        source * (label.max() + 2) + label[last.out] + 1, return_index=True, return_inverse=True
    )
    # The squares of one sum have the same coefficient in any row, so the first speaks for all.
    new_slot = np.r_[np.arange(last.out.start), np.full(last.count, -1)]
    new_slot[last.out.start + leaders] = last.out.start + np.arange(len(leaders))

    def joined(rows: Rows) -> Rows:
        return Rows(rows.count, rows.row, new_slot[rows.col], rows.val).where(new_slot[rows.col] >= 0).merged()

    return replace(
        tape,
        width=last.out.start + len(leaders),
        layers=[*tape.layers[:-1], _squares(last.out.start, last.main, group)],
        objective=joined(tape.objective),
        inequalities=joined(tape.inequalities),
        equalities=joined(tape.equalities),
    )


def _squares(first: int, roots: Rows, group: Array) -> Squares:
    return Squares(first, int(group.max()) + 1, roots, group, Rows.zeros(), [None])
