"""Find a good point short of the subproblem's answer, when the full step does not deliver."""

from .._convex.subproblem import TapeSubproblem
from .._model.points import Point, evaluate
from .._settings import MINOR, SOLVER_TOLERANCE
from .._tape.layers import Max
from .._verify.tolerances import EPSILON
from .hull import Hull
from .merit import Merit

_HULL_POINTS = 40  # the most that are kept
_SHORT_OF_Y = 1.0, 1 - MINOR, 0.9, 0.5, 0.1, MINOR
_PRECISION = 1e-4  # of the hull's search, beside the square of the promise
_ARMIJO = 1e-3  # the share of its promise that a step must deliver


class Backtracking:
    def __init__(self, subproblem: TapeSubproblem, merit: Merit, xi: float) -> None:
        self._model, self._merit, self._xi = subproblem.model, merit, xi
        # A maximum on the wrong side cannot become a variable of the hull's small problem, and its kink defeats SLSQP.
        has_nonconvex_kink = (self._model.nonconvex_atoms & self._model.tape.made_by(Max)).any()
        self._hull = None if has_nonconvex_kink else Hull(subproblem.model, subproblem.soft, subproblem.solvers)
        self._corners: list[Point] = []

    def search(self, x: Point, y: Point, promise: float, scale: float) -> tuple[Point, float]:
        """The best of y, the hull of the points so far, and failing those a line search; and the step's length."""
        merit = self._merit
        for share in _SHORT_OF_Y:  # y may lie on the edge of the domain, or just outside
            if (end := self._between(x, y, share)).admissible:
                break
        else:
            return x, 0.0
        best, length = end, share
        if self._hull is not None:
            others = [*self._corners[-_HULL_POINTS:], end]
            precision = max(EPSILON / 2, _PRECISION * min(promise / scale, 1.0) ** 2)
            z, weights = self._hull.search(x, others, merit.penalty, scale, precision)
            self._corners = [
                p for k, p in enumerate(others) if weights[k] > SOLVER_TOLERANCE or k >= len(others) - 4
            ] + [x]
            if not merit(end) < merit(mixed := evaluate(self._model, z)):
                best, length = mixed, share * float(weights[-1])
        trial = share
        while merit(x) - merit(best) <= _ARMIJO * trial * promise and trial * promise > 4 * EPSILON * scale:
            trial *= self._xi**2
            if merit(point := self._between(x, y, trial)) < merit(best):
                best, length = point, trial
        return (best, length) if merit(best) < merit(x) else (x, 0.0)

    def _between(self, x: Point, y: Point, length: float) -> Point:
        return y if length == 1 else evaluate(self._model, x.z + length * (y.z - x.z))
