"""The chosen local method: the steps that it takes from a start, and the loop that follows them."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from .._convex.clock import OUT_OF_ITERATIONS, Stop
from .._convex.subproblem import TapeSubproblem
from .._model.model import STEP_PASSES, Model
from .._model.objective import magnitude
from .._model.points import Point, evaluate
from .._presolve.levels import may_have_convex_levels
from .._run.options import LOCAL_METHODS, PUBLISHED_METHODS
from .._run.task import Ending, Finding, Findings, Progress, State, Task, interior
from .._settings import PATIENCE
from .._tape.rows import Array
from .._verify.verdicts import Feasible
from ..result import STALLED, STATIONARY, USER_LIMIT
from .convergence import ending_at
from .cvxpy_steps import subproblem_for
from .descent import quasi_newton_steps, suits_descent
from .directions import has_silent_gain
from .integer import continuous_steps, integer_steps
from .merit import Merit
from .paper import Paper
from .quadratic_transform import transformed_steps
from .safeguard import Safeguard
from .starts import Starts
from .step import Step, Steps
from .unbounded import is_on_a_plateau, ray_through

_MAX_ITERS, QUIET_ITERS = 500, 25
_NODES_BEFORE_PROOF = 100  # of a mixed-integer step, where a proof by level sets will search the same tree
_EXTRA_STARTS = 4  # tried when nonconvex constraints defeat the first
_POLISH_STRICTNESS = 100.0  # of the penalty, so that a polish stays feasible
_CRAWL = 0.9  # a method's own steps end after several that each gain this share of the one before


class LocalMethod(Task):
    """Runs the method from the user's values, and from `starts` - 1 further points."""

    name, phase = "local method", None

    def steps(self, state: State) -> Findings:
        method = state.options.method
        if not state.claim or (state.proved and method in PUBLISHED_METHODS):
            yield from state.shared(Runs).from_starts(state.start)
        if state.status == USER_LIMIT and method in LOCAL_METHODS and not state.claim:
            raise Stop(OUT_OF_ITERATIONS)


class Runs:
    """Local runs on one model. All the tasks share them, and so keep one subproblem loaded in the solver."""

    def __init__(self, state: State) -> None:
        self._state, self._model, self._options = state, state.model, state.options
        self.subproblem: TapeSubproblem = subproblem_for(state)
        if (
            self._options.method not in LOCAL_METHODS
            and state.model.has_integers
            and may_have_convex_levels(state.model)
        ):
            self.subproblem.nodes = _NODES_BEFORE_PROOF
        self.starts = Starts(self.subproblem, state.shared(interior), state.options.seed)
        self.users_point: Feasible | None = None
        self.first_start: Point | None = None
        self.followed: Feasible | None = None  # the latest best point that a run has gone on from as far as it could
        self._has_been_feasible = False

    # ---- Runs

    def from_starts(self, given: Array) -> Findings:
        state, model, options = self._state, self._model, self._options
        as_printed = not options.safeguard and not model.has_integers
        start = self.first_start = self.start_from(given, as_printed)
        is_outrun = start is not None and (yield from self._from(start, keep_last=as_printed))
        if not as_printed and (start := self._evener_start()) is not None:
            is_outrun |= yield from self._from(start)
        for attempt in range(1, options.starts + _EXTRA_STARTS):
            # After a runaway, each mixed-integer solve would search an endless range.
            enough = (state.best is not None and self._has_been_feasible) or (is_outrun and model.has_integers)
            if state.claim or (attempt >= options.starts and enough):
                break
            if (start := self.starts.varied(attempt)) is not None:
                is_outrun |= yield from self._from(start)
            yield None
        if state.status == STALLED and model.is_soft.any() and not state.claim and not as_printed:
            yield from self.polish(
                "safeguard"
            )  # the penalty led away from a feasible point; go back with a stiffer one

    def descend(self, start: Point) -> Findings:
        """A few quiet steps from a point that another task found."""
        state = self._state
        rival = state.value if start.value > state.value + state.tolerance else np.inf
        yield from self.follow(self.descent_steps(Merit(self._model, start), start, rival), quiet=True)

    def polish(self, phase: str) -> Findings:
        """Converge from the best point, if there is one."""
        if (best := self._state.best) is not None:
            start, self.followed = evaluate(self._model, best.z), best
            steps = self.descent_steps(Merit(self._model, start, _POLISH_STRICTNESS), start)
            yield from self.follow(replace(step, phase=phase) for step in steps)

    def follow(
        self, steps: Steps, quiet: bool = False, keep_last: bool = False
    ) -> Generator[Finding, None, Point | None]:
        """Returns the last point. A quiet run leaves no rows in the history."""
        state = self._state
        limit = QUIET_ITERS if quiet else self._options.max_iters or _MAX_ITERS
        for count, step in enumerate(steps, 1):
            yield from self._reach(step.point, quiet)
            state.solvers.work += STEP_PASSES * self._model.pass_work
            if step.solution is not None:
                yield step.solution.bound
            if step.unbounded is not None:
                yield step.unbounded
            if step.status == STATIONARY:
                yield ending_at(state, step, keep_last, self.users_point)
            elif not step.status and count >= limit and state.status != STATIONARY and not quiet:
                yield Ending(USER_LIMIT, state.best)
            if not quiet:
                self._note_if_best(step.point)
                yield Progress(step.phase, step.point.z, step.residual, step.length)
            is_beaten = state.proved and step.point.value > state.value + state.tolerance and self._options.safeguard
            if step.status or state.unbounded or step.unbounded or count >= limit or is_beaten:
                return step.point
        return None

    def _from(self, start: Point, keep_last: bool = False) -> Generator[Finding, None, bool]:
        """Returns whether the objective outran the penalty."""
        rival, merit, origin = self.rival(), Merit(self._model, start), self.starts.solution
        yield from self._reach(start, quiet=False)
        yield Progress(None, start.z)
        if (
            origin is not None
            and origin.point is start
            and (origin.duals is not None or self._model.has_integers)
            and start.value - origin.bound <= self._options.tol * abs(start.value)
        ):  # the solve that gave the start was the only one needed
            yield from self.follow(iter([Step("convex", start, 0.0, 1.0, STATIONARY, origin)]))
        else:
            yield from self.follow(self.method_steps(merit, start, rival), keep_last=keep_last)
        return merit.is_outrun

    def _reach(self, point: Point, quiet: bool) -> Findings:
        self._has_been_feasible |= point.feasible
        yield point
        if not quiet:
            self._note_if_best(point)

    def _note_if_best(self, point: Point) -> None:
        if point.feasible and point.value <= self._state.value + self._state.tolerance:
            self.followed = self._state.best

    # ---- Where they start

    def start_from(self, given: Array, as_printed: bool = False) -> Point | None:
        if np.isfinite(given).all():
            point = evaluate(self._model, given)
            if not as_printed and is_on_a_plateau(self._model, point):
                return self.starts.near(given * np.nan) or point  # each run from there would end further out
            if point.admissible or (as_printed and point.value < np.inf):
                return point
        return self.starts.near(given)

    def rival(self) -> float:
        """The best value, if a run has converged to it."""
        return self._state.value if self._state.status == STATIONARY else np.inf

    def _evener_start(self) -> Point | None:
        """A run cannot leave a gain or a product at zero. If it ends there, try again with equal shares for all."""
        model, best = self._model, self._state.best
        if best is None or self._state.claim or not model.nonconvex_atoms.any():
            return None
        if not best.z[model.nonconvex_atoms].any():
            return self.starts.off_center()
        return self.starts.matched(np.ones_like) if has_silent_gain(model, best.z) else None

    # ---- Their steps

    def method_steps(self, merit: Merit, start: Point, rival: float = np.inf) -> Steps:
        """`rival` is the value from an earlier start. A run that is not going to beat it may end early."""
        model, options, subproblem = self._model, self._options, self.subproblem
        if model.has_integers:
            yield from integer_steps(subproblem, options, merit, start)
            return
        if options.method not in PUBLISHED_METHODS and model.nonconvexity is not None:
            yield from self.descent_steps(merit, start, rival)
            return
        own: Steps | None = None
        if options.method == "QT":
            own = transformed_steps(model, subproblem.solvers, start, merit.penalty, options.tol)
        elif options.method == "projection" or not options.safeguard:
            own = Paper(subproblem, options, start, merit.penalty, units=options.safeguard).steps()
        if own is not None and not options.safeguard:
            yield from own
            return
        for step in _while_they_pay(own or iter(()), model, merit, start, options.tol):
            start = step.point
            yield step
        yield from Safeguard(subproblem, options, merit).steps(start)

    def descent_steps(self, merit: Merit, start: Point, rival: float = np.inf) -> Steps:
        """Descent without a published method's own steps, and with any integers held fixed."""
        model, options, subproblem = self._model, self._options, self.subproblem
        if model.has_integers:
            point, status = yield from continuous_steps(subproblem, options, merit, start)
            yield Step("integer", point, status=status)
            return
        if suits_descent(model):
            for step in quasi_newton_steps(model, subproblem.solvers, start, options.tol, rival):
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
        if step.status or slow >= PATIENCE or gain <= tol * magnitude(model, x.z):
            return
