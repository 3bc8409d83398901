"""The protocol of heuristics and provers: what a task may read, and what it may yield."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, ClassVar, Self, TypeVar

from .._convex.feasible_set import HasDuals
from .._convex.interior import Interior
from .._convex.solver import Solvers
from .._model.model import Model
from .._model.points import Point
from .._model.repair import verified
from .._presolve.preparation import Preparation
from .._reading.compiled import Compiled
from .._scaling.sizes import Scaling
from .._tape.rows import Array, Rows
from .._verify.verdicts import UNKNOWN, Bound, Feasible, Unbounded
from ..result import INFEASIBLE, OPTIMAL, STALLED, UNBOUNDED
from .options import Options

# The work that method="auto" gives to proofs and to further starts. `Solvers` has the unit.
BUDGET = 3e6
_Shared = TypeVar("_Shared")


@dataclass(frozen=True)
class Progress:
    """Asks for a row of the history: for an iterate z, or else for the best point. With no phase, z is only drawn."""

    phase: str | None
    z: Array | None = None
    residual: float | None = None
    length: float | None = None


@dataclass(frozen=True)
class Ending:
    """How a local run ended. Its point becomes the best one, even if another was better by a hair."""

    status: str
    point: Feasible | None
    duals: Callable[[], HasDuals] | None = None


@dataclass(frozen=True)
class Start:
    """The inputs from which the local method should begin."""

    x: Array


class Wait(Enum):
    FOR_A_NEW_POINT = auto()  # the task gets no turn until the best point changes
    FOR_OTHERS = auto()  # its turn ends, and from now on it shares the work with the searches


# A `Point` goes to the verifier first. A `Scaling` replaces the model's sizes. None only offers to pause.
# A string is for verbose=True to print.
Finding = str | Point | Feasible | Bound | Unbounded | Progress | Ending | Start | Scaling | Wait | None
Findings = Generator[Finding, None, None]


class Task:
    """A heuristic or a prover."""

    name: ClassVar[str]
    proves: ClassVar[bool] = False  # its turns are judged by its bounds, and otherwise by its points
    phase: ClassVar[str | None] = "starts"  # of the history's row for a better point; None if it asks for its own

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        """None if it does not suit the model. This must be cheap."""
        return cls()

    def delay(self, state: "State") -> float:
        """The work that other tasks should do before this one begins, such as what its first result will cost."""
        return 0.0

    def steps(self, state: "State") -> Findings:
        """It must yield often, because it can be paused only there. The state has then taken in what it yielded."""
        raise NotImplementedError


class Stage(Enum):
    LOCAL = auto()  # in the table's order and to its end, even after a proof
    EXACT = auto()  # in the table's order, while there is no proof
    SEARCH = auto()  # by turns, while there is no proof and the budget lasts
    FINISH = auto()  # when no other task can go on, and to its end

    @property
    def is_optional(self) -> bool:
        """Such a task ends with the proof, and its work counts against the budget."""
        return self in (Stage.EXACT, Stage.SEARCH)


@dataclass(frozen=True)
class Entry:
    """A line of the table of tasks."""

    task: type[Task]
    stage: Stage
    methods: tuple[str, ...]
    rescues: bool = False  # the other methods use it too, for as long as they have no point
    budget: float = BUDGET  # tasks with the same budget share it


@dataclass(frozen=True)
class Source:
    """The model in the user's own expressions."""

    preparation: Preparation
    compiled: Compiled
    has_typed_signs: bool  # no denominator is on the other side of its convention


@dataclass(frozen=True, kw_only=True, eq=False)
class Verdicts:
    """What is known so far, of the objective as it is minimised. Only the record changes it."""

    best: Feasible | None = None
    status: str = STALLED  # how the local run that led to the best point ended
    duals: Callable[[], HasDuals] | None = None  # at the best point
    bound: Bound = UNKNOWN
    unbounded: Unbounded | None = None
    why_unprovable: str | None = None  # if it is set, no bound or ray is taken
    tolerance: float = 0.0  # how far below the best value a bound may be, in a proof
    proved: bool = False

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def claim(self) -> str | None:
        """The status that the verdicts establish, if they establish one."""
        if self.unbounded is not None:
            return UNBOUNDED
        return OPTIMAL if self.proved else INFEASIBLE if self.best is None and self.bound == math.inf else None


@dataclass(frozen=True, kw_only=True, eq=False)
class State(Verdicts):
    """All that a task may read."""

    model: Model
    options: Options
    solvers: Solvers
    table: tuple[Entry, ...]
    start: Array  # the inputs to begin from, with NaN for those that have no value
    quarter_turn: Callable[[], Rows]  # the inputs times 1j
    source: Source | None = None  # a block of a model has none
    _shared: dict[Any, Any] = field(default_factory=dict)

    def shared(self, build: Callable[["State"], _Shared]) -> _Shared:
        """What `build` makes of this state. It is made once for each model, and all the tasks get the same."""
        if build not in self._shared:
            self._shared[build] = build(self)
        return self._shared[build]

    def verify(self, point: Point) -> Feasible | None:
        """A point next to this one that the verifier accepts."""
        if (last := self._shared.get(verified)) is None or last[0] is not point:
            last = self._shared[verified] = point, verified(self.model, point, lambda: self.shared(interior).point)
        return last[1]


def interior(state: State) -> Interior:
    return Interior(state.model, state.solvers)


def until_better(state: State) -> Findings:
    """Wait for a point that is better than the best one by more than the gap."""
    level = state.value - state.tolerance
    while not state.value < level:
        yield Wait.FOR_A_NEW_POINT
