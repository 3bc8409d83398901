"""The objective plus an exact penalty on the nonconvex constraints."""

import numpy as np

from .._convex.subproblem import Subproblem
from .._model.points import Point, magnitude
from .._scaling.sizes import usable
from .._tape.rows import Array, Rows

_RAISES = 6


class Merit:
    def __init__(self, subproblem: Subproblem, start: Point, strictness: float = 1.0) -> None:
        model, soft = subproblem.model, Rows.stack(subproblem.soft)
        self.penalty: Array | None = None
        self._raises_left = _RAISES if soft.count else 0
        if soft.count:
            size = np.maximum(np.abs(start.z), model.frame.size)
            self.penalty = 10 * strictness * (magnitude(model, size) or 1.0) / usable(soft.magnitude(size))

    def __call__(self, point: Point) -> float:
        if not point.admissible:
            return np.inf
        return point.value if self.penalty is None else point.value + float(self.penalty @ point.shortfall)

    def raise_penalty(self) -> bool:
        if self.penalty is None or not self._raises_left:
            return False
        self.penalty, self._raises_left = 10 * self.penalty, self._raises_left - 1
        return True
