"""Finite sets and logic atoms, as linear constraints on new integer variables."""

from math import prod
from typing import Any

import numpy as np

from .._tape.rows import Array, Rows
from .graph import Graph, Term


def choice(graph: Graph, entries: Term, choices: Term) -> tuple[Array, Rows]:
    """Boolean slots, and rows = 0 by which they pick one of the choices for each entry."""
    picks = graph.allocate(entries.size * choices.size)
    entry, option = np.divmod(np.arange(len(picks)), choices.size)
    picked = graph.coefficients.multiply(Rows.of(picks), choices.pick(option)).moved(entry, entries.size)
    return picks, Rows.stack([entries.rows - picked, Rows.of(picks).moved(entry, entries.size).plus(-1.0)])


def logic(graph: Graph, kind: str, node: Any, args: list[Term]) -> tuple[Rows, Array, Rows]:
    """The value of "And", "Or" or "Xor", the boolean slots behind it, and the rows >= 0 that tie them to `args`."""
    size, operands = prod(node.shape), [arg.spread(node.shape) for arg in args]
    # Xor is the sum less twice a count of pairs.
    slots = graph.allocate(size * (1 + len(args) // 2 * (kind == "Xor")))
    value, total = Rows.of(slots[:size]), Rows.total(operands)
    if kind == "And":
        ties = [*(operand - value for operand in operands), (value - total).plus(len(args) - 1.0)]
    elif kind == "Or":
        ties = [*(value - operand for operand in operands), total - value]
    else:
        rest = total - value - Rows.of(slots[size:], 2.0).moved(np.arange(len(slots) - size) % size, size)
        ties = [rest, -rest]
    return value, slots, Rows.stack(ties)
