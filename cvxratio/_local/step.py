"""What a local method hands to the loop."""

from collections.abc import Iterator
from dataclasses import dataclass

from .._convex.subproblem import Solution
from .._model.points import Point
from .._verify.verdicts import Unbounded


@dataclass(slots=True)
class Step:
    phase: str
    point: Point
    residual: float | None = None
    length: float | None = None
    status: str | None = None  # set on the last step
    solution: Solution | None = None  # of the subproblem at this point, or next to it
    unbounded: Unbounded | None = None  # ends the steps, whatever the status


Steps = Iterator[Step]
