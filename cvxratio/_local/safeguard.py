"""Newton's step (23), made to converge.

At alpha = (23), the subproblem has the objective's value and slope at x. Its solution y is therefore a
descent direction, and what it promises measures stationarity in the objective's own units. The full
step is taken while it delivers. Otherwise the true objective is searched, which costs no solve.
"""

from functools import cached_property

import numpy as np

from .._convex.subproblem import Solution, Subproblem
from .._model.points import Point, is_zero, magnitude, resolution
from .._run.options import Options
from .._tape.intervals import Box
from .._tape.program import Status
from .._tape.rows import Array
from ..result import STALLED, STATIONARY, UNBOUNDED
from .acceleration import STRICT, Acceleration
from .backtracking import Backtracking
from .merit import Merit
from .step import Step, Steps
from .trust_region import DAMPED, TrustRegion
from .unbounded import escapes, falls_into_pole

# The promised gain is quadratic in the distance to a smooth minimum, so the loop aims below `tol`.
_POLISH = 1e-2
_NEAR_OVERFLOW = 1e100
# What the history calls a full step.
_PHASE = {"N": "N", "QT": "safeguard", "projection": "safeguard"}


class Safeguard:
    def __init__(self, subproblem: Subproblem, options: Options, merit: Merit, within: Box | None = None) -> None:
        self.subproblem, self.model, self.options, self.merit = subproblem, subproblem.model, options, merit
        self._name = _PHASE.get(options.method, "MN")
        self._trust = TrustRegion(self.model, within)
        self._acceleration = Acceleration(subproblem, merit, self._trust, options.tol)
        self._psi = np.inf
        self._early: list[Point] = []  # the first feasible iterates
        self._shortfalls: list[Array] = []  # of the latest infeasible ones

    def steps(self, x: Point) -> Steps:
        merit, tol, acceleration = self.merit, self.options.tol, self._acceleration
        start, previous, last_gain, last_promise = x, x, np.inf, np.inf
        while True:
            solution, radius = self._solve(x)
            if (y := solution.point) is None:
                yield Step(self._name, x, status=self._stalled(x))
                return
            before, scale = merit(x), self._scale(x)
            promise, gain = max(before - solution.value, 0.0), before - merit(y)
            residual = promise / min(radius, 1.0) / scale
            if (gain > 10 * scale or y.value == np.inf) and falls_into_pole(self.model, x, y):
                yield Step(self._name, x, status=UNBOUNDED)
                return
            # The step to y is taken, and leaves about as small a share of the promise as the last step did.
            left = residual * (min(1.0, promise / last_promise) if 0 < last_promise < np.inf and gain > 0 else 1.0)
            settled = residual <= tol and min(left, last_gain / scale) <= _POLISH * tol
            if settled and gain <= tol * scale and (x.feasible or y.feasible):
                moved = y.feasible and (gain >= 0 or not x.feasible)
                yield Step(self._name, y if moved else x, residual, float(moved), self._verdict(solution, x), solution)
                return

            acceleration.anderson.remember(x.z, y.z)
            delivers = gain >= 0.5 * promise and gain > 0 and self._meets_28(x, y)
            new, length = (y, 1.0) if delivers else self._backtracking.search(x, y, promise, scale)
            if promise > 0.01 * last_promise and len(self.subproblem.slots):
                new = acceleration.press_on(previous, new)
                new = acceleration.extrapolate(new, may_solve=delivers and promise > 0.2 * last_promise)
                new = acceleration.descend(new, scale, residual)
            if radius == DAMPED:
                new = acceleration.deflate(new)
            last_gain, last_promise = before - merit(new), promise
            if escapes(self.model, start, new):
                yield Step(self._name, new, status=UNBOUNDED)
                return
            if len(self._early) < 2 and x.feasible:
                self._early.append(x)
            if not self._adapt_radius(x, y, new, last_gain, promise, scale) or self._is_stuck_outside(new):
                converged = x.feasible and (residual <= 100 * tol or promise <= resolution(self.model, x.z))
                status = self._verdict(solution, x) if converged else self._stalled(x)
                yield Step("safeguard", x, residual, 0.0, status, solution)
                return
            previous, x = x, new
            yield Step(self._name if new is y else "safeguard", x, residual, length, None, solution)

    def _verdict(self, solution: Solution, x: Point) -> str:
        """That a solve promises little shows nothing if its duals disagree, or if x itself is better."""
        doubt = max(solution.doubt, solution.value - self.merit(x) if x.violation < STRICT else 0.0)
        sure = doubt <= 100 * self.options.tol * self._scale(x) and np.abs(x.z).max() < _NEAR_OVERFLOW
        return STATIONARY if sure else self._stalled(x)

    def _stalled(self, x: Point) -> str:
        """On the way into a pole, the solvers give out before the denominator does."""
        return UNBOUNDED if any(falls_into_pole(self.model, old, x, 1e-9) for old in self._early) else STALLED

    def _is_stuck_outside(self, x: Point) -> bool:
        """Have ten steps done next to nothing about the violated constraints?"""
        self._shortfalls = [] if x.feasible else [*self._shortfalls[-10:], x.shortfall]
        if len(self._shortfalls) <= 10 or (price := self.merit.penalty) is None:
            return False
        return bool(price @ x.shortfall > 0.98 * price @ self._shortfalls[0]) and not self.merit.raise_penalty()

    def _solve(self, x: Point) -> tuple[Solution, float]:
        """The subproblem at x, damped if it must be, and with a penalty high enough to matter."""
        alpha, radius = self.subproblem.alpha_at(x.z), self._trust.radius
        while True:
            solution = self.subproblem.solve(alpha, x, self._trust.box(x, radius), self.merit.penalty)
            y, unsure = solution.point, solution.status is not Status.SOLVED and radius == np.inf
            if y is None or (unsure and (not y.admissible or self._trust.distance(x, y) > DAMPED)):
                if radius <= 1:
                    return solution, radius
                radius = DAMPED if radius > DAMPED else 1.0
            elif y.feasible or not self._pays_to_violate(x, solution) or not self.merit.raise_penalty():
                return solution, radius

    def _pays_to_violate(self, x: Point, solution: Solution) -> bool:
        return solution.slack > max(1e-9 * self._scale(x), 0.5 * (self.merit(x) - x.value))

    def _scale(self, x: Point) -> float:
        """What a gain is measured against."""
        if is_zero(self.model, x):
            return resolution(self.model, x.z) / self.options.tol
        terms = magnitude(self.model, x.z)
        return min(terms, max(abs(x.value), 1e-2 * terms)) or self.model.typical

    def _meets_28(self, x: Point, y: Point) -> bool:
        """Test (28) for the full step, with psi in the units of the current point. Algorithm N has no such test."""
        subproblem = self.subproblem
        if self._name == "N" or not len(subproblem.slots):
            return True
        growth, beta = subproblem.h.dot(y.z) / subproblem.h.dot(x.z), x.z[subproblem.slots]
        size = max(float(np.abs(beta).max()), float(np.abs(y.z[subproblem.slots]).max())) or 1.0
        last, self._psi = self._psi, float(np.hypot(growth - 1, growth * (beta - y.z[subproblem.slots]) / size).max())
        return self._psi <= (1 - self.options.epsilon) * last

    def _adapt_radius(self, x: Point, y: Point, new: Point, gain: float, promise: float, scale: float) -> bool:
        """Without progress, trust the subproblem less far. Returns whether that may still help."""
        if not gain > 1e-15 * scale:
            return self._trust.collapse(x, y) and (promise > 100 * self.options.tol * scale or not x.feasible)
        if self.merit.penalty is not None and gain < 0.25 * promise:
            self._trust.narrow(x, y, new)  # the hull cannot follow a constraint that curves away from all its points
        else:
            self._trust.widen()
        return True

    @cached_property
    def _backtracking(self) -> Backtracking:
        return Backtracking(self.subproblem, self.merit, self.options.xi)
