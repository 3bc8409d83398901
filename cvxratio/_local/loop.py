"""The one loop that runs every local method, and hands what it finds to the verifier."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import cvxpy as cp
import numpy as np

from .._convex.schaible import solve_divided
from .._convex.subproblem import Subproblem
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point, evaluate
from .._model.repair import verified
from .._rules.levels import may_have_convex_levels
from .._rules.signs import Empty
from .._run.monitor import Monitor
from .._run.options import LOCAL_METHODS
from .._tape.rows import Array
from .._verify.tolerances import FEASIBLE
from .._verify.verdicts import Feasible
from ..result import STALLED, STATIONARY, USER_LIMIT
from .basins import Basins
from .descent import quasi_newton_steps
from .directions import has_silent_gain
from .lagrangian import is_smooth
from .merit import REMOTE, Merit
from .methods import descent_steps, method_steps
from .starts import Starts
from .step import Step, Steps
from .unbounded import is_on_a_plateau, ray_through, remote_points, way_to_infinity

_MAX_ITERS, _QUIET_ITERS, _FEW_ITERS = 500, 25, 4
_NODES_BEFORE_PROOF = 100  # of a mixed-integer step, where a proof by level sets will search the same tree
_EXTRA_STARTS = 4  # tried when nonconvex constraints defeat the first
_NEIGHBOURS = 10  # for each variable, that may fail in a row
_STEP_WORK = 5000  # of a start, and of the line search after each of its solves
_SAME_BASIN = 10  # gaps; a run that is given up has not quite converged
_POLISH_STRICTNESS = 100.0  # of the penalty, so that a polish stays feasible
_SAME_VALUE, _SAME_POINT = 1e-7, 1e-4  # beside the objective's terms, and in sizes
_GAP_KEPT = 0.999  # a point that replaces the best one may use this share of a proof's gap
_WAY_BACK = 10.0 ** np.arange(-160, 0)  # shares of the way from the start to a remote point
_WAY_BACK_LOSS = 1 / 30  # of the gap
_FARTHEST_TRIAL = 1e13  # sizes


class Local:
    def __init__(self, model: Model, monitor: Monitor, subproblem: Subproblem | None = None) -> None:
        self.model, self.monitor, self.options = model, monitor, monitor.options
        self.subproblem = subproblem or Subproblem(model, monitor.solvers)
        if self.options.method not in LOCAL_METHODS and model.has_integers and may_have_convex_levels(model):
            self.subproblem.nodes = _NODES_BEFORE_PROOF
        self._starts = Starts(self.subproblem, monitor.solvers, self.options.seed)
        self._ending: tuple[Feasible | None, str] = None, STALLED  # how the run that led to a point ended
        self._basins = Basins()
        self._users_point: Feasible | None = None
        self._first_start: Point | None = None
        self._last_verified: tuple[Point | None, Feasible | None] = None, None

    @property
    def status(self) -> str:
        """What is known of the best point."""
        point, status = self._ending
        return status if point is self.monitor.best else STALLED

    # ---- What the driver and the search ask for

    def solve(self, given: Array) -> None:
        """Run the chosen method from the user's values, and from `starts` - 1 random points."""
        monitor, options = self.monitor, self.options
        as_printed = not options.safeguard and not self.model.has_integers
        start = self._first_start = self._start_from(given, as_printed)
        outrun = start is not None and self._run_from(start, keep_last=as_printed)
        if not as_printed and (start := self._evener_start()) is not None:
            outrun |= self._run_from(start)
        for attempt in range(1, options.starts + _EXTRA_STARTS):
            # After a runaway, each mixed-integer solve would search an endless range.
            enough = monitor.best is not None or (outrun and self.model.has_integers)
            if monitor.claim or (attempt >= options.starts and enough):
                break
            if (start := self._starts.varied(attempt)) is not None:
                outrun |= self._run_from(start)
        if self.status == STALLED and monitor.best is not None and not monitor.claim and not as_printed:
            if any(soft.any() for soft in self.model.soft):
                self.polish("safeguard")  # the penalty led away from a feasible point; go back with a stiffer one
            else:
                self.look_far()

    def solve_one_ratio(self, given: Array) -> None:
        """One convex solve mostly finds and proves the optimum. Where it falls short, its point is the start."""
        if np.isfinite(given).all() and self.offer(evaluate(self.model, given)):
            self._users_point = self.monitor.best
        solution = solve_divided(self.model, self.monitor.solvers)
        if (point := solution.point) is not None and point.value < np.inf and self._starts.is_ordinary(point):
            if point.feasible and abs(point.value - solution.bound) <= self.options.tol * abs(point.value):
                self._run(iter([Step("convex", point, 0.0, 1.0, STATIONARY, solution)]))
            if self.monitor.proved and self.status == STATIONARY:
                return
            given = point.z[: len(given)] if point.value < self.monitor.value else given
        self.solve(given)

    def solve_roughly(self, given: Array, few_steps: bool) -> None:
        """One run from the user's values. With integers there is none, because each step would take a search."""
        if self.model.has_integers:
            self.offer(evaluate(self.model, np.nan_to_num(given)))
        elif (start := self._start_from(given, as_printed=False)) is not None:
            self.offer(start)
            self.monitor.visit(start.z)
            steps = method_steps(self.subproblem, self.options, Merit(self.model, start), start)
            self._run(islice(steps, _FEW_ITERS if few_steps else _QUIET_ITERS))

    def solve_convex(self, given: Array, ask_cvxpy: Callable[[], tuple[Array, bool]]) -> None:
        """For a model that CVXPY takes too. It is asked if we find no proof, or to use the named solver on integers."""
        monitor, failure = self.monitor, None
        first = self.model.has_integers and self.options.solver not in (None, "HIGHS")
        x, converged = ask_cvxpy() if first else (given[:1], False)
        theirs = self._offer_inputs(x)
        try:
            self.solve(given if theirs is None else theirs.z[: len(given)])
        except Empty as empty:
            monitor.raise_bound(empty.bound)  # it stands, unless CVXPY's point comes within the tolerance
        except cp.SolverError as error:
            failure = error
        if monitor.proved or monitor.unbounded:
            return
        if not first:
            x, converged = ask_cvxpy()
            theirs = self._offer_inputs(x)
        if failure is not None and monitor.best is None:
            raise failure
        if theirs is not None and monitor.best is not None:
            if self.status != STATIONARY:
                self.polish("polish")
            if converged and self._is_like(theirs.z, monitor.best):  # even if our own steps stall there
                self._ending = monitor.best, STATIONARY

    def offer(self, point: Point) -> bool:
        """Make a point the best one, if it is better and the verifier accepts it."""
        if not (point.feasible and point.value < self.monitor.value):
            return False
        if (found := self._verified(point)) is None or found.value >= self.monitor.value:
            return False
        self.monitor.set_best(found)
        return True

    def salvage(self) -> None:
        """After a stop, hand in what mixed-integer searches had found. This needs no solve."""
        model, monitor = self.model, self.monitor
        for point in sorted((evaluate(model, z) for z in monitor.solvers.integer_points), key=lambda it: it.value):
            found = verified(model, point) if point.value < monitor.value else None
            if found is not None and found.value < monitor.value:
                monitor.set_best(found)
        monitor.raise_bound(self.subproblem.bound)

    def improve(self, start: Point) -> None:
        """A few quiet steps from a point that the proof found."""
        rival = self.monitor.value if start.value > self.monitor.value + self.monitor.tolerance else np.inf
        self._run(descent_steps(self.subproblem, self.options, Merit(self.model, start), start, rival), quiet=True)

    def improve_near(self, point: Point) -> None:
        """The same, from a point that may break the convex constraints."""
        if (
            start := point if point.admissible else self._starts.nearest(point.z[: self.model.tape.inputs])
        ) is not None:
            self.offer(start)
            self.improve(start)

    def polish(self, phase: str) -> None:
        """Converge from the best point."""
        assert self.monitor.best is not None
        start = evaluate(self.model, self.monitor.best.z)
        steps = descent_steps(self.subproblem, self.options, Merit(self.model, start, _POLISH_STRICTNESS), start)
        self._run(replace(step, phase=phase) for step in steps)

    def try_starts(self, work: float) -> None:
        """Descend quietly from new starts, until this much work is done or they keep ending in known basins."""
        monitor, solvers = self.monitor, self.monitor.solvers
        end, basins = solvers.work + work, self._basins
        while solvers.work < end and not monitor.claim and not basins.are_exhausted():
            before, solves = monitor.value, solvers.solves
            start = self._starts.varied(basins.runs)
            if start is not None:
                steps = method_steps(self.subproblem, self.options, Merit(self.model, start), start, self._rival())
                self.offer(start)
                start = self._run(steps, quiet=True)
            solvers.work += _STEP_WORK * (1 + solvers.solves - solves)
            basins.add(start.value if start is not None and start.feasible else np.inf, _SAME_BASIN * monitor.tolerance)
            if monitor.value < before - monitor.tolerance or before == np.inf > monitor.value:
                monitor.record("starts")

    def try_neighbours(self, work: float) -> None:
        """Descend from points near the best one, until this much work is done or they stop finding better ones."""
        model, monitor, solvers = self.model, self.monitor, self.monitor.solvers
        if model.has_integers or not is_smooth(model):
            return
        end, failures = solvers.work + work, 0
        while monitor.best is not None and solvers.work < end and failures < _NEIGHBOURS * model.tape.inputs:
            before = monitor.value
            if (start := self._starts.neighbour(monitor.best.z)) is not None:
                for step in quasi_newton_steps(model, solvers, start, self.options.tol, before - monitor.tolerance):
                    if step.point.value < before - monitor.tolerance:
                        self.offer(step.point)
                    if step.status is not None:
                        break
            failures = 0 if monitor.value < before else failures + 1
            if not failures:
                monitor.record("starts")

    def look_far(self) -> None:
        """Try points far along endless ranges, for a ray or a better basin."""
        monitor, best = self.monitor, self.monitor.best
        if best is None:
            return
        level = monitor.value - monitor.tolerance
        points = [point for point in remote_points(self.model, best.z) if point.feasible and point.value < level]
        rays = (ray_through(self.model, best.z, point, beyond=_FARTHEST_TRIAL) for point in points)
        if ray := next(filter(None, rays), None):
            monitor.set_unbounded(ray)
        elif any(map(self.offer, sorted(points, key=lambda point: point.value))):
            self.polish("safeguard")

    def come_back(self) -> None:
        """Where the optimum lies at infinity, go back toward the start for as long as that costs next to nothing."""
        model, monitor, best, start = self.model, self.monitor, self.monitor.best, self._first_start
        if best is None or start is None or monitor.unbounded or model.distance(best.z) < REMOTE:
            return
        loss = min(2 * self.options.tol * magnitude(model, best.z), _WAY_BACK_LOSS * monitor.tolerance)
        level = min(best.value + loss, self._level_of_proof(), start.value if start.feasible else np.inf)
        moves = (share * (best.z - start.z) for share in _WAY_BACK)
        points = (evaluate(model, start.z + move) for move in moves if model.distance(move) >= 1)
        accepted = (self._verified(point) for point in points if point.feasible and point.value <= level)
        if (nearer := next((it for it in accepted if it is not None and it.value <= level), None)) is None:
            return
        duals, status = monitor.duals, self.status
        monitor.set_best(nearer)
        if status == STATIONARY and nearer.value < best.value - monitor.tolerance:
            self.polish("safeguard")  # this is no longer the plateau, but the side of a valley
        else:
            self._ending, monitor.duals = (nearer, status), duals

    def runaway(self) -> Array | None:
        """A direction in which the best point could go on for ever, if the optimum seems to lie at infinity."""
        best, start = self.monitor.best, self._first_start
        return None if best is None else way_to_infinity(self.model, best.z, None if start is None else start.z)

    # ---- One run

    def _start_from(self, given: Array, as_printed: bool) -> Point | None:
        if np.isfinite(given).all():
            point = evaluate(self.model, given)
            if self.offer(point):
                self._users_point = self.monitor.best
            if not as_printed and is_on_a_plateau(self.model, point):
                return self._starts.near(given * np.nan) or point  # each run from there would end further out
            if point.admissible or (as_printed and point.value < np.inf):
                return point
        return self._starts.near(given)

    def _rival(self) -> float:
        """The best value, if a run has converged to it."""
        return self.monitor.value if self.status == STATIONARY else np.inf

    def _evener_start(self) -> Point | None:
        """A run cannot leave a gain or a product at zero. If it ends there, try again with equal shares for all."""
        model, best = self.model, self.monitor.best
        if best is None or self.monitor.claim or not model.bent.any():
            return None
        if not best.z[model.bent].any():
            return self._starts.off_center()
        return self._starts.matched(np.ones_like) if has_silent_gain(model, best.z) else None

    def _run_from(self, start: Point, keep_last: bool = False) -> bool:
        """Returns whether the objective outran the penalty."""
        rival = self._rival()
        self.offer(start)
        self.monitor.visit(start.z)
        merit, origin = Merit(self.model, start), self._starts.solution
        if (
            origin is not None
            and origin.point is start
            and (origin.duals is not None or self.model.has_integers)
            and start.value - origin.bound <= self.options.tol * abs(start.value)
        ):
            self._run(
                iter([Step("convex", start, 0.0, 1.0, STATIONARY, origin)])
            )  # the first solve was the only one needed
        else:
            self._run(method_steps(self.subproblem, self.options, merit, start, rival), keep_last=keep_last)
        return merit.is_outrun

    def _run(self, steps: Steps, quiet: bool = False, keep_last: bool = False) -> Point | None:
        """Returns the last point. With `keep_last`, a point of convergence stands even if a better one was passed."""
        monitor = self.monitor
        limit = _QUIET_ITERS if quiet else self.options.max_iters or _MAX_ITERS
        for count, step in enumerate(steps, 1):
            self.offer(step.point)
            if step.solution is not None:
                monitor.raise_bound(step.solution.bound)
            if step.unbounded is not None:
                monitor.set_unbounded(step.unbounded)

            if step.status == STATIONARY:
                self._converge(step, keep_last)
            elif not step.status and count >= limit and self.status != STATIONARY:
                self._ending = monitor.best, USER_LIMIT

            if not quiet:
                monitor.iterations += 1
                monitor.record(step.phase, step.point.z, step.residual, step.length)
            if step.status or step.unbounded or count >= limit:
                return step.point
        return None

    def _converge(self, step: Step, keep_last: bool) -> None:
        """Credit the best point with the convergence, if it is the point where the method converged, or as good as."""
        monitor, best = self.monitor, self.monitor.best
        if best is None or not (keep_last or self._is_like(step.point.z, best)):
            return
        if (last := self._verified(step.point)) is not None:
            if keep_last or (best is not self._users_point and self._is_as_good(last, best)):
                monitor.set_best(last)
            monitor.duals = step.solution.duals if step.solution else None
            self._ending = monitor.best, STATIONARY

    def _is_like(self, z: Array, best: Feasible) -> bool:
        distance = np.abs(z - best.z)[: self.model.tape.inputs] / self.model.sizes_at(z)
        return (
            self.model.cost @ z - best.value <= _SAME_VALUE * magnitude(self.model, z) or distance.max() <= _SAME_POINT
        )

    def _is_as_good(self, point: Feasible, best: Feasible) -> bool:
        return point.value <= min(best.value + _SAME_VALUE * magnitude(self.model, point.z), self._level_of_proof())

    def _level_of_proof(self) -> float:
        """The worst value that would not undo a finished proof."""
        return self.monitor.bound + _GAP_KEPT * self.monitor.tolerance if self.monitor.proved else np.inf

    def _verified(self, point: Point) -> Feasible | None:
        if self._last_verified[0] is not point:
            self._last_verified = point, verified(self.model, point, self._starts.inner_point)
        return self._last_verified[1]

    def _offer_inputs(self, x: Array) -> Feasible | None:
        """Offer CVXPY's point, which may be further off than ours, or lack auxiliary variables. Returns its verdict."""
        if not np.isfinite(x[1:]).any():
            return None
        point = evaluate(self.model, x) if np.isfinite(x).all() else self._starts.near(x)
        found = None if point is None else self._verified(point)
        if found is None and point is not None and self.monitor.best is None:
            found = verified(self.model, point, tolerance=FEASIBLE)
        if found is not None and found.value < self.monitor.value:
            self.monitor.set_best(found)
        return found
