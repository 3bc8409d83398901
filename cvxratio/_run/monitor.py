"""The state of a solve that must survive an interruption: the best point, the bound and the history."""

import math
from collections.abc import Callable

import numpy as np

from .._convex.clock import Stop
from .._convex.feasible_set import Duals
from .._convex.solver import Solvers
from .._model.model import Model
from .._model.points import Point, is_zero, magnitude, resolution
from .._model.repair import settled
from .._tape.rows import Array
from ..result import HistoryRow
from .options import Options
from .table import Table

_USUAL_GAP_ABS = 1e-6  # what other solvers allow


class Monitor:
    """Values are those of the minimised objective; only history rows are in the user's sense."""

    def __init__(self, options: Options, solvers: Solvers, sign: float) -> None:
        self.options, self.solvers, self.sign = options, solvers, sign
        self.model: Model | None = None
        self.best: Point | None = None
        self.duals: Callable[[], Duals] | None = None  # at the best point
        self._tolerance: float | None = 0.0
        self.bound = -math.inf
        self._refuted = False
        self.iterations = self.nodes = 0
        self.history: list[HistoryRow] = []
        self.trail: list[Array] = []  # the iterates of a model small enough to draw
        self.table = Table(options.verbose)

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def proved(self) -> bool:
        return self.best is not None and self.bound > -math.inf and self.value - self.bound <= self.tolerance

    @property
    def tolerance(self) -> float:
        """How far below the best value a bound may be, for a proof."""
        if self._tolerance is None:
            model, point, options = self.model, self.best, self.options
            assert model is not None and point is not None
            absolute = _default_gap_abs(model, point, options.gap_rel) if options.gap_abs is None else options.gap_abs
            self._tolerance = max(options.gap_rel * abs(point.value), absolute)
        return self._tolerance

    def offer(self, point: Point) -> bool:
        """Keep a feasible point if it is the best so far."""
        if self.model is not None and point.value < self.value:
            point = settled(self.model, point)
        better = point.feasible and point.value < self.value
        if better:
            self.keep(point)
        return better

    def keep(self, point: Point) -> None:
        self.best, self.duals, self._tolerance = point, None, None
        if point.value < self.bound and point.value < self.bound - 10 * self.tolerance:
            self.bound, self._refuted = -math.inf, True  # the solvers' tolerances failed on this model

    def raise_bound(self, bound: float) -> None:
        if not self._refuted and self.model is not None and self.model.tape.provable:
            self.bound = max(self.bound, bound)

    def reported_bound(self) -> float | None:
        return self.sign * min(self.bound, self.value) + 0.0 if math.isfinite(self.bound) else None

    def gap(self) -> float | None:
        """The distance from the bound, relative to the value; for a value that counts as zero, the plain distance."""
        if self.best is None or not math.isfinite(self.bound):
            return None
        distance, size = max(self.value - self.bound, 0.0), abs(self.value)
        return (
            distance if size <= self.tolerance and self.options.gap_rel < 1 else distance / size if size else math.inf
        )

    def record(self, phase: str, point: Point | None, residual: float | None = None, step: float | None = None) -> None:
        value = self.sign * point.value + 0.0 if point is not None and math.isfinite(point.value) else None
        residual, step = (None if number is None else float(number) for number in (residual, step))
        best, solvers = None if self.best is None else self.sign * self.value + 0.0, self.solvers
        row = HistoryRow(
            len(self.history) + 1, phase, value, residual, step, self.reported_bound(), self.gap(),
            self.nodes, solvers.solves, solvers.clock.elapsed(), best,
        )  # fmt: skip
        self.history.append(row)
        self.visit(point)
        self.table.show(row)
        if self.options.callback is not None and _is_true(self.options.callback(row)):
            raise Stop("the callback asked to stop")

    def visit(self, point: Point | None) -> None:
        if point is not None and self.model is not None and self.model.tape.inputs <= 3:
            self.trail.append(self.model.tape.variables(point.z))


def _default_gap_abs(model: Model, point: Point, gap_rel: float) -> float:
    """Terms that cancel hide a small value behind their own rounding; so does an optimum of zero."""
    terms = magnitude(model, point.z)
    # Far out, terms may grow and cancel without end. That must not excuse a gap in the values nearer by.
    gap = min(min(1e-3 * gap_rel, 1e-7) * min(terms, 10 * model.typical), _USUAL_GAP_ABS)
    if is_zero(model, point):  # the resolution rests on guessed sizes, so it is not trusted far
        return max(gap, min(2 * resolution(model, point.z), max(10 * terms, _USUAL_GAP_ABS)))
    return gap


def _is_true(answer: object) -> bool:
    """Only True stops a solve, not whatever a logging callback happens to return."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
