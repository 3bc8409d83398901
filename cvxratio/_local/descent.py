"""Quasi-Newton descent as a method of its own, for smooth models beyond the rule.

There each subproblem is a poor model and a costly solve, while a gradient costs one pass through the tape.
"""

from functools import partial

import numpy as np

from .._convex.answer import Status
from .._convex.feasible_set import Duals
from .._convex.solver import Solvers
from .._convex.subproblem import Solution
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point
from .._settings import FAR
from ..result import STALLED, STATIONARY
from .lagrangian import Lagrangian, is_smooth
from .step import Step, Steps

_SLOPE_SHARE = 0.1  # the gain that is left is about the square of the slope, and more in a narrow valley
_ROUGH = 30  # times that slope
_RESCALINGS = 3
_SAME_SCALE = 10.0


def suits_descent(model: Model) -> bool:
    return model.nonconvexity is not None and not model.is_convex and not model.has_integers and is_smooth(model)


def quasi_newton_steps(model: Model, solvers: Solvers, x: Point, tol: float, rival: float) -> Steps:
    """The last step is "stationary" only if the first-order conditions hold there.

    With the value of a `rival`, a rough descent comes first, and it ends there unless it does better.
    """
    lagrangian = Lagrangian(model, None, solvers)
    start, precision = lagrangian.hold_spheres(x), _SLOPE_SHARE * np.sqrt(tol / model.tape.inputs)
    for rough in [True] * bool(rival < np.inf) + [False] * _RESCALINGS:
        scale = magnitude(model, start) or model.objective_scale
        y = lagrangian.descend(start, scale, precision * (_ROUGH if rough else 1))
        # Far out it may be on a ray, which the safeguard can follow.
        if not y.feasible or (x.feasible and y.value > x.value) or model.distance(y.z - x.z) > FAR:
            return
        # A slope that is small beside the objective at the start need not be so at the end.
        converged = lagrangian.has_converged and _SAME_SCALE * abs(y.value) >= scale
        if rough:
            yield Step("descent", y, None, 1.0, STALLED if converged and y.value >= rival else None)
        else:
            solution = Solution(Status.SOLVED, y, y.value, duals=partial(Duals.of, model, *lagrangian.duals(y.z), y.z))
            yield Step("descent", y, None, 1.0, STATIONARY if converged else None, solution)
        x, start = y, y.z
