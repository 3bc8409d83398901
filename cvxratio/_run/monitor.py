"""What must survive an interruption: the verifier's verdicts so far, and the history."""

import math
from collections.abc import Callable

import numpy as np

from .._convex.clock import Stop
from .._convex.feasible_set import HasDuals
from .._convex.solver import Solvers
from .._model.model import Model
from .._model.objective import usual_gap_abs
from .._tape.rows import Array
from .._verify.bounds import allowed_gap, is_optimal
from .._verify.verdicts import UNKNOWN, Bound, Feasible, Unbounded
from ..result import INFEASIBLE, OPTIMAL, UNBOUNDED, HistoryRow
from .options import Options
from .table import Table

_CONTRADICTION = 10  # gaps; a point may beat a bound by less through the feasibility tolerance
_MOST_DRAWN = 3  # inputs, the constant included


class Monitor:
    """Values are those of the minimised objective; only history rows are in the user's sense."""

    def __init__(self, options: Options, solvers: Solvers, sign: float) -> None:
        self.options, self.solvers, self.sign = options, solvers, sign
        self.model: Model | None = None
        self.best: Feasible | None = None
        self.duals: Callable[[], HasDuals] | None = None  # at the best point
        self.bound = UNKNOWN
        self.unbounded: Unbounded | None = None
        self.obstacle: str | None = None  # why no bound or ray is taken, if none is
        self.tolerance = 0.0  # how far below the best value a bound may be, in a proof
        self.proved = False
        self.iterations = 0
        solvers.max_nodes = options.max_nodes
        self.history: list[HistoryRow] = []
        self.trail: list[Array] = []  # the iterates of a model small enough to draw
        self.table = Table(options.verbose)
        if options.verbose:
            solvers.on_work = self._show_life

    @property
    def nodes(self) -> int:
        """The solvers keep the count, because their mixed-integer searches add to it."""
        return self.solvers.nodes

    @nodes.setter
    def nodes(self, count: int) -> None:
        self.solvers.nodes = count

    # ---- Verdicts come in

    def set_best(self, point: Feasible) -> None:
        assert self.model is not None
        _require(point, Feasible)
        options = self.options
        usual = usual_gap_abs(self.model, point.z, options.gap_rel)
        tolerance = allowed_gap(point.value, options.gap_rel, options.gap_abs, at_most=usual)
        self.best, self.duals, self.tolerance, self.proved = point, None, tolerance, False
        self._compare()

    def raise_bound(self, bound: Bound) -> None:
        _require(bound, Bound)
        if self.obstacle is None and bound > self.bound:
            self.bound = bound
            self._compare()

    def set_unbounded(self, evidence: Unbounded) -> None:
        _require(evidence, Unbounded)
        if self.obstacle is None and self.bound == -math.inf:
            self.unbounded = evidence

    def begin(self, model: Model) -> None:
        """The verdicts from here on are about this model. There must be no point so far."""
        self.model, self.obstacle, self.bound = model, model.obstacle, UNKNOWN

    def withhold_bounds(self, reason: str) -> None:
        self.obstacle, self.bound, self.proved = reason, UNKNOWN, False

    def _compare(self) -> None:
        if self.best is None or self.model is None:
            return
        if self.value < self.bound - _CONTRADICTION * self.tolerance:
            self.withhold_bounds(
                "its point owes its value to the feasibility tolerance, as when constraints nearly contradict"
            )
        self.proved = is_optimal(self.model.tape, self.best, self.bound, self.tolerance)

    # ---- What they add up to

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def claim(self) -> str | None:
        """The status that the verdicts establish, if they establish one."""
        if self.unbounded is not None:
            return UNBOUNDED
        return OPTIMAL if self.proved else INFEASIBLE if self.best is None and self.bound == math.inf else None

    def reported_bound(self) -> float | None:
        return self.sign * min(self.bound, self.value) + 0.0 if math.isfinite(self.bound) else None

    def gap(self) -> float | None:
        if self.best is None or not math.isfinite(self.bound):
            return None
        return relative_gap(self.value, self.bound, self.tolerance, self.options.gap_rel)

    # ---- The history

    def record(
        self, phase: str, z: Array | None = None, residual: float | None = None, step: float | None = None
    ) -> None:
        """Add a row for an iterate, or by default for the best point."""
        row = self._row(phase, z, residual, step)
        self.history.append(row)
        self.visit(z if z is not None or self.best is None else self.best.z)
        self.table.show(row)
        if self.options.callback is not None and _is_true(self.options.callback(row)):
            raise Stop("the callback asked to stop")

    def _show_life(self) -> None:
        """Such rows depend on the clock, so they stay out of the history."""
        if self.table.is_overdue():
            self.table.show(self._row("working", None, None, None))

    def _row(self, phase: str, z: Array | None, residual: float | None, step: float | None) -> HistoryRow:
        best = None if self.best is None else self.sign * self.value + 0.0
        value = best if z is None or self.model is None else self.sign * float(self.model.cost @ z) + 0.0
        return HistoryRow(
            iteration=len(self.history) + 1,
            phase=phase,
            value=value if value is not None and math.isfinite(value) else None,
            residual=None if residual is None else float(residual),
            step=None if step is None else float(step),
            bound=self.reported_bound(),
            gap=self.gap(),
            nodes=self.nodes,
            solves=self.solvers.solves,
            time=self.solvers.clock.elapsed(),
            incumbent=best,
        )

    def visit(self, z: Array | None) -> None:
        if z is not None and self.model is not None and self.model.tape.inputs <= _MOST_DRAWN:
            self.trail.append(self.model.tape.variables(z))


def relative_gap(value: float, bound: float, tolerance: float, gap_rel: float) -> float:
    """The distance from the bound, relative to the value; for a value that counts as zero, the plain distance."""
    distance = max(value - bound, 0.0)
    if abs(value) <= tolerance and gap_rel < 1:
        return distance
    return distance / abs(value) if value else math.inf


def _require(verdict: object, kind: type) -> None:
    if not isinstance(verdict, kind):
        raise TypeError(f"The monitor takes only the verifier's {kind.__name__}, not {type(verdict).__name__}.")


def _is_true(answer: object) -> bool:
    """Only True stops a solve, not whatever a logging callback happens to return."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
