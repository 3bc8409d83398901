"""Check a solver's claims against its own duals.

For any y in the dual cone, cost @ d >= -offset @ y + reduced @ d at every feasible d, where
reduced = cost - matrix' y. Minimising the right side over the variables' ranges gives a bound that
holds however inexact y is. Only where a range is endless must a tolerance stand in.
"""

import numpy as np

from .._tape.program import Program
from .._tape.rows import Array

# Along an endless range the reduced cost must be this small, and is charged over this many sizes.
_NOISE, _DUAL_TOLERANCE, _REACH = 3e-8, 1e-6, 30.0
_BINDING, _TINY = 1e-4, 1e-2
_EMPTY_WITHIN = 1e9  # sizes, along an endless range
_ROUNDING = 1e-13


def dual_bound(program: Program, point: Array, dual: Array) -> tuple[float, Array]:
    """A lower bound on the optimal value, and the reduced costs that it rests on."""
    dual = _signed(program, dual)
    gradient, value = program.cost, -float(program.offset @ dual)
    if program.hessian is not None:
        bend = program.hessian.dot(point)
        gradient, value = gradient + bend, value - float(point @ bend) / 2
    reduced = gradient - program.matrix.weighted_sum(dual, len(gradient))
    ends = _cheapest_ends(program, reduced)
    far = np.isinf(ends)
    if far.any():
        scale = np.maximum(np.abs(point), _likely_reach(program, gradient))
        # A point that is itself far out must be as nearly optimal in its own, larger units.
        stretch = np.maximum(scale / (_REACH * max(1.0, abs(value))), 1.0)
        far &= np.abs(reduced) * stretch <= _noise(program, gradient, dual)
        ends[far] = (point - np.sign(reduced) * _REACH * scale)[far]
    terms = reduced * ends
    rounding = _ROUNDING * float(np.abs(terms).sum() + np.abs(program.offset) @ np.abs(dual))
    bound = value + float(terms.sum()) - rounding
    return (bound if np.isfinite(bound) else -np.inf), np.where(far, 0.0, reduced)


def shows_infeasible(program: Program, ray: Array) -> bool:
    ray = _signed(program, ray)
    reduced = -program.matrix.weighted_sum(ray, len(program.cost))
    ends = _cheapest_ends(program, reduced)
    known = program.implied or program.bounds
    start = np.abs(np.clip(0.0, known.lower, known.upper)).max(initial=1.0)
    far = np.isinf(ends)
    if np.abs(reduced[far]).max(initial=0.0) > _DUAL_TOLERANCE * np.abs(ray).max(initial=0.0):
        return False
    ends = np.where(far, np.sign(ends) * _EMPTY_WITHIN * np.maximum(start, program.natural), ends)
    terms = np.concatenate([reduced * ends, -program.offset * ray])
    return bool(terms.sum() > 1e-11 * (np.abs(terms).sum() + np.abs(ray).sum()))


def _likely_reach(program: Program, gradient: Array) -> Array:
    """How large each d may well be. One whose coefficients are all tiny was given too small a size."""
    matrix = program.matrix
    weight = np.abs(gradient) + np.bincount(matrix.col, np.abs(matrix.val), len(gradient))
    return np.maximum(program.natural, program.horizon / np.where((weight > 0) & (weight < _TINY), weight, 1.0))


def _noise(program: Program, gradient: Array, dual: Array) -> Array:
    """What a solver may leave of each reduced cost: a little, and a little more where large terms cancel."""
    matrix = program.matrix
    steepest, pulls = max(1.0, float(np.abs(gradient).max())), np.abs(matrix.val * dual[matrix.row])
    terms = np.abs(gradient) + np.bincount(matrix.col, pulls, len(gradient))
    noise = (_NOISE + _DUAL_TOLERANCE * np.minimum(terms, 1.0)) * steepest
    # A tiny coefficient in a row that clearly binds is no noise: far out, it counts.
    real = np.bincount(matrix.col, pulls * (np.abs(dual[matrix.row]) > _BINDING * steepest), len(gradient))
    return np.where(real > 1e-15, np.minimum(noise, 1e-2 * real), noise)


def _signed(program: Program, dual: Array) -> Array:
    inequalities = slice(program.zero, program.zero + program.nonneg)
    np.maximum(dual[inequalities], 0.0, out=dual[inequalities])
    return dual


def _cheapest_ends(program: Program, reduced: Array) -> Array:
    bounds, known = program.bounds, program.implied or program.bounds
    lower, upper = np.maximum(known.lower, bounds.lower), np.minimum(known.upper, bounds.upper)
    return np.where(reduced > 0, lower, np.where(reduced < 0, upper, 0.0))
