"""Remove a point's small violations, so that it owes nothing to a tolerance, and submit it to the verifier.

With y <= x and both near 1e9, a solver may be off by 50, and that may be all that y - x consists of.
"""

from collections.abc import Callable

import numpy as np

from .._scaling.projection import shortest_step
from .._scaling.sizes import usable
from .._settings import DEPENDENT, FAR, FEW_ROUNDS, MINOR, RESOLUTION, SOLVER_TOLERANCE
from .._tape.rows import Array, Rows
from .._verify.points import accept_point
from .._verify.tolerances import EPSILON, NOISE, ROUNDING
from .._verify.verdicts import Feasible
from .model import Model
from .points import Point, evaluate, row_violations
from .supports import touching_planes

_ROUNDS_ON_FACE = 3  # after these, variables may leave their bounds
RESTORED = 1e-7  # a violation, in the solvers' tolerances, that is about rounding
_INWARD = np.geomspace(SOLVER_TOLERANCE, MINOR, 4)  # shares of the way to an inner point


def verified(
    model: Model, point: Point, inner: Callable[[], Array | None] = lambda: None, tolerance: float = SOLVER_TOLERANCE
) -> Feasible | None:
    """A point next to this one that the verifier accepts. If possible, it is feasible to rounding.

    `inner` gives a point well inside the convex constraints. It is asked for only if Newton's method fails.
    """
    tape, size, point = model.tape, model.scaling.size[: model.tape.inputs], _without_noise(model, point)
    noise = size / model.distance(point.z)  # beside a vast variable, even noise in another may matter
    if point.violation <= RESTORED and (found := accept_point(tape, point.z, EPSILON * noise)):
        return found

    def best_effort(start: Point) -> Feasible | None:
        end = restored(model, start)
        moves = tolerance * np.minimum(np.abs(start.z[: len(size)]), FAR * size) + NOISE * noise
        candidates = (end, start) if end.violation < start.violation else (start, end)
        return next(filter(None, (accept_point(tape, it.z, moves) for it in candidates if it.feasible)), None)

    found = best_effort(point)
    if found is None and (center := inner()) is not None:
        moved = (evaluate(model, point.z + share * (center - point.z)) for share in _INWARD)
        found = next(filter(None, map(best_effort, moved)), None)
    return found


def _without_noise(model: Model, point: Point) -> Point:
    """Set the variables that are all but zero to zero, if that costs nothing. No relative tolerance excuses them."""
    x = point.z[: model.tape.inputs]
    if not (is_noise := (x != 0) & (np.abs(x) < RESOLUTION * model.scaling.size[: len(x)])).any():
        return point
    clean = evaluate(model, np.where(is_noise, 0.0, x))
    is_as_good = clean.value <= point.value + ROUNDING * model.objective_scale
    return clean if is_as_good and clean.violation <= max(point.violation, RESTORED) else point


def restored(model: Model, point: Point, units: Array | None = None, zeros: Rows | None = None) -> Point:
    """Gauss-Newton steps onto the violated constraints, each the shortest in the given `units` of the inputs.

    The rows in `zeros` are brought to zero too.
    """
    n, rows, bounds = model.tape.inputs, model.constraint_rows, model.bounds
    held = np.arange(rows.count) >= model.inequalities.rows.count
    stuck = model.exact_slots[:n].copy()
    for round_ in range(FEW_ROUNDS):
        z, x = point.z, point.z[:n]
        held |= row_violations(model, z) > EPSILON * rows.magnitude(np.abs(z))
        targets = Rows.stack([rows.take(held.nonzero()[0]), *_cone_targets(model, z), zeros or Rows.zeros()])
        movable = ~stuck & ((round_ >= _ROUNDS_ON_FACE) | ((x > bounds.lower[:n]) & (x < bounds.upper[:n])))
        # At first, what is nearly zero stays so.
        stretch = units if units is not None else model.sizes_at(z) if round_ else np.abs(x)
        moved = x + _newton_step(model, targets, z, stretch * movable)
        stuck |= (moved < bounds.lower[:n]) | (moved > bounds.upper[:n])
        # A number that a step shrinks this much was meant to become zero.
        point = evaluate(model, np.where(np.abs(moved) < RESOLUTION * np.abs(x), 0.0, moved))
        if point.violation <= RESTORED and not (zeros and zeros.dot_cancelled(point.z).any()):
            break
        if np.array_equal(point.z[:n], x) and round_ >= _ROUNDS_ON_FACE:
            break
    return point


def _cone_targets(model: Model, z: Array) -> list[Rows]:
    """Rows that are zero where each violated plane of a cone is met, and each that is just met stays as it is."""
    targets = []
    for cone in model.tape.cones:
        planes = cone.rows.mixed_by(touching_planes(cone.kind, cone.shape, cone.rows.dot(z)))
        targets.append(planes if cone.kind == "zero" else planes.plus(-np.maximum(planes.dot(z), 0.0)))
    return targets


def _newton_step(model: Model, targets: Rows, z: Array, stretch: Array) -> Array:
    slopes = model.tape.tangent(targets, z).linear_part()
    slopes = slopes.with_values(np.nan_to_num(slopes.val * stretch[slopes.col], posinf=0, neginf=0)).tidy()
    lengths, errors = (
        usable(np.sqrt(slopes.sum_terms(slopes.val**2))),
        np.nan_to_num(targets.dot(z), posinf=0, neginf=0),
    )
    if not len(slopes.val):
        return 0 * stretch
    return stretch * np.nan_to_num(shortest_step(slopes.times(1 / lengths), -errors / lengths, len(stretch), DEPENDENT))
