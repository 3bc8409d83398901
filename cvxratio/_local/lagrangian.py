"""Quasi-Newton descent on an augmented Lagrangian, for smooth models. No convex solve is needed.

The hull gains one dimension with each solve, so it crawls where the minimum lies inside a face of many
dimensions. This moves in all of them at once. Its point is only a proposal: the next subproblem judges it.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from .._convex.solver import Solvers
from .._model.model import Model
from .._model.points import Point, judge
from .._model.repair import step_onto
from .._scaling.sizes import usable
from .._tape.intervals import Box
from .._tape.rows import Array

_ROUNDS, _STEPS_PER_ROUND = 12, 150
_STIFFNESS = 2.0  # of a row's penalty, relative to the objective's curvature
_PROBES, _REPAIRS = 4, 5


def is_smooth(model: Model) -> bool:
    return not model.tape.memberships and not any(layer.kinked for layer in model.tape.layers)


class Lagrangian:
    def __init__(self, model: Model, within: Box | None, solvers: Solvers) -> None:
        self.model, self._solvers, n = model, solvers, model.tape.inputs
        self._box = Box(model.bounds.lower[:n].copy(), model.bounds.upper[:n].copy())
        if within is not None:
            self._box.restrict(slice(None), within.lower[:n], within.upper[:n])
        self._rows = model.constraint_rows
        self._floor = np.where(np.arange(self._rows.count) < model.inequalities.rows.count, 0.0, -np.inf)
        self._multipliers = np.zeros(self._rows.count)

    def descend(self, x: Point, scale: float, precision: float) -> Point:
        """`scale` is the size of the objective, and `precision` the relative slope that may remain."""
        tape, n = self.model.tape, self.model.tape.inputs
        at, size = x.z[:n].copy(), self.model.sizes_at(x.z)
        free = (self._box.lower < self._box.upper).nonzero()[0]
        if not len(free):
            return x
        unit, size = self._units(x, free, size[free], scale), size[free]
        inside = np.minimum(at - self._box.lower, self._box.upper - at)[free] > 1e-9 * size
        # A variable with next to no curvature would take vast steps, and swamp the rows that it is in.
        unit = np.minimum(unit, 3 * size * np.median((unit / size)[inside] if inside.any() else unit / size))
        stretch = np.zeros(tape.width)
        stretch[free] = unit
        slopes = tape.tangent(self._rows, x.z).merged()
        reach = stretch.copy()
        reach[free[~inside]] *= 0.1
        price = _STIFFNESS * scale / usable(slopes.sum_terms((slopes.val * reach[slopes.col]) ** 2))

        def evaluate(d: Array) -> tuple[float, Array]:
            self._solvers.clock.check()
            at[free] = x.z[free] + unit * d
            z = tape.evaluate(at)
            pull = self._pull(z, price)
            value = float(self.model.cost @ z - x.value + (pull**2 - self._multipliers**2) @ (0.5 / price))
            gradient = tape.gradient(self.model.cost - self._rows.weighted_sum(pull, tape.width), z)[free] * unit
            return (value / scale, gradient / scale) if np.isfinite(value + gradient.sum()) else (1e3, 0 * d)

        bounds = Bounds(*((ends[free] - x.z[free]) / unit for ends in (self._box.lower, self._box.upper)))
        d, last = np.zeros(len(free)), np.inf
        for _ in range(_ROUNDS):
            options = {
                "maxiter": _STEPS_PER_ROUND,
                "maxcor": 15,
                "ftol": 0.0,
                "gtol": max(precision, 1e-2 * min(last, 0.1)),
            }
            found = minimize(evaluate, d, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            d, at[free] = found.x, x.z[free] + unit * found.x
            pull = self._pull(tape.evaluate(at), price)
            change = float((np.abs(pull - self._multipliers) / np.sqrt(price * scale)).max(initial=0.0))
            self._multipliers = np.nan_to_num(pull)
            self._solvers.work += found.nfev * (100 + 0.2 * tape.width)
            if not change > precision and last < 100 * precision and found.nit < _STEPS_PER_ROUND:
                break
            if change > max(0.5 * last, precision) and found.nit < _STEPS_PER_ROUND:
                price = 3 * price
            last = change
        return self._repaired(at, stretch)

    def _pull(self, z: Array, price: Array) -> Array:
        return np.maximum(self._multipliers - price * self._rows.dot(z), self._floor)

    def _units(self, x: Point, free: Array, size: Array, scale: float) -> Array:
        """For each variable, a step over which the objective bends by about `scale`; from differences of gradients."""
        tape, cost, generator = self.model.tape, self.model.cost, np.random.default_rng(0)
        slope, bends = tape.gradient(cost, x.z)[free], []
        unit = size
        for _ in range(2):
            for _ in range(_PROBES):
                z = x.z.copy()
                z[free] += 1e-8 * unit * generator.choice([-1.0, 1.0], len(free))
                bends.append((tape.gradient(cost, tape.evaluate(z))[free] - slope) * unit / 1e-8)
            bend, bends = np.sqrt(np.mean(np.nan_to_num(bends, posinf=0, neginf=0) ** 2, axis=0)), []
            unit = unit * np.sqrt(scale / usable(np.maximum(bend, 1e-2 * np.median(bend))))
        return unit

    def _repaired(self, at: Array, stretch: Array) -> Point:
        """The multiplier method leaves small violations. Gauss-Newton steps remove them."""
        tape, n = self.model.tape, self.model.tape.inputs
        held = self._multipliers != 0
        for _ in range(_REPAIRS):
            z = tape.evaluate(at)
            held |= self._rows.dot(z) < 0
            if not held.any() or not np.isfinite(z).all():
                break
            movable = stretch[:n] * ((at > self._box.lower) & (at < self._box.upper))
            step = step_onto(self.model, self._rows.take(held.nonzero()[0]), z, movable)
            at = np.clip(at + step, self._box.lower, self._box.upper)
            if judge(self.model, at).violation <= 1e-4:
                break
        return judge(self.model, at)
