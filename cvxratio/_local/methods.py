"""The steps that each local method takes from a start."""

from dataclasses import replace

import numpy as np

from .._convex.subproblem import Subproblem
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point
from .._run.options import PUBLISHED_METHODS, Options
from ..result import STALLED
from .descent import quasi_newton_steps, suits_descent
from .integer import continuous_steps, integer_steps
from .merit import Merit
from .paper import Paper
from .quadratic_transform import transformed_steps
from .safeguard import Safeguard
from .step import Step, Steps
from .unbounded import ray_through

_CRAWL, _PATIENCE = 0.9, 5  # a method's own steps end after so many that each gain this share of the one before


def method_steps(subproblem: Subproblem, options: Options, merit: Merit, start: Point, rival: float = np.inf) -> Steps:
    """`rival` is the value from an earlier start. A run that is not going to beat it may end early."""
    if subproblem.model.has_integers:
        yield from integer_steps(subproblem, options, merit, start)
        return
    if options.method not in PUBLISHED_METHODS and subproblem.model.beyond is not None:
        yield from descent_steps(subproblem, options, merit, start, rival)
        return
    own: Steps | None = None
    if options.method == "QT":
        own = transformed_steps(subproblem.model, subproblem.solvers, start, merit.penalty, options.tol)
    elif options.method == "projection" or not options.safeguard:
        own = Paper(subproblem, options, start, merit.penalty, units=options.safeguard).steps()
    if own is not None and not options.safeguard:
        yield from own
        return
    for step in _while_they_pay(own or iter(()), subproblem.model, merit, start, options.tol):
        start = step.point
        yield step
    yield from Safeguard(subproblem, options, merit).steps(start)


def descent_steps(subproblem: Subproblem, options: Options, merit: Merit, start: Point, rival: float = np.inf) -> Steps:
    """Descent without a published method's own steps, and with any integers held fixed."""
    if subproblem.model.has_integers:
        point, status = yield from continuous_steps(subproblem, options, merit, start)
        yield Step("integer", point, status=status)
        return
    if suits_descent(subproblem.model):
        for step in quasi_newton_steps(subproblem.model, subproblem.solvers, start, options.tol, rival):
            start = step.point
            yield step
    yield from Safeguard(subproblem, options, merit).steps(start)


def _while_they_pay(steps: Steps, model: Model, merit: Merit, start: Point, tol: float) -> Steps:
    x, last_gain, slow = start, np.inf, 0
    for step in steps:
        if not (gain := merit(x) - merit(step.point)) > 0:
            return
        x, slow, last_gain = step.point, slow + 1 if gain > _CRAWL * last_gain else 0, gain
        ending = STALLED if merit.has_failed(x) else None
        yield replace(step, status=ending, solution=None, unbounded=ray_through(model, start.z, x))
        if step.status or slow >= _PATIENCE or gain <= tol * magnitude(model, x.z):
            return
