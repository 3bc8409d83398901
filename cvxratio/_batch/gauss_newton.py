"""Gauss-Newton steps for a stack of small least-squares cases. They need no solver, and take no notice of limits."""

import numpy as np

from .._scaling.sizes import usable
from .._settings import NEAR_ROUNDING
from .._tape.partition import Stack
from .._tape.residuals import residuals_of
from .._tape.rows import Array
from .dense import MOST_VARIABLES, dense

_MOST_STEPS = 12


def fit(stack: Stack, given: Array, tol: float) -> Array | None:
    """For each case, inputs from which a step would gain less than `tol` of its value, or else NaN.

    The start is `given`, or if that has NaN, the least squares of the numerators alone.
    """
    n = len(given)
    if n > MOST_VARIABLES or not (residuals := residuals_of(stack)).complete.any() or not len(residuals.owner):
        return None
    top, bottom = (dense(rows, residuals.owner, stack.count, n) for rows in (residuals.top, residuals.bottom))
    bottom[..., 0] += ~bottom.any(axis=2)  # the padding is 0 / 1
    x = np.tile(given, (stack.count, 1)) if np.isfinite(given).all() else _step(top[..., 1:], top[..., 0])[0]
    is_open, value = residuals.complete.copy(), np.full(stack.count, np.inf)
    found = np.full_like(x, np.nan)
    for _ in range(_MOST_STEPS):
        point = np.c_[np.ones(len(x)), x][:, :, None]
        depth = bottom @ point
        errors = top @ point / depth
        step, gain = _step((top[..., 1:] - errors * bottom[..., 1:]) / depth, errors[..., 0])
        value, before = (errors**2).sum(axis=(1, 2)), value
        is_open &= value < before
        x += step
        done = is_open & (gain <= tol * value)
        found[done] = x[done]
        if not (is_open := is_open & ~done).any():
            break
    return found


def _step(jacobian: Array, errors: Array) -> tuple[Array, Array]:
    """The step that minimises each case's linearised errors, and what it promises."""
    jacobian, errors = np.nan_to_num(jacobian, posinf=0, neginf=0), np.nan_to_num(errors, posinf=0, neginf=0)
    size = usable(np.linalg.norm(jacobian, axis=1))
    transposed = (jacobian / size[:, None]).transpose(0, 2, 1)
    slope = transposed @ errors[..., None]
    step = np.linalg.solve(transposed @ transposed.transpose(0, 2, 1) + NEAR_ROUNDING * np.eye(size.shape[1]), slope)
    return -step[..., 0] / size, (step * slope).sum(axis=(1, 2))
