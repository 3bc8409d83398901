"""Minimise the true objective over the convex hull of a few points. No convex solve is needed.

A line search zigzags between the subproblem's answers. Their hull is feasible, and has few dimensions.
Kinks are kept out of the small problem: a maximum below the ratios takes the mix of its values at the
points, which bounds its true value, and a maximum above them becomes a variable with constraints.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._convex.solver import Solvers
from .._model.model import Model
from .._model.points import Point
from .._settings import HUGE, NEAR_ROUNDING, OUT_OF_SIGHT, REMOTE
from .._tape.layers import Layer, Max
from .._tape.rows import Array, Rows

# Beyond this many constraints the small problem is not small, and kinks are left as they are.
_MOST_CONSTRAINTS = 120
_LEAST_ITERATIONS = 30  # of SLSQP
# SLSQP needs finite numbers. These are an argument and a slope at the edge of the domain.
_EDGE, _VERTICAL = 1 / HUGE, 1e30


@dataclass
class _Split:
    """Rows as a part that is linear in the weights of the points, and a part that must be recomputed."""

    mixed: Rows
    computed: Rows


class Hull:
    def __init__(self, model: Model, soft: list[Rows], solvers: Solvers) -> None:
        self.model, self._solvers, tape = model, solvers, model.tape
        self._layers = [layer for layer in tape.layers if not layer.kinked or model.after_nonconvex[layer.out].any()]
        self._computed = np.zeros(tape.width, dtype=bool)
        for layer in self._layers:
            self._computed[layer.out] = True
        self._soft = Rows.stack([soft[0], soft[1], -soft[1]])
        self._soft_owner = np.concatenate(
            [np.arange(soft[0].count + soft[1].count), soft[0].count + np.arange(soft[1].count)]
        )
        maxima = [layer for layer in self._layers if isinstance(layer, Max)]
        self._small = self._soft.count + sum(layer.main.count for layer in maxima) <= _MOST_CONSTRAINTS
        self._maxima = maxima if self._small else []
        rows = [tape.objective, self._soft, *(part for layer in self._layers for part in (layer.main, layer.second))]
        self._splits = [
            _Split(part.where(~self._computed[part.col]), part.where(self._computed[part.col])) for part in rows
        ]
        self._adders = [
            Rows(layer.count, layer.group, np.arange(len(layer.group)), np.ones(len(layer.group)))
            for layer in self._layers
        ]

    def search(
        self, base: Point, others: list[Point], penalty: Array | None, scale: float, precision: float
    ) -> tuple[Array, Array]:
        """The best point found, and the weight of each of the `others` in it."""
        moves = np.column_stack([other.z - base.z for other in others])
        n, size = self.model.tape.inputs, np.maximum(np.abs(base.z), self.model.scaling.size)
        distance = np.maximum(np.abs(moves[:n] / size[:n, None]).max(axis=0), NEAR_ROUNDING)
        problem = _SmallProblem(self, base, moves / distance, size, penalty, scale)
        count, total = len(others), len(problem.start)
        simplex = np.concatenate([-1 / distance, np.zeros(total - count)]) * distance.min()
        constraints = [{"type": "ineq", "fun": lambda v: simplex @ v + distance.min(), "jac": lambda v: simplex}]
        if total > count:
            constraints.append({"type": "ineq", "fun": lambda v: problem.at(v)[2], "jac": lambda v: problem.at(v)[3]})
        bounds = (
            [(0.0, far) for far in distance]
            + [(None, None)] * problem.free
            + [(0.0, None)] * (total - count - problem.free)
        )
        options = {"ftol": precision, "maxiter": _LEAST_ITERATIONS + 3 * count}
        found = minimize(
            lambda v: problem.at(v)[0], problem.start, jac=lambda v: problem.at(v)[1], method="SLSQP",
            bounds=bounds, constraints=constraints, options=options,
        )  # fmt: skip
        # Each iteration of SLSQP also solves a dense quadratic program.
        self._solvers.spend(2 * found.nfev * self.model.pass_work + found.nit * total**2)
        weights = np.clip(np.nan_to_num(found.x[:count] / distance), 0.0, 1.0)
        weights /= max(weights.sum(), 1.0)
        return base.z + moves @ weights, weights


class _SmallProblem:
    """Its variables are the weights, then the outer maxima, then the violations of nonconvex constraints."""

    def __init__(self, hull: Hull, base: Point, moves: Array, size: Array, penalty: Array | None, scale: float) -> None:
        self._hull, self._base, self._penalty, self._scale = hull, base, penalty, scale
        self._size, self._count = size, moves.shape[1]
        self.free = sum(layer.count for layer in hull._maxima)
        self._elastic = penalty is not None and hull._small
        # In these units a violation costs 1, like any other variable.
        violations = base.shortfall * penalty / scale if penalty is not None and self._elastic else np.zeros(0)
        self.start = np.concatenate([np.zeros(self._count + self.free), violations])
        moves = np.hstack([moves, np.zeros((len(moves), len(self.start) - self._count))])
        self._linear = [(split.mixed.dot(base.z), split.mixed.dot(moves)) for split in hull._splits]
        self._z, self._jacobian = base.z.copy(), np.zeros_like(moves)
        self._last: tuple[bytes, tuple[float, Array, Array, Array]] | None = None

    def at(self, v: Array) -> tuple[float, Array, Array, Array]:
        """The objective, its gradient, the constraints >= 0, and their Jacobian."""
        if self._last is None or self._last[0] != v.tobytes():
            self._last = v.tobytes(), self._evaluate(v)
        return self._last[1]

    def _rows(self, k: int, v: Array) -> tuple[Array, Array]:
        (values, jacobian), computed = self._linear[k], self._hull._splits[k].computed
        values = values + jacobian @ v
        if len(computed.val):
            return values + computed.dot(self._z), jacobian + computed.dot(self._jacobian)
        return values, jacobian

    def _evaluate(self, v: Array) -> tuple[float, Array, Array, Array]:
        hull, z, jacobian = self._hull, self._z, self._jacobian
        limits, slopes, column = [np.zeros(0)], [np.zeros((0, len(v)))], self._count
        for k, layer in enumerate(hull._layers):
            a, da = self._rows(2 + 2 * k, v)
            if layer in hull._maxima:
                own, size = column + np.arange(layer.count), self._size[layer.out]
                z[layer.out], jacobian[layer.slots, own] = self._base.z[layer.out] + size * v[own], size
                limits.append((z[layer.out][layer.group] - a) / size[layer.group])
                slopes.append((jacobian[layer.out][layer.group] - da) / size[layer.group, None])
                column += layer.count
            else:
                self._advance(layer, hull._adders[k], a, da, *self._rows(3 + 2 * k, v))
        values, gradients = self._rows(0, v)
        value, gradient = (values[0] - self._base.value) / self._scale, gradients[0] / self._scale
        if self._penalty is not None:
            soft, soft_slopes = self._rows(1, v)
            price = self._penalty[hull._soft_owner] / self._scale
            if self._elastic:
                own = column + hull._soft_owner
                value, gradient[column:] = value + v[column:].sum(), 1.0
                limits.append(price * soft + v[own])
                slopes.append(price[:, None] * soft_slopes + np.eye(len(v))[own])
            else:
                value, gradient = value - price @ np.minimum(soft, 0), gradient - (price * (soft < 0)) @ soft_slopes
        if not np.isfinite(value + gradient.sum()):
            value, gradient = (
                value if np.isfinite(value) else OUT_OF_SIGHT,
                np.nan_to_num(gradient, posinf=REMOTE, neginf=-REMOTE),
            )
        return value, gradient, np.concatenate(limits), np.vstack(slopes)

    def _advance(self, layer: Layer, adder: Rows, a: Array, da: Array, b: Array, db: Array) -> None:
        if layer.restricts_main:  # the hull lies in the domain, so anything below zero is rounding
            a = np.maximum(a, _EDGE)
        out = self._z[layer.out] = layer.value(a, b)
        main, second = layer.slopes(a, b, out)
        change = np.clip(main, -_VERTICAL, _VERTICAL)[:, None] * da
        if len(main) != layer.count:
            change = adder.dot(change)
        self._jacobian[layer.out] = change + second[:, None] * db if len(b) else change
