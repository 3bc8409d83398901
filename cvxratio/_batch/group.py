"""Some cases as one checked model, evaluated case by case."""

from dataclasses import replace

import numpy as np

from .._convex.solver import Solvers
from .._convex.subproblem import TapeSubproblem
from .._local.trust_region import DAMPED
from .._model.points import Point, row_violations
from .._presolve.checker import Checked
from .._settings import FAR, RESOLUTION, SOLVER_ERROR, VANISHING
from .._tape.intervals import Box
from .._tape.partition import labels_of, spread_labels
from .._tape.rows import Array, Rows
from .._tape.tape import arguments

_ABSOLUTE = 3e-9  # a solver's answer may also be off by this share of each slot's size
_MOST_CANCELLED = 1e-2  # gains are measured against at least this share of the terms


class Group:
    def __init__(self, cases: Array, checked: Checked) -> None:
        self.cases, self._checked, self.model = cases, checked, checked.model
        tape = self.model.tape
        self._label = spread_labels(tape, np.r_[-1, np.arange(len(cases)).repeat((tape.inputs - 1) // len(cases))])
        self._row_label = self.cases_of(self.model.constraint_rows)

    def cases_of(self, rows: Rows) -> Array:
        return labels_of(rows, self._label)[1]

    def total(self, per_slot: Array) -> Array:
        return np.bincount(self._label[: len(per_slot)] + 1, per_slot, len(self.cases) + 1)[1:]

    def is_ordinary(self) -> Array:
        checked, model, ratios = self._checked, self.model, self.model.ratios
        odd = (
            checked.doubtful
            | checked.unproved
            | checked.flipped
            | model.nonconvex_atoms
            | (model.bounds.lower > model.bounds.upper)
        )
        # Over a curved denominator, the rule limits the numerator's sign. A Sharpe ratio's is checked at each point.
        may_be_negative = (ratios.side < 0) & (model.box.range_of(ratios.f)[0] < 0)
        odd[ratios.slots[(ratios.convex | ratios.concave) & ((ratios.wrong_sign > 0) | may_be_negative)]] = True
        soft = np.bincount(self._row_label + 1, model.is_soft, len(self.cases) + 1)[1:]
        return (self.total(odd) + soft == 0) & (self._label[1:] >= 0).all()

    def evaluate(self, x: Array) -> Array:
        n, bounds = self.model.tape.inputs, self.model.bounds
        return self.model.tape.evaluate(np.clip(np.r_[1.0, x.ravel()], bounds.lower[:n], bounds.upper[:n]))

    def inputs(self, z: Array) -> Array:
        return z[1 : self.model.tape.inputs].reshape(len(self.cases), -1)

    def values(self, z: Array, share: float = 1.0) -> Array:
        """Each case's objective. It is inf if the point is odd, or infeasible by this share of the tolerance."""
        model, ratios, size = self.model, self.model.ratios, self.model.scaling.size
        odd = ~np.isfinite(z)
        odd[: model.tape.inputs] |= np.abs(z[: model.tape.inputs]) > FAR * size[: model.tape.inputs]
        odd[ratios.slots] |= ratios.h.dot(z) < VANISHING * model.denominator_sizes
        odd[ratios.slots] |= z[ratios.slots] * ratios.wrong_sign * (ratios.convex | ratios.concave) > 0
        errors = share * (SOLVER_ERROR * np.abs(z) + _ABSOLUTE * size)
        broken = row_violations(model, z) > model.constraint_rows.magnitude(errors)
        faults = self.total(odd) + np.bincount(self._row_label + 1, broken, len(self.cases) + 1)[1:]
        return np.where(faults == 0, self.total(model.cost * z), np.inf)

    def scales(self, z: Array) -> Array:
        """What each case's gains are measured against."""
        cost = self.model.cost
        least = np.maximum(
            _MOST_CANCELLED * self.total(np.abs(cost * z)),
            RESOLUTION * self.total(np.abs(cost) * self.model.scaling.size),
        )
        return np.maximum(np.abs(self.total(cost * z)), least)

    def propose(self, z: Array, scales: Array, solvers: Solvers, tol: float) -> Array | None:
        """The solution of every case's subproblem at z. Each is weighted, so that all are solved equally well."""
        model, objective = self.model, self.model.tape.objective
        weights = np.append(1 / np.where(scales > 0, scales, 1.0), 0.0)[self._label[objective.col]]
        weighted = replace(model, tape=replace(model.tape, objective=objective.with_values(objective.val * weights)))
        subproblem, n = TapeSubproblem(weighted, solvers), model.tape.inputs
        alpha, at, room = subproblem.alpha_at(z), Point(z, 0.0, 0.0, np.zeros(0), 0.0), DAMPED * model.sizes_at(z)
        if (solution := subproblem.solve(alpha, at)).point is None:
            solution = subproblem.solve(alpha, at, Box(z[:n] - room, z[:n] + room))
        return solution.point.z if solution.point is not None and solution.doubt <= tol else None

    def linearised(self, z: Array, other: Array) -> Array:
        """The slots at the inputs of `other`, with each nonconvex ratio replaced by its model at z."""
        model, result = self.model, other.copy()
        nonconvex = np.zeros(len(z), dtype=bool)
        nonconvex[model.ratios.slots[model.nonconvex_ratios]] = True
        for layer in model.tape.layers:
            if model.after_nonconvex[layer.out].any():
                a, b = arguments(layer, result)
                result[layer.out] = layer.value(a, b)
                if (chosen := nonconvex[layer.out]).any():
                    beta = z[layer.out]
                    result[layer.slots[chosen]] = (beta + (a - beta * b) / layer.second.dot(z))[chosen]
        return result
