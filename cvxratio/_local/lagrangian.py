"""Quasi-Newton descent on an augmented Lagrangian, for smooth models. No convex solve is needed.

The hull gains one dimension with each solve, so it crawls where the minimum lies inside a face of many
dimensions. This moves in all of them at once. Its point is only a proposal: the next subproblem judges it.
"""

import numpy as np
from scipy.optimize import Bounds, minimize

from .._convex.solver import Solvers
from .._model.model import STEP_PASSES, Model
from .._model.points import Point, evaluate
from .._model.repair import RESTORED, restored
from .._scaling.sizes import usable
from .._settings import DIFFERENCE_STEP, OUT_OF_SIGHT, SOLVER_TOLERANCE
from .._tape.intervals import Box
from .._tape.rows import Array
from .spheres import Spheres

_ROUNDS, _STEPS_PER_ROUND = 12, 150
_STIFFNESS = 2.0  # of a row's penalty, relative to the objective's curvature
_PROBES = 4  # differences of gradients
_FLATTEST = 1e-2  # of the median curvature
_BOUND_WEIGHT = 0.1  # how much a variable at a bound counts in a row's penalty
_ARC = 0.1  # the unit on spheres, as a share of their radius; it is also the length of the first step
_OUTSIDE = 1e3  # the merit outside the domain
_MEMORY, _TIGHTENING = 15, 1e-2  # of L-BFGS; each round aims at this share of the last change in the multipliers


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
        self._penalised = np.ones(self._rows.count, dtype=bool)
        self._spheres: Spheres | None = None
        self.has_converged = False  # in the last descent

    def hold_spheres(self, x: Point) -> Array:
        """From now on, meet by rescaling the spheres that seem to bind. Returns x, moved onto them."""
        spheres, n = Spheres(self.model, self._box), self.model.tape.inputs
        if not len(spheres.rows):
            return x.z
        z = self.model.tape.evaluate(spheres.onto(x.z[:n])[0])
        spheres.release(self._slopes(self._multipliers, z), z[:n])
        if not spheres.held.any() or not np.isfinite(z := self.model.tape.evaluate(spheres.onto(x.z[:n])[0])).all():
            return x.z
        self._spheres = spheres
        return z

    def descend(self, start: Array, scale: float, precision: float) -> Point:
        """`scale` is the size of the objective, and `precision` the relative slope that may remain."""
        tape, n = self.model.tape, self.model.tape.inputs
        free = (self._box.lower < self._box.upper).nonzero()[0]
        self.has_converged = False
        if not len(free):
            return evaluate(self.model, start)
        stretch, price = self._metric(start, free, scale)
        unit, at, first_value = stretch[free], start[:n].copy(), self.model.cost @ start

        def merit(d: Array) -> tuple[float, Array]:
            self._solvers.clock.check()
            at[free] = start[free] + unit * d
            record: list[tuple[Array, Array]] = []
            inputs, factors = self._onto_spheres(at)
            z = tape.evaluate(inputs, record)
            weights, value = self.model.cost, float(self.model.cost @ z - first_value)
            if self._penalised.any():
                updated = self._updated_multipliers(z, price)
                value += float((updated**2 - self._multipliers**2) @ (0.5 / price))
                weights = weights - self._rows.weighted_sum(updated, tape.width)
            gradient = tape.gradient(weights, z, record)[:n]
            if self._spheres is not None:
                gradient = factors * self._spheres.along(gradient, z[:n])
            gradient = gradient[free] * unit
            return (value / scale, gradient / scale) if np.isfinite(value + gradient.sum()) else (_OUTSIDE, 0 * d)

        lower, upper = ((ends[free] - start[free]) / unit for ends in (self._box.lower, self._box.upper))
        bounds = Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None
        d, last = np.zeros(len(free)), np.inf if self._penalised.any() else 0.0
        for _ in range(_ROUNDS):
            options = {
                "maxiter": _STEPS_PER_ROUND,
                "maxcor": _MEMORY,
                "ftol": 0.0,
                "gtol": max(precision, _TIGHTENING * min(last, 0.1)),
            }
            found = minimize(merit, d, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            self._solvers.spend((found.nfev + STEP_PASSES) * self.model.pass_work)
            if not -OUT_OF_SIGHT < found.fun < OUT_OF_SIGHT and self.model.nonconvexity is not None:
                return evaluate(self.model, start)  # the objective can outgrow a quadratic penalty
            d, at[free] = found.x, start[free] + unit * found.x
            updated = self._updated_multipliers(z := tape.evaluate(self._onto_spheres(at)[0]), price)
            change = float((np.abs(updated - self._multipliers) / np.sqrt(price * scale)).max(initial=0.0))
            self._multipliers = np.nan_to_num(updated)
            if not change > precision and _TIGHTENING * last < precision and found.nit < _STEPS_PER_ROUND:
                slope = np.clip(d - found.jac, lower, upper) - d
                self.has_converged = found.fun < _OUTSIDE and np.abs(slope).max() <= precision
                break
            if self._solvers.clock.is_turn_over():
                break
            if change > max(0.5 * last, precision) and found.nit < _STEPS_PER_ROUND:
                price = 3 * price
            last = change
        if self._spheres is not None and self._spheres.release(self._slopes(self._multipliers, z), z[:n]):
            self.has_converged = False
        # The multiplier method leaves small violations.
        point, binding = evaluate(self.model, z), self._rows.take(self._multipliers.nonzero()[0])
        is_exact = self._spheres is not None and not binding.count and point.violation <= RESTORED
        return point if is_exact else restored(self.model, point, stretch[:n], binding)

    def duals(self, z: Array) -> tuple[Array, Array]:
        """At the end z of the last descent: the multiplier of each constraint row, and each input's reduced cost."""
        multipliers = self._multipliers.copy()
        if (spheres := self._spheres) is not None:
            multipliers[spheres.rows] += spheres.multipliers(self._slopes(multipliers, z), z[: self.model.tape.inputs])
        return multipliers, self._slopes(multipliers, z)

    def _slopes(self, multipliers: Array, z: Array) -> Array:
        """Those of the Lagrangian, by each input."""
        tape = self.model.tape
        return tape.gradient(self.model.cost - self._rows.weighted_sum(multipliers, tape.width), z)[: tape.inputs]

    def _onto_spheres(self, x: Array) -> tuple[Array, Array | float]:
        return (x, 1.0) if self._spheres is None else self._spheres.onto(x)

    def _metric(self, start: Array, free: Array, scale: float) -> tuple[Array, Array]:
        """A unit for each free variable, and the price of each row's violation. It also settles which rows have one."""
        tape, n = self.model.tape, self.model.tape.inputs
        if self._spheres is not None:
            self._penalised[self._spheres.rows] = ~self._spheres.held
            if not self._penalised.any() and np.isfinite(extents := self._spheres.extents()[free]).all():
                return np.bincount(free, _ARC * extents, tape.width), np.ones(self._rows.count)
        size = self.model.sizes_at(start)[free]
        unit = self._units(start, free, size, scale)
        inside = np.minimum(start[:n] - self._box.lower, self._box.upper - start[:n])[free] > SOLVER_TOLERANCE * size
        stretch = np.zeros(tape.width)
        # A variable with next to no curvature would take vast steps, and swamp the rows that it is in.
        stretch[free] = np.minimum(unit, 3 * size * np.median((unit / size)[inside] if inside.any() else unit / size))
        if not self._penalised.any():
            return stretch, np.ones(self._rows.count)
        slopes, room = tape.tangent(self._rows, start).merged(), stretch.copy()
        room[free[~inside]] *= _BOUND_WEIGHT
        return stretch, _STIFFNESS * scale / usable(slopes.sum_terms((slopes.val * room[slopes.col]) ** 2))

    def _updated_multipliers(self, z: Array, price: Array) -> Array:
        return np.maximum(self._multipliers - price * self._rows.dot(z), self._floor) * self._penalised

    def _units(self, start: Array, free: Array, size: Array, scale: float) -> Array:
        """For each variable, a step over which the objective bends by about `scale`; from differences of gradients."""
        tape, cost, generator = self.model.tape, self.model.cost, np.random.default_rng(0)
        slope, bends = tape.gradient(cost, start)[free], []
        unit = size
        for _ in range(2):
            for _ in range(_PROBES):
                z = start.copy()
                z[free] += DIFFERENCE_STEP * unit * generator.choice([-1.0, 1.0], len(free))
                bends.append((tape.gradient(cost, tape.evaluate(z))[free] - slope) * unit / DIFFERENCE_STEP)
            bend, bends = np.sqrt(np.mean(np.nan_to_num(bends, posinf=0, neginf=0) ** 2, axis=0)), []
            unit = unit * np.sqrt(scale / usable(np.maximum(bend, _FLATTEST * np.median(bend))))
        return unit
