"""Accept bounds on many small blocks at once, and their sum as a bound on the model that they make up."""

from dataclasses import dataclass

import numpy as np

from .._tape.intervals import Box
from .._tape.layers import product_range
from .._tape.partition import NO_BLOCK, Partition, Stack
from .._tape.rows import Array, Rows
from .._tape.slopes import slope_ranges
from .points import within_errors
from .tolerances import BOUND_MARGIN, EMPTY_MARGIN, EPSILON, ROUNDING
from .verdicts import SEAL, UNKNOWN, Bound, Bounds, Feasible


def priced_cost(objective: Rows, ties: Rows, is_equality: Array, prices: Array, width: int) -> Array:
    """The coefficients of the Lagrangian. Wherever the ties hold, it is at most the objective, whatever the prices."""
    allowed = np.where(is_equality, prices, np.maximum(prices, 0.0))
    return objective.weighted_sum(np.ones(1), width) - ties.weighted_sum(allowed, width)


def bound_by_blocks(partition: Partition, cost: Array, bounds: Bounds, terms: float) -> Bound:
    """The bound on cost @ z, given one on each block's part of it. `terms` is the size of what went into the cost."""
    if len(bounds.values) != partition.count or cost[1:][partition.label[1:] == NO_BLOCK].any():
        return UNKNOWN
    if (bounds.values == np.inf).any():
        return Bound(np.inf, SEAL)
    return Bound(
        cost[0] + bounds.values.sum() - BOUND_MARGIN * (abs(cost[0]) + np.abs(bounds.values).sum() + abs(terms)), SEAL
    )


def are_optimal(stack: Stack, point: Feasible, bounds: Bounds, gaps: Array) -> Array:
    """For each copy: is its bound within its gap of its value, even if rounding has lowered the value?"""
    cost = stack.tape.objective.weighted_sum(np.ones(1), stack.tape.width)
    rounding = stack.total(np.abs(cost) * within_errors(stack.tape, point.z)[1]) * EPSILON / ROUNDING
    distance = stack.total(cost * point.z) - bounds.values
    return (distance + rounding <= gaps) & (distance >= -gaps)


@dataclass
class Enclosure:
    bounds: Bounds  # on each copy's objective, within its box
    center: Array  # the point at which the objective was expanded
    losses: Array  # how much each input's range takes from the value there


def bound_on_boxes(stack: Stack, lower: Array, upper: Array) -> Enclosure:
    """For ranges of the inputs: the better of interval arithmetic and the mean value theorem."""
    tape, n = stack.tape, stack.tape.inputs
    box, cost = Box.everything(tape.width), tape.objective.weighted_sum(np.ones(1), tape.width)
    box.restrict(slice(1, n), lower[1:], upper[1:])
    box.propagate(tape)
    least = np.where(cost == 0, 0.0, cost * np.where(cost > 0, box.lower, box.upper))
    natural = stack.total(least) - BOUND_MARGIN * stack.total(np.abs(least))

    # Baumann's centre gives the best such bound. Where the objective is monotone, it is the better end.
    falling, rising = slope_ranges(tape, box, cost)
    lower, upper = box.lower[:n], box.upper[:n]
    center = np.where(
        falling >= 0, lower, np.where(rising <= 0, upper, (rising * lower - falling * upper) / (rising - falling))
    )
    center = np.clip(np.nan_to_num(center, posinf=0.0, neginf=0.0), lower, upper)
    losses = -product_range((falling, rising), (lower - center, upper - center))[0]
    values = np.where(cost == 0, 0.0, cost * tape.evaluate(center))
    leverage = product_range((falling, rising), (np.abs(center), -np.abs(center)))[1]
    expanded = stack.total(values) - stack.total(losses)
    expanded -= BOUND_MARGIN * (stack.total(np.abs(values)) + stack.total(leverage + losses))

    found = np.fmax(*(np.where(np.isfinite(each), each, -np.inf) for each in (natural, expanded)))
    return Enclosure(Bounds(np.where(_are_empty(stack, box), np.inf, found), SEAL), center, losses)


def _are_empty(stack: Stack, box: Box) -> Array:
    """Does some constraint or denominator of a copy miss the box clearly?"""
    tape, (of_limits, of_equalities) = stack.tape, stack.row_owner
    parts = [(tape.inequalities, of_limits), (tape.equalities, of_equalities), (-tape.equalities, of_equalities)]
    parts += [(layer.second, stack.owner[layer.out]) for layer in tape.ratio_layers()]
    empty = stack.total(box.lower[: tape.inputs] > box.upper[: tape.inputs]) > 0
    for rows, owner in parts:
        most = rows.val * np.where(rows.val > 0, box.upper[rows.col], box.lower[rows.col])
        empty[owner[rows.sum_terms(most) < -EMPTY_MARGIN * rows.sum_terms(np.abs(most))]] = True
    return empty
