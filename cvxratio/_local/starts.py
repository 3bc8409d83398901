"""Starting points: the user's, one that the model suggests, and random ones."""

from functools import cached_property

import cvxpy as cp
import numpy as np

from .._convex.feasible_set import FeasibleSet, used_slots
from .._convex.integer import solve_mixed_integer
from .._convex.region import Region
from .._convex.solver import Session, Solvers
from .._convex.subproblem import Alpha, Solution, Subproblem
from .._model.points import Point, judge
from .._rules.signs import Empty
from .._scaling.sizes import usable
from .._tape.program import Program, Status
from .._tape.rows import Array, Rows


class Starts:
    """A start is in the domain and meets the convex constraints. Raises `Empty` if those provably cannot be met."""

    def __init__(self, subproblem: Subproblem, solvers: Solvers, seed: int | None) -> None:
        self.subproblem, self.model, self._seed = subproblem, subproblem.model, seed
        self._session = Session(solvers, interior=True)
        self.solution: Solution | None = None  # of the subproblem, if the last start came from one

    def near(self, given: Array) -> Point | None:
        """A start from the user's values, which may be infeasible, partly missing (NaN) or wholly so."""
        known = np.isfinite(given)
        if not known[1:].any():
            return self._suggested()
        if known.all():
            point = judge(self.model, given)
            if point.admissible:
                return point
            if point.value < np.inf and (found := self._from_subproblem(self.subproblem.alpha_at(point.z), point)):
                return found
        return self._nearest(given) or self._suggested()

    def random(self) -> Point | None:
        model, n = self.model, self.model.tape.inputs
        center = np.zeros(n) if self._center is None else self._center.z[:n]
        reach = 3 * model.sizes_at(center)
        lower, upper = model.box.lower[:n], model.box.upper[:n]
        lower, upper = (
            np.where(np.isfinite(lower), lower, center - reach),
            np.where(np.isfinite(upper), upper, center + reach),
        )
        target = lower + self._generator.random(n) * (upper - lower)
        point = judge(model, target)
        return point if point.admissible else self._nearest(target)

    def _suggested(self) -> Point | None:
        """beta = 0 and u = 1, in the denominators' natural units."""
        subproblem = self.subproblem
        alpha = Alpha(np.zeros(len(subproblem.slots)), 1 / usable(subproblem.h.magnitude(self.model.frame.size)))
        found = self._from_subproblem(alpha, None)
        if found is None and self._center is not None and self._center.admissible:
            found = self._center
            if self._is_remote(found):
                found = self._nearest(self.model.frame.size[: self.model.tape.inputs]) or found
        for _ in range(8):
            found = found or self.random()
        if found is None:
            self._rule_out_poles()
        return found

    def _rule_out_poles(self) -> None:
        """Raise `Empty` if dividing through by a denominator leaves nothing: then it is zero at every point."""
        edges = self._denominators.take(np.arange(min(self._denominators.count, 20)))
        program = self._region.program(self.model.bounds, also=edges.col)
        for k, size in enumerate(usable(edges.magnitude(self._region.size))):
            divided = program.homogenised(*program.space.affine(edges.take(np.array([k])).times(1 / size)))
            if self._session.solve(divided).status is Status.INFEASIBLE:
                raise Empty

    def _from_subproblem(self, alpha: Alpha, at: Point | None) -> Point | None:
        solution = self.subproblem.solve(alpha, at, integer=self.model.has_integers)
        point = solution.point
        if point is None or not point.admissible or self._is_near_pole(point):
            return None
        if at is None and len(self.subproblem.slots) and self._is_remote(point):
            return None
        self.solution = solution
        return point

    def _is_remote(self, point: Point) -> bool:
        """Far out, at a generous bound or on the way to infinity, ratios level off and look stationary."""
        n = self.model.tape.inputs
        return bool((np.abs(point.z[:n]) > 1e3 * self.model.frame.size[:n]).any())

    def _is_near_pole(self, point: Point) -> bool:
        h = self.subproblem.h
        return bool((h.dot(point.z) < 1e-6 * h.magnitude(self.model.frame.size)).any())

    def _nearest(self, target: Array) -> Point | None:
        """The nearest point by the 1-norm, which keeps a linear model linear. It keeps off the edges of the domain."""
        model, region = self.model, self._region.copy()
        known = np.isfinite(target).nonzero()[0][1:]
        distance = region.fresh(np.ones(len(known)))
        offsets = Rows.of(known).plus(-target[known]).times(1 / model.frame.size[known])
        region.linear(Rows.stack([Rows.of(distance) - offsets, Rows.of(distance) + offsets]))
        program = region.program(model.bounds, model.box)
        point = self._solve(program.minimising(1.0 * np.isin(program.space.columns, distance)))[1]
        if point is not None and (not point.admissible or self._is_near_pole(point)) and self._center is not None:
            n = model.tape.inputs
            point = judge(model, 0.9 * point.z[:n] + 0.1 * self._center.z[:n])
        return point if point is not None and point.admissible else None

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @cached_property
    def _denominators(self) -> Rows:
        """The concave ones."""
        return self._convex_part(self.model.ratios.h.take((self.model.ratios.side <= 0).nonzero()[0]))

    @cached_property
    def _edges(self) -> Rows:
        """Concave rows that must be strictly positive for the model to have a value."""
        parts = [self._denominators]
        for layer in self.model.tape.layers:
            parts += [layer.main] * layer.restricts_main + [layer.second] * layer.restricts_second
        return self._convex_part(Rows.stack(parts))

    def _convex_part(self, rows: Rows) -> Rows:
        return rows.take((~rows.any_term(self.model.after_nonconvex[rows.col])).nonzero()[0])

    @cached_property
    def _region(self) -> Region:
        feasible_set = FeasibleSet(self.model, self.model.frame)
        feasible_set.define(used_slots(self.model, self._edges, *feasible_set.rows, through_ratios=False))
        return feasible_set.region

    @cached_property
    def _center(self) -> Point | None:
        """A point as far from the edges of the domain as the constraints allow."""
        region, edges = self._region.copy(), self._edges
        margins = region.fresh(np.ones(edges.count + 1))
        each, least = Rows.of(margins[1:]), Rows.of(np.full(edges.count, margins[0]))
        sized = edges.times(1 / usable(edges.magnitude(region.size)))
        region.linear(Rows.stack([sized - each, each - least, Rows.of(margins, -1.0).plus(0.5)]))
        program = region.program(self.model.bounds, self.model.box)
        cost = np.zeros(len(program.cost))
        cost[-len(margins) :] = np.r_[-1.0, np.full(edges.count, -0.01 / len(margins))]
        status, point = self._solve(program.minimising(cost))
        if status is Status.INFEASIBLE:  # only here: the distance to a remote target may look like infeasibility
            raise Empty
        if point is None and (point := self._far_out()) is None and not self.model.has_integers:
            raise cp.SolverError(
                "No solver could find a feasible point, or prove that there is none. "
                "Check for constraints that nearly contradict each other, and for data of extreme size."
            )
        return point

    def _far_out(self) -> Point | None:
        """The solvers cannot see a feasible set that begins millions of sizes away."""
        size = self.model.frame.size[: self.model.tape.inputs]
        points = (judge(self.model, np.r_[1.0, sign * 10.0**k * size[1:]]) for k in range(2, 12) for sign in (1, -1))
        return next((point for point in points if point.excess == 0), None)

    def _solve(self, program: Program) -> tuple[Status, Point | None]:
        def judged(d: Array) -> Point:
            return judge(self.model, program.space.point(d))

        if self.model.has_integers:
            answer = solve_mixed_integer(self._session, program, self.model.tape.integer, 2000)
        else:
            answer = self._session.solve(
                program, lambda a: a.bound == np.inf or (a.point is not None and judged(a.point).admissible)
            )
        return answer.status, None if answer.point is None else judged(answer.point)
