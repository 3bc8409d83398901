"""Challenge a bound with cheap points, on the tape as it was first read.

A bound rests on every rewrite and envelope before it. Where one of those has been wrong, the bound was grossly so, and
a few hundred corners and samples showed it.
"""

from functools import lru_cache

import numpy as np

from .._tape.intervals import Box
from .._tape.layers import Borrowed
from .._tape.rows import Array, single_slots
from .._tape.tape import Tape
from .._verify.bounds import rounding_of_value
from .._verify.points import accept_point
from .._verify.tolerances import FEASIBLE

_FEWEST_POINTS, _MOST_POINTS = 16, 256
_WORK, _BORROWED_WORK = 30_000, 500  # in coefficients: for all the points, and for one value of a borrowed atom
_FARTHEST = 100.0  # sizes, along an endless range; and the nearest is as many times less


def counterexample(tape: Tape, sides: Array, near: Array | None, size: Array, level: float) -> Array | None:
    """The inputs of a feasible point whose value is below the level, if one is found.

    `sides` holds the sign that each denominator must have, or 0. Some of the points lie around the inputs `near`.
    """
    borrowed = [layer for layer in tape.layers if isinstance(layer, Borrowed)]
    if any(layer.function.by_solving for layer in borrowed):
        return None
    work = tape.width + tape.count_terms() + len(tape.inequalities.val) + len(tape.equalities.val)
    work += _BORROWED_WORK * sum(layer.count for layer in borrowed)
    z = tape.evaluate_with_any_signs(_trials(tape, near, size, min(max(_WORK // work, _FEWEST_POINTS), _MOST_POINTS)))
    values = tape.objective.dot(z)[0]
    if not (below := values < level).any():
        return None
    z, values = z[:, below], values[below]
    likely = np.isfinite(z).all(axis=0) & (tape.inequalities.dot(z) >= 0).all(axis=0)
    if (rows := tape.equalities).count:
        likely &= (np.abs(rows.dot(z)) <= FEASIBLE * rows.with_values(np.abs(rows.val)).dot(np.abs(z))).all(axis=0)
    for layer in tape.ratio_layers() if sides.any() else ():
        likely &= (sides[layer.out, None] * layer.second.dot(z) >= 0).all(axis=0)
    best = z[:, likely][:, values[likely].argsort()[:2]]
    return next((point[: tape.inputs] for point in best.T if _is_feasible_below(tape, point, level)), None)


def _trials(tape: Tape, near: Array | None, size: Array, count: int) -> Array:
    """A column for each point. Each entry is at an end of its stated range, anywhere within it, or as it is `near`."""
    n, box = tape.inputs, Box.everything(tape.width)
    box.restrict_by(*single_slots(tape.inequalities))
    box.round_inward(tape.integer)
    lower, upper = box.lower[:n, None], box.upper[:n, None]
    center = np.clip(0.0, lower, upper) if near is None else near[:, None]
    share, step, stays = _random_numbers(n, count)
    x = np.where(upper - lower < np.inf, lower + share * (upper - lower), center + step * size[:, None])
    x = np.where(stays, center, x)
    if tape.equalities.count and tape.equalities.count * n <= _WORK and not tape.integer.any():
        rows = tape.equalities
        linear = rows.where(~rows.any_term(rows.col >= n)[rows.row]).matrix(n).toarray()
        x[1:] -= np.linalg.pinv(linear[:, 1:]) @ (linear @ x)
    x = np.minimum(np.maximum(x, lower), upper)
    return np.where(tape.integer[:, None], np.round(x), x) if tape.integer.any() else x


@lru_cache(maxsize=4)
def _random_numbers(n: int, count: int) -> tuple[Array, Array, Array]:
    """Shares of a finite range, a third of them at each end; steps along an endless one; and the entries that stay."""
    first, second, third = np.random.default_rng(0).uniform(-1, 1, (3, n, count))
    share = np.clip((3 * first + 1) / 2, 0.0, 1.0)
    return share, np.sign(first) * _FARTHEST**second, third > np.linspace(-1, 3, count)


def _is_feasible_below(tape: Tape, z: Array, level: float) -> bool:
    signed = tape.copy()
    for layer in signed.ratio_layers():
        layer.negate(layer.second.dot(z) < 0)
    point = accept_point(signed, z, at_most=0.0)
    return point is not None and point.value + rounding_of_value(signed, point.z) < level
