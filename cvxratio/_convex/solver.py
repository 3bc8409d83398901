"""Choose a solver for each program, check what it says, and try another when it fails."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from .._settings import PATIENCE, REMOTE
from .._tape.program import Program
from .._tape.rows import Array
from .._verify.verdicts import UNKNOWN, Bound
from . import clarabel_backend, highs_backend
from .answer import Answer, Status
from .clock import Clock
from .correction import proved_bound, proved_emptiness
from .cvxpy_backend import Cache, ThroughCvxpy, Unsupported
from .rotation import Rotation

# On programs with more terms than this, SCS takes too long to better an inaccurate answer.
_SCS_TERMS = 500
# The simplex method takes a pivot for every few rows, and each is slow if those are dense, as histories of returns are.
_TALL_ROWS, _TALL_TERMS = 2000, 40_000
SOLVE_WORK = 700  # of any solve, to pass it the numbers and to check its answer
_LEAST_SECONDS = 1e-3  # some solvers take a limit of zero for none
_SET_UP_SECONDS_PER_TERM = 1.5e-6


class OutOfWork(Exception):
    """The counted budget of work is spent."""


class Backend(Protocol):
    def solve(self, program: Program, seconds: float) -> Answer: ...


@dataclass
class Solvers:
    """The user's choice of solver, and the accounts of one call of `solve`.

    Work is counted from iterations and matrix sizes, in units of roughly a microsecond. Unlike time, it repeats.
    """

    name: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    clock: Clock = field(default_factory=Clock)
    cache: Cache = field(default_factory=Cache)
    budget: float = np.inf
    work: float = 0.0
    _work_of_solves: float = 0.0
    solves: int = 0
    seconds: float = 0.0
    on_work: Callable[[], None] = lambda: None  # the scheduler's chance to look in
    used: dict[str, int] = field(default_factory=dict)
    nodes: int = 0
    max_nodes: int | None = None
    hit_max_nodes: bool = False  # that limit has cut a mixed-integer search short
    # Points, as slots, and bounds on the model, from inside calls. The scheduler takes them even after a stop.
    found: list[Array | Bound] = field(default_factory=list)

    def spend(self, work: float) -> None:
        """Account for work that is about to be done, unless time or the budget has run out."""
        self.clock.check()
        self.on_work()
        if self.work > self.budget:
            raise OutOfWork
        self.work += work

    def mean_work(self) -> float:
        """Of a solve here. Those of blocks, which have accounts of their own, are left out."""
        return self._work_of_solves / max(sum(self.used.values()), 1)

    def run(self, name: str, solve: Callable[[float], Answer]) -> Answer:
        self.spend(0.0)
        start = time.perf_counter()
        answer = solve(max(self.clock.remaining(), _LEAST_SECONDS))
        self.seconds += time.perf_counter() - start
        self.work, self.solves = self.work + SOLVE_WORK + answer.work, self.solves + 1
        self._work_of_solves += SOLVE_WORK + answer.work
        self.used[name] = self.used.get(name, 0) + 1
        return answer


class Session:
    """Solves a series of similar programs with solvers that stay alive.

    With `insist`, it is an error if the user's solver lacks a cone. Otherwise a built-in solver steps in.
    With `last_resort`, SCS is tried when Clarabel fails.
    With `interior`, linear programs too go to Clarabel, whose answers lie inside the optimal face.
    """

    def __init__(
        self, solvers: Solvers, insist: bool = False, last_resort: bool = False, interior: bool = False
    ) -> None:
        self.solvers, self._insist, self._last_resort, self._interior = solvers, insist, last_resort, interior
        self._scs_chances, self._rotation = PATIENCE, Rotation()
        self._backends: dict[str, Backend | None] = {}

    def solve(self, program: Program, enough: Callable[[Answer], bool] | None = None, rough: bool = False) -> Answer:
        """The first answer that is `enough`, or else the best one.

        By default the answer gets the bound that its duals prove, and is enough if there is one. A `rough` solve is
        tried once, with loose tolerances. Its bound is weaker, but just as true.
        """
        best, bound = Answer(Status.FAILED), UNKNOWN
        if not (np.isfinite(program.cost.sum() + program.offset.sum()) and np.isfinite(program.matrix.val.sum())):
            return best
        if not len(program.cost):
            return _without_variables(program)

        def count_a_correction() -> None:
            self.solvers.work += 2 * SOLVE_WORK + len(program.matrix.val)

        for label in self._order(program, rough):
            if label == "SCS default" and not self._worth_scs(program, best):
                continue
            if (answer := self._attempt(label, program)) is None:
                continue
            if enough is None and answer.point is not None and answer.dual is not None:
                answer.bound, answer.reduced = proved_bound(program, answer.point, answer.dual, count_a_correction)
            if rough or (enough or _is_sure)(answer):
                return answer
            self._scs_chances -= label == "SCS default"
            best, bound = min(best, answer, key=lambda found: found.status.value), max(bound, answer.bound)
        if best.bound < bound:
            best.bound, best.reduced = bound, None
        return best

    def _worth_scs(self, program: Program, best: Answer) -> bool:
        """Where Clarabel fails, SCS mostly runs to its iteration limit, so it gets only a few chances."""
        terms = len(program.matrix.val) + (0 if program.hessian is None else len(program.hessian.val))
        # On larger numbers it only prints errors.
        sane = np.abs(np.r_[program.offset, program.matrix.val]).max(initial=0.0) < REMOTE
        return self._scs_chances > 0 and sane and (best.point is None or terms <= _SCS_TERMS)

    def _order(self, program: Program, rough: bool) -> list[str]:
        name = self.solvers.name
        order = ["CLARABEL rough"] if rough else ["CLARABEL default", "CLARABEL careful"]
        if program.is_linear:
            is_tall = program.matrix.count >= _TALL_ROWS and len(program.matrix.val) >= _TALL_TERMS
            order.insert(len(order) if self._interior or is_tall else 0, "HIGHS default")
        elif self._last_resort:
            order.append("SCS default")
        if name is None or self._interior:
            return order
        return ([] if name == "CLARABEL" and not self.solvers.options else [f"{name} chosen"]) + sorted(
            order, key=lambda label: not label.startswith(name)
        )

    def _attempt(self, label: str, program: Program) -> Answer | None:
        name, variant = label.split()
        if name == "HIGHS" and not program.is_linear:
            label += " through CVXPY"
        if label not in self._backends:
            # No solver looks at the clock before its first factorisation.
            self.solvers.clock.check(_SET_UP_SECONDS_PER_TERM * len(program.matrix.val) - 0.5)
            self._backends[label] = self._create(name, variant, program)
        if (backend := self._backends[label]) is None:
            return None
        try:
            rotated = self._rotation.forward(program)
            answer = self.solvers.run(name, lambda seconds: backend.solve(rotated, seconds))
        except Unsupported as error:
            if self._insist:
                raise cp.SolverError(
                    f"{error} Its subproblems need cones that {name} lacks; try CLARABEL or SCS."
                ) from None
            self._backends[label] = None
            return None
        answer.dual = self._rotation.dual(answer.dual)
        return _checked(program, answer)

    def _create(self, name: str, variant: str, program: Program) -> Backend:
        options = self.solvers.options if variant == "chosen" else {}
        if name == "CLARABEL":
            presets = {"rough": clarabel_backend.ROUGH, "careful": clarabel_backend.CAREFUL}
            return clarabel_backend.Clarabel({**presets.get(variant, clarabel_backend.DEFAULTS), **options})
        if name == "HIGHS" and program.is_linear:
            return highs_backend.Highs({**highs_backend.DEFAULTS, **options}, self.solvers.clock)
        return ThroughCvxpy(name, options, self.solvers.cache)


def _is_sure(answer: Answer) -> bool:
    return answer.status is Status.UNBOUNDED or (answer.status is not Status.INACCURATE and answer.bound > -np.inf)


def _checked(program: Program, answer: Answer) -> Answer:
    """Withdraw "infeasible" unless the verifier accepts the ray."""
    # With exponential cones Clarabel often gives up while on the very ray that shows infeasibility.
    unsolved = answer.status not in (Status.SOLVED, Status.UNBOUNDED)
    if unsolved and answer.dual is not None and (bound := proved_emptiness(program, answer.dual)) == np.inf:
        return Answer(Status.INFEASIBLE, bound=bound)
    has_point = answer.point is not None and np.isfinite(answer.point.sum())
    if answer.status in (Status.SOLVED, Status.INACCURATE) and has_point:
        return answer
    return Answer(Status.UNBOUNDED if answer.status is Status.UNBOUNDED else Status.FAILED)


def _without_variables(program: Program) -> Answer:
    if (bound := proved_emptiness(program, -program.offset)) == np.inf:
        return Answer(Status.INFEASIBLE, bound=bound)
    dual = np.zeros(program.matrix.count)
    return Answer(Status.SOLVED, np.zeros(0), dual, bound=proved_bound(program, np.zeros(0), dual)[0])
