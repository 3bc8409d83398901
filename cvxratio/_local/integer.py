"""Local search with integer variables: mixed-integer subproblems, and the safeguard for the rest."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from .._convex.subproblem import TapeSubproblem
from .._model.model import Model
from .._model.objective import is_zero, magnitude, resolution
from .._model.points import Point
from .._run.options import Options
from .._tape.intervals import Box
from .._verify.tolerances import EPSILON
from ..result import STALLED, STATIONARY
from .merit import Merit
from .safeguard import Safeguard
from .step import Step, Steps
from .trust_region import DAMPED
from .unbounded import ray_through


def integer_steps(subproblem: TapeSubproblem, options: Options, merit: Merit, x: Point) -> Steps:
    """Ends at a point that is stationary in the continuous variables, and that the subproblem does not improve."""
    model = subproblem.model
    n = model.tape.inputs
    x, status = yield from continuous_steps(subproblem, options, merit, x)
    while True:
        alpha = subproblem.alpha_at(x.z)
        solution = subproblem.solve(alpha, x, penalty=merit.penalty, integer=True)
        if solution.point is None:
            # The subproblem may be unbounded, so it is damped.
            radius = DAMPED * model.sizes_at(x.z)
            nearby = Box(np.floor(x.z[:n] - radius), np.ceil(x.z[:n] + radius))
            solution = subproblem.solve(alpha, x, nearby, merit.penalty, integer=True)
        y, y_status = solution.point, status
        if y is not None and y.admissible and (y.z[:n] != x.z[:n])[model.tape.integer].any():
            y, y_status = yield from continuous_steps(subproblem, options, merit, y)
        noticeable = resolution(model, x.z) if is_zero(model, x.z) else options.tol * magnitude(model, x.z)
        if y is not None and merit(y) < merit(x) - noticeable:
            lost = np.abs(y.z[:n][model.tape.integer]).max() > 2 / EPSILON  # doubles no longer tell integers apart
            ending = STALLED if lost or merit.has_failed(y) else None
            yield Step("integer", y, None, 1.0, ending, solution, ray_through(model, x.z, y))
            x, status = y, y_status
        elif x.feasible or not merit.raise_penalty():
            yield Step("integer", x, None, 0.0, status if x.feasible and y is not None else STALLED, solution)
            return


def continuous_steps(
    subproblem: TapeSubproblem, options: Options, merit: Merit, x: Point
) -> Generator[Step, None, tuple[Point, str]]:
    """Improve the continuous variables with the integers held fixed. Returns the last point and its status."""
    status = STATIONARY
    if not subproblem.model.tape.integer[1:].all():
        for step in Safeguard(subproblem, options, merit, fixed_integers(subproblem.model, x)).steps(x):
            x, status = step.point, step.status or status
            yield replace(step, status=STALLED if merit.is_outrun else None, solution=None)
    return x, status


def fixed_integers(model: Model, x: Point) -> Box:
    z, integer = x.z[: model.tape.inputs], model.tape.integer
    box = Box(np.where(integer, z, -np.inf), np.where(integer, z, np.inf))
    box.tighten(model.linear_rows)  # as a bound, a big-M row cannot leak
    box.is_empty()
    return Box(np.where(integer, z, box.lower), np.where(integer, z, box.upper))
