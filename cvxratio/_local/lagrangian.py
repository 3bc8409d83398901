"""Quasi-Newton descent on an augmented Lagrangian, for smooth models. No convex solve is needed.

The hull gains one dimension with each solve, so it crawls where the minimum lies inside a face of many
dimensions. This moves in all of them at once. Its point is only a proposal: the next subproblem judges it.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from .._convex.solver import Solvers
from .._model.model import Model
from .._model.points import Point, evaluate
from .._model.repair import restored
from .._scaling.sizes import usable
from .._tape.intervals import Box
from .._tape.rows import Array

_ROUNDS, _STEPS_PER_ROUND = 12, 150
_STIFFNESS = 2.0  # of a row's penalty, relative to the objective's curvature
_PROBES, _PROBE_STEP = 4, 1e-8  # differences of gradients, and their length
_FLATTEST = 1e-2  # of the median curvature
_AT_BOUND, _BOUND_WEIGHT = 1e-9, 0.1  # in sizes; and how much a variable at a bound counts in a row's penalty
_OUTSIDE = 1e3  # the merit outside the domain
_MEMORY, _TIGHTENING = 15, 1e-2  # of L-BFGS; each round aims at this share of the last change in the multipliers
_CALL_WORK, _SLOT_WORK = 100, 0.2  # of an evaluation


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
        self.multipliers = np.zeros(self._rows.count)
        self.has_converged = False  # in the last descent

    def descend(self, x: Point, scale: float, precision: float) -> Point:
        """`scale` is the size of the objective, and `precision` the relative slope that may remain."""
        tape, n = self.model.tape, self.model.tape.inputs
        at, size = x.z[:n].copy(), self.model.sizes_at(x.z)
        free = (self._box.lower < self._box.upper).nonzero()[0]
        if not len(free):
            return x
        unit, size = self._units(x, free, size[free], scale), size[free]
        inside = np.minimum(at - self._box.lower, self._box.upper - at)[free] > _AT_BOUND * size
        # A variable with next to no curvature would take vast steps, and swamp the rows that it is in.
        unit = np.minimum(unit, 3 * size * np.median((unit / size)[inside] if inside.any() else unit / size))
        stretch = np.zeros(tape.width)
        stretch[free] = unit
        slopes = tape.tangent(self._rows, x.z).merged()
        room = stretch.copy()
        room[free[~inside]] *= _BOUND_WEIGHT
        price = _STIFFNESS * scale / usable(slopes.sum_terms((slopes.val * room[slopes.col]) ** 2))

        def merit(d: Array) -> tuple[float, Array]:
            self._solvers.clock.check()
            at[free] = x.z[free] + unit * d
            z = tape.evaluate(at)
            updated = self._updated_multipliers(z, price)
            value = float(self.model.cost @ z - x.value + (updated**2 - self.multipliers**2) @ (0.5 / price))
            gradient = tape.gradient(self.model.cost - self._rows.weighted_sum(updated, tape.width), z)[free] * unit
            return (value / scale, gradient / scale) if np.isfinite(value + gradient.sum()) else (_OUTSIDE, 0 * d)

        bounds = Bounds(*((ends[free] - x.z[free]) / unit for ends in (self._box.lower, self._box.upper)))
        d, last, self.has_converged = np.zeros(len(free)), np.inf, False
        for _ in range(_ROUNDS):
            options = {
                "maxiter": _STEPS_PER_ROUND,
                "maxcor": _MEMORY,
                "ftol": 0.0,
                "gtol": max(precision, _TIGHTENING * min(last, 0.1)),
            }
            found = minimize(merit, d, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            d, at[free] = found.x, x.z[free] + unit * found.x
            updated = self._updated_multipliers(tape.evaluate(at), price)
            change = float((np.abs(updated - self.multipliers) / np.sqrt(price * scale)).max(initial=0.0))
            self.multipliers = np.nan_to_num(updated)
            self._solvers.work += found.nfev * (_CALL_WORK + _SLOT_WORK * tape.width)
            if not change > precision and _TIGHTENING * last < precision and found.nit < _STEPS_PER_ROUND:
                slope = np.clip(d - found.jac, bounds.lb, bounds.ub) - d
                self.has_converged = found.fun < _OUTSIDE and np.abs(slope).max() <= precision
                break
            if change > max(0.5 * last, precision) and found.nit < _STEPS_PER_ROUND:
                price = 3 * price
            last = change
        # The multiplier method leaves small violations.
        binding = self._rows.take(self.multipliers.nonzero()[0])
        return restored(self.model, evaluate(self.model, at), stretch[:n], binding)

    def reduced_costs(self, z: Array) -> Array:
        """The slope of the Lagrangian by each input."""
        tape = self.model.tape
        return tape.gradient(self.model.cost - self._rows.weighted_sum(self.multipliers, tape.width), z)[: tape.inputs]

    def _updated_multipliers(self, z: Array, price: Array) -> Array:
        return np.maximum(self.multipliers - price * self._rows.dot(z), self._floor)

    def _units(self, x: Point, free: Array, size: Array, scale: float) -> Array:
        """For each variable, a step over which the objective bends by about `scale`; from differences of gradients."""
        tape, cost, generator = self.model.tape, self.model.cost, np.random.default_rng(0)
        slope, bends = tape.gradient(cost, x.z)[free], []
        unit = size
        for _ in range(2):
            for _ in range(_PROBES):
                z = x.z.copy()
                z[free] += _PROBE_STEP * unit * generator.choice([-1.0, 1.0], len(free))
                bends.append((tape.gradient(cost, tape.evaluate(z))[free] - slope) * unit / _PROBE_STEP)
            bend, bends = np.sqrt(np.mean(np.nan_to_num(bends, posinf=0, neginf=0) ** 2, axis=0)), []
            unit = unit * np.sqrt(scale / usable(np.maximum(bend, _FLATTEST * np.median(bend))))
        return unit
