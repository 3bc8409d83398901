"""The protocol of the parts of a relaxation. The search knows none of them by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._settings import MINOR, REMOTE
from ..._tape.intervals import Box
from ..._tape.rows import NO_INDEX, Array, Rows

NO_ERROR = 1e-10  # beside the size of the objective


@dataclass(frozen=True)
class Quotient:
    """The slot r stands for t / s."""

    r: int
    t: int
    s: int
    signs: tuple[float, ...]  # 1 if the model pushes r down, and -1 if up


@dataclass
class Probe:
    """The minimum z of the relaxation on a box."""

    z: Array
    settled: Array  # z, without the slack that one part leaves in the slots of another
    box: Box
    root: Box
    size: Array
    goal_size: float
    worth: Callable[[], Array]  # what a unit of each slot of the tape adds to the objective
    stand_ins: list[Array]  # true points that z may stand for


@dataclass
class Error:
    """A way in which the relaxation falls short of the model at a probe, and what would mend it."""

    size: float  # in the objective's units
    split: list[int]  # the slots to branch on, the best first
    tighten: Sequence[int | Quotient]  # the ranges to shrink by solves


class Part:
    """It adds its slots and its cones to a region when it is made. Its planes then follow the box."""

    terms = Rows.zeros()  # the pattern of its planes, sorted
    defined: Array = NO_INDEX  # new slots, which equal its `definitions`
    definitions = Rows.zeros()
    arguments: Array = NO_INDEX  # the slots on whose ranges its planes depend
    quotients: Sequence[Quotient] = ()  # the same, for those whose ranges are best found as those of t / s

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        """The values of the `terms` on a box, and the constant of each plane."""
        raise NotImplementedError

    def limit(self, box: Box) -> None:
        """Shrink the ranges of its slots by interval arithmetic."""

    def limit_arguments(self, box: Box) -> None:
        """The same, backward."""

    def settled(self, z: Array) -> Array:
        """z, without any slack that this part leaves in slots of the others."""
        return z

    def suggestion(self, z: Array) -> Array | None:
        """The inputs that z stands for, if they are not its own."""
        return None

    def errors(self, probe: Probe) -> list[Error]:
        return []


def looseness(probe: Probe, slots: Array) -> Array:
    """How far a chord of a square over each slot's range is from it at z."""
    z, lower, upper, widest = probe.z[slots], probe.box.lower[slots], probe.box.upper[slots], REMOTE * probe.size[slots]
    room = np.minimum(z - lower, widest) * np.minimum(upper - z, widest)
    return np.abs(room) + MINOR * np.minimum(upper - lower, widest) ** 2
