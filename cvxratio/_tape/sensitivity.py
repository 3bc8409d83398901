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
    is_held = _is_held(tape, z, slopes, errors, np.arange(slopes.count) < tape.inequalities.count)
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
    """Does a row on an atom that underflows hold with no slack, and no variable that could give it some?

    10 * exp(-2 * x) >= exp(-x) does so at x = 800.
    """
    rows, is_equality = tape.curved_limits
    if not rows.count or not evaluate_watchfully(tape, z)[1]:
        return False
    is_lost = np.zeros(tape.width, dtype=bool)
    for layer in tape.layers:
        is_lost[layer.out] = (np.abs(z[layer.out]) < TINY) & (not layer.is_quadratic and not layer.kinked)
    is_tight = rows.dot(z) <= ROUNDING * rows.magnitude(np.abs(z)) + TINY
    doubtful = (is_tight & rows.any_term(tape.downstream(is_lost)[rows.col])).nonzero()[0]
    slopes = tape.tangent(rows.take(doubtful), z).linear_part().merged()
    is_held = _is_held(tape, z, slopes, np.full(len(doubtful), TINY), np.ones(len(doubtful), dtype=bool))
    is_held &= ~is_equality[doubtful][slopes.row] | tape.integer[slopes.col]  # u == exp(-x) may be met from zero
    return not slopes.any_term(~is_held & (np.abs(slopes.val) > TINY)).all()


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


def _is_held(tape: Tape, z: Array, slopes: Rows, errors: Array, is_inequality: Array) -> Array:
    """For each term: has its variable no room to mend the row? An equality may need a move either way."""
    box = Box.everything(tape.width)
    box.restrict_by(*single_slots(Rows.stack([tape.inequalities, tape.equalities, -tape.equalities])))
    below, above = (z - box.lower)[slopes.col], (box.upper - z)[slopes.col]
    room = np.where(is_inequality[slopes.row], np.where(slopes.val > 0, above, below), np.fmin(below, above))
    return (room * np.abs(slopes.val) < errors[slopes.row]) | tape.integer[slopes.col]


def _least_of_others(rows: Rows, per_term: Array, alone: float) -> Array:
    """For each term, the least value among the other terms of its row."""
    order = np.lexsort((per_term, rows.row))
    first = rows.row[order].searchsorted(rows.row)
    other = first + (order[first] == np.arange(len(order)))
    has_other = np.bincount(rows.row)[rows.row] > 1
    return np.where(has_other, per_term[order[other * has_other]], alone)
