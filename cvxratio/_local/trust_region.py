"""How far from the current point the subproblem is trusted."""

import numpy as np

from .._model.model import Model
from .._model.points import Point
from .._tape.intervals import Box

# Radii are in sizes. This one damps a subproblem that is unbounded.
DAMPED = 100.0
_SMALLEST = 1e-6


class TrustRegion:
    """`within` confines the variables for good, as when the integers are held fixed."""

    def __init__(self, model: Model, within: Box | None) -> None:
        self.model, self.within, self.radius = model, within, np.inf

    def box(self, x: Point, radius: float) -> Box | None:
        if radius == np.inf:
            return self.within
        reach = radius * self.model.sizes_at(x.z)
        box = Box(x.z[: len(reach)] - reach, x.z[: len(reach)] + reach)
        if self.within is not None:
            box.restrict(slice(None), self.within.lower[: len(reach)], self.within.upper[: len(reach)])
        return box

    def distance(self, x: Point, y: Point) -> float:
        size = self.model.sizes_at(x.z)
        return float(np.abs((y.z - x.z)[: len(size)] / size).max())

    def widen(self) -> None:
        self.radius = 4 * self.radius if self.radius < 1 else np.inf

    def narrow(self, x: Point, proposed: Point, taken: Point) -> None:
        """After a step that gained much less than was promised."""
        shorter = 0.25 * min(self.radius, self.distance(x, proposed))
        self.radius = max(shorter, 2 * self.distance(x, taken), _SMALLEST)

    def collapse(self, x: Point, proposed: Point) -> bool:
        """After a step that gained nothing. Returns whether any room is left."""
        self.radius = 0.1 * min(self.radius, self.distance(x, proposed), 1.0)
        return self.radius > _SMALLEST
