"""Turn a solver's dual vector into one that the verifier can accept.

Along a range with no end, or a vast one, any error in a reduced cost ruins the bound. A solver leaves errors of 1e-9.
Least squares on the multipliers, each in units of its own size, cancels them if a true certificate is near.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._model.supports import touching_planes
from .._scaling.projection import shortest_step
from .._scaling.sizes import usable
from .._settings import FAR, RESOLUTION, SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._verify.bounds import Certificate
from .._verify.verdicts import Bound

_ROUNDS, _PATIENCE = 6, 3  # steps in all, and steps in which the error must halve
_AWAY = 1e3  # of a reduced cost
_BEYOND_THE_POINT = 100  # along an endless range, rounding is charged so many times as far as the solver went
_HOPELESS = 1e-4  # an error this large, beside the largest multiplier or cost, is no solver's noise


def proved_bound(
    program: Program, point: Array, dual: Array, on_step: Callable[[], None] = lambda: None
) -> tuple[Bound, Array]:
    """The bound that a solver's answer leads to, and the reduced costs behind it. `on_step` counts the work."""
    if program.factored is None:
        certificate = _corrected(program, dual, point, on_step)
        return certificate.bound(), certificate.reduced
    cost, roots, center = program.factored()
    at = roots.dot(point) + center
    conic = _with_epigraph(program, cost, roots, center)
    certificate = _corrected(conic, np.r_[dual, 1.0, at @ at, -2 * at], np.append(point, at @ at), on_step)
    return certificate.bound().rescaled(1.0, -float(center @ center)), certificate.reduced[:-1]


def proved_emptiness(program: Program, ray: Array) -> Bound:
    nothing = np.zeros(len(program.cost))
    program, ray = program.minimising(nothing), ray / np.abs(ray).max(initial=0.0)
    bound = _corrected(program, ray, nothing).emptiness()
    if bound < np.inf and (np.abs(np.clip(0.0, program.ranges().lower, program.ranges().upper)) > FAR).any():
        # Rows that contradict each other push the ranges ever further out, where their rounding drowns the proof.
        return _corrected(replace(program, implied=None), ray, nothing).emptiness()
    return bound


def reduced_costs(program: Program, point: Array, dual: Array) -> Array:
    gradient = program.cost if program.hessian is None else program.cost + program.hessian.dot(point)
    return gradient - program.matrix.weighted_sum(dual, len(gradient))


def duality_gap(program: Program, point: Array, dual: Array) -> float:
    """An estimate of how far the point's value is above the minimum. It proves nothing."""
    reduced, ranges, radius = reduced_costs(program, point, dual), program.ranges(), np.maximum(np.abs(point), 1.0)
    room = np.minimum(np.where(reduced > 0, point - ranges.lower, ranges.upper - point), radius)
    return float(abs(dual @ (program.matrix.dot(point) + program.offset)) + np.abs(reduced * room).sum())


def _corrected(program: Program, dual: Array, point: Array, on_step: Callable[[], None] = lambda: None) -> Certificate:
    # Large multipliers on opposed rows can pass a real error off as rounding. It shows if the minimum lies far out.
    reach = _BEYOND_THE_POINT * np.abs(point)
    best = given = Certificate(program, dual, reach)
    # A loss no larger than the solver's own gap is not worth removing.
    harmless = RESOLUTION * (1 + abs(float(program.cost @ point)))
    if _ruinous(given, point, harmless).any() and point.any():
        harmless += abs(float(given.dual @ (program.matrix.dot(point) + program.offset)))
    if not _ruinous(given, point, harmless).any():
        return given
    largest = max(np.abs(given.dual).max(initial=0.0), np.abs(program.cost).max())
    if np.abs(given.reduced[np.isinf(given.ends)]).max(initial=0.0) > _HOPELESS * largest:
        return given
    # A column that is away from its nearer end should have no reduced cost, whatever its sign.
    room = np.sort([point - given.ranges.lower, given.ranges.upper - point], axis=0)
    between = (room[1] > FAR) & (room[0] > _AWAY * np.abs(given.reduced))
    # A tiny multiplier may belong to a constraint that does not bind.
    for floor in (0.0, SOLVER_ERROR * largest):
        current, held = (
            Certificate(program, given.dual * (np.abs(given.dual) > floor), reach) if floor else given,
            between.copy(),
        )
        errors = []
        for round_ in range(_ROUNDS):
            held |= _ruinous(current, point, harmless)
            errors.append(np.abs(current.reduced[held]).max(initial=0.0))
            if len(errors) > _PATIENCE and errors[-1] > 0.5 * errors[-1 - _PATIENCE]:
                break
            on_step()
            current = Certificate(program, _newton_step(current, held, along_cones=round_ > 0), reach)
            best = max(best, current, key=Certificate.bound)
            if not _ruinous(current, point, harmless).any():
                return best
            if round_ and best is not current and best.bound() > -np.inf:
                break
    return best


def _ruinous(certificate: Certificate, point: Array, harmless: float) -> Array:
    """Marks the columns whose reduced cost is charged over a vast range."""
    distance = np.abs(certificate.ends - point)
    return (distance > FAR) & (np.abs(certificate.reduced) * distance > harmless)


def _newton_step(certificate: Certificate, held: Array, along_cones: bool) -> Array:
    """New multipliers that cancel the held columns. With `along_cones`, those on a cone's boundary stay on it."""
    program, y = certificate.program, certificate.dual
    terms = program.matrix.where(held[program.matrix.col] & (y != 0)[program.matrix.row])
    parts = [Rows(int(held.sum()), (held.cumsum() - 1)[terms.col], terms.row, terms.val)]
    for kind, rows, shape in program.runs() if along_cones else ():
        as_primal = _dual_to_primal(kind, shape, rows)
        parts.append(as_primal.mixed_by(touching_planes(kind, shape, as_primal.dot(y))))
    equations = Rows.stack(parts)
    used, column = np.unique(equations.col, return_inverse=True)
    if not len(used):
        return y
    equations = Rows(equations.count, equations.row, column, equations.val * np.abs(y[equations.col]))
    lengths = usable(np.sqrt(equations.sum_terms(equations.val**2)))
    target = np.zeros(equations.count)
    target[: parts[0].count] = certificate.residual[held]
    moved = y.copy()
    moved[used] += np.abs(y[used]) * np.nan_to_num(
        shortest_step(equations.times(1 / lengths), target / lengths, len(used))
    )
    return np.where(np.abs(moved) < RESOLUTION * np.abs(y), 0.0, moved)


def _dual_to_primal(kind: str, shape: Array, rows: slice) -> Rows:
    """The linear map that takes the dual cones on these rows onto the primal ones."""
    every = np.arange(rows.start, rows.stop)
    factor = np.ones(len(every))
    if kind == "rotated":
        factor[shape.cumsum() - shape] = factor[shape.cumsum() - shape + 1] = 2.0
    elif kind == "pow":
        factor[::3], factor[1::3] = 1 / shape, 1 / (1 - shape)
    elif kind == "exp":  # (u, v, w) goes to (u - v, -u, w)
        place = every - rows.start
        swapped = Rows(
            len(every), np.r_[place[::3], place[1::3]], np.r_[every[1::3], every[::3]], -np.ones(2 * len(shape))
        )
        factor[1::3] = 0.0
        return Rows.of(every, factor) + swapped
    return Rows.of(every, factor)


def _with_epigraph(program: Program, cost: Array, roots: Rows, center: Array) -> Program:
    """The program with a linear cost, and a last variable t >= |roots @ d + center|**2."""
    n, ranges = len(cost), program.ranges()
    return replace(
        program,
        matrix=Rows.stack([program.matrix, Rows.of(np.array([n])), Rows.zeros(1), roots]),
        offset=np.r_[program.offset, 0.0, 1.0, center],
        cones=(*program.cones, ("rotated", roots.count + 2, np.array([roots.count + 2]))),
        bounds=Box(np.append(ranges.lower, 0.0), np.append(ranges.upper, np.inf)),
        cost=np.append(cost, 1.0),
        hessian=None,
        implied=None,
        shift=np.append(program.shift * np.ones(n), 0.0),
    )
