"""Accept a bound, or that a set is empty.

For any y in the dual cone, cost @ d >= -offset @ y + reduced @ d at every feasible d, where
reduced = cost - matrix' y. Minimising the right side over the proved ranges of d gives a bound that holds however
inexact y is. Where a range has no end, the reduced cost must have the right sign or cancel to rounding.
"""

import numpy as np

from .._tape.intervals import Box
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .cones import contains, into_dual_cone
from .points import accept_point, within_errors
from .tolerances import (
    BOUND_MARGIN,
    CANCELLED,
    DEFAULT_GAP_ABS,
    EMPTY_MARGIN,
    ENDLESS,
    EPSILON,
    ROUNDING,
    SIGN_MARGIN,
    WIDEST_MIP,
)
from .verdicts import SEAL, UNKNOWN, Bound, Feasible

_EMPTY = Bound(np.inf, SEAL)


class Certificate:
    """What a vector of multipliers proves about a program. The vector may be anything."""

    def __init__(self, program: Program, dual: Array, least_reach: Array | float = 0.0) -> None:
        self.program, self.dual, self._least_reach = program, _in_dual_cones(program, dual), least_reach
        matrix, width = program.matrix, len(program.cost)
        products = matrix.val * self.dual[matrix.row]
        self.terms = np.abs(program.cost) + np.bincount(matrix.col, np.abs(products), width)
        self.residual = program.cost - np.bincount(matrix.col, products, width)
        rounding = EPSILON * (CANCELLED + np.sqrt(np.bincount(matrix.col, None, width))) * self.terms
        self.reduced = np.where(np.abs(self.residual) < rounding, 0.0, self.residual)
        self.ranges = program.ranges()
        self.ends = np.where(self.reduced > 0, self.ranges.lower, np.where(self.reduced < 0, self.ranges.upper, 0.0))

    def bound(self) -> Bound:
        """No feasible point costs less."""
        if self.program.hessian is not None:  # forming it squared the condition number, so it is not the user's data
            return UNKNOWN
        return Bound(self._least(BOUND_MARGIN), SEAL)

    def emptiness(self) -> Bound:
        """Infinite if the multipliers show that there is no feasible point. The program must have no cost."""
        return _EMPTY if not self.program.cost.any() and self._least(EMPTY_MARGIN) > 0 else UNKNOWN

    def _least(self, margin: float) -> float:
        parts = np.concatenate([self.reduced * self.ends, -self.program.offset * self.dual])
        nearest = np.abs(self.program.shift) + np.abs(np.clip(0.0, self.ranges.lower, self.ranges.upper))
        # A reduced cost that has cancelled may have either sign, so either end of its range may be the worst.
        farthest = np.maximum(-self.ranges.lower, self.ranges.upper)
        cost = np.abs(self.program.cost).sum()
        size = abs(parts.sum()) / cost if cost else 0.0  # a point of this cost is at least so far out
        reach = np.where(farthest <= ENDLESS * max(size, 1.0), farthest, np.fmax(size, self._least_reach))
        reach = np.where(self.reduced != 0, np.abs(self.ends), reach)
        doubt = (np.abs(self.residual - self.reduced) + EPSILON * self.terms) @ reach
        least = float(parts.sum() - doubt - margin * (np.abs(parts).sum() + self.terms @ nearest))
        return least if np.isfinite(least) else -np.inf


def _in_dual_cones(program: Program, dual: Array) -> Array:
    y = np.where(np.isfinite(dual), dual, 0.0)
    inequalities = slice(program.zero, program.zero + program.nonneg)
    y[inequalities] = np.maximum(y[inequalities], 0.0)
    for kind, rows, shape in program.runs():
        y[rows] = into_dual_cone(kind, shape, y[rows])
    return y


def bound_on_box(box: Box, row: Rows) -> Bound:
    """The least value of one row over proved ranges."""
    if box.is_empty():
        return _EMPTY
    terms = row.val * np.where(row.val > 0, box.lower[row.col], box.upper[row.col])
    return Bound(float(terms.sum() - (len(terms) - 1) * EPSILON * np.abs(terms).sum()), SEAL)


def bound_at_point(tape: Tape, x: Array) -> Bound:
    """The bound on a set that holds no point but x. It is empty only if x misses by more than any rounding."""
    if (point := accept_point(tape, x)) is not None:
        return Bound(point.value - rounding_of_value(tape, point.z), SEAL)
    box = Box.everything(tape.width)
    box.restrict(slice(tape.inputs), x[: tape.inputs], x[: tape.inputs])
    box.propagate(tape)
    limits = [tape.inequalities, tape.equalities, -tape.equalities]
    limits += [rows for layer in tape.layers for rows in layer.domain()]
    if (box.range_of(Rows.stack(limits))[1] < 0).any() or _is_at_a_pole(tape, box) or _misses_a_cone(tape, x):
        return _EMPTY
    return bound_on_box(box, tape.objective)


def _is_at_a_pole(tape: Tape, box: Box) -> bool:
    """Is a divisor nowhere positive by more than rounding?"""
    divisors = [layer.second for layer in tape.ratio_layers()] + [it.main for it in tape.layers if it.has_pole]
    return box.has_vanishing_row(Rows.stack(divisors))


def _misses_a_cone(tape: Tape, x: Array) -> bool:
    """The rows of a cone hold only inputs."""
    return not all(
        contains(cone.kind, cone.shape, cone.rows.dot(x), EMPTY_MARGIN * cone.rows.magnitude(np.abs(x)))
        for cone in tape.cones
    )


def bound_by_mip_solver(program: Program, reported: float, cutoff: float, gap: float, tolerance: float) -> Bound:
    """The bound that a solver reports for a mixed-integer linear program, less what its settings let it overlook.

    It may leave `gap` unexplored, and allows each reduced cost an error of `tolerance`. That error is charged over
    the ranges of the points that cost at most `cutoff`.
    """
    n, matrix, ranges = len(program.cost), program.matrix, program.ranges()
    rows = Rows(matrix.count, matrix.row, matrix.col + 1, matrix.val).plus(program.offset)
    below = Rows(1, np.zeros(n, dtype=np.int64), np.arange(n) + 1, -program.cost).plus(cutoff + gap)
    box = Box(np.r_[1.0, ranges.lower], np.r_[1.0, ranges.upper])
    box.tighten_repeatedly(Rows.stack([rows, -rows.take(np.arange(program.zero)), *[below] * (cutoff < np.inf)]).tidy())
    share = np.abs(matrix.val) / matrix.largest_term(np.abs(matrix.val))[matrix.row]
    if ((share < 1 / WIDEST_MIP) & (share > ROUNDING)).any() or not (
        np.maximum(-box.lower, box.upper) <= WIDEST_MIP
    ).all():
        return UNKNOWN
    return Bound(reported - gap - tolerance * float(np.abs(box.upper - box.lower).sum()), SEAL)


def keeps_its_sign(least: Bound, value: float) -> bool:
    """Is a denominator nonnegative, given a bound on it and a value that it takes?"""
    return least >= -SIGN_MARGIN * abs(value)


def allowed_gap(value: float, gap_rel: float, gap_abs: float | None, at_most: float = np.inf) -> float:
    """How far below the value a bound may be, in a proof. `at_most` makes the default gap_abs smaller."""
    return max(gap_rel * abs(value), min(DEFAULT_GAP_ABS, at_most) if gap_abs is None else gap_abs)


def is_optimal(tape: Tape, point: Feasible, bound: Bound, gap: float) -> bool:
    """Is the bound within the gap of the value, even if rounding has lowered the value?"""
    if not point.value - bound <= gap:
        return False
    rounding = rounding_of_value(tape, point.z)
    is_zero = abs(point.value) <= rounding <= DEFAULT_GAP_ABS  # no relative gap can be asked of such a value
    return is_zero or point.value - bound + rounding <= gap


def rounding_of_value(tape: Tape, z: Array) -> float:
    return float(tape.objective.linear_part().magnitude(within_errors(tape, z)[1])[0]) * EPSILON / ROUNDING
