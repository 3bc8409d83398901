"""The objective plus an exact penalty on the nonconvex constraints."""

import numpy as np

from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point
from .._scaling.sizes import usable
from .._settings import FAR, MINOR, REMOTE
from .._tape.rows import Array, Rows

_RAISES, _FACTOR = 6, 10  # how often the penalty may be raised, and by how much
_STUCK_STEPS, _STUCK_SHARE = 10, 0.98  # so many steps that leave this share of the violation


class Merit:
    def __init__(self, model: Model, start: Point, strictness: float = 1.0) -> None:
        self._model, self._soft = model, Rows.stack(model.soft_rows)
        self.penalty: Array | None = None
        self.is_outrun = False
        self._raises_left = _RAISES if self._soft.count else 0
        self._outside: list[Point] = []  # the latest iterates, since the last feasible one
        if self._soft.count:
            size = np.maximum(np.abs(start.z), model.scaling.size)
            self.penalty = _FACTOR * strictness * (magnitude(model, size) or 1.0) / usable(self._soft.magnitude(size))

    def __call__(self, point: Point) -> float:
        if not point.admissible:
            return np.inf
        return point.value if self.penalty is None else point.value + float(self.penalty @ point.shortfall)

    def raise_penalty(self) -> bool:
        if self.penalty is None or not self._raises_left:
            return False
        self.penalty, self._raises_left = _FACTOR * self.penalty, self._raises_left - 1
        return True

    def has_failed(self, point: Point) -> bool:
        """Take note of an iterate. Has the penalty failed to lead back to the feasible set?"""
        self._outside = [] if point.feasible else [*self._outside[-_STUCK_STEPS:], point]
        if self.penalty is None or len(self._outside) < 2:
            return False
        self.is_outrun |= all(map(self._runs_away, self._outside[-2:]))
        first, last = (self.penalty @ it.shortfall for it in (self._outside[0], point))
        stuck = len(self._outside) > _STUCK_STEPS and last > _STUCK_SHARE * first
        return self.is_outrun or (stuck and not self.raise_penalty())

    def _runs_away(self, point: Point) -> bool:
        """A ratio's violation may level off while the objective falls without end. Then no penalty is high enough."""
        if self._model.distance(point.z) < REMOTE or point.value > -FAR * self._model.objective_scale:
            return False
        return bool((point.shortfall > MINOR * self._soft.magnitude(np.abs(point.z))).any())
