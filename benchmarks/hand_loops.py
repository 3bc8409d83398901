"""What a careful user would write without cvxratio: the paper's iteration on a DPP subproblem (10)."""

from abc import ABC, abstractmethod

import cvxpy as cp
import numpy as np

from .families import LEAST_AREA, LEAST_DEPTH, Array, Data

TOLERANCE = 1e-6  # cvxratio's default, with its meaning: the relative gain that (10) may still promise


class HandLoop(ABC):
    """Compiles (10) once, evaluates f and h in NumPy, and halves a step that does not descend."""

    subproblem: cp.Problem
    x: cp.Variable
    solves = 0

    @abstractmethod
    def load(self, data: Data) -> int:
        """Take a new case, and return its number of ratios."""

    @abstractmethod
    def weigh(self, beta: Array, u: Array) -> None:
        """Set the Parameters of (10)."""

    @abstractmethod
    def parts(self, x: Array) -> tuple[Array, Array]:
        """f(x) and h(x)."""

    def solve(self, data: Data) -> float:
        count = self.load(data)
        x = self._minimiser(np.zeros(count), np.ones(count))
        for _ in range(500):
            f, h = self.parts(x)
            beta, u = f / h, 1 / h
            step = self._minimiser(beta, u) - x
            f, h = self.parts(x + step)
            if u @ (beta * h - f) <= TOLERANCE * beta.sum():
                break
            while self._value(x + step) > beta.sum():
                step /= 2
            x = x + step
        return self._value(x)

    def _value(self, x: Array) -> float:
        f, h = self.parts(x)
        return float(np.sum(f / h)) if (h > 0).all() else np.inf

    def _minimiser(self, beta: Array, u: Array) -> Array:
        self.weigh(beta, u)
        self.subproblem.solve(solver=cp.CLARABEL, enforce_dpp=True)
        self.solves += 1
        return self.x.value


class TriangulationLoop(HandLoop):
    """f is the squared error over the depth, and h is the depth."""

    def __init__(self, views: int) -> None:
        self.x = cp.Variable(3)
        self.weighted, self.depths, self.pull = cp.Parameter((2 * views, 4)), cp.Parameter((views, 4)), cp.Parameter(3)
        point, f = cp.hstack([self.x, 1]), cp.Variable(views)
        errors, depth = cp.reshape(self.weighted @ point, (2, views), order="F"), self.depths @ point
        cones = cp.SOC(f + depth, cp.vstack([2 * errors, cp.reshape(f - depth, (1, views), order="F")]))
        self.subproblem = cp.Problem(cp.Minimize(cp.sum(f) - self.pull @ self.x), [cones, depth >= LEAST_DEPTH])

    def load(self, data: Data) -> int:
        self.R, self.d = data
        self.depths.value = self.d
        return len(self.d)

    def weigh(self, beta: Array, u: Array) -> None:
        self.weighted.value = (np.sqrt(u)[:, None, None] * self.R).reshape(-1, 4)
        self.pull.value = (u * beta) @ self.d[:, :3]

    def parts(self, x: Array) -> tuple[Array, Array]:
        point = np.append(x, 1)
        depth = self.d @ point
        return np.square(self.R @ point).sum(axis=1) / depth, depth


class VertexLoop(HandLoop):
    """The data are those of `families.vertex_data`."""

    def __init__(self, triangles: int) -> None:
        self.x = cp.Variable(2)
        self.curvature, self.slope = cp.Parameter(nonneg=True), cp.Parameter(2)
        self.normals, self.offsets = cp.Parameter((triangles, 2)), cp.Parameter(triangles)
        objective = cp.Minimize(self.curvature * cp.sum_squares(self.x) - self.slope @ self.x)
        self.subproblem = cp.Problem(objective, [self.normals @ self.x + self.offsets >= LEAST_AREA])

    def load(self, data: Data) -> int:
        self.middles, self.spreads, self.normals.value, self.offsets.value = data
        return len(self.spreads)

    def weigh(self, beta: Array, u: Array) -> None:
        self.curvature.value = u.sum()
        self.slope.value = 2 * u @ self.middles + (u * beta) @ self.normals.value

    def parts(self, x: Array) -> tuple[Array, Array]:
        return np.square(x - self.middles).sum(axis=1) + self.spreads, self.normals.value @ x + self.offsets.value
