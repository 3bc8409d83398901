"""Jong's iterations as printed: Algorithm MN, Algorithm N, and the projection method of Theorem 2."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._convex.subproblem import Alpha, Solution, TapeSubproblem
from .._model.points import Point
from .._run.options import Options
from .._tape.rows import TINY, Array
from ..result import STALLED, STATIONARY
from .step import Step, Steps

# The paper's line search has no end. Below this step, (28) would only be comparing solver noise.
_SHORTEST_STEP = 1e-6


@dataclass
class Iterate:
    alpha: Alpha
    solution: Solution
    x: Point  # x(alpha)
    h: Array
    psi: Array  # (17) above (18), as a 2 x N array
    norm: float


class Paper:
    """With `units`, each f and h is measured in its size at the start, so that psi does not mix units."""

    def __init__(
        self, subproblem: TapeSubproblem, options: Options, start: Point, penalty: Array | None, units: bool
    ) -> None:
        self.subproblem, self.options, self.start, self.penalty = subproblem, options, start, penalty
        self.h_unit = subproblem.h.dot(start.z) if units else np.ones(len(subproblem.slots))

    def steps(self) -> Steps:
        method, rule = self.options.method, _RULES[self.options.method]
        current, length = self.solve(self.subproblem.alpha_at(self.start.z), self.start), None
        last = self.start
        while current is not None:
            status = STATIONARY if current.norm <= self.options.tol else None
            yield Step(method, current.x, current.norm, length, status, current.solution)
            last = current.x
            current, length = rule(self, current)
        yield Step(method, last, status=STALLED)

    def solve(self, alpha: Alpha, near: Point) -> Iterate | None:
        """Solve (10). None if it has no solution, or psi is undefined there."""
        solution = self.subproblem.solve(alpha, near, penalty=self.penalty)
        if (x := solution.point) is None or x.value == np.inf:
            return None
        h = self.subproblem.h.dot(x.z)
        psi = np.array([(alpha.beta * h - self.subproblem.f.dot(x.z)) / self.h_unit, alpha.u * h - 1])
        return Iterate(alpha, solution, x, h, psi, float(np.linalg.norm(psi)))

    def toward_newton(self, current: Iterate, length: float) -> Iterate | None:
        """Equations (34) and (35)."""
        alpha, target = current.alpha, self.subproblem.alpha_at(current.x.z)
        beta, u = (1 - length) * alpha.beta + length * target.beta, (1 - length) * alpha.u + length * target.u
        return self.solve(Alpha(beta, u), current.x)


def newton(paper: Paper, current: Iterate) -> tuple[Iterate | None, float]:
    """Algorithm N: equation (24), which is (23)."""
    return paper.toward_newton(current, 1.0), 1.0


def modified_newton(paper: Paper, current: Iterate) -> tuple[Iterate | None, float]:
    """Algorithm MN: equation (27), with the longest step xi**i that meets (28). Each trial solves (10) anew."""
    length = 1.0
    while length >= _SHORTEST_STEP:
        trial = paper.toward_newton(current, length)
        if trial is not None and trial.norm <= (1 - paper.options.epsilon * length) * current.norm:
            return trial, length
        length *= paper.options.xi
    return None, 0.0


def projection(paper: Paper, current: Iterate) -> tuple[Iterate | None, float]:
    """Theorem 2. The paper leaves lambda open; xi / max h keeps alpha between its old value and (23), so in Omega."""
    length = paper.options.xi / float((current.h / paper.h_unit).max(initial=TINY))
    alpha = current.alpha
    return paper.solve(
        Alpha(alpha.beta - length * current.psi[0], alpha.u - length * current.psi[1] / paper.h_unit), current.x
    ), length


_RULES: dict[str, Callable[[Paper, Iterate], tuple[Iterate | None, float]]] = {
    "MN": modified_newton,
    "N": newton,
    "projection": projection,
}
