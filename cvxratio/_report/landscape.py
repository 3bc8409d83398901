"""Sample the objective of a solved model with one or two variables. Nothing here draws, or writes to a variable."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import brentq

from .._convex.integer import INTEGRALITY
from .._convex.solver import Solvers
from .._driver import Outcome
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import evaluate
from .._presolve.preparation import Preparation
from .._presolve.signs import Signs
from .._reading.variables import Layout
from .._settings import SOLVER_TOLERANCE, VANISHING
from .._tape.rows import Array, Rows
from ..result import UNBOUNDED

Range = tuple[float, float]

_TICKS = {1: 801, 2: 81}  # along each axis, by the number of axes
_HALVINGS = 6
_MOST_CURVES = 4


@dataclass
class Samples:
    points: Array  # the last axis holds the coordinates
    values: Array  # in the user's sense; NaN at infeasible points
    connected: bool  # a grid whose neighbours may be joined, as opposed to a list of points


class Landscape:
    def __init__(self, preparation: Preparation, outcome: Outcome) -> None:
        solvers = Solvers()
        lowered = preparation.compiled(solvers).lowered
        self.names = _names(lowered.layout)
        if len(self.names) not in _TICKS:
            raise ValueError(
                f"A landscape needs a model with one or two scalar variables, and this one has {len(self.names)}. "
                "Hold the others fixed as Parameters, or use plot.convergence or plot.bounds."
            )
        self.sign = lowered.sign
        self._model = model = preparation.checked(solvers, disguises=False, rewrite=False)[1].model
        self.whole = model.tape.integer[1:]
        trail = np.array([z[1:] for z in outcome.trail]).reshape(-1, len(self.names))
        trail = trail[np.isfinite(trail).all(axis=1)]
        # The later iterates of an unbounded model are too far away to share a picture with the first.
        self.iterates = trail[:1] if outcome.status == UNBOUNDED else trail
        self.answer = self._find_answer(outcome.value, lowered.layout.read(model.tape.inputs)[1:])
        self._lower, self._upper = _extent(model, solvers)

    def objective(self, x: Array) -> float:
        """The value at a point that need not be feasible; NaN outside the objective's domain."""
        value = self.sign * float(self._model.cost @ self._slots(x))
        return value if np.isfinite(value) else np.nan

    def sample(self, windows: list[Range | None]) -> Samples:
        """The feasible set within a range for each variable. None stands for the whole of it, or a part if endless."""
        model = self._model
        ticks = [self._ticks(axis, window) for axis, window in enumerate(windows)]
        free = [axis for axis, along in enumerate(ticks) if len(along) > 1 and not self.whole[axis]]
        grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
        values = self._values(grid)
        # A set that holds less than a few lines of the grid is thin enough to be missed or broken up by it.
        solid = np.isfinite(values).sum() > 3 * values.size / _TICKS[len(ticks)]
        if len(free) == len(ticks) and solid and not model.equalities.rows.count:
            return self._fitted_to_boundary(grid, values)
        found = [point for axis in free for point in self._crossings(grid, axis)]
        if self.answer is not None and grid.size:  # it may be the only feasible point
            found.append(self.answer)
        points = np.array([*grid[np.isfinite(values)], *found]).reshape(-1, len(ticks))
        values = self._values(points)
        return Samples(points[np.isfinite(values)], values[np.isfinite(values)], connected=False)

    def _slots(self, x: Array) -> Array:
        return self._model.tape.evaluate(np.concatenate([[1.0], x]))

    def _value(self, x: Array) -> float:
        point = evaluate(self._model, np.concatenate([[1.0], x]))
        return self.sign * point.value if point.feasible else np.nan

    def _values(self, points: Array) -> Array:
        flat = points.reshape(-1, points.shape[-1])
        return np.array([self._value(x) for x in flat]).reshape(points.shape[:-1])

    def _find_answer(self, value: float | None, current: Array) -> Array | None:
        """The point that has the reported value. Another solve may have overwritten the variables since."""
        if value is None or not np.isfinite(value):
            return None
        candidates = np.array([current, *self.iterates[::-1]])
        errors = np.nan_to_num([abs(self.objective(x) - value) for x in candidates], nan=np.inf)
        answer = candidates[errors.argmin()]
        if (
            not errors.min()
            <= VANISHING * magnitude(self._model, self._slots(answer)) + SOLVER_TOLERANCE * self._model.objective_scale
        ):
            raise ValueError("A Parameter or a variable has changed since the last solve. Solve again before you plot.")
        return answer

    def _ticks(self, axis: int, window: Range | None) -> Array:
        lower, upper = self._lower[axis], self._upper[axis]
        start, end = window or self._window(axis)
        start, end, count = max(start, lower), min(end, upper), _TICKS[len(self.names)]
        if self.whole[axis]:
            start, end = np.ceil(start - INTEGRALITY), np.floor(end + INTEGRALITY)
            return np.unique(np.linspace(start, end, count if start <= end else 0).round())
        if upper - lower <= VANISHING * self._model.scaling.size[1 + axis]:
            return np.array([(lower + upper) / 2 if self.answer is None else self.answer[axis]])
        return np.linspace(start, end, count if start < end else 0)

    def _window(self, axis: int) -> Range:
        """The variable's range. An endless side is cut off some way beyond the iterates."""
        lower, upper = self._lower[axis], self._upper[axis]
        marks = [lower, upper, *self.iterates[:, axis], np.nan if self.answer is None else self.answer[axis]]
        known = np.clip([mark for mark in marks if np.isfinite(mark)] or [0.0], lower, upper)
        least = 5.0 if self.whole[axis] else 0.0
        margin = max(0.5 * np.ptp(known), self._model.scaling.size[1 + axis], least)
        return (
            lower if np.isfinite(lower) else known.min() - margin,
            upper if np.isfinite(upper) else known.max() + margin,
        )

    def _fitted_to_boundary(self, grid: Array, values: Array) -> Samples:
        """Move each node that lies just outside the feasible set onto its boundary, which is otherwise a staircase."""
        feasible = np.pad(np.isfinite(values), 1)
        steps = sorted(product((-1, 0, 1), repeat=values.ndim), key=np.count_nonzero)[1:]
        for node in map(tuple, np.argwhere(np.isnan(values)).tolist()):
            for step in steps:
                if feasible[tuple(i + k + 1 for i, k in zip(node, step, strict=True))]:
                    neighbour = tuple(np.add(node, step))
                    grid[node], values[node] = self._last_feasible(grid[neighbour], values[neighbour], grid[node])
                    break
        return Samples(grid, values, connected=True)

    def _last_feasible(self, inside: Array, value: float, outside: Array) -> tuple[Array, float]:
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if np.isfinite(found := self._value(middle)):
                inside, value = middle, found
            else:
                outside = middle
        return inside, value

    def _crossings(self, grid: Array, axis: int) -> list[Array]:
        """Where the grid's lines along one axis meet the constraints that make the feasible set thin."""
        rows, lines = self._tightest_rows(), np.moveaxis(grid, axis, -2)

        def slack(share: float, start: Array, end: Array, row: int) -> float:
            return float(np.nan_to_num(rows.dot(self._slots((1 - share) * start + share * end))[row]))

        found = []
        for line in lines.reshape(-1, *lines.shape[-2:]) if rows.count else ():
            signs = np.sign([rows.dot(self._slots(x)) for x in line])
            for k, row in np.argwhere(signs[:-1] * signs[1:] < 0):
                share = brentq(slack, 0.0, 1.0, args=(line[k], line[k + 1], row), disp=False)
                found.append((1 - share) * line[k] + share * line[k + 1])
        return found

    def _tightest_rows(self) -> Rows:
        """The equalities, or else the inequalities that pass closest to the answer."""
        model = self._model
        rows = model.equalities.rows if model.equalities.rows.count else model.inequalities.rows
        slack = np.zeros(rows.count) if self.answer is None else rows.dot(self._slots(self.answer))
        return rows.take(np.argsort(np.abs(slack) / rows.magnitude(model.scaling.size))[:_MOST_CURVES])


def _extent(model: Model, solvers: Solvers) -> tuple[Array, Array]:
    """The least and the greatest value of each variable under the convex constraints."""
    inequalities, equalities = (
        limits.rows.take((~soft).nonzero()[0])
        for limits, soft in zip((model.inequalities, model.equalities), model.soft, strict=True)
    )
    signs = Signs(model.tape, model.scaling, model.bounds, model.box.copy(), (inequalities, equalities), solvers)
    slots = np.arange(1, model.tape.inputs)
    lower, upper = (sign * np.array([end.bound for end in signs.least(Rows.of(slots, sign))]) for sign in (1.0, -1.0))
    return np.maximum(lower, model.bounds.lower[slots]), np.minimum(upper, model.bounds.upper[slots])


def _names(layout: Layout) -> list[str]:
    """A name for each free real number in the variables, in the order of their slots."""
    names: dict[int, str] = {}
    for variable, rows in zip(layout.variables, layout.entries, strict=True):
        for entry, slot, unit in zip(rows.row, rows.col, rows.val, strict=True):
            name = variable.name()
            if variable.size > 1:
                name += str([int(i) for i in np.unravel_index(entry, variable.shape)])
            names.setdefault(slot, f"{'Im' if unit.imag else 'Re'} {name}" if variable.is_complex() else name)
    return [names[slot] for slot in sorted(names)]
