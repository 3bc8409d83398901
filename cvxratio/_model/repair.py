"""Remove small violations, so that no point owes its value to the feasibility tolerance."""

from dataclasses import replace

import numpy as np

from .._scaling.projection import shortest_step
from .._scaling.sizes import usable
from .._tape.rows import Array, Rows
from .model import Model
from .points import Point, judge, value_scale

_ROUNDS = 6
_ROUNDING = 2e-15  # of a row's terms
_HARMLESS = 1e-5  # of the value


def settled(model: Model, point: Point) -> Point:
    """The point itself, unless its violations pay. Then a repaired one, or failing that, itself as infeasible.

    With y <= x and both near 1e9, a violation of 50 is within tolerance, and may be all that y - x consists of.
    """
    if not 0 < point.violation <= 1:
        return point
    n, rows = model.tape.inputs, model.constraint_rows
    held, z, found = np.arange(rows.count) >= model.inequalities.rows.count, point.z, point
    loss = 0.0
    for round_ in range(_ROUNDS):
        values = rows.dot(z)
        broken = np.where(held, np.abs(values), -values) > _ROUNDING * rows.magnitude(np.abs(z))
        if not broken.any():
            break
        held |= broken
        free = (z[:n] > model.bounds.lower[:n]) & (z[:n] < model.bounds.upper[:n]) & ~model.exact_slots[:n]
        stretch = model.sizes_at(z) if round_ else np.abs(z[:n])  # at first, what is nearly zero stays so
        found = judge(model, z[:n] + step_onto(model, rows.take(held.nonzero()[0]), z, stretch * free))
        z = found.z
        if not np.isfinite(loss := model.cost @ z - point.value):
            return point  # beyond the domain there is no telling
        if loss <= _HARMLESS * abs(point.value) + 1e-13 * model.typical and found.violation <= point.violation:
            return point
    if found.feasible:
        return found
    return replace(point, violation=np.inf) if loss > _HARMLESS * value_scale(model, point.value) else point


def step_onto(model: Model, rows: Rows, z: Array, stretch: Array) -> Array:
    """Gauss-Newton's step in the inputs toward rows = 0. It is the shortest one, in units of `stretch`."""
    slopes, n = model.tape.tangent(rows, z).linear_part(), model.tape.inputs
    slopes = slopes.with_values(slopes.val * stretch[slopes.col]).tidy()
    lengths = usable(np.sqrt(slopes.sum_terms(slopes.val**2)))
    return stretch * np.nan_to_num(shortest_step(slopes.times(1 / lengths), -rows.dot(z) / lengths, n))
