"""How far from the current point the subproblem is trusted."""

import numpy as np

from .._model.model import Model
from .._model.points import Point
from .._settings import VANISHING
from .._tape.intervals import Box

# Radii are in sizes. This one damps a subproblem that is unbounded.
DAMPED = 100.0
_NARROWING, _COLLAPSE = 0.25, 0.1  # what is left of the radius after a poor step, and after a useless one


class TrustRegion:
    """`within` confines the variables for good, as when the integers are held fixed."""

    def __init__(self, model: Model, within: Box | None) -> None:
        self.model, self.within, self.radius = model, within, np.inf

    def box(self, x: Point, radius: float) -> Box | None:
        if radius == np.inf:
            return self.within
        room = radius * self.model.sizes_at(x.z)
        box = Box(x.z[: len(room)] - room, x.z[: len(room)] + room)
        if self.within is not None:
            box.restrict(slice(None), self.within.lower[: len(room)], self.within.upper[: len(room)])
        return box

    def distance(self, x: Point, y: Point) -> float:
        size = self.model.sizes_at(x.z)
        return float(np.abs((y.z - x.z)[: len(size)] / size).max())

    def widen(self) -> None:
        self.radius = 4 * self.radius if self.radius < 1 else np.inf

    def narrow(self, x: Point, proposed: Point, taken: Point) -> None:
        """After a step that gained much less than was promised."""
        shorter = _NARROWING * min(self.radius, self.distance(x, proposed))
        self.radius = max(shorter, 2 * self.distance(x, taken), VANISHING)

    def collapse(self, x: Point, proposed: Point) -> bool:
        """After a step that gained nothing. Returns whether any room is left."""
        self.radius = _COLLAPSE * min(self.radius, self.distance(x, proposed), 1.0)
        return self.radius > VANISHING
