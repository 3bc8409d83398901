"""Objectives that are sums of squared quotients of affine rows, as reprojection errors are."""

from dataclasses import dataclass

import numpy as np

from .layers import QuadOverLin, Squares
from .partition import Stack
from .rows import NO_INDEX, Array, Rows, multiples, single_slots


@dataclass
class Residuals:
    """A `complete` copy costs the sum of its (top / bottom)**2. Each bottom is positive at feasible points."""

    top: Rows
    bottom: Rows
    owner: Array
    complete: Array


def residuals_of(stack: Stack) -> Residuals:
    tape = stack.tape
    cost = tape.objective.weighted_sum(np.ones(1), tape.width)
    f, h = _quotients(stack)
    is_quotient = ~(f.any_term(f.col >= tape.inputs) | h.any_term(h.col >= tape.inputs)) & tape.is_ratio
    explained = np.arange(tape.width) == 0
    tops, bottoms, slots = [], [], [NO_INDEX]
    for layer in tape.layers:
        if type(layer) is Squares:  # of a * (f / h) + b, or of an affine row
            slot, a, b = single_slots(layer.main)
            affine, over = ~layer.main.any_term(layer.main.col >= tape.inputs), is_quotient[slot]
            fits = (np.bincount(layer.group, ~(affine | over), layer.count) == 0) & (cost[layer.out] > 0)
            top = layer.main.where(affine[layer.main.row]) + (f.take(slot).times(a) + h.take(slot).times(b)).times(
                1.0 * over
            )
            bottom = h.take(slot).times(1.0 * over).plus(1.0 * affine)
            chosen, weight, own = fits[layer.group].nonzero()[0], cost[layer.out], layer.slots
        elif isinstance(layer, QuadOverLin):  # over its own second argument, as quad_over_lin(e, d) / d
            own, weight = _over_their_second(layer, f, h, cost)
            curved = np.bincount(layer.group, layer.main.any_term(layer.main.col >= tape.inputs), layer.count) > 0
            fits = (weight > 0) & ~curved & ~layer.second.any_term(layer.second.col >= tape.inputs)
            top, bottom, chosen = layer.main, layer.second.take(layer.group), fits[layer.group].nonzero()[0]
        else:
            continue
        explained[own[fits]] = True
        tops.append(top.take(chosen).times(np.sqrt(weight[layer.group[chosen]])))
        bottoms.append(bottom.take(chosen))
        slots.append(layer.slots[layer.group[chosen]])
    complete = stack.total((cost != 0) & ~explained) == 0
    return Residuals(Rows.stack(tops).tidy(), Rows.stack(bottoms).tidy(), stack.owner[np.concatenate(slots)], complete)


def _quotients(stack: Stack) -> tuple[Rows, Rows]:
    """For each slot, its numerator and its denominator if it is a ratio."""
    layers, width = stack.tape.ratio_layers(), stack.tape.width
    slots = np.concatenate([NO_INDEX, *(layer.slots for layer in layers)])
    f, h = (Rows.stack([getattr(layer, part) for layer in layers]).moved(slots, width) for part in ("main", "second"))
    return f.in_order(), h.in_order()


def _over_their_second(layer: QuadOverLin, f: Rows, h: Rows, cost: Array) -> tuple[Array, Array]:
    """For each output, a ratio that is a multiple of it over its second argument, and that multiple of the cost."""
    slot, a, b = single_slots(f)
    ratios = ((slot >= layer.out.start) & (slot < layer.out.stop) & (b == 0) & (cost != 0)).nonzero()[0]
    own = np.zeros(layer.count, dtype=np.int64)
    own[slot[ratios] - layer.out.start] = ratios
    # A constant counts as one more column, so that it must be in proportion too.
    shifted = (Rows(it.count, it.row, it.col + 1, it.val) for it in (h.take(own), layer.second))
    factor = multiples(*shifted)
    return own, np.where((own > 0) & (factor > 0), cost[own] * a[own] / factor, 0.0)
