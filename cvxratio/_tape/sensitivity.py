"""How the errors in tight constraints travel from one variable to the next."""

import numpy as np

from .._verify.tolerances import CLEAR_GAIN, ROUNDING
from .intervals import Box
from .rows import TINY, Array, Rows, single_slots
from .tape import Tape

_LONGEST_CHAIN = 4  # constraints in a row through which an error is followed


def costs_of_mending(tape: Tape, z: Array, price: Array) -> Array:
    """What it costs to remove the errors of each tight row by its cheapest variable, at a `price` for a unit move.

    To move a variable also costs the mending of its other rows, each by its cheapest other variable. One that
    cannot move costs as much as the dearest in its row.
    """
    slopes, errors = _tight_rows(tape, z)
    is_held = _is_held_by_a_bound(tape, z, slopes, errors)
    slopes, passed_on = slopes.with_values(np.abs(slopes.val)), np.zeros(len(slopes.val))
    for _ in range(_LONGEST_CHAIN):
        elsewhere = np.bincount(slopes.col, passed_on, tape.width)[slopes.col] - passed_on
        cost = (price[slopes.col] + np.maximum(elsewhere, 0.0)) / slopes.val
        cost = np.where(is_held, slopes.largest_term(cost)[slopes.row], cost)
        passed_on = slopes.val * _least_of_others(slopes, cost, alone=0.0)
    return errors[slopes.row] * np.minimum(cost, _least_of_others(slopes, cost, alone=np.inf))


def unseen_moves(tape: Tape, z: Array) -> Array:
    """How much of each input a tight row might owe to errors: its own, or those that other variables bring in."""
    (slopes, errors), unseen = _tight_rows(tape, z), np.zeros(tape.width)
    for _ in range(_LONGEST_CHAIN):
        blur = (errors + slopes.magnitude(unseen))[slopes.row] / np.abs(slopes.val)
        np.maximum.at(unseen, slopes.col, np.fmin(blur, np.abs(z[slopes.col])))
    return unseen[: tape.inputs]


def is_blinded_by_underflow(tape: Tape, z: Array) -> bool:
    """Does a row hold with no slack and no slope, where an atom underflows? 10 * exp(-2 * x) >= exp(-x) does at 800."""
    rows = tape.curved_limits[0]
    if not rows.count or not evaluate_watchfully(tape, z)[1]:
        return False
    tight = rows.take((rows.dot(z) <= ROUNDING * rows.magnitude(np.abs(z)) + TINY).nonzero()[0])
    slopes, ones = tape.tangent(tight, z).linear_part(), np.ones(tape.width)
    return bool((slopes.merged().magnitude(ones) <= ROUNDING * slopes.magnitude(ones) + TINY).any())


def evaluate_watchfully(tape: Tape, x: Array) -> tuple[Array, bool]:
    """z, and whether an atom underflows there."""
    flagged = []
    with np.errstate(under="call", call=lambda *_: flagged.append(True)):
        return tape.evaluate(x), bool(flagged)


def _tight_rows(tape: Tape, z: Array) -> tuple[Rows, Array]:
    """Their slopes, and by how much each may be violated. Bounds on one variable hold exactly."""
    rows = Rows.stack([tape.inequalities, tape.equalities, *(cone.pooled() for cone in tape.cones)])
    values, every = rows.dot(z), np.arange(rows.count)
    is_inequality, is_cone = every < tape.inequalities.count, every >= tape.inequalities.count + tape.equalities.count
    violation = np.where(is_inequality, np.maximum(-values, 0.0), np.abs(values) * ~is_cone)
    errors = violation + ROUNDING * tape.terms_behind(rows, z)
    # The mending of another row could use up a small slack.
    is_slack = is_inequality & (values > CLEAR_GAIN * errors.max(initial=0.0))
    is_bound = rows.sum_terms((rows.col > 0) + 1.0 * (rows.col >= tape.inputs)) == 1
    is_whole = np.pad(tape.integer, (0, tape.width - tape.inputs))
    is_bound |= rows.any_term(is_whole[rows.col]) & ~rows.any_term(rows.col >= tape.inputs)  # as a big-M row is
    return tape.tangent(rows.where(~(is_slack | is_bound)[rows.row]), z).linear_part().tidy(), errors


def _is_held_by_a_bound(tape: Tape, z: Array, slopes: Rows, errors: Array) -> Array:
    """For each term: has its variable no room to mend the row? An equality may need a move either way."""
    box = Box.everything(tape.width)
    box.restrict_by(*single_slots(Rows.stack([tape.inequalities, tape.equalities, -tape.equalities])))
    below, above = (z - box.lower)[slopes.col], (box.upper - z)[slopes.col]
    room = np.where(slopes.row < tape.inequalities.count, np.where(slopes.val > 0, above, below), np.fmin(below, above))
    return (room * np.abs(slopes.val) < errors[slopes.row]) | tape.integer[slopes.col]


def _least_of_others(rows: Rows, per_term: Array, alone: float) -> Array:
    """For each term, the least value among the other terms of its row."""
    order = np.lexsort((per_term, rows.row))
    first = rows.row[order].searchsorted(rows.row)
    other = first + (order[first] == np.arange(len(order)))
    has_other = np.bincount(rows.row)[rows.row] > 1
    return np.where(has_other, per_term[order[other * has_other]], alone)
