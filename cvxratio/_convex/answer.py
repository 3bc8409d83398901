"""What a solver says about a program."""

from dataclasses import dataclass
from enum import Enum, auto

from .._tape.rows import Array
from .._verify.verdicts import UNKNOWN, Bound


class Status(Enum):
    SOLVED = auto()
    INACCURATE = auto()  # the solver did not reach its tolerances
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    FAILED = auto()


def is_panic(error: BaseException) -> bool:
    """A failure inside Clarabel's Rust arrives as a class that cannot be imported, and is no Exception."""
    return type(error).__name__ == "PanicException"


@dataclass(slots=True)
class Answer:
    status: Status
    point: Array | None = None
    dual: Array | None = None  # of the rows; for INFEASIBLE, a ray that shows it
    work: float = 0.0
    bound: Bound = UNKNOWN  # what the verifier made of the dual
    reduced: Array | None = None  # the cost of leaving each bound, by the certificate behind `bound`
    nodes: int = 0  # of a mixed-integer search
