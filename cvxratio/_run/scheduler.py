"""Give the tasks of the table their turns, and put what they find on record.

The tasks that are not searches go first, in the table's order. One that overruns its first turn joins the searches,
and those share the work by what they have gained lately. Turns are measured in counted work, so results repeat. Under
a time limit, a turn also ends when it has had a share of the time that was left.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .._convex.clock import OUT_OF_NODES, Stop
from .._convex.solver import OutOfWork
from .._model.points import Point, evaluate
from .._model.repair import verified
from .._presolve.signs import Empty
from .._scaling.sizes import Scaling
from .._verify.verdicts import Bound, Feasible, Unbounded
from ..result import STATIONARY
from .options import PUBLISHED_METHODS
from .record import Record
from .task import BUDGET, Ending, Entry, Finding, Findings, Progress, Stage, Start, State, Task, Wait

_FIRST_SOLVES = 20  # a first turn is at least this long, so that a large model gets as many steps
_LONGEST_DELAY = BUDGET / 2
_TURN, _GROWTH = BUDGET / 30, 0.25  # a later turn is at least this long, and this share of the task's work so far
_PATIENCE = BUDGET / 4  # a heuristic keeps its full share for so long after a gain
_LEAST_SHARE = 0.1  # beside the share of a task that gains


@dataclass(eq=False)
class _Account:
    entry: Entry
    task: Task
    steps: Findings | None = None  # once it has begun
    is_done: bool = False
    has_overrun: bool = False
    sleeps_on: tuple[Feasible | None] | None = None  # the best point, when it began to wait for a new one
    work: float = 0.0
    charged: float = 0.0  # its work over its share; the turn goes to the least
    last_gain: float = 0.0  # its work, when it last found a better point
    bound: float = -math.inf  # its own
    last_rise: tuple[float, float] = -math.inf, 0.0  # that bound and its work, after the turn that last raised it
    to_go: float = math.inf  # the work in which that bound would close the gap, at its latest pace


class Scheduler:
    def __init__(self, record: Record, state: State) -> None:
        self._record, self._state, self._solvers = record, state, state.solvers
        method = state.options.method
        # The published methods have no steps for integers, so there they are all "local".
        self._method = "local" if method in PUBLISHED_METHODS and state.model.has_integers else method
        self._accounts: dict[Entry, _Account | None] = {}
        self._spent: defaultdict[float, float] = defaultdict(float)  # of each budget
        self._searched = 0.0  # the work in all the turns that were shared
        self._shown = math.inf  # the best value, when the history last got a row
        self._leader: _Account | None = None  # the prover with the best bound
        self._node_limit: Stop | None = None
        self._failure: cp.SolverError | None = None
        self.is_out_of_work = False  # the budget has held a task back

    def run(self) -> None:
        """Returns when no task has any more to do. Raises `Stop` at a limit, and then the record is up to date."""
        self._solvers.on_work = self._look_in
        try:
            while (account := self._next()) is not None:
                self._give_turn(account)
        except KeyboardInterrupt:
            self._solvers.clock.cancelled.set()  # for workers that are threads
            raise
        finally:
            self._solvers.on_work = self._record.show_life
            self._close(filter(None, self._accounts.values()))
        if not self._state.claim:
            if self._failure is not None and self._state.status != STATIONARY:
                raise self._failure
            if self._node_limit or self._solvers.hit_max_nodes:  # the second has cut a mixed-integer search short
                raise Stop(OUT_OF_NODES)

    # ---- Whose turn it is

    def _ready(self, entry: Entry) -> _Account | None:
        """The task's account, if it could use a turn now."""
        state = self._state
        if (state.claim and entry.stage.is_optional) or (self._node_limit and entry.stage is not Stage.LOCAL):
            return None
        if self._method not in entry.methods and not (entry.rescues and state.best is None):
            return None
        if entry not in self._accounts:
            task = entry.task.of(state.model, state.options)
            self._accounts[entry] = None if task is None else _Account(entry, task)
        if (account := self._accounts[entry]) is None or account.is_done:
            return None
        return None if account.sleeps_on is not None and account.sleeps_on[0] is state.best else account

    def _next(self) -> _Account | None:
        first = (it for it in self._ready_in(Stage.LOCAL, Stage.EXACT) if self._method in it.entry.methods)
        in_order = next((it for it in first if not it.has_overrun), None)
        if (account := in_order or self._next_by_share()) is not None:
            return account
        # What a paused task still holds must be on record before the finish.
        self._close(it for it in self._accounts.values() if it and not it.sleeps_on and it.entry.stage.is_optional)
        return next(self._ready_in(Stage.FINISH), None)

    def _close(self, accounts: Iterable[_Account]) -> None:
        for account in accounts:
            if account.steps is not None and not account.is_done:
                account.is_done, self._record.task = True, account.task.name
                account.steps.close()
            self._take_what_solvers_found()

    def _ready_in(self, *stages: Stage) -> Iterator[_Account]:
        return filter(None, (self._ready(entry) for entry in self._state.table if entry.stage in stages))

    def _next_by_share(self) -> _Account | None:
        ready = list(self._ready_in(Stage.LOCAL, Stage.EXACT, Stage.SEARCH))
        delays = {it: it.task.delay(self._state) if it.steps is None else 0.0 for it in ready}
        ready = [it for it in ready if delays[it] < math.inf]
        affordable = [it for it in ready if self._budget_left(it) > 0 and self._is_worth_beginning(delays[it])]
        self.is_out_of_work |= len(affordable) < len(ready)
        if not (due := [it for it in affordable if min(delays[it], _LONGEST_DELAY) <= self._searched]):
            due = sorted(affordable, key=delays.__getitem__)[:1]
        # A task that has slept or not begun has saved up nothing.
        sharing = [it.charged for it in due if it.steps is not None and it.sleeps_on is None and it.charged]
        for account in due:
            account.charged = max(account.charged, min(sharing, default=0.0))
        return min(due, key=lambda it: (it.charged, it.work), default=None)

    def _budget_left(self, account: _Account) -> float:
        has_point = self._state.best is not None
        if self._method == "global":
            return math.inf
        if account.entry.stage.is_optional:
            return account.entry.budget * (1 if has_point else 2) - self._spent[account.entry.budget]
        # A local method may run to its end, but "auto" does not wait long for one that finds nothing.
        return math.inf if has_point or self._method != "auto" else 2 * self._first_turn(account) - account.work

    def _first_turn(self, account: _Account) -> float:
        return max(account.entry.budget / 2, _FIRST_SOLVES * self._solvers.mean_work())

    def _is_worth_beginning(self, delay: float) -> bool:
        return delay <= BUDGET or self._method == "global" or self._state.best is None

    def _share(self, account: _Account) -> float:
        """A full share goes to the prover that would finish first, and to one with the best bound but no pace yet.

        Unless that is soon, it also goes to a heuristic that has gained lately.
        """
        running = [it for it in self._accounts.values() if it is not None and not it.is_done]
        soonest = min(it.to_go for it in (account, *running))
        if account.task.proves:
            is_promising = account is self._leader and account.to_go == math.inf
            return 1.0 if account.to_go <= soonest or is_promising else _LEAST_SHARE
        return 1.0 if account.work - account.last_gain < _PATIENCE and soonest > BUDGET else _LEAST_SHARE

    # ---- One turn

    def _give_turn(self, account: _Account) -> None:
        state, solvers, record = self._state, self._solvers, self._record
        is_optional = account.entry.stage.is_optional
        is_shared = account.has_overrun or account.entry.stage is Stage.SEARCH
        began, before, value, budget = time.perf_counter(), solvers.work, state.value, solvers.budget
        account.sleeps_on, record.task = None, account.task.name
        solvers.budget = min(budget, before + self._budget_left(account)) if is_shared and is_optional else budget
        try:
            with solvers.clock.turn():
                self._run_steps(account, is_shared)
        except OutOfWork:
            if solvers.work > budget:  # that of a whole block
                raise
            account.is_done = self.is_out_of_work = True
        except Stop as stop:
            if str(stop) != OUT_OF_NODES or not is_optional:
                raise
            account.is_done, self._node_limit = True, stop  # a local run that was paused still gets to its end
        except Empty as empty:
            account.is_done = True
            record.raise_bound(empty.bound)
        except cp.SolverError as error:  # another task may do without that solver
            account.is_done, self._failure = True, self._failure or error
        finally:
            solvers.budget = budget
            self._take_what_solvers_found()
            record.seconds[account.task.name] += time.perf_counter() - began
        self._show_gain(account.task.phase)
        self._settle(account, solvers.work - before, state.value < value - state.tolerance, is_shared)

    def _settle(self, account: _Account, work: float, has_gained: bool, was_shared: bool) -> None:
        is_optional = account.entry.stage.is_optional
        account.work += work
        self._spent[account.entry.budget] += work * is_optional
        self._searched += work * (was_shared or account.has_overrun)
        if has_gained:
            account.last_gain = account.work
        if account.task.proves:
            self._update_pace(account, work)
        if was_shared:
            account.charged += (work + 1) / self._share(account)
            account.is_done |= not is_optional and self._budget_left(account) <= 0

    def _update_pace(self, account: _Account, work: float) -> None:
        """The pace is that of the logarithm of the gap, since the turn in which its bound last rose."""
        state, (bound, work_then) = self._state, account.last_rise
        if not account.bound > bound:
            account.to_go += work
            return
        before, now = np.float64(state.value - bound), np.float64(state.value - account.bound)
        if before < math.inf and now > 0:
            account.to_go = (account.work - work_then) * np.log(now / state.tolerance) / np.log(before / now)
        account.last_rise = account.bound, account.work

    def _run_steps(self, account: _Account, is_shared: bool) -> None:
        state, solvers = self._state, self._solvers
        account.steps, before = account.steps or account.task.steps(state), solvers.work

        def length() -> float:
            if is_shared:
                return min(max(_TURN, _GROWTH * account.work), self._budget_left(account))
            return self._first_turn(account) - account.work

        for finding in account.steps:
            self._take(account, finding)
            self._take_what_solvers_found()
            if finding is Wait.FOR_A_NEW_POINT:
                account.sleeps_on = (state.best,)
                return
            if finding is Wait.FOR_OTHERS or solvers.work - before >= length() or solvers.clock.is_turn_over():
                account.has_overrun = True
                return
            if finding is None and self._ready(account.entry) is None:
                return
        account.is_done = True

    def _look_in(self) -> None:
        """Between the solves of a long call, such as a mixed-integer search."""
        if self._solvers.found:
            self._take_what_solvers_found()
            self._show_gain("integer")
        self._record.show_life()

    def _take(self, account: _Account, finding: Finding) -> None:
        state, record = self._state, self._record
        match finding:
            case Point():
                if finding.feasible and finding.value < state.value and (found := state.verify(finding)) is not None:
                    record.offer(found)
            case Feasible():
                record.offer(finding)
            case Bound():
                account.bound = max(account.bound, finding)
                self._leader = account if finding > state.bound else self._leader
                record.raise_bound(finding)
            case Unbounded():
                record.set_unbounded(finding)
            case Ending():
                record.end_run(finding)
            case Start():
                record.update(start=finding.x)
            case Scaling():
                record.rescale(finding)
            case Progress():
                self._shown = state.value
                record.note(finding)
            case str():
                record.printer.say(finding)
            case None | Wait():
                self._show_gain(account.task.phase)
            case _:
                raise TypeError(
                    f"The task {account.task.name!r} has yielded a {type(finding).__name__}, which is no finding. "
                    "For a point x, yield evaluate(model, x). Only the verifier makes bounds."
                )

    def _show_gain(self, phase: str | None) -> None:
        if phase is not None and self._state.value < self._shown - self._state.tolerance:
            self._shown = self._state.value
            self._record.note(Progress(phase))

    def _take_what_solvers_found(self) -> None:
        """This needs no solve, so it can follow a stop."""
        state, found = self._state, self._solvers.found
        points = [evaluate(state.model, it) for it in found if not isinstance(it, Bound)]
        for point in sorted(points, key=lambda it: it.value):
            if point.value < state.value and (accepted := verified(state.model, point)) is not None:
                self._record.offer(accepted)
        for bound in found:
            if isinstance(bound, Bound):
                self._record.raise_bound(bound)
        found.clear()
