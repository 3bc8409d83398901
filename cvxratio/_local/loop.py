"""The one loop that runs every local method, from one start or several."""

from dataclasses import replace

import numpy as np

from .._convex.subproblem import Solution, Subproblem
from .._model.model import Model
from .._model.points import Point, judge, magnitude
from .._model.repair import settled
from .._run.monitor import Monitor
from .._tape.rows import Array, Rows
from ..result import STALLED, STATIONARY, UNBOUNDED, USER_LIMIT
from .integer import continuous_steps, integer_steps
from .merit import Merit
from .paper import Paper
from .quadratic_transform import transformed_steps
from .safeguard import Safeguard
from .starts import Starts
from .step import Step, Steps
from .unbounded import escapes, remote_points

_MAX_ITERS, _QUIET_ITERS = 500, 25
_REMOTE = 1e6  # sizes
_RUNAWAY_STEPS = 2
_EXTRA_STARTS = 4  # tried when nonconvex constraints defeat the first


class Local:
    def __init__(self, model: Model, monitor: Monitor) -> None:
        self.model, self.monitor, self.options = model, monitor, monitor.options
        self.subproblem = Subproblem(model, monitor.solvers)
        self.is_unbounded = self._ran_away = False
        self._verdict: tuple[Point | None, str] = None, STALLED
        self._user_start: Point | None = None
        self._anchor: Point | None = None  # the first start

    @property
    def status(self) -> str:
        """What is known of the best point."""
        point, status = self._verdict
        return status if point is self.monitor.best else STALLED

    def solve(self, given: Array) -> None:
        """Run the chosen method from the user's values, and from `starts` - 1 random points."""
        monitor, options = self.monitor, self.options
        starts = Starts(self.subproblem, monitor.solvers, options.seed)
        user = self._user_start = judge(self.model, given) if np.isfinite(given).all() else None
        if user is not None:
            monitor.offer(user)
        as_printed = not options.safeguard and not self.model.has_integers
        usable = user is not None and (user.admissible or (as_printed and user.value < np.inf))
        first = start = self._anchor = user if usable else starts.near(given)
        for attempt in range(options.starts + _EXTRA_STARTS):
            # After a runaway, each mixed-integer solve would search an endless range.
            enough = monitor.best is not None or (self._ran_away and self.model.has_integers)
            if self.is_unbounded or monitor.proved or (attempt >= options.starts and enough):
                break
            if attempt:
                start, starts.solution = starts.random(), None
            if start is not None:
                monitor.offer(start)
                monitor.visit(start)
                self._run(self._method(start, starts.solution), keep_last=as_printed and not attempt)
        if self.status == STALLED and not self.is_unbounded and not as_printed and monitor.best is not None:
            if any(soft.any() for soft in self.model.soft):
                self.polish("safeguard")  # the penalty led away from a feasible point; go back with a stiffer one
            elif first is not None and first.feasible:
                self.is_unbounded = any(escapes(self.model, first, far) for far in remote_points(self.model, first))

    def look_far(self) -> None:
        """Before any proof is trusted, try where its tolerances would matter most."""
        monitor = self.monitor
        if monitor.best is not None and not self.is_unbounded:
            level = monitor.value - monitor.tolerance
            points = [point for point in remote_points(self.model, monitor.best) if point.feasible]
            self.is_unbounded = any(escapes(self.model, monitor.best, point, beyond=1e13) for point in points)
            better = [settled(self.model, point) for point in points if point.value < level]
            if better := [point for point in better if point.feasible and point.value < level]:
                monitor.bound = -np.inf
                monitor.offer(min(better, key=lambda point: point.value))
                if not self.is_unbounded:
                    self.polish("safeguard")

    def pull_in(self) -> None:
        """Where the optimum lies at infinity, go back toward the start for as long as that costs next to nothing."""
        monitor, best, anchor = self.monitor, self.monitor.best, self._anchor
        if best is None or anchor is None or self.model.reach(best.z) < _REMOTE:
            return
        loss = min(2 * self.options.tol * magnitude(self.model, best.z), monitor.tolerance / 30)
        level = min(best.value + loss, monitor.bound + 0.999 * monitor.tolerance if monitor.proved else np.inf)
        if anchor.feasible:
            level = min(level, anchor.value)
        for share in 10.0 ** np.arange(-160, 0):
            if self.model.reach(move := share * (best.z - anchor.z)) >= 1:
                point = settled(self.model, judge(self.model, anchor.z + move))
                if point.feasible and point.value <= level:
                    duals, status = monitor.duals, self.status
                    monitor.keep(point)
                    if status == STATIONARY and point.value < best.value - monitor.tolerance:
                        self.polish("safeguard")  # this is no longer the plateau, but the side of a valley
                    else:
                        self._verdict, monitor.duals = (point, status), duals
                    return

    def improve(self, start: Point) -> None:
        """A few quiet steps from a point that the proof found."""
        self._run(self._descent(start, 1.0), quiet=True, max_iters=_QUIET_ITERS)

    def polish(self, phase: str) -> None:
        """Converge from the best point."""
        assert self.monitor.best is not None
        self._run(replace(step, phase=phase) for step in self._descent(self.monitor.best, 100.0))

    def _descent(self, start: Point, strictness: float) -> Steps:
        merit = Merit(self.subproblem, start, strictness)
        if self.model.has_integers:
            point, status = yield from continuous_steps(self.subproblem, self.options, merit, start)
            yield Step("integer", point, status=status)
        else:
            yield from Safeguard(self.subproblem, self.options, merit).steps(start)

    def _method(self, start: Point, origin: Solution | None) -> Steps:
        options, subproblem = self.options, self.subproblem
        merit = Merit(subproblem, start)
        if (
            not len(subproblem.slots)
            and origin is not None
            and start.value - origin.bound <= options.tol * abs(start.value)
        ):
            yield Step("convex", start, 0.0, 1.0, STATIONARY, origin)
            return
        if self.model.has_integers:
            yield from integer_steps(subproblem, options, merit, start)
            return
        own: Steps | None = None
        if options.method == "QT":
            own = transformed_steps(self.model, self.monitor.solvers, start, merit.penalty, options.tol)
        elif options.method == "projection" or not options.safeguard:
            own = Paper(subproblem, options, start, merit.penalty, units=options.safeguard).steps()
        if own is not None and not options.safeguard:
            yield from own
            return
        first, last_gain, slow = start, np.inf, 0
        for step in own or ():  # the method's own steps, for as long as they pay
            gain = merit(start) - merit(step.point)
            if not gain > 0:
                break
            start, slow, last_gain = step.point, slow + 1 if gain > 0.9 * last_gain else 0, gain
            yield replace(step, status=UNBOUNDED if escapes(self.model, first, start) else None, solution=None)
            if step.status or slow >= 5 or gain <= options.tol * magnitude(self.model, start.z):
                break
        yield from Safeguard(subproblem, options, merit).steps(start)

    def _run(self, steps: Steps, quiet: bool = False, keep_last: bool = False, max_iters: int | None = None) -> None:
        """With `keep_last`, the point where the method converges stands even if it passed a better one."""
        monitor, before = self.monitor, self._verdict
        limit = max_iters or self.options.max_iters or _MAX_ITERS
        outside = 0
        for count, step in enumerate(steps, 1):
            point, status = step.point, step.status or (USER_LIMIT if count >= limit else None)
            outside = outside + 1 if self._outruns_penalty(point) else 0
            if outside >= _RUNAWAY_STEPS and not status:
                status, self._ran_away = STALLED, True
            point = settled(self.model, point) if status == STATIONARY else point
            monitor.offer(point)
            if status == STATIONARY and point.feasible and (keep_last or self._stands_for_best(point)):
                would_undo = monitor.proved and point.value - monitor.bound > 0.999 * monitor.tolerance
                if keep_last or not (monitor.best is self._user_start or would_undo):
                    monitor.keep(point)
                monitor.duals = step.solution.duals if step.solution else None
                self._verdict = monitor.best, STATIONARY
            elif status == USER_LIMIT and before != (monitor.best, STATIONARY):
                self._verdict = monitor.best, USER_LIMIT
            self.is_unbounded |= status == UNBOUNDED
            if step.solution is not None and not len(self.subproblem.slots):
                monitor.raise_bound(step.solution.bound)
            if not quiet:
                monitor.iterations += 1
                monitor.record(step.phase, point, step.residual, step.length)
            if status:
                return

    def _outruns_penalty(self, point: Point) -> bool:
        """A ratio's violation may level off while the objective falls without end. Then no penalty is high enough."""
        if point.feasible or not point.admissible or self.model.reach(point.z) < _REMOTE:
            return False
        if point.value > min(self.monitor.value, 0.0) - 1e3 * self.model.typical:
            return False
        return bool((point.shortfall > 1e-3 * Rows.stack(self.subproblem.soft).magnitude(np.abs(point.z))).any())

    def _stands_for_best(self, point: Point) -> bool:
        """A point next to the converged one may beat it by a hair, by leaning on the feasibility tolerance."""
        best, n = self.monitor.best, self.model.tape.inputs
        assert best is not None
        if point.value - best.value <= 1e-7 * magnitude(self.model, point.z):
            return True
        size = self.model.sizes_at(point.z)
        return best.violation > point.violation and bool((np.abs(point.z - best.z)[:n] <= 1e-4 * size).all())
