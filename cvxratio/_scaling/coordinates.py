"""Change coordinates where the user's would hide the data from the solvers' tolerances."""

from dataclasses import replace

import numpy as np

from .._settings import DEPENDENT, MINOR, VANISHING
from .._tape.intervals import Box
from .._tape.layers import Norm, Squares
from .._tape.rows import TINY, Array, Rows, single_slots
from .._tape.tape import Tape
from .._verify.tolerances import EPSILON, ROUNDING

_MOST_ENTRIES = 200_000
# A scene must be this much smaller than its distance from the origin, and yet more than rounding.
_NEAR, _ROUNDING = 3e-2, 1e-11
# A difference of this share of the variables is too fine for the solvers; one of that share may be rounding.
_FINE, _BLURRED = 1e-5, 1e-13
# Singular values, relative to the largest: a valley, one too flat for a proof, and none at all.
_FLAT, _TOO_FLAT, _SINGULAR = 1e-4, 1e-9, 2e-15


def recentred(tape: Tape) -> Tape:
    """The tape in x - origin, if all its affine arguments nearly vanish at one distant point, as on a map."""
    origin = _common_point(tape)
    if origin is None or _swamps_a_limit(tape, origin) or _loses_integer_points(tape, origin):
        return tape
    return shifted(tape, origin)


def with_centred_ratios(tape: Tape) -> Tape:
    """In a residual f / h - y, the ratio becomes (f - y * h) / h. Otherwise its size would be that of y."""
    squared = Rows.stack([layer.main for layer in tape.layers if isinstance(layer, Squares | Norm)])
    slot, slope, constant = single_slots(squared)
    target = np.zeros(tape.width)
    target[slot[slot > 0]] = (-constant / slope)[slot > 0]
    target *= tape.is_ratio
    for layer in tape.ratio_layers():
        target[layer.out] *= ~layer.second.any_term(layer.second.col >= tape.inputs)  # f would take on h's curvature
    if not target.any():
        return tape
    target[0] = 1.0
    tape = tape.rewritten(lambda rows: rows.linear_part().plus(rows.dot_cancelled(target)))
    for layer in tape.ratio_layers():
        layer.main = (layer.main - layer.second.times(target[layer.out])).tidy()
    return tape


def shifted(tape: Tape, origin: Array) -> Tape:
    """The inequalities are eased by the rounding of the shift, which beside their new terms would pass for data."""
    shift = np.pad(origin, (0, tape.width - tape.inputs))
    moved = tape.rewritten(lambda rows: rows.plus(rows.dot(shift)))
    eased = moved.inequalities.plus(_rounding_of_shift(tape, tape.inequalities, origin)).tidy()
    return replace(moved, inequalities=eased, origin=tape.origin + origin)


def rounded_equalities(tape: Tape, origin: Array | float) -> Rows:
    """Those that a shift rounds. They cannot be eased, so if they are redundant it may set them at odds."""
    return tape.equalities.take(_rounding_of_shift(tape, tape.equalities, origin).nonzero()[0])


def _rounding_of_shift(tape: Tape, rows: Rows, origin: Array | float) -> Array:
    """An origin has few digits, so a row with whole coefficients has none, unless its constant is a rounded sum."""
    terms = rows.where((rows.col > 0) & (rows.col < tape.inputs))
    is_rounded = terms.any_term(terms.val % 1 != 0) | (
        (terms.sum_terms(terms.col > 0) > 1) & (rows.constants() % 1 != 0)
    )
    return 2 * EPSILON * terms.magnitude(np.abs(origin) * np.ones(tape.inputs)) * is_rounded


def _loses_integer_points(tape: Tape, origin: Array) -> bool:
    """Whether one meets an equality may hang on the last digits."""
    return bool(np.isin(rounded_equalities(tape, origin).col, tape.integer.nonzero()[0]).any())


def distant_corner(tape: Tape, box: Box, bounds: Box) -> Array | None:
    """The box's corner nearest to zero, if the constraints draw fine distinctions far out, as between timestamps."""
    corner = np.clip(0.0, box.lower, box.upper)
    corner[0], corner[tape.inputs :] = 0.0, 0.0
    if not corner.any() or not np.isfinite(corner).all():
        return None
    distance, rows = np.abs(corner), _limits_and_arguments(tape)
    constants, terms = np.abs(rows.constants()), rows.magnitude(distance)
    fine = (constants > MINOR * _BLURRED * terms) & (np.abs(rows.dot(corner)) + constants < _FINE * terms)
    # Without a stated bound, a narrow range may be a single value and its rounding.
    stated, width = (box.lower == bounds.lower) | (box.upper == bounds.upper), box.upper - box.lower
    narrow = stated & (width > 10 * _BLURRED * distance) & (width < _FINE * distance)
    if not len(far := np.r_[rows.largest_term(distance[rows.col])[fine], distance[narrow]]):
        return None
    corner = np.where(distance > MINOR * far.min(), corner, 0.0)[: tape.inputs]
    # Few digits keep the shifted constants exact.
    step = 2.0 ** np.floor(np.log2(np.abs(corner) * _BLURRED + TINY))
    step = np.where(tape.integer, np.maximum(step, 1.0), step)
    corner = np.round(corner / step) * step
    return None if _loses_integer_points(tape, corner) else corner


def keeps_its_digits(tape: Tape, size: Array) -> bool:
    """Was the rounding of the coefficients still negligible after they were multiplied by a distant origin?"""
    origin = np.zeros(tape.width)
    origin[: tape.inputs] = np.abs(tape.origin)
    rows = _limits_and_arguments(tape)
    return bool(
        (
            EPSILON / 2 * rows.where(rows.val != rows.val.round()).magnitude(origin) <= VANISHING * rows.magnitude(size)
        ).all()
    )


def valley_basis(tape: Tape, box: Box) -> tuple[Array, bool] | None:
    """A basis that widens a long, flat valley in the unbounded variables, and whether rounding allows a proof.

    A polynomial in calendar years has such a valley. Solvers stop anywhere along it.
    """
    n = tape.inputs
    endless = (np.isinf(box.upper[:n] - box.lower[:n]) & ~tape.integer).nonzero()[0]
    rows = Rows.stack([tape.objective, tape.equalities, *_arguments(tape)]) if len(endless) > 1 else None
    if rows is None or max(rows.count, n) * n > _MOST_ENTRIES:
        return None
    given = _dense(rows, n)[:, endless]
    matrix, columns = given.copy(), np.ones(len(endless))
    for _ in range(3):
        columns /= np.abs(matrix * columns).max(axis=0) + 1.0 * ~matrix.any(axis=0)
        matrix /= np.abs(matrix * columns).max(axis=1, keepdims=True) + TINY
    _, values, directions = np.linalg.svd(matrix * columns, full_matrices=len(matrix) < len(endless))
    values = np.r_[values / (values[0] or 1.0), np.zeros(len(endless) - len(values))]
    if values.min() < _SINGULAR and _varies_in_its_last_digits(given):
        return np.eye(n), False
    values[values < _SINGULAR] = 1.0
    if values.min() > _FLAT:
        return None
    basis = np.eye(n)
    basis[np.ix_(endless, endless)] = columns[:, None] * directions.T / values
    return basis, bool(values.min() > _TOO_FLAT)


def _varies_in_its_last_digits(matrix: Array) -> bool:
    """Timestamps in microseconds do. Beside a constant they look like a repeated column, and are none."""
    size = np.abs(matrix)
    spread = 1 - size.min(axis=0, initial=np.inf, where=size > 0) / size.max(axis=0)
    return bool(((spread > 2 * EPSILON) & (spread < _TOO_FLAT)).any())


def in_basis(tape: Tape, basis: Array) -> Tape:
    n = tape.inputs

    def change(rows: Rows) -> Rows:
        before = _dense(rows, n)
        matrix = before @ basis
        row, col = (np.abs(matrix) > ROUNDING * (np.abs(before) @ np.abs(basis))).nonzero()
        return rows.where(rows.col >= n) + Rows(rows.count, row, col, matrix[row, col])

    stated = Box.everything(tape.width)
    stated.restrict_by(*single_slots(tape.inequalities))
    return replace(tape.rewritten(change), basis=basis, stated_bounds=(stated.lower[:n], stated.upper[:n]))


def _arguments(tape: Tape) -> list[Rows]:
    return [part for layer in tape.layers for part in (layer.main, layer.second)]


def _limits_and_arguments(tape: Tape) -> Rows:
    return Rows.stack([tape.inequalities, tape.equalities, *_arguments(tape)])


def _dense(rows: Rows, n: int) -> Array:
    """The coefficients of the inputs."""
    terms = rows.where(rows.col < n)
    return np.bincount(terms.row * n + terms.col, terms.val, rows.count * n).reshape(-1, n).astype(float)


def _swamps_a_limit(tape: Tape, origin: Array) -> bool:
    """Would the shift round away a constraint's constant? The shifted model would then be another one."""
    rows = Rows.stack([tape.inequalities, tape.equalities])
    constants, terms = np.abs(rows.constants()), rows.magnitude(np.pad(np.abs(origin), (0, tape.width - tape.inputs)))
    return bool(((constants > 0) & (EPSILON * terms > _FINE * constants)).any())


def _common_point(tape: Tape) -> Array | None:
    rows, n = Rows.stack(_arguments(tape)), tape.inputs
    if rows.count < n or rows.count * n > _MOST_ENTRIES:
        return None
    matrix = _dense(rows, n)[rows.any_term(rows.col > 0) & ~rows.any_term(rows.col >= n)]
    if len(matrix) < n or not matrix[:, 0].any():
        return None
    A, b = matrix[:, 1:], matrix[:, 0]
    columns = np.abs(A).max(axis=0) + TINY
    lengths = np.abs(A / columns).max(axis=1)
    point = np.linalg.lstsq(A / columns / lengths[:, None], -b / lengths, rcond=DEPENDENT)[0] / columns
    left = (np.abs(A @ point + b) / lengths).max() / (np.abs(b) / lengths).max()
    if not _ROUNDING < left < _NEAR:
        return None
    # Few digits keep the shifted bounds exact.
    step = 2.0 ** np.floor(np.log2(left * np.abs(point * columns).max() / columns / 8))
    step = np.where(tape.integer[1:], np.maximum(step, 1.0), step)
    return np.r_[0.0, np.round(point / step) * step]
