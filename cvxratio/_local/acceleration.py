"""Shortcuts for when the steps converge slowly. Each is taken only if it lowers the merit."""

from functools import cached_property

import numpy as np

from .._convex.subproblem import TapeSubproblem
from .._model.points import Point, evaluate
from .._settings import NEAR_ROUNDING, PATIENCE
from .._tape.rows import TINY, Array
from .anderson import Anderson
from .lagrangian import Lagrangian, is_smooth
from .merit import Merit
from .trust_region import TrustRegion

STRICT = 0.05  # a shortcut may use this share of the feasibility tolerance
_WORTH_WAITING = 12  # in steps
_DOUBLINGS = 2.0 ** np.arange(-1, 8)
_PRECISION = 1e-3  # of `tol`, for the quasi-Newton descent


class Acceleration:
    def __init__(self, subproblem: TapeSubproblem, merit: Merit, trust: TrustRegion, tol: float) -> None:
        self._subproblem, self._model = subproblem, subproblem.model
        self._merit, self._trust, self._tol = merit, trust, tol
        self.anderson = Anderson(self._model.scaling.size[: self._model.tape.inputs])
        self._residuals: list[float] = []  # since the last quasi-Newton descent
        self._patience = PATIENCE

    def press_on(self, origin: Point, point: Point) -> Point:
        """Go on in the direction of the last two steps, doubling while that gains. This crosses plateaus."""
        n, move = self._model.tape.inputs, point.z - origin.z
        for length in _DOUBLINGS:
            if not self._is_better(trial := self._evaluate(point.z[:n] + length * move[:n]), point):
                break
            point = trial
        return point

    def deflate(self, point: Point) -> Point:
        """Where scale does not matter, as in a ratio of homogeneous functions, damped steps would only inflate it."""
        z = point.z[: self._model.tape.inputs] / self._model.distance(point.z)
        z[0] = 1.0
        smaller = self._evaluate(z)
        same = abs(self._merit(smaller) - self._merit(point)) <= NEAR_ROUNDING * abs(point.value)
        return smaller if same and smaller.excess <= max(point.excess, STRICT) else point

    def extrapolate(self, point: Point, may_solve: bool) -> Point:
        """Try Anderson's guess. If it is infeasible, its subproblem's solution is not, but that costs a solve."""
        if (z := self.anderson.fixed_point()) is None:
            return point
        if self._is_better(guess := self._evaluate(z), point):
            return guess
        if not may_solve or not max(point.excess, STRICT) < guess.excess < np.inf:
            return point
        subproblem, within = self._subproblem, self._trust.box(guess, self._trust.radius)
        repaired = subproblem.solve(subproblem.alpha_at(guess.z), guess, within, self._merit.penalty).point
        if repaired is None or not repaired.admissible:
            return point
        self.anderson.remember(guess.z, repaired.z)
        return min(point, repaired, key=self._merit)

    def descend(self, point: Point, scale: float, residual: float) -> Point:
        """Turn to quasi-Newton descent when the last few steps show that many more would be needed."""
        self._residuals.append(residual)
        if len(self._residuals) < self._patience or not is_smooth(self._model):
            return point
        rate = min(1.0, min(self._residuals[-2:]) / (min(self._residuals[-PATIENCE:-3]) + TINY)) ** (1 / 3)
        if residual * rate**_WORTH_WAITING <= self._tol:
            return point
        better = self._is_better(found := self._lagrangian.descend(point.z, scale, _PRECISION * self._tol), point)
        self._residuals, self._patience = [], self._patience * (1 if better else 3)
        return found if better else point

    def _is_better(self, trial: Point, point: Point) -> bool:
        return trial.excess <= max(point.excess, STRICT) and self._merit(trial) < self._merit(point)

    def _evaluate(self, x: Array) -> Point:
        within = self._trust.within
        return evaluate(self._model, x if within is None else np.clip(x, within.lower, within.upper))

    @cached_property
    def _lagrangian(self) -> Lagrangian:
        return Lagrangian(self._model, self._trust.within, self._subproblem.solvers)
