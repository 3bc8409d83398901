"""Accept that the objective is unbounded: feasible points on a line, along which it falls without slowing."""

from itertools import takewhile

import numpy as np

from .._tape.intervals import Box
from .._tape.lines import are_concave, on_line
from .._tape.rows import Array, Rows
from .._tape.sensitivity import is_blinded_by_underflow, unseen_moves
from .._tape.tape import Tape
from .bounds import bound_on_box, rounding_of_value
from .points import is_in_domain, meets_constraints, rests_on_rounding, within_errors
from .tolerances import BEYOND_DATA, CLEAR_GAIN, FAINT, FEASIBLE, ROUNDING, UNDIMINISHED
from .verdicts import SEAL, Feasible, Unbounded

# The powers of ten at which a line is tried. Beyond the last, a square would overflow.
_DECADES = np.r_[0:10, 10:20:2, 20:141:10].astype(float)
_DISTANCES = 10**_DECADES
_LEAST_POINTS, _COMPARED = 7, 4


def accept_ray(tape: Tape, box: Box, start: Feasible, direction: Array) -> Unbounded | None:
    """`box` holds proved ranges. The points are start + t * direction, for ever larger t."""
    n = tape.inputs
    base, direction = start.z[:n], np.r_[0.0, direction[1:n]]
    steps = direction[tape.integer]
    if not direction.any() or (steps != np.round(steps)).any() or _hides_a_term(tape, direction):
        return None
    errors = ROUNDING * tape.terms_behind(limits := tape.curved_limits[0], start.z)
    if ((limits.dot(start.z) < errors) & (errors > tape.constant_sizes.min(initial=np.inf))).any():
        return None  # the start is so far out that a tight row has lost the model's constants
    data = np.abs(np.concatenate([[1.0], *(rows.val for rows in tape.all_rows())]))
    points = _points_on(line := on_line(tape, base, direction), _DISTANCES)
    if bound_on_box(box, tape.objective) > -np.inf or not _falls_without_end(line, points):
        return None
    end = tape.evaluate(base + (move := _DISTANCES[len(points) - 1] * direction))
    is_far = np.abs(move[move != 0]).min() >= BEYOND_DATA * data.max() / data[data > 0].min()
    if not is_far or _curve_hides_a_term(tape, base, move, points) or is_blinded_by_underflow(tape, end):
        return None
    return None if rests_on_rounding(tape, end) else Unbounded(base, direction, SEAL)


def accept_pole(tape: Tape, box: Box, start: Feasible, pole: Array) -> Unbounded | None:
    """The points lie between the start and the pole, ever nearer to the pole."""
    n = tape.inputs
    base, direction = np.r_[1.0, pole[1:n]], np.r_[0.0, (start.z[:n] - pole[:n])[1:]]
    if direction[tape.integer].any() or _points_on(line := on_line(tape, base, direction), np.zeros(1)):
        return None
    if bound_on_box(box, tape.objective) > -np.inf or not _falls_without_end(line, _points_on(line, 1 / _DISTANCES)):
        return None
    return None if _has_a_faint_argument(tape, tape.evaluate(base)) else Unbounded(base, direction, SEAL, is_pole=True)


def _has_a_faint_argument(tape: Tape, pole: Array) -> bool:
    """Rounding lets y <= 1 - x**2 hold at x = 1 with y = 1e-16. Only that would make y / (1 - x) unbounded."""
    radius = within_errors(tape, pole, unseen_moves(tape, pole))[1]
    parts = Rows.stack([part for layer in tape.layers for part in (layer.main, layer.second)])
    sizes = np.abs(parts.dot_cancelled(pole))
    return bool(((sizes > 0) & (sizes < CLEAR_GAIN * parts.magnitude(radius))).any())


def _points_on(line: Tape, distances: Array) -> list[Array]:
    """For as long as the model has a value."""
    points = (line.evaluate(np.r_[1.0, t, np.zeros(line.inputs - 2)]) for t in distances)
    return list(takewhile(lambda z: is_in_domain(line, z), points))


def _falls_without_end(line: Tape, points: list[Array]) -> bool:
    """Are all the points feasible, and do the last ones still gain as much in each decade?"""
    if len(points) < _LEAST_POINTS:
        return False
    last = points[-_COMPARED:]
    gains = -np.diff([line.objective.dot(z)[0] for z in last])
    rates = gains / np.diff(_DECADES[: len(points)][-_COMPARED:])
    return (
        bool((rates[1:] >= UNDIMINISHED * rates[:-1]).all())
        and all(gain > CLEAR_GAIN * rounding_of_value(line, z) for gain, z in zip(gains, last[1:], strict=True))
        and _are_feasible(line, points)
    )


def _are_feasible(line: Tape, points: list[Array]) -> bool:
    """Far out, rounding can hide a constant violation, so a row with atoms must hold with its errors against it.

    Two kinds need not. One has errors that are small beside its own constant. The other is concave, so that its slope
    only falls, and it cannot turn negative unless the data are changed by rounding.
    """
    rows, is_equality = line.curved_limits
    is_safe, constants = are_concave(line, rows) & ~is_equality, np.abs(rows.constants())
    for z in points:
        center, radius = within_errors(line, z)
        errors = rows.magnitude(radius)
        is_clear = is_safe | (errors <= FEASIBLE * constants) | (~is_equality & (rows.dot(center) >= errors))
        if not (is_clear.all() and meets_constraints(line, center, radius)):
            return False
    return True


def _hides_a_term(tape: Tape, direction: Array) -> bool:
    """In z <= y - x, with x = y on the ray, a slow growth of z would pass for rounding."""
    rows = Rows.stack(tape.all_rows())
    rows = rows.where(rows.col < tape.inputs)
    faint = rows.any_term(rows.faint_terms(np.abs(direction), FEASIBLE))
    return bool((faint & (rows.dot_cancelled(direction) == 0)).any())


def _curve_hides_a_term(tape: Tape, base: Array, move: Array, points: list[Array]) -> bool:
    """So would one of y in norm(x, 1) <= x - y or in norm(x, y) <= x, though no single row cancels there."""
    (limits, is_equality), n = tape.curved_limits, tape.inputs
    z, last, before = np.r_[base + move, points[-1][n:]], np.abs(points[-1][n:]), np.abs(points[-2][n:])
    growth = np.r_[np.abs(move), last * (last > 2 * before)]
    is_tight = np.abs(limits.dot(z)) <= FAINT * limits.magnitude(np.abs(z))
    tight = limits.where(is_tight[limits.row])
    # A faint term that adds slack to an inequality hides nothing, as the root in y <= x + sqrt(x).
    helps = ~is_equality[tight.row] & (tight.val * np.r_[move, points[-1][n:]][tight.col] > 0)
    sums, feeds = [tight.where(~helps | ~tight.faint_terms(growth, FAINT))], tape.upstream(tight)
    for layer in tape.layers:
        group = layer.main.moved(layer.group, layer.count)
        sums += [rows.where(feeds[layer.out][rows.row]) for rows in (group, layer.second)]
    sums += [cone.pooled() if cone.kind == "soc" else cone.rows for cone in tape.cones]
    return bool(Rows.stack(sums).faint_terms(growth, FAINT).any())
