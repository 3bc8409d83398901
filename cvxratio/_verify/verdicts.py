"""What the verifier has accepted. Nothing outside this package can make one of these."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass

import numpy as np

from .._tape.rows import Array
from .tolerances import EPSILON

SEAL = object()


def _require(seal: object) -> None:
    if seal is not SEAL:
        raise TypeError("Only the verifier makes verdicts.")


@dataclass(frozen=True, eq=False)
class Feasible:
    """A point that meets every constraint."""

    z: Array
    value: float  # of the objective, as minimised
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        _require(seal)


@dataclass(frozen=True, eq=False)
class Unbounded:
    """A line, base + t * direction, on which feasible points get better without end."""

    base: Array
    direction: Array
    seal: InitVar[object]
    is_pole: bool = False  # they do so as t falls to zero, and otherwise as it grows

    def __post_init__(self, seal: object) -> None:
        _require(seal)


class Bound(float):
    """No point of interest has a lower value. It is infinite if there is no such point.

    `min` and `max` of bounds are bounds. Arithmetic gives a plain number, which the record does not take.
    """

    __slots__ = ()

    def __new__(cls, value: float, seal: object) -> Bound:
        _require(seal)
        return super().__new__(cls, -math.inf if math.isnan(value) else value)

    def __reduce__(self) -> tuple[Callable[[float], Bound], tuple[float]]:
        return _returned, (float(self),)

    def at_most(self, cutoff: float) -> Bound:
        """The bound for all points, if those above the cutoff were left out."""
        return Bound(min(self, cutoff), SEAL)

    def rescaled(self, unit: float, constant: float) -> Bound:
        """The bound on constant + unit * objective, for a positive unit."""
        if not math.isfinite(self):
            return self
        return Bound(constant + unit * self - 2 * EPSILON * (abs(constant) + abs(unit * self)), SEAL)

    def on_level_set(self, level: float) -> Bound:
        """A positive bound on the least violation of "objective <= level" shows that no point reaches the level."""
        return Bound(level, SEAL) if self > 0 else UNKNOWN


def _returned(value: float) -> Bound:
    """A bound that comes back from a worker."""
    return Bound(value, SEAL)


class Bounds:
    """A `Bound` on each of many sets, as an array."""

    def __init__(self, values: Array, seal: object) -> None:
        _require(seal)
        self.values = np.where(np.isnan(values), -np.inf, values)
        self.values.flags.writeable = False

    @staticmethod
    def of(bounds: Sequence[Bound]) -> Bounds:
        if not all(isinstance(bound, Bound) for bound in bounds):
            raise TypeError("Only the verifier makes verdicts.")
        return Bounds(np.array(bounds, dtype=float), SEAL)

    @staticmethod
    def of_unions(parts: Sequence[tuple[Bounds, Array]], count: int) -> Bounds:
        """Each part comes with the union that each of its sets belongs to. A union of no sets is empty."""
        least = np.full(count, np.inf)
        for bounds, union in parts:
            np.minimum.at(least, union, bounds.values)
        return Bounds(least, SEAL)

    def take(self, index: Array) -> Bounds:
        return Bounds(self.values[index], SEAL)

    def raised(self, index: Array, others: Bounds) -> Bounds:
        """The better of two bounds, for these sets."""
        values = self.values.copy()
        values[index] = np.maximum(values[index], others.values)
        return Bounds(values, SEAL)


UNKNOWN = Bound(-math.inf, SEAL)
