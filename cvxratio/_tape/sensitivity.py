"""How the errors in tight constraints travel from one variable to the next."""

import numpy as np

from .._verify.tolerances import CLEAR_GAIN, ROUNDING
from .rows import Array, Rows
from .tape import Tape

_LONGEST_CHAIN = 4  # constraints in a row through which an error is followed


def costs_of_mending(tape: Tape, z: Array, price: Array) -> Array:
    """What it costs to remove the errors of each tight row by its cheapest variable, at a `price` for a unit move.

    To move a variable also costs the mending of its other rows, each by its cheapest other variable.
    """
    slopes, errors = _tight_rows(tape, z)
    passed_on = np.zeros(len(slopes.val))
    for _ in range(_LONGEST_CHAIN):
        elsewhere = np.bincount(slopes.col, passed_on, tape.width)[slopes.col] - passed_on
        cost = (price[slopes.col] + np.maximum(elsewhere, 0.0)) / slopes.val
        passed_on = slopes.val * _least_of_others(slopes, cost, alone=0.0)
    return errors[slopes.row] * np.minimum(cost, _least_of_others(slopes, cost, alone=np.inf))


def unseen_moves(tape: Tape, z: Array) -> Array:
    """How much of each input a tight row might owe to errors: its own, or those that other variables bring in."""
    (slopes, errors), unseen = _tight_rows(tape, z), np.zeros(tape.width)
    for _ in range(_LONGEST_CHAIN):
        blur = (errors + slopes.magnitude(unseen))[slopes.row] / slopes.val
        np.maximum.at(unseen, slopes.col, np.fmin(blur, np.abs(z[slopes.col])))
    return unseen[: tape.inputs]


def _tight_rows(tape: Tape, z: Array) -> tuple[Rows, Array]:
    """The sizes of their slopes, and by how much each may be violated. Bounds on one variable hold exactly."""
    rows = Rows.stack([tape.inequalities, tape.equalities, *(cone.pooled() for cone in tape.cones)])
    values, every = rows.dot(z), np.arange(rows.count)
    is_inequality, is_cone = every < tape.inequalities.count, every >= tape.inequalities.count + tape.equalities.count
    violation = np.where(is_inequality, np.maximum(-values, 0.0), np.abs(values) * ~is_cone)
    errors = violation + ROUNDING * tape.terms_behind(rows, z)
    # The mending of another row could use up a small slack.
    is_slack = is_inequality & (values > CLEAR_GAIN * errors.max(initial=0.0))
    is_bound = rows.sum_terms((rows.col > 0) + 1.0 * (rows.col >= tape.inputs)) == 1
    slopes = tape.tangent(rows.where(~(is_slack | is_bound)[rows.row]), z).linear_part().tidy()
    return slopes.with_values(np.abs(slopes.val)), errors


def _least_of_others(rows: Rows, per_term: Array, alone: float) -> Array:
    """For each term, the least value among the other terms of its row."""
    order = np.lexsort((per_term, rows.row))
    first = rows.row[order].searchsorted(rows.row)
    other = first + (order[first] == np.arange(len(order)))
    has_other = np.bincount(rows.row)[rows.row] > 1
    return np.where(has_other, per_term[order[other * has_other]], alone)
