"""Find a good point short of the subproblem's answer, when the full step does not deliver."""

from .._convex.subproblem import Subproblem
from .._model.points import Point, judge
from .hull import Hull
from .merit import Merit

_HULL_POINTS = 40


class Backtracking:
    def __init__(self, subproblem: Subproblem, merit: Merit, xi: float) -> None:
        self._model, self._merit, self._xi = subproblem.model, merit, xi
        self._hull = Hull(subproblem.model, subproblem.soft)
        self._corners: list[Point] = []

    def search(self, x: Point, y: Point, promise: float, scale: float) -> tuple[Point, float]:
        """The best of y, the hull of the points so far, and failing those a line search; and the step's length."""
        merit = self._merit
        for reach in (1.0, 0.999, 0.9, 0.5, 0.1, 0.01):  # y may lie on the edge of the domain, or just outside
            if (end := self._between(x, y, reach)).admissible:
                break
        else:
            return x, 0.0
        others = [*self._corners[-_HULL_POINTS:], end]
        precision = max(1e-16, 1e-4 * min(promise / scale, 1.0) ** 2)
        z, weights = self._hull.search(x, others, merit.penalty, scale, precision)
        self._corners = [p for k, p in enumerate(others) if weights[k] > 1e-9 or k >= len(others) - 4] + [x]
        best, length = judge(self._model, z), reach * float(weights[-1])
        if merit(end) < merit(best):
            best, length = end, reach
        trial = reach
        while merit(x) - merit(best) <= 1e-3 * trial * promise and trial * promise > 1e-15 * scale:
            trial *= self._xi**2
            if merit(point := self._between(x, y, trial)) < merit(best):
                best, length = point, trial
        return (best, length) if merit(best) < merit(x) else (x, 0.0)

    def _between(self, x: Point, y: Point, length: float) -> Point:
        return y if length == 1 else judge(self._model, x.z + length * (y.z - x.z))
