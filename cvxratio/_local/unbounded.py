"""Evidence that the user's objective is unbounded. An unbounded subproblem alone is none."""

from itertools import pairwise

import numpy as np

from .._model.model import Model
from .._model.points import Point, judge


class Escape:
    """Watches steps that the trust region had to limit. Feasible points that keep gaining, however far out, escape."""

    def __init__(self, model: Model) -> None:
        self._size = model.frame.size[: model.tape.inputs]
        self._far = 1e9 if model.has_integers else 1e15
        self._gains: list[float] = []

    def after(self, x: Point, y: Point) -> bool:
        self._gains = [*self._gains[-3:], x.value - y.value] if y.feasible else []
        return (
            len(self._gains) == 4
            and _undiminished(self._gains)
            and np.abs(y.z[: len(self._size)] / self._size).max() > self._far
        )


def falls_into_pole(model: Model, x: Point, y: Point) -> bool:
    """Is a denominator zero at y, with the objective falling without end on the way there?"""
    n, h = model.tape.inputs, model.ratios.h
    end, size = y.z[:n].copy(), model.frame.size[:n]
    for bound in (model.bounds.lower[:n], model.bounds.upper[:n]):
        end = np.where(np.abs(end - bound) <= 1e-7 * size, bound, end)  # interior-point solvers stop just short
    z = model.tape.evaluate(end)
    if not (h.dot(z) <= 1e-13 * h.magnitude(np.abs(z))).any():
        return False
    points = [judge(model, end + 10.0**-k * (x.z[:n] - end)) for k in range(2, 9)]
    values = [point.value for point in points if point.feasible]
    return len(values) >= 5 and _undiminished(list(-np.diff(values)[-4:]))


def _undiminished(gains: list[float]) -> bool:
    return gains[0] > 0 and all(later >= 0.99 * earlier for earlier, later in pairwise(gains))
