"""Find good feasible points without the product: a dense grid, shrinking random clouds, and SLSQP.

The oracle only ever offers witnesses. One that it misses hides a fault, but never invents one.
All points and values are in natural units, and all values are minimised.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .evaluation import Evaluation, overflows
from .witnessing import varied

_GRID_POINTS = 20_000
_ROUNDING = 1e-13
# Witnesses stay within this distance of the origin, and this factor away from a pole, where rounding is harmless.
REACH = 1e5


@dataclass
class Witness:
    u: np.ndarray | None
    value: float


class Oracle:
    def __init__(self, model, reach=REACH):
        self.model, self.reach, self.rng = model, reach, np.random.default_rng(0)
        self.lower, self.upper = np.maximum(model.lower, -reach), np.minimum(model.upper, reach)
        self.free = np.flatnonzero(~model.whole)
        self.has_equality = bool(len(self.free)) and any(c.relation == "==" for c in model.constraints)
        self._tried = None

    def best(self, hints=()):
        """The best witness. `hints` are further places to search from, such as another solver's answer."""
        seeds = np.column_stack([self.model.anchor, *hints])
        u, values = self._tried = self._witnesses(np.hstack([seeds, self._grid()]))
        found = [self.witness(self.model.anchor)]
        for start in [*self._spread_out(u, values), *hints]:
            found.append(self._zoom(start))
        return self._polished(min(found, key=lambda witness: witness.value))

    def improved(self, best, hint):
        """The better of that witness and the best one near the hint."""
        found = self._zoom(hint)
        return self._polished(found) if found.value < best.value else best

    def samples(self, best):
        """Varied points of the grid that `best` tried, and one at or beside its result.

        A search exploits the allowance for rounding, so these must meet the inequalities without it.
        """
        if best.u is None:
            return []
        steps = self.rng.normal(size=(len(best.u), 200)) * np.geomspace(1e-12, 1e-6, 200)
        near, near_values = self._witnesses(best.u[:, None] + np.c_[0 * best.u, steps])
        u, values = np.c_[self._tried[0], near], np.r_[self._tried[1], near_values]
        u, values = u[:, values < np.inf], values[values < np.inf]
        is_inside = (Evaluation(self.model, u).excess <= 0).all(0) | (u == self.model.anchor[:, None]).all(0)
        return [it for it in varied(u, np.where(is_inside, values, np.inf)) if not overflows(self.model, it)]

    def _polished(self, best):
        if best.u is not None and len(self.free):
            best = min(best, self._zoom(self._polish(best.u), widest=1e-5), key=lambda witness: witness.value)
        return best

    def witness(self, u):
        """The point with its value, rounded up for noise, if it is feasible."""
        value = self._values(u[:, None])[0]
        return Witness(u, value + noise(self.model, u)) if value < np.inf else Witness(None, np.inf)

    def best_within(self, u, radius):
        """The least value at that relative distance, with the integers held."""
        steps = self.rng.uniform(-1, 1, (len(u), 2000)) * (self.rng.random((len(u), 2000)) < 0.8)
        span = radius * np.maximum(np.abs(u - self.model.anchor), 1.0)[:, None]
        cloud, values = self._witnesses(u[:, None] + steps * span * ~self.model.whole[:, None])
        return values[(np.abs(cloud - u[:, None]) <= 2 * span).all(0)].min(initial=np.inf)

    def _values(self, u):
        at = Evaluation(self.model, u)
        far = (np.abs(u).max(0) > 10) & (np.abs(at.residual).max(0, initial=0.0) > _ROUNDING)
        if far.any():
            at.residual[:, far] *= np.abs(at.residual[:, far]) > self._last_digits(u[:, far], at.residual[:, far])
        fine = (at.violation() <= _ROUNDING) & (at.poles >= 1 / self.reach).all(0) & np.isfinite(at.value)
        return np.where(fine & (np.abs(u) <= self.reach).all(0), at.value, np.inf)

    @np.errstate(all="ignore")
    def _last_digits(self, u, residual):
        """How much the equalities move with the last digits of a point. Far out, no point meets them more closely."""
        moved = (u * (1 + 1e-9 * axis[:, None]) for axis in np.eye(len(u))[self.free])
        return 1e-6 * sum(np.abs(Evaluation(self.model, v).residual - residual) for v in moved)

    def _witnesses(self, u):
        """Move points into the box and onto the equality, and value them."""
        u = np.clip(np.where(self.model.whole[:, None], np.round(u), u), self.lower[:, None], self.upper[:, None])
        if self.has_equality:
            u = self._onto_equality(u)
        return u, self._values(u)

    def _onto_equality(self, u):
        """The secant method along one coordinate, which differs by point so that the others can rest on bounds."""
        along = np.eye(len(u))[:, self.rng.choice(self.free, u.shape[1])]
        step, residual = np.full(u.shape[1], 1e-4), Evaluation(self.model, u).residual[0]
        with np.errstate(all="ignore"):
            for _ in range(7):
                u = u + step * along
                before, residual = residual, Evaluation(self.model, u).residual[0]
                step = np.nan_to_num(step * residual / (before - residual), posinf=0.0, neginf=0.0)
        return u

    def _grid(self):
        """Every value of a bounded integer; an unbounded axis is spaced geometrically."""
        model = self.model
        listed = model.whole & np.isfinite(model.upper - model.lower)
        budget = _GRID_POINTS / (4 if self.has_equality else 1) / np.prod((model.upper - model.lower + 1)[listed])
        count = int(budget ** (1 / max((~listed).sum(), 1)))
        axes = []
        for j, (lower, upper) in enumerate(zip(model.lower, model.upper, strict=True)):
            if listed[j]:
                axes.append(np.arange(lower, upper + 1))
            elif upper < np.inf:
                axes.append(np.linspace(lower, upper, count))
            else:
                origin, ends = (lower, 0.0) if lower > -np.inf else (model.anchor[j], -1.0)
                axes.append(origin + np.sinh(np.linspace(ends, 1, count) ** 3 * np.arcsinh(self.reach)))
        return np.stack([axis.ravel() for axis in np.meshgrid(*axes)])

    def _spread_out(self, u, values):
        """The best points of up to three separate neighbourhoods."""
        values = values.copy()
        for _ in range(3):
            if values[k := values.argmin()] == np.inf:
                return
            yield u[:, k]
            values[
                (np.abs(u - u[:, [k]]) <= 0.3 * np.maximum(np.abs(u[:, [k]] - self.model.anchor[:, None]), 1)).all(0)
            ] = np.inf

    def _zoom(self, u, widest=1.0):
        """Random search needs no gradient, so it also descends along kinks."""
        value, count = self._values(u[:, None])[0], 100 * len(u)
        for radius in np.geomspace(widest, 1e-7, 7 if self.has_equality or widest < 1 else 18):
            steps = self.rng.normal(size=(len(u), count)) * (self.rng.random((len(u), count)) < 0.8)
            span = np.maximum(np.abs(u - self.model.anchor), 1.0)[:, None] * radius ** self.rng.uniform(0.3, 1.2, count)
            cloud, values = self._witnesses(u[:, None] + steps * span)
            if values.min() < value:
                u, value = cloud[:, values.argmin()], values.min()
        return self.witness(u)

    def _polish(self, u):
        """SLSQP on the continuous variables. One evaluation gives all the differences that it needs."""
        free, memory = self.free, {}

        def point(v):
            moved = u.copy()
            moved[free] = v
            return moved

        def at(v):
            if (key := v.tobytes()) not in memory:
                h = 1e-7 * np.maximum(np.abs(v), 1)
                found = Evaluation(self.model, point(v)[:, None] + np.c_[0 * u, np.eye(len(u))[:, free] * h])
                parts = (found.value[None], np.vstack([-found.excess, found.poles - 2 / self.reach]), found.residual)
                memory[key] = [(rows[:, 0].copy(), (rows[:, 1:] - rows[:, :1]) / h) for rows in parts]
            return memory[key]

        constraints = [
            {"type": kind, "fun": lambda v, k=k: at(v)[k][0], "jac": lambda v, k=k: at(v)[k][1]}
            for k, kind in ((1, "ineq"), (2, "eq"))[: 1 + self.has_equality]
        ]
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            result = minimize(
                lambda v: at(v)[0][0][0], u[free], jac=lambda v: at(v)[0][1][0], method="SLSQP",
                constraints=constraints, options={"maxiter": 25, "ftol": 1e-12},
            )  # fmt: skip
            return point(result.x) if np.isfinite(result.x).all() else u
        return u


def noise(model, u):
    """How much the objective moves when the point moves by rounding alone."""
    steps = np.random.default_rng(0).uniform(-1, 1, (len(u), 16)) * _ROUNDING * np.maximum(np.abs(u), 1)[:, None]
    values = Evaluation(model, u[:, None] + steps).value
    return float(np.ptp(values)) if np.isfinite(values).all() else np.inf


def seems_unbounded(model):
    """Does the best value keep falling as witnesses go farther out and nearer to poles? A logarithm does."""
    best = []
    for reach in (1e3, 1e5, 1e7):
        known = [witness.u for witness in best if witness.u is not None]
        # Scaled copies follow a ridge that is too narrow for the grid.
        best.append(Oracle(model, reach).best([factor * u for u in known for factor in (1, 10, 100)]))
    near, middle, far = (witness.value for witness in best)
    return far < np.inf and middle - far > max(1e-3, 0.25 * (near - middle))
