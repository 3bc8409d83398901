"""What must survive an interruption: the verifier's verdicts so far, who found them, and the history."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from .._convex.clock import Stop
from .._convex.solver import Solvers
from .._model.model import Model
from .._model.objective import usual_gap_abs
from .._scaling.sizes import Scaling
from .._tape.rows import Array
from .._verify.bounds import allowed_gap, is_optimal
from .._verify.verdicts import UNKNOWN, Bound, Feasible, Unbounded
from ..result import STALLED, HistoryRow
from .options import Options
from .printer import Printer
from .task import Ending, Progress, State, Verdicts

PRESOLVE = "presolve"
_CONTRADICTION = 10  # gaps; a point may beat a bound by less through the feasibility tolerance
_MOST_DRAWN = 3  # inputs, the constant included


class Record:
    """Values are those of the minimised objective; only history rows are in the user's sense."""

    def __init__(self, options: Options, solvers: Solvers, sign: float) -> None:
        self.options, self.solvers, self.sign = options, solvers, sign
        self.model: Model | None = None
        self.state = Verdicts()
        self.task = PRESOLVE  # the one that has the turn, and gets the credit
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._point_by = self._bound_by = PRESOLVE
        self.iterations = 0
        self.history: list[HistoryRow] = []
        self.trail: list[Array] = []  # the iterates of a model small enough to draw
        self.printer = Printer(options.verbose)
        solvers.on_work = self.show_life

    def begin(self, state: State) -> None:
        """The verdicts from here on are about this state's model. There must be no point so far."""
        self.state, self.model, self.task = state, state.model, PRESOLVE

    def update(self, **changes: Any) -> None:
        """The state is frozen, so that no task can do this."""
        vars(self.state).update(changes)

    def rescale(self, scaling: Scaling) -> None:
        assert self.model is not None
        self.model = replace(self.model, scaling=scaling)
        self.update(model=self.model, _shared={})
        if self.state.best is not None:
            self._set_best(self.state.best)  # the default gap follows the sizes

    # ---- Verdicts come in

    def offer(self, point: Feasible) -> None:
        _require(point, Feasible)
        if point.value < self.state.value:
            self._set_best(point)

    def end_run(self, ending: Ending) -> None:
        if ending.point is not None and ending.point is not self.state.best:
            _require(ending.point, Feasible)
            self._set_best(ending.point)
        self.update(status=ending.status, duals=ending.duals)

    def raise_bound(self, bound: Bound) -> None:
        _require(bound, Bound)
        if self.state.why_unprovable is None and bound > self.state.bound:
            self.update(bound=bound)
            self._bound_by = self.task
            self._compare()

    def set_unbounded(self, evidence: Unbounded) -> None:
        _require(evidence, Unbounded)
        if self.state.why_unprovable is None and self.state.bound == -math.inf:
            self.update(unbounded=evidence)

    def withhold_bounds(self, reason: str) -> None:
        self.update(why_unprovable=reason, bound=UNKNOWN, proved=False)

    def _set_best(self, point: Feasible) -> None:
        assert self.model is not None
        options, state = self.options, self.state
        if point.value < state.value - state.tolerance:  # the last digits earn no credit
            self._point_by = self.task
        usual = usual_gap_abs(self.model, point.z, options.gap_rel)
        tolerance = allowed_gap(point.value, options.gap_rel, options.gap_abs, at_most=usual)
        self.update(best=point, status=STALLED, duals=None, tolerance=tolerance, proved=False)
        self._compare()

    def _compare(self) -> None:
        state = self.state
        if state.best is None or self.model is None:
            return
        if state.value < state.bound - _CONTRADICTION * state.tolerance:
            self.withhold_bounds(
                "its point owes its value to the feasibility tolerance, as when constraints nearly contradict"
            )
        self.update(proved=is_optimal(self.model.tape, state.best, state.bound, state.tolerance))

    # ---- What they add up to

    def reported_bound(self) -> float | None:
        state = self.state
        return self.sign * min(state.bound, state.value) + 0.0 if math.isfinite(state.bound) else None

    def gap(self) -> float | None:
        state = self.state
        if state.best is None or not math.isfinite(state.bound):
            return None
        return relative_gap(state.value, state.bound, state.tolerance, self.options.gap_rel)

    def tasks(self) -> list[dict[str, Any]]:
        """One row for each task that ran, in the order of their first turns."""
        point_by = None if self.state.best is None else self._point_by
        bound_by = None if self.state.bound == -math.inf else self._bound_by
        return [
            {"name": name, "seconds": seconds, "point": name == point_by, "bound": name == bound_by}
            for name, seconds in self.seconds.items()
        ]

    # ---- The history

    def note(self, progress: Progress) -> None:
        z = progress.z if progress.z is not None or self.state.best is None else self.state.best.z
        if z is not None and self.model is not None and self.model.tape.inputs <= _MOST_DRAWN:
            self.trail.append(self.model.tape.variables(z))
        if progress.phase is None:
            return
        self.iterations += progress.z is not None
        self.history.append(row := self._row(progress))
        self.printer.show(row)
        if self.options.callback is not None and _is_true(self.options.callback(row)):
            raise Stop("the callback asked to stop")

    def show_life(self) -> None:
        """Such rows depend on the clock, so they stay out of the history."""
        if self.printer.is_overdue():
            self.printer.show(self._row(Progress("working")))

    def _row(self, progress: Progress) -> HistoryRow:
        best, z = None if self.state.best is None else self.sign * self.state.value + 0.0, progress.z
        value = best if z is None or self.model is None else self.sign * float(self.model.cost @ z) + 0.0
        return HistoryRow(
            iteration=len(self.history) + 1,
            phase=str(progress.phase),
            value=value if value is not None and math.isfinite(value) else None,
            residual=None if progress.residual is None else float(progress.residual),
            step=None if progress.length is None else float(progress.length),
            bound=self.reported_bound(),
            gap=self.gap(),
            nodes=self.solvers.nodes,
            solves=self.solvers.solves,
            time=self.solvers.clock.elapsed(),
            incumbent=best,
        )


def relative_gap(value: float, bound: float, tolerance: float, gap_rel: float) -> float:
    """The distance from the bound, relative to the value; for a value that counts as zero, the plain distance."""
    distance = max(value - bound, 0.0)
    if abs(value) <= tolerance and gap_rel < 1:
        return distance
    return distance / abs(value) if value else math.inf


def _require(verdict: object, kind: type) -> None:
    if not isinstance(verdict, kind):
        raise TypeError(f"The record takes only the verifier's {kind.__name__}, not {type(verdict).__name__}.")


def _is_true(answer: object) -> bool:
    """Only True stops a solve, not whatever a logging callback happens to return."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
