"""A convex relaxation of the model on a box. It is built once; a box only changes its numbers.

Every feasible point in the box, with each slot at its true value, lies in the relaxation. That is
all that a bound needs.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..._convex.answer import Status
from ..._convex.feasible_set import FeasibleSet, used_slots
from ..._convex.solver import Session, Solvers
from ..._model.model import Model
from ..._model.objective import magnitude
from ..._model.points import evaluate, row_violations
from ..._scaling.sizes import Scaling
from ..._settings import FAR, LEAST_SIZE, OUT_OF_SIGHT, SOLVER_TOLERANCE
from ..._tape.intervals import Box
from ..._tape.layers import Ratio
from ..._tape.rows import Array, Rows
from ..._verify.verdicts import Bound
from ..scaling import may_divide
from .envelopes import Envelopes
from .logarithms import Logarithms
from .moments import Moments
from .parts import Error, Part, Probe, Quotient
from .perspective import Perspective
from .planes import Chords, Products

# Beside the `Products`, which stand for the ratios. Their ranges are tightened in this order, and those come last.
_PARTS = Envelopes, Chords, Logarithms, Moments

_LEAST_WEIGHT = 0.01  # of an even share, for a ratio whose slope vanishes
_NEARLY_FEASIBLE = 1e3  # tolerances


@dataclass(slots=True)
class Minimum:
    bound: Bound  # inf if the relaxation is empty, -inf if nothing is known
    z: Array | None = None
    reduced: Array | None = None  # what the minimum rises by, at least, per unit that a slot leaves its bound
    unbounded: bool = False


class Relaxation:
    def __init__(self, model: Model, scaling: Scaling, solvers: Solvers, perspective: Perspective | None) -> None:
        self.model, self.scaling, self._solvers, self.perspective = model, scaling, solvers, perspective
        self._session = Session(solvers)
        tape, feasible_set = model.tape, FeasibleSet(model, scaling)
        region = feasible_set.region
        used = used_slots(model, tape.objective, model.inequalities.rows, model.equalities.rows, through_ratios=True)
        feasible_set.define(used & ~model.after_nonconvex)
        self.tau, bounds = (0, model.bounds) if perspective is None else perspective.transform(region)
        feasible_set.define(used & model.after_nonconvex)
        region.linear(model.soft_rows[0])
        region.linear(model.soft_rows[1], equal=True)
        self.products = Products(model, region)
        self._parts: list[Part] = [*(part(model, region, self.products) for part in _PARTS), self.products]
        self.arguments = np.concatenate([part.arguments for part in self._parts])
        self.quotients = [quotient for part in self._parts for quotient in part.quotients]
        self._with_planes = [part for part in self._parts if part.terms.count]
        unit = max(
            magnitude(model, scaling.center),
            (LEAST_SIZE if scaling.center[1:].any() else 1.0) * magnitude(model, scaling.size),
        )
        self.goal = int(region.fresh(np.array([unit or 1.0]), tape.objective.dot(scaling.center))[0])
        self._definitions = Rows.stack([*(part.definitions for part in self._parts), tape.objective])
        self._defined = np.concatenate([*(part.defined for part in self._parts), [self.goal]])
        definitions = self._definitions
        if perspective is not None:
            definitions = Rows.stack([perspective.rows(self.products.definitions, self.tau), tape.objective])
            mean = Rows.of(self.products.s, perspective.weights).moved(0 * self.products.s, 1)
            region.linear(mean.plus(-1.0), equal=True)
        region.linear(definitions - Rows.of(self._defined), equal=True)
        nonconvex = [model.inequalities.rows, model.equalities.rows] if model.nonconvex_atoms.any() else model.soft_rows
        self._below_goal = Rows.stack(
            [Rows.of(np.array([self.goal])) - tape.objective, *nonconvex, -nonconvex[1]]
        ).tidy()
        ties = self._definitions - Rows.of(self._defined)
        self._ties = Rows.stack([ties, -ties]).tidy()
        atoms = [layer for layer in tape.layers if not isinstance(layer, Ratio)]
        self._outer_layers = [layer for layer in atoms if model.after_nonconvex[layer.out].all()]
        self._inner_layers = [layer for layer in atoms if layer not in self._outer_layers]

        self._planes = Rows.stack([part.terms for part in self._with_planes])
        handle = region.cone("nonneg", self._planes, np.zeros(0))
        self._base = region.program(bounds)
        self.size, self.center = region.size, region.center
        first = region.first_row(handle)
        self._plane_rows = slice(first, first + self._planes.count)
        self._plane_terms = slice(*self._base.matrix.row.searchsorted([first, first + self._planes.count]))
        self._plane_starts = self._planes.row.searchsorted(np.arange(self._planes.count))
        self._plane_size, self._plane_center = self.size[self._planes.col], self.center[self._planes.col]

        space = self._base.space
        self._column = np.zeros(space.width, dtype=np.int64)
        self._column[space.columns] = np.arange(len(space.columns))
        imposed = np.zeros(space.width, dtype=bool)
        imposed[: tape.inputs] = model.has_integers  # as a bound, a big-M row cannot leak
        imposed[np.concatenate([self.products.r, self.arguments, model.nonconvex_atoms.nonzero()[0]])] = True
        self._imposed = imposed[space.columns]
        self._program = self._base

    def whole_box(self) -> Box:
        model, box = self.model, Box.everything(len(self.size))
        box.restrict(slice(0, model.tape.width), model.box.lower, model.box.upper)
        h_range, index = model.ratios.h_range, self.products.index
        box.restrict(self.products.s, h_range.lower[index], h_range.upper[index])
        box.restrict(self._defined, *box.range_of(self._definitions))
        if self.perspective is not None:
            self.perspective.convert(box, self.products.s, self.products.t, self.tau)
        return box

    def variables(self, z: Array) -> Array:
        """The model's variables at a point of the relaxation."""
        return z if self.perspective is None else self.perspective.original(z, self.tau, self.scaling.center)

    def suggestions(self, z: Array) -> list[Array]:
        """Other inputs that the point may stand for."""
        return [x for part in self._parts if (x := part.suggestion(z)) is not None]

    def errors(self, z: Array, box: Box, root: Box) -> list[Error]:
        """At the minimum z. They come part by part, and the largest of each first."""
        points = (evaluate(self.model, x) for x in self.suggestions(z))
        stand_ins = [point.z for point in points if point.excess < _NEARLY_FEASIBLE]
        settled = z
        for part in self._parts:
            settled = part.settled(settled)
        probe = Probe(z, settled, box, root, self.size, self.size[self.goal], cache(lambda: self._worth(z)), stand_ins)
        return [error for part in self._parts for error in sorted(part.errors(probe), key=lambda it: -it.size)]

    def _worth(self, z: Array) -> Array:
        """What a unit of each slot of the tape adds to the objective. It is a guess if only constraints see it."""
        model, tape = self.model, self.model.tape
        terms = len(model.nonconvex_ratios) + model.nonconvex_atoms.sum()
        guess = self.size[self.goal] / self.size[: tape.width] / terms
        slope = np.nan_to_num(np.abs(tape.gradient(model.cost, z[: tape.width])), posinf=0.0)
        if model.nonconvexity is None:
            return np.where(slope > 0, slope + _LEAST_WEIGHT * guess, guess)
        # In a constraint that the point truly meets, a slot may float far from its value and do no harm.
        rows, true = model.constraint_rows, tape.evaluate(z)
        broken = ~(row_violations(model, true) <= SOLVER_TOLERANCE * rows.magnitude(np.abs(true))) & model.is_soft
        return slope + guess * np.where(tape.upstream(rows.where(broken[rows.row])), 1.0, _LEAST_WEIGHT**2)

    def has_vast_ratios(self, box: Box) -> bool:
        slots = np.concatenate([self.products.r, self.products.s])
        distance = np.maximum(-box.lower[slots], box.upper[slots]) / self.size[slots]
        return bool(((distance > FAR) & (distance < np.inf)).any())

    def propagate(self, box: Box, cutoff: float, deep: bool) -> bool:
        """Shrink the box by interval arithmetic. Returns whether any of it is left.

        `deep` also goes through the atoms, which pays only when the ranges are vast or hold integers.
        It is not true in a perspective's coordinates.
        """
        box.upper[self.goal] = min(box.upper[self.goal], cutoff)
        box.tighten(self._below_goal)
        for layer in reversed(self._outer_layers):
            box.backward(layer)
        if deep:
            for part in self._parts:
                part.limit_arguments(box)
            box.tighten(self._ties)
            for layer in reversed(self._inner_layers):
                box.backward(layer)
            box.tighten(self.model.linear_rows)
            box.round_inward(self.model.tape.integer)
            if box.is_empty():
                return False
            box.propagate(self.model.tape)
            if box.has_vanishing_row(self.model.ratios.h):
                box.lower[self.goal] = np.inf
                return False
            box.restrict(self._defined, *box.range_of(self._definitions))
        if box.is_empty():
            return False
        for part in reversed(self._parts):
            part.limit(box)
        for layer in self._outer_layers:
            box.forward(layer)
        box.restrict(np.array([self.goal]), *box.range_of(self.model.tape.objective))
        return not box.is_empty()

    def restrict_to(self, box: Box, slack: float = 0.0) -> None:
        """Set the numbers for a box. The goal may exceed its upper end by `slack`."""
        base, planes = self._base, self._planes
        matrix, offset = base.matrix, base.offset
        if planes.count:
            numbers = [part.coefficients(box) for part in self._with_planes]
            values, constants = map(np.concatenate, zip(*numbers, strict=True))
            constants = constants + np.add.reduceat(values * self._plane_center, self._plane_starts)
            values = values * self._plane_size
            steepest = np.maximum.reduceat(np.abs(values), self._plane_starts)
            # A plane that lies further away is left out.
            usable = np.isfinite(constants) & (np.abs(constants) < OUT_OF_SIGHT * steepest) & np.isfinite(steepest)
            matrix, offset = matrix.with_values(matrix.val.copy()), offset.copy()
            matrix.val[self._plane_terms] = np.where(usable[planes.row], values / steepest[planes.row], 0.0)
            offset[self._plane_rows] = np.where(usable, constants / steepest, 1.0)
        implied = base.space.scaled(box)
        implied.upper[self._column[self.goal]] += slack / self.size[self.goal]
        bounds = Box(
            np.where(self._imposed, implied.lower, base.bounds.lower),
            np.where(self._imposed, implied.upper, base.bounds.upper),
        )
        bounds.upper[self._column[self.goal]] = implied.upper[self._column[self.goal]]
        self._program = replace(base, matrix=matrix, offset=offset, bounds=bounds, implied=implied)

    def minimise(self, slots: list[int], weights: list[float], rough: bool = True) -> Minimum:
        """The minimum of weights @ z[slots]."""
        space, columns = self._base.space, self._column[slots]
        cost, scaled = np.zeros(len(space.columns)), space.size[columns] * weights
        unit = float(np.abs(scaled).max())
        cost[columns] = scaled / unit
        answer = self._session.solve(self._program.minimising(cost), rough=rough)
        bound = answer.bound.rescaled(unit, float(weights @ space.center[columns]))
        if answer.point is None:
            return Minimum(bound, unbounded=answer.status is Status.UNBOUNDED)
        found = Minimum(bound, space.point(answer.point))
        if not rough and answer.reduced is not None and answer.bound > -np.inf:
            found.reduced = np.zeros(space.width)
            found.reduced[space.columns] = answer.reduced * unit / space.size
        return found

    def low_point(self, level: float) -> Array | None:
        """A point of an unbounded relaxation, with the goal down at a given level."""
        column = self._column[self.goal]
        self._program.bounds.lower[column] = (level - self.center[self.goal]) / self.size[self.goal]
        program = self._program.minimising(1.0 * (np.arange(len(self._base.cost)) == column))
        point = Session(self._solvers).solve(program).point
        return None if point is None else program.space.point(point)

    def least_ratio(self, quotient: Quotient, sign: float) -> float:
        """The minimum of sign * t / s. It may be finite though s reaches zero or has no end."""
        if not may_divide(self.model, self.scaling):
            return -np.inf
        space, (t, s) = self._base.space, self._column[[quotient.t, quotient.s]]
        normal, cost = np.zeros(len(space.columns)), np.zeros(len(space.columns) + 1)
        normal[s], cost[t] = 1.0, sign
        program = self._program.homogenised(normal, space.center[s] / space.size[s]).minimising(cost)
        return Session(self._solvers).solve(program).bound * float(space.size[t] / space.size[s])
