"""Newton's step (23), made to converge.

At alpha = (23), the subproblem has the objective's value and slope at x. Its solution y is therefore a
descent direction, and what it promises measures stationarity in the objective's own units. The full
step is taken while it delivers. Otherwise the true objective is searched, which costs no solve.
"""

from functools import cached_property

import numpy as np

from .._convex.program import Status
from .._convex.subproblem import Solution, Subproblem
from .._model.intervals import Box
from .._model.points import Point, is_zero, judge, magnitude, resolution
from .._model.rows import Array
from .._options import Options
from ..result import STALLED, STATIONARY, UNBOUNDED
from .anderson import Anderson
from .hull import Hull
from .lagrangian import Lagrangian, is_smooth
from .merit import Merit
from .step import Step, Steps
from .unbounded import Escape, escapes, falls_into_pole

# The promised gain is quadratic in the distance to a smooth minimum, so the loop aims below `tol`.
_POLISH = 1e-2
_DAMPED_RADIUS = 100.0
_HULL_POINTS = 40
_NEAR_OVERFLOW = 1e100
_PATIENCE, _WORTH_WAITING = 5, 12  # in steps
_STRICT = 0.05  # extrapolation may use this share of the feasibility tolerance


class Safeguard:
    def __init__(self, subproblem: Subproblem, options: Options, merit: Merit, within: Box | None = None) -> None:
        self.subproblem, self.model, self.options, self.merit, self.within = (
            subproblem,
            subproblem.model,
            options,
            merit,
            within,
        )
        self._name = (
            options.method
            if options.method in ("MN", "N")
            else "safeguard"
            if options.method in ("QT", "projection")
            else "MN"
        )
        self._radius = np.inf  # of the trust region, in sizes
        self._anderson = Anderson(self.model.frame.size[: self.model.tape.inputs])
        self._corners: list[Point] = []
        self._psi = np.inf
        self._residuals: list[float] = []  # since the last quasi-Newton descent
        self._patience = _PATIENCE
        self._early: list[Point] = []  # the first feasible iterates
        self._shortfalls: list[Array] = []  # of the latest infeasible ones

    def steps(self, x: Point) -> Steps:
        merit, tol, escape = self.merit, self.options.tol, Escape(self.model)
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
            settled = residual <= _POLISH * tol or (residual <= tol and last_gain <= _POLISH * tol * scale)
            if settled and gain <= tol * scale and (x.feasible or y.feasible):
                moved = y.feasible and (gain >= 0 or not x.feasible)
                yield Step(self._name, y if moved else x, residual, float(moved), self._verdict(solution, x), solution)
                return

            self._anderson.remember(x.z, y.z)
            delivers = gain >= 0.5 * promise and gain > 0 and self._meets_28(x, y)
            new, length = (y, 1.0) if delivers else self._search(x, y, promise, scale)
            if promise > 0.01 * last_promise and len(self.subproblem.slots):
                new = self._extrapolate(self._press_on(previous, new), costly=delivers and promise > 0.2 * last_promise)
                new = self._descend(new, scale, residual)
            last_gain, last_promise = before - merit(new), promise
            if (radius == _DAMPED_RADIUS and escape.after(x, new)) or escapes(self.model, start, new):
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
        doubt = max(solution.doubt, solution.value - self.merit(x) if x.violation < _STRICT else 0.0)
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
        alpha, radius = self.subproblem.alpha_at(x.z), self._radius
        while True:
            solution = self.subproblem.solve(alpha, x, self._trust_region(x, radius), self.merit.penalty)
            if solution.point is None or (
                solution.status is not Status.SOLVED and radius == np.inf and self._is_remote(x, solution.point)
            ):
                if radius <= 1:
                    return solution, radius
                radius = _DAMPED_RADIUS if radius > _DAMPED_RADIUS else 1.0
            elif (
                solution.slack <= 1e-9 * self._scale(x)
                or not self._needs_higher_penalty(x, solution)
                or not self.merit.raise_penalty()
            ):
                return solution, radius

    def _needs_higher_penalty(self, x: Point, solution: Solution) -> bool:
        assert solution.point is not None
        return not solution.point.feasible and solution.slack > 0.5 * (self.merit(x) - x.value)

    def _is_remote(self, x: Point, y: Point) -> bool:
        return not y.admissible or self._distance(x, y) > _DAMPED_RADIUS

    def _size(self, x: Point) -> Array:
        n = self.model.tape.inputs
        return np.maximum(np.abs(x.z[:n]), self.model.frame.size[:n])

    def _distance(self, x: Point, y: Point) -> float:
        size = self._size(x)
        return float(np.abs((y.z - x.z)[: len(size)] / size).max())

    def _trust_region(self, x: Point, radius: float) -> Box | None:
        if radius == np.inf:
            return self.within
        reach = radius * self._size(x)
        box = Box(x.z[: len(reach)] - reach, x.z[: len(reach)] + reach)
        if self.within is not None:
            box.restrict(slice(None), self.within.lower[: len(reach)], self.within.upper[: len(reach)])
        return box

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

    def _search(self, x: Point, y: Point, promise: float, scale: float) -> tuple[Point, float]:
        """The best of y, the hull of the points so far, and failing those a backtracking line search."""
        merit, end, reach = self.merit, y, 1.0
        for reach in (1.0, 0.999, 0.9, 0.5, 0.1, 0.01):  # y may lie on the edge of the domain, or just outside
            if (
                end := y if reach == 1 else judge(self.model, _between(x, y, reach, self.model.tape.inputs))
            ).admissible:
                break
        else:
            return x, 0.0
        others = [*self._corners[-_HULL_POINTS:], end]
        z, weights = self._hull.search(
            x, others, merit.penalty, scale, max(1e-16, 1e-4 * min(promise / scale, 1.0) ** 2)
        )
        self._corners = [p for k, p in enumerate(others) if weights[k] > 1e-9 or k >= len(others) - 4] + [x]
        best, length = min(
            (judge(self.model, z), reach * float(weights[-1])), (end, reach), key=lambda found: merit(found[0])
        )
        trial = reach
        while merit(x) - merit(best) <= 1e-3 * trial * promise and trial * promise > 1e-15 * scale:
            trial *= self.options.xi**2
            if merit(point := judge(self.model, _between(x, y, trial, self.model.tape.inputs))) < merit(best):
                best, length = point, trial
        return (best, length) if merit(best) < merit(x) else (x, 0.0)

    def _descend(self, x: Point, scale: float, residual: float) -> Point:
        """Turn to quasi-Newton descent when the last few steps show that many more would be needed."""
        self._residuals.append(residual)
        if len(self._residuals) < self._patience or not is_smooth(self.model):
            return x
        rate = min(1.0, min(self._residuals[-2:]) / min(self._residuals[-5:-3])) ** (1 / 3)
        if residual * rate**_WORTH_WAITING <= self.options.tol:
            return x
        found = self._lagrangian.descend(x, scale, 1e-3 * self.options.tol)
        better = found.excess <= max(x.excess, _STRICT) and self.merit(found) < self.merit(x)
        self._residuals, self._patience = [], self._patience * (1 if better else 3)
        return found if better else x

    def _press_on(self, origin: Point, point: Point) -> Point:
        """Go on in the direction of the last two steps, doubling while that gains. This crosses plateaus."""
        n, move = self.model.tape.inputs, point.z - origin.z
        for length in 2.0 ** np.arange(-1, 8):
            trial = self._judge(point.z[:n] + length * move[:n])
            if trial.excess > max(point.excess, _STRICT) or not self.merit(trial) < self.merit(point):
                break
            point = trial
        return point

    def _judge(self, x: Array) -> Point:
        return judge(self.model, x if self.within is None else np.clip(x, self.within.lower, self.within.upper))

    def _extrapolate(self, point: Point, costly: bool) -> Point:
        """Try Anderson's guess. If it is infeasible, its subproblem's solution is not, but that costs a solve."""
        if (z := self._anderson.fixed_point()) is None:
            return point
        guess: Point | None = self._judge(z)
        if guess is not None and guess.excess > max(point.excess, _STRICT):
            if not costly or guess.value == np.inf:
                return point
            alpha, at = self.subproblem.alpha_at(guess.z), guess
            guess = self.subproblem.solve(alpha, at, self._trust_region(at, self._radius), self.merit.penalty).point
            if guess is not None and guess.admissible:
                self._anderson.remember(at.z, guess.z)
        return guess if guess is not None and self.merit(guess) < self.merit(point) else point

    def _adapt_radius(self, x: Point, y: Point, new: Point, gain: float, promise: float, scale: float) -> bool:
        """Without progress, trust the subproblem less far. Returns whether that may still help."""
        if gain > 1e-15 * scale and self.merit.penalty is not None and gain < 0.25 * promise:
            # The hull cannot follow a constraint that curves away from all its points.
            self._radius = max(0.25 * min(self._radius, self._distance(x, y)), 2 * self._distance(x, new), 1e-6)
            return True
        if gain > 1e-15 * scale:
            self._radius = 4 * self._radius if self._radius < 1 else np.inf
            return True
        self._radius = 0.1 * min(self._radius, self._distance(x, y), 1.0)
        return self._radius > 1e-6 and (promise > 100 * self.options.tol * scale or not x.feasible)

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self.model, self.within, self.subproblem.solvers)

    @cached_property
    def _hull(self) -> Hull:
        return Hull(self.model, self.subproblem.soft)


def _between(x: Point, y: Point, length: float, inputs: int) -> Array:
    return x.z[:inputs] + length * (y.z[:inputs] - x.z[:inputs])
