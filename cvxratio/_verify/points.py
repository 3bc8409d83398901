"""Accept a point, by evaluating the model there."""

import numpy as np

from .._tape.rows import Array, Rows
from .._tape.sensitivity import costs_of_mending, is_blinded_by_underflow
from .._tape.tape import Tape, arguments
from .cones import contains
from .tolerances import (
    DENOMINATOR_CHANGE,
    EMPTY_MARGIN,
    EPSILON,
    FAINT,
    FAR_OUT,
    FEASIBLE,
    NOISE,
    ROUNDING,
    SAME_VALUE,
)
from .verdicts import SEAL, Feasible

_NO_SHAPE = np.zeros(0)


def accept_point(tape: Tape, x: Array, at_most: Array | float = np.inf) -> Feasible | None:
    """The verdict on the inputs x, or None.

    Each scalar row and each single cone must hold within the change that a small move of the continuous variables
    would make to it. `at_most` limits those moves further; with 0, only rounding is excused.
    """
    z = tape.evaluate(x)
    whole = z[: tape.inputs][tape.integer]
    if z[0] != 1 or (whole != np.round(whole)).any() or not is_in_domain(tape, z):
        return None
    is_exact = meets_constraints(tape, z, ROUNDING * np.abs(z))  # the cheap test, which most points pass
    if not (is_exact or meets_constraints(tape, *_within_tolerance(tape, z, at_most))):
        return None
    if _hides_a_violation(tape, z, at_most, is_exact) or rests_on_rounding(tape, z) or is_blinded_by_underflow(tape, z):
        return None
    return Feasible(z, float(tape.objective.dot(z)[0]), SEAL)


def is_in_domain(tape: Tape, z: Array) -> bool:
    """Does every atom have a value, and is every denominator positive by more than rounding?"""
    denominators = (layer.second for layer in tape.ratio_layers())
    return bool(np.isfinite(z).all()) and all((h.dot_cancelled(z) > 0).all() for h in denominators)


def meets_constraints(tape: Tape, center: Array, radius: Array) -> bool:
    """Can each row and each cone hold, if each slot may lie within its radius of the centre?"""
    parts = [("nonneg", tape.inequalities, _NO_SHAPE), ("zero", tape.equalities, _NO_SHAPE)]
    parts += [(cone.kind, cone.rows, cone.shape) for cone in tape.cones]
    return all(
        contains(kind, shape, rows.dot(center), rows.magnitude(radius)) for kind, rows, shape in parts if rows.count
    )


def within_errors(tape: Tape, z: Array, moves: Array | float = 0.0) -> tuple[Array, Array]:
    """The centre and the radius of the values that each slot takes, by rounding and when the inputs move this much.

    Atoms are evaluated at the moved arguments. Slopes would excuse too much: a root's is infinite at zero, and one
    piece of a maximum may raise it by far more than any can lower it.
    """
    center, radius = z.copy(), ROUNDING * np.abs(z)
    radius[: tape.inputs] += moves
    for layer in tape.layers:
        (a, b), da, db = arguments(layer, center), layer.main.magnitude(radius), layer.second.magnitude(radius)
        outward, inward = a + np.copysign(da, a), a - np.clip(a, -da, da)
        moved = [(a + da, b - db), (a - da, b + db), (outward, b - db), (inward, b + db)]
        if not layer.falls_with_second:
            moved += [(a + da, b + db), (a - da, b - db)]
        values = np.array([z[layer.out], *(layer.value(*point) for point in moved)])
        values = np.where(np.isfinite(values), values, z[layer.out])
        center[layer.out] = (values.min(axis=0) + values.max(axis=0)) / 2
        radius[layer.out] += np.ptp(values, axis=0) / 2
    return center, radius


def _hides_a_violation(tape: Tape, z: Array, at_most: Array | float, is_exact: bool) -> bool:
    """Does a row hold only because its terms are huge? abs(x - 3) >= x + 4 misses by 7 at every distance.

    The other tests let each term err on its own. Here a row is excused only by what a move would truly gain, once
    like terms have cancelled. Beyond the data, where rounding hides their digits, it also pays for its rounding.
    """
    (rows, is_equality), n = tape.curved_limits, tape.inputs
    if not rows.count:
        return False
    gross = tape.terms_behind(rows, z)
    is_far = EPSILON * gross > FEASIBLE * tape.constant_sizes.min(initial=np.inf)
    if is_exact and not is_far.any():
        return False
    violation = np.where(is_equality, np.abs(rows.dot(z)), -rows.dot(z))
    doubtful = (violation > np.where(is_far, -EPSILON, ROUNDING) * gross).nonzero()[0]
    if not len(doubtful):
        return False
    rows, moves = rows.take(doubtful), np.maximum(_moves(tape, z, at_most), FEASIBLE * np.abs(z[:n]))
    slopes = tape.tangent(rows, z).linear_part().merged()
    is_held = slopes.any_term(_held_by_a_lost_term(tape, z)[slopes.col])
    if (is_held & is_far[doubtful]).any():
        return True
    gain = slopes.magnitude(moves)
    # The constants may have such errors too. At a vertical tangent this is infinite, and the other tests decide.
    gain += FEASIBLE * rows.magnitude(tape.gross(1.0 * (np.arange(n) == 0), z))
    rounding = np.where(is_far[doubtful] & (gain > 0), EPSILON, -ROUNDING) * gross[doubtful]
    return bool((violation[doubtful] + rounding > 2 * gain).any())  # twice, for the curvature


def rests_on_rounding(tape: Tape, z: Array) -> bool:
    """Near a pole: would even the cheapest way to mend a tight row's errors change the value or a ratio?

    Near x = 1, rounding lets y <= 1 - x**2 hold with y = 1e-16, and then y / (1 - x) is as large as one likes.
    """
    h, size = Rows.stack([layer.second for layer in tape.ratio_layers()]), np.abs(z)
    if not h.count or h.dot(z).min() >= FAINT * np.r_[0.0, size[1 : tape.inputs], tape.constant_sizes].max():
        return False
    allowed = max(DENOMINATOR_CHANGE * tape.objective.magnitude(size)[0], SAME_VALUE)
    ratios = Rows.of(tape.is_ratio.nonzero()[0], 1 / (1 + size[tape.is_ratio]))
    watched = Rows.stack([tape.objective.times(1 / allowed), ratios, h.times(1 / (DENOMINATOR_CHANGE * h.dot(z)))])
    changes = tape.tangent(watched, z).linear_part().merged()
    price = Rows(tape.width, changes.col, changes.row, changes.val).largest_term(np.abs(changes.val))
    return bool((costs_of_mending(tape, z, price) > 1).any())


def _held_by_a_lost_term(tape: Tape, z: Array) -> Array:
    """Marks the slots of tight linear rows, far beyond the data, with a term that is all but lost.

    At y = 1e14, the least move takes x from y + 2 to y, and so would excuse x**2 - y**2 <= 100 beside x >= y + 2.
    """
    rows = Rows.stack([tape.inequalities, tape.equalities])
    size, is_linear = rows.magnitude(np.abs(z)), ~rows.any_term(rows.col >= tape.inputs)
    is_lost = rows.any_term(rows.faint_terms(np.abs(z), EMPTY_MARGIN)) & (np.abs(rows.dot(z)) <= EMPTY_MARGIN * size)
    is_lost &= is_linear & (size > FAR_OUT * tape.constant_sizes.max(initial=0.0))
    return np.isin(np.arange(tape.width), rows.col[is_lost[rows.row]])


def _moves(tape: Tape, z: Array, at_most: Array | float) -> Array:
    size = np.abs(z[: tape.inputs])
    size[0] = 0.0
    moves = np.minimum(FEASIBLE * size + NOISE * size.max(), at_most)
    moves[0] = moves[tape.integer] = 0.0  # so the M of a big-M row excuses nothing
    return moves


def _within_tolerance(tape: Tape, z: Array, at_most: Array | float) -> tuple[Array, Array]:
    moves = _moves(tape, z, at_most)
    center, radius = within_errors(tape, z, moves)
    denominators = [layer.second for layer in tape.ratio_layers()]
    change = max([(h.magnitude(radius) / h.dot(z)).max() for h in denominators], default=0.0)
    if change > DENOMINATOR_CHANGE:
        return within_errors(tape, z, moves * (DENOMINATOR_CHANGE / change) ** 2)  # a root magnifies moves
    return center, radius
