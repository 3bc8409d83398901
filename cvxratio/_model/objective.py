"""What a change in the objective is measured against. These guesses end iterations, and can only narrow a gap."""

import numpy as np

from .._settings import RESOLUTION, SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.rows import Array
from .._verify.bounds import rounding_of_value
from .._verify.tolerances import ROUNDING
from .model import Model

_ZERO_WITHIN = 20 * RESOLUTION  # each term of a value that counts as zero vanishes within such a move
_NEGLIGIBLE_SHARE, _NEGLIGIBLE = 1e-13, 1e-9  # unless it is this small, beside the objective's size and outright
_CLEARLY = 1e3  # rounding errors
_CANCELLED_SHARE = 1e-3  # of a smaller gap_rel


def magnitude(model: Model, z: Array) -> float:
    """The sum of the absolute values of the objective's terms.

    Integers, and variables at a bound, count only if nothing else does: a penalty M * (1 - b) may be exactly zero.
    """
    terms, n = np.abs(model.cost * z[: len(model.cost)]), model.tape.inputs
    if not (linear := terms[1:n]).any():
        return float(terms[n:].sum())
    x, bounds = z[1:n], model.bounds
    slack = np.minimum(x - bounds.lower[1:n], bounds.upper[1:n] - x)
    exact = model.tape.integer[1:] | (slack <= SOLVER_ERROR * np.abs(x))
    return float(terms[n:].sum() + linear[~exact].sum()) or float(linear.sum())


def resolution(model: Model, z: Array) -> float:
    """A change in the objective that solvers cannot see."""
    near, n = _nearby(model, z, RESOLUTION), model.tape.inputs
    blur = np.where(model.cost == 0, 0.0, np.abs(model.cost) * (near.upper - near.lower))
    # Beside ratios and atoms, a steep linear term is a penalty, and must not drown them.
    total = blur[n:].sum() if model.cost[n:].any() else blur.sum()
    return float(max(np.fmin(total, RESOLUTION * model.objective_scale), ROUNDING * model.objective_scale))


def is_zero(model: Model, z: Array) -> bool:
    """Is each term of the objective too small to tell from zero?"""
    value, scale = abs(model.cost @ z), model.objective_scale
    if value > RESOLUTION * scale or value > resolution(model, z):
        return False
    near = _nearby(model, z, _ZERO_WITHIN)
    lasting = np.maximum(near.lower, -near.upper) > 0
    return bool(np.abs(model.cost * z)[1:] @ lasting[1:] <= min(_NEGLIGIBLE_SHARE * scale, _NEGLIGIBLE))


def _nearby(model: Model, z: Array, share: float) -> Box:
    """The range of each slot when the continuous variables move by this share of their sizes."""
    box, n = Box.everything(model.tape.width), model.tape.inputs
    value, size = np.abs(z[1:n]), model.scaling.size[1:n]
    # A size is only a guess. A variable that is clearly not zero shows its own.
    move = (
        share * np.where(value > SOLVER_ERROR * size, np.clip(size, value, 10 * value), size) * ~model.tape.integer[1:]
    )
    box.restrict(slice(1, n), z[1:n] - move, z[1:n] + move)
    box.propagate(model.tape)
    return box


def usual_gap_abs(model: Model, z: Array, gap_rel: float) -> float:
    """Terms that cancel hide a small value behind the solvers' errors; so does an optimum of zero."""
    # Far out, terms may grow and cancel without end. That must not excuse a gap in the values nearer by.
    gap = min(_CANCELLED_SHARE * gap_rel, SOLVER_ERROR) * min(magnitude(model, z), 10 * model.objective_scale)
    # However small it looks, a value that is clearly negative shows that the minimum is not zero.
    may_be_zero = is_zero(model, z) and model.cost @ z >= -_CLEARLY * rounding_of_value(model.tape, z)
    return max(gap, 2 * resolution(model, z)) if may_be_zero else gap
