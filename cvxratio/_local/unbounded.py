"""Look for a ray or a pole along which the objective falls without end. An unbounded subproblem alone shows nothing."""

from collections.abc import Iterator

import numpy as np

from .._model.model import Model
from .._model.points import Point, evaluate, has_pole
from .._model.repair import RESTORED, restored, verified
from .._settings import FAR, MINOR, NEAR_ROUNDING, RESOLUTION, SOLVER_ERROR
from .._tape.layers import Borrowed
from .._tape.rows import Array, Rows
from .._verify.tolerances import EPSILON
from .._verify.unbounded import accept_pole, accept_ray
from .._verify.verdicts import Unbounded

_LAGGING = MINOR, SOLVER_ERROR, 0.0  # variables that moved less than such a share of the furthest may have converged
_STRAIGHTENED = 1e20  # sizes; so far out, constants are lost in rounding, and a feasible point is a direction
_MOST_RAYS = 10  # variables that are moved alone, for trial points
_DISTANCES = np.logspace(2, 14, 7)  # of trial points, in sizes
_FURTHER = (10.0, FAR)  # so many moves further out, the value must still be better
_LEVELLED_OFF = 1e11  # sizes; beyond them such a gain is lost in rounding


def ray_through(model: Model, x: Array, y: Point, beyond: float = FAR) -> Unbounded | None:
    """Try the ray that goes on from y as the move from x to y did."""
    n = model.tape.inputs
    if not y.feasible or model.distance(_endless_part(model, y.z[:n])) <= beyond:
        return None
    move = _endless_part(model, (y.z - x)[:n])
    if (
        not move.any()
        or model.box.range_of(model.tape.objective)[0][0] > -np.inf
        or (start := verified(model, y)) is None
    ):
        return None
    share = np.abs(move) / model.scaling.size[:n] / model.distance(move)
    for moving in {(share > least).tobytes(): share > least for least in _LAGGING}.values():
        direction = _straightened(model, start.z[:n], move * moving) * (model.distance(start.z) / model.distance(move))
        if found := accept_ray(model.tape, model.box, start, _whole(model, direction)):
            return found
    # Where the feasible directions narrow to one, iterates only approach it. It is usually a round one.
    longest = np.abs(move).max()
    return accept_ray(model.tape, model.box, start, _whole(model, np.round(move / longest, 3) * longest))


def pole_near(model: Model, x: Point, y: Point) -> Unbounded | None:
    """Try the segment from x to y, if a denominator is all but zero at y."""
    n, h = model.tape.inputs, model.ratios.h
    end, size = y.z[:n].copy(), model.scaling.size[:n]
    for bound in (model.bounds.lower[:n], model.bounds.upper[:n]):
        # Interior-point solvers stop just short of a bound.
        end = np.where(np.abs(end - bound) <= SOLVER_ERROR * size, bound, end)
    z = model.tape.evaluate(end)
    vanishing = ~(h.dot(z) > RESOLUTION * np.abs(h.dot(x.z)))
    if not (vanishing.any() or has_pole(model, z, RESOLUTION)) or (start := verified(model, x)) is None:
        return None
    at_pole = restored(
        model, evaluate(model, end), zeros=h.take(np.array([np.nan_to_num(h.dot(z) / h.dot(x.z)).argmin()]))
    )
    return accept_pole(model.tape, model.box, start, end) or accept_pole(model.tape, model.box, start, at_pole.z)


def remote_points(model: Model, x: Array, distances: Array = _DISTANCES) -> Iterator[Point]:
    """Points far from x along vast ranges. A gentle slope shows there, as may a distant feasible set."""
    if _has_costly_values(model):
        return
    n, size = model.tape.inputs, np.maximum(np.abs(x), model.scaling.size)
    starts_inside = evaluate(model, x).admissible
    for sign, ends in ((1.0, model.box.upper), (-1.0, model.box.lower)):
        endless = (np.abs(ends[:n] - x[:n]) > FAR * size[:n]).nonzero()[0]
        for moved in [*endless[:_MOST_RAYS, None], endless][: len(endless) + (len(endless) > 1)]:
            for distance in distances:
                z = x.copy()
                z[moved] += sign * distance * (size if len(moved) == 1 else model.scaling.size)[moved]
                yield (point := evaluate(model, z))
                if starts_inside and not point.admissible and point.value < np.inf:  # the set is convex
                    break


def way_to_infinity(model: Model, z: Array, start: Array | None) -> Array | None:
    """A move from z that still gains when it is repeated many times. Absurdly far out, it need only not lose."""
    n, size = model.tape.inputs, model.scaling.size[: model.tape.inputs]
    outward = _endless_part(model, np.r_[0.0, z[1:n]])
    if (distance := model.distance(outward)) < 1 or _has_costly_values(model):
        return None
    is_far, noise = distance > _LEVELLED_OFF, NEAR_ROUNDING * float(np.abs(model.cost * z)[1:].sum())

    def goes_on(point: Point) -> bool:
        gain = model.cost @ (z - point.z)
        if is_far:  # a point with no value has run out of digits
            return point.value == np.inf or (point.feasible and gain >= -noise)
        return point.violation <= RESTORED and gain > noise

    moves = [outward * (np.abs(outward) > _LAGGING[0] * distance * size), outward]
    for move in moves + ([] if start is None else [_endless_part(model, (z - start)[:n])]):
        if model.distance(move) >= distance / 2 and all(goes_on(evaluate(model, z[:n] + k * move)) for k in _FURTHER):
            return move
    return None


def is_on_a_plateau(model: Model, point: Point) -> bool:
    """Is the point far out, where the objective has levelled off?"""
    n = model.tape.inputs
    outward = _endless_part(model, np.r_[0.0, point.z[1:n]])
    if model.distance(outward) < FAR or not len(model.ratios.slots):
        return False
    further = model.cost @ model.tape.evaluate(point.z[:n] + _FURTHER[0] * outward)
    return bool(abs(further - point.value) < MINOR * abs(point.value))


def _has_costly_values(model: Model) -> bool:
    return any(isinstance(layer, Borrowed) and layer.function.by_solving for layer in model.tape.layers)


def _straightened(model: Model, base: Array, move: Array) -> Array:
    """A move like this one that no row objects to, however long it goes on."""
    length = _STRAIGHTENED * model.distance(base) / model.distance(move)
    far = evaluate(model, base + length * move)
    # An atom's argument that all but stays, as in a singular quadratic form, must stay exactly.
    rows = Rows.stack([part for layer in model.tape.layers for part in (layer.main, layer.second)]).linear_part()
    linear = rows.where(~rows.any_term(rows.col >= len(move))[rows.row])
    flat = linear.take((np.abs(linear.dot(move)) < MINOR * linear.magnitude(np.abs(move))).nonzero()[0])
    if far.violation > RESTORED or flat.count:
        far = restored(model, far, length * np.abs(move), flat)
    return np.where(move == 0, 0.0, (far.z[: len(base)] - base) / length)


def _whole(model: Model, direction: Array) -> Array:
    """Integers must move by whole steps. Nonconvexity 1 / EPSILON every number is whole."""
    steps = np.abs(direction[model.tape.integer & (direction != 0)])
    return direction * 2.0 ** np.ceil(-np.log2(EPSILON * steps.min())) if len(steps) else direction


def _endless_part(model: Model, move: Array) -> Array:
    n = len(move)
    return np.where(np.isinf(np.where(move > 0, model.box.upper[:n], model.box.lower[:n])), move, 0.0)
