"""Subproblem (10): each ratio becomes beta + u * (f - beta * h), which makes the model convex.

Beyond the rule, each product and each atom on the wrong side also becomes its tangent. For a square over a convex
denominator, the two together are the multidimensional quadratic transform of Shen and Yu.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point, evaluate
from .._scaling.sizes import Scaling, point_scaling
from .._settings import SHORT_SEARCH
from .._tape.intervals import Box
from .._tape.layers import Squares
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._verify.verdicts import UNKNOWN, Bound
from .answer import Answer, Status
from .correction import duality_gap, proved_bound
from .feasible_set import FeasibleSet, HasDuals, Placed, used_slots
from .integer import MANY_NODES, solve_mixed_integer
from .region import Region
from .solver import Session, Solvers
from .squares import SummedSquares
from .tangents import tangent_rows

_LEAST_UNIT, _MOST_UNIT = 1e-4, 10.0  # the cost is measured by the objective's terms, within these shares of its slope


@dataclass(slots=True)
class Alpha:
    """The paper's parameters, one pair for each nonconvex ratio."""

    beta: Array
    u: Array


@dataclass(slots=True)
class Solution:
    status: Status
    point: Point | None = None
    value: float = np.nan  # what the subproblem predicts for the objective, penalty included
    bound: Bound = UNKNOWN  # on the model itself, if that is convex and the subproblem was not confined to a box
    slack: float = 0.0  # the part of `value` that is penalty
    duals: Callable[[], HasDuals] | None = None
    doubt: float = 0.0  # how far `value` may be above the minimum, if the solver was not sure of it


# Adds constraints that tie some of the ratios' slots to f and h in its own way, and returns which.
Surrogate = Callable[[Region, "TapeSubproblem", Point], Array]


class TapeSubproblem:
    """A ratio that only the objective uses goes into the cost. Any other is a variable with a row of its own.

    With a `surrogate`, all are variables.
    """

    def __init__(self, model: Model, solvers: Solvers, surrogate: Surrogate | None = None) -> None:
        self.model, self.solvers, self._surrogate = model, solvers, surrogate
        # The user's solver need not have the cones of a disguise.
        self._session = Session(solvers, insist=not model.exact.any(), last_resort=True)
        tape, ratios, chosen = model.tape, model.ratios, model.nonconvex_ratios
        self.slots, self.wrong_sign = ratios.slots[chosen], ratios.wrong_sign[chosen]
        self.f, self.h = (rows if len(chosen) == rows.count else rows.take(chosen) for rows in (ratios.f, ratios.h))
        self._soft_index = [soft.nonzero()[0] for soft in model.soft]
        self.soft = model.soft_rows
        # A convex model is its own subproblem, and gets as many nodes as CVXPY would give it.
        self.is_exact = model.is_convex
        self.nodes = MANY_NODES if self.is_exact and solvers.name in (None, "HIGHS") else SHORT_SEARCH
        constraints = model.inequalities.rows, model.equalities.rows
        self._used = used_slots(model, tape.objective, *constraints, through_ratios=True)

        nested = self._mentioned(constraints, self._used)
        self._in_cost = ~nested[self.slots] & (surrogate is None)
        self._used[self.slots[self._in_cost]] = False
        nested = self._mentioned(constraints, self._used)
        self._summed = np.zeros(tape.width, dtype=bool)
        for layer in tape.layers:
            if isinstance(layer, Squares):
                self._summed[layer.out] = self._used[layer.out] & ~nested[layer.out]
        self._summed &= ~model.nonconvex_atoms
        self._used &= ~self._summed
        self._scaling: Scaling | None = None

    def alpha_at(self, z: Array) -> Alpha:
        """Equation (23)."""
        return Alpha(z[self.slots], 1 / self.h.dot(z))

    def solve(
        self,
        alpha: Alpha,
        at: Point | None,
        within: Box | None = None,
        penalty: Array | None = None,
        integer: bool = False,
    ) -> Solution:
        """`at` is the point that alpha came from, or one near it. `penalty` prices each nonconvex constraint."""
        model = self.model
        scaling = model.scaling if at is None else point_scaling(model.tape, model.scaling, at.z)
        if self._scaling is None or not self._scaling.fits(scaling):
            self._build(scaling)
        solution = self._solve(alpha, at, within, penalty, integer)
        for other in (scaling, replace(model.scaling, center=scaling.center)):
            if solution.status is Status.FAILED and self._scaling is not other and at is not None:
                self._build(other)  # other units may rescue the solve
                solution = self._solve(alpha, at, within, penalty, integer)
        return solution

    def _mentioned(self, constraints: tuple[Rows, Rows], used: Array) -> Array:
        """The slots that appear in a constraint or in an argument of a used slot."""
        found = np.zeros(len(used), dtype=bool)
        for rows in constraints:
            found[rows.col] = True
        live = used.copy()
        live[self.model.ratios.slots[self.model.exact]] = False
        for layer in self.model.tape.layers:
            found[layer.main.col[live[layer.out][layer.group][layer.main.row]]] = True
            found[layer.second.col[used[layer.out][layer.second.row]]] = True
        return found

    def _build(self, scaling: Scaling) -> None:
        self._scaling, self._set = scaling, FeasibleSet(self.model, scaling)
        if (
            self.model.nonconvex_atoms.any()
        ):  # a convex constraint keeps the cone of an atom that is linearised elsewhere
            shared = used_slots(self.model, *self._set.rows, through_ratios=False) & self.model.after_nonconvex
            self._set.define(shared)
            self._set.region.detach(shared.nonzero()[0])
        self._set.define(self._used & ~self.model.nonconvex_atoms)
        self._squares = SummedSquares(self._set.region, self._summed)
        self._columns = np.concatenate([self._used.nonzero()[0], self._squares.columns])
        self._fixed: Program | None = None

    def _solve(
        self, alpha: Alpha, at: Point | None, within: Box | None, penalty: Array | None, integer: bool
    ) -> Solution:
        model, h = self.model, self._denominators(alpha, at)
        region, placed, slack = self._set.region, self._set.placed, self.slots[:0]
        if self._in_cost.all() and penalty is None and not model.nonconvex_atoms.any():
            program = self._fixed = self._fixed or region.program(model.bounds, model.box, self._columns)
        else:
            region = region.copy()
            self._add_ratio_rows(region, alpha, at, h)
            if at is not None and model.nonconvex_atoms.any():
                region.linear(tangent_rows(model.tape, model.nonconvex_atoms, at.z, region.size), equal=True)
            if penalty is not None:
                placed, slack = self._add_soft_rows(region)
            program = region.program(model.bounds, None, self._columns)
            program.bounds.lower[len(program.cost) - len(slack) :] = 0.0
        if within is not None:
            bounds = program.space.scaled(within)
            bounds.restrict(slice(None), program.bounds.lower, program.bounds.upper)
            program = replace(program, bounds=bounds, implied=None)

        prices = np.zeros(0) if penalty is None else np.concatenate([penalty, penalty[self.soft[0].count :]])
        weight = self._weights(alpha, h, program.space.width)
        weight[slack] = prices
        program, unit, constant = self._with_cost(program, weight, at)

        def on_bound(bound: Bound) -> None:
            if self.is_exact and within is None:
                self.solvers.found.append(bound.rescaled(unit, constant))

        answer, point = self._run(program, integer, at is None, on_bound)
        if point is None or answer.point is None:
            return Solution(answer.status)
        value, paid = constant + unit * program.value(answer.point), prices @ program.space.point(answer.point)[slack]
        solution = Solution(answer.status, point, value, slack=float(paid))
        if self.is_exact and within is None:
            bound = answer.bound if answer.dual is None else proved_bound(program, answer.point, answer.dual)[0]
            solution.bound = bound.rescaled(unit, constant)
        if answer.status is Status.INACCURATE:
            solution.doubt = np.inf if answer.dual is None else unit * duality_gap(program, answer.point, answer.dual)
        elif answer.dual is not None and not model.has_integers:
            solution.duals = partial(self._set.duals, region, placed, program, answer, unit, point.z)
        return solution

    def _weights(self, alpha: Alpha, h: Rows, width: int) -> Array:
        """The coefficient of each slot in the objective of (10)."""
        weight = np.zeros(width)
        weight[: self.model.tape.width] = self.model.cost
        if self._in_cost.any():
            w = self.model.cost[self.slots] * self._in_cost
            weight += self.f.weighted_sum(w * alpha.u, width) - h.weighted_sum(w * alpha.u * alpha.beta, width)
            weight[0] += w @ alpha.beta
        return weight

    def _with_cost(self, program: Program, weight: Array, at: Point | None) -> tuple[Program, float, float]:
        """The program, a unit and a constant, such that weight @ z = constant + unit * the program's value."""
        space, squares = program.space, self._squares
        hessian, gradient, constant = squares.quadratic(weight, space)
        linear = weight[space.columns] * space.size
        constant += weight[0] + weight[space.columns] @ space.center
        cost = linear + gradient
        unit = max(np.abs(cost).max(initial=0.0), 0.0 if hessian is None else hessian.val.max(initial=0.0)) or 1.0
        if at is not None:
            unit = min(max(magnitude(self.model, at.z), _LEAST_UNIT * unit), _MOST_UNIT * unit)
        if hessian is None:
            return replace(program, cost=cost / unit), unit, constant
        factored = cache(lambda: (linear / unit, *squares.roots(weight / unit, space)))
        return replace(program, cost=cost / unit, hessian=hessian.times(1 / unit), factored=factored), unit, constant

    def _run(
        self, program: Program, integer: bool, is_start: bool, on_bound: Callable[[Bound], None]
    ) -> tuple[Answer, Point | None]:
        evaluated: dict[int, tuple[Answer, Point]] = {}

        def point_of(answer: Answer) -> Point | None:
            if answer.point is not None and id(answer) not in evaluated:
                evaluated[id(answer)] = answer, evaluate(self.model, program.space.point(answer.point))
            return None if answer.point is None else evaluated[id(answer)][1]

        def enough(answer: Answer) -> bool:
            if (point := point_of(answer)) is None:
                return answer.status is not Status.FAILED
            if is_start and point.admissible:
                return True
            return answer.status is Status.SOLVED and (point.admissible or point.value == np.inf)

        if integer:
            answer = solve_mixed_integer(
                self._session, program, self.model.tape.integer, self.nodes, self.is_exact, on_bound=on_bound
            )
        else:
            answer = self._session.solve(program, enough)
        return answer, point_of(answer)

    def _denominators(self, alpha: Alpha, at: Point | None) -> Rows:
        """Where beta's sign would give -beta * h the wrong curvature, h is replaced by its tangent."""
        wrong = alpha.beta * self.wrong_sign > 0
        if at is None or not wrong.any():
            return self.h
        return self.h.where(~wrong[self.h.row]) + self.model.tape.tangent(self.h.where(wrong[self.h.row]), at.z)

    def _add_ratio_rows(self, region: Region, alpha: Alpha, at: Point | None, h: Rows) -> None:
        plain = ~self._in_cost
        if self._surrogate is not None and at is not None:
            plain &= ~self._surrogate(region, self, at)
        rows = (self.f.times(alpha.u) - h.times(alpha.u * alpha.beta) - Rows.of(self.slots)).plus(alpha.beta)
        region.linear(rows if plain.all() else rows.take(plain.nonzero()[0]), equal=True)

    def _add_soft_rows(self, region: Region) -> tuple[list[Placed], Array]:
        """Nonconvex constraints may be violated, at a price."""
        sizes = [rows.magnitude(region.size) for rows in self.soft]
        below, under, over = region.fresh(sizes[0]), region.fresh(sizes[1]), region.fresh(sizes[1])
        placed = [
            Placed(False, self._soft_index[0], region.linear(self.soft[0] + Rows.of(below))),
            Placed(True, self._soft_index[1], region.linear(self.soft[1] + Rows.of(under) - Rows.of(over), equal=True)),
        ]
        return self._set.placed + placed, np.concatenate([below, under, over])
