"""Starting points: the user's, one that the model suggests, and random ones."""

from collections.abc import Callable
from functools import cached_property

import cvxpy as cp
import numpy as np

from .._convex.answer import Status
from .._convex.integer import START_NODES, solve_mixed_integer
from .._convex.interior import Interior
from .._convex.subproblem import Alpha, Solution, TapeSubproblem
from .._model.points import Point, evaluate
from .._presolve.signs import Empty
from .._scaling.sizes import usable
from .._settings import FAR, FEW_ROUNDS, MINOR, VANISHING
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._verify.verdicts import Bound
from .directions import farthest_admissible, matched_filters
from .unbounded import remote_points

_MOST_POLES = 20  # denominators that are tested for being zero everywhere
_MOST_MOVED = 4  # variables, on the way to a neighbour
_INWARD = 0.1  # the share of the way to the centre by which a start leaves the edge of the domain
_EACH_MARGIN = 0.01  # the weight of the mean margin beside the least
_FAR_OUT = np.logspace(2, 38, 37)  # sizes


class Starts:
    """A start is in the domain and meets the convex constraints. Raises `Empty` if those provably cannot be met."""

    def __init__(self, subproblem: TapeSubproblem, interior: Interior, seed: int | None) -> None:
        self.subproblem, self.model, self._seed = subproblem, subproblem.model, seed
        self._interior, self._session = interior, interior.session
        self.solution: Solution | None = None  # of the subproblem, if the last start came from one

    def near(self, given: Array) -> Point | None:
        """A start from the user's values, which may be infeasible, partly missing (NaN) or wholly so."""
        known = np.isfinite(given)
        if not known[1:].any():
            return self._suggested()
        if known.all():
            point = evaluate(self.model, given)
            if point.admissible:
                return point
            may_step = (
                point.value < np.inf and not self.model.nonconvex_atoms.any()
            )  # a product's tangent leads to its zeros
            if may_step and (found := self._from_subproblem(self.subproblem.alpha_at(point.z), point)):
                return found
        return self.nearest(given) or self._suggested()

    def random(self) -> Point | None:
        model, n = self.model, self.model.tape.inputs
        center = np.zeros(n) if self._center is None else self._center.z[:n]
        radius = 3 * model.sizes_at(center)
        lower, upper = model.box.lower[:n], model.box.upper[:n]
        lower, upper = (
            np.where(np.isfinite(lower), lower, center - radius),
            np.where(np.isfinite(upper), upper, center + radius),
        )
        target = lower + self._generator.random(n) * (upper - lower)
        point = evaluate(model, target)
        if not point.admissible and model.nonconvex_atoms.any() and (found := self._farthest_toward(target - center)):
            return found
        return point if point.admissible else self.nearest(target)

    def varied(self, count: int) -> Point | None:
        """The start of this number in a long series. Every other one favours some of the gains over the rest."""
        return (self.matched(self._random_shares, self._generator) if count % 2 else None) or self.random()

    def neighbour(self, z: Array) -> Point | None:
        """Move a few variables to the farther end of their range, as when links are switched on or off."""
        model, n = self.model, self.model.tape.inputs
        lower, upper = model.box.lower[:n], model.box.upper[:n]
        farther, target = np.where(z[:n] - lower < upper - z[:n], upper, lower), z[:n].copy()
        moved = self._generator.integers(1, n, self._generator.integers(1, _MOST_MOVED + 1))
        target[moved] = np.where(np.isfinite(farther), farther, target)[moved]
        point = evaluate(model, target)
        return point if point.admissible else self.nearest(target)

    def matched(self, shares: Callable[[Array], Array], generator: np.random.Generator | None = None) -> Point | None:
        """Go as far as the convex constraints allow along the matched filters of the gains |h @ w|."""
        direction = matched_filters(self.model, shares, generator)
        return self._farthest_toward(direction) if direction.any() else None

    def _suggested(self) -> Point | None:
        """beta = 0 and u = 1, in the denominators' natural units."""
        subproblem = self.subproblem
        alpha = Alpha(np.zeros(len(subproblem.slots)), 1 / usable(subproblem.h.magnitude(self.model.scaling.size)))
        found = self.off_center() if self.model.nonconvex_atoms.any() else self._from_subproblem(alpha, None)
        if found is None and self._center is not None and self._center.admissible:
            found = self._center
            if self._is_remote(found):
                found = self.nearest(self.model.scaling.size[: self.model.tape.inputs]) or found
        for _ in range(FEW_ROUNDS):
            found = found or (None if self._session.solvers.clock.is_turn_over() else self.random())
        if (found := found or self._far_out()) is None:
            self._rule_out_poles()
        return found

    def off_center(self) -> Point | None:
        """Zero is a stationary point of squares and products, and the centre is often one by symmetry."""
        if (found := self.matched(lambda slopes: slopes)) is not None:
            return found
        center, other = self._center, self.random()
        if center is None or other is None or self.model.has_integers:
            return other
        near = evaluate(self.model, center.z + _INWARD * (other.z - center.z))
        return near if near.admissible and not self._is_near_pole(near) else other

    def _farthest_toward(self, direction: Array) -> Point | None:
        model, n = self.model, self.model.tape.inputs
        if model.has_integers or not model.is_soft[model.inequalities.rows.count :].all():
            return None  # a ray would leave the equalities
        base = np.clip(0.0, model.box.lower[:n], model.box.upper[:n])
        direction = np.r_[0.0, direction[1:n]] / model.distance(np.r_[0.0, direction[1:n]])
        if (found := farthest_admissible(model, base, direction)) is None and self._center is not None:
            found = farthest_admissible(model, self._center.z[:n], direction)
        return None if found is None or self._is_near_pole(found) else found

    def _random_shares(self, slopes: Array) -> Array:
        return self._generator.exponential(size=len(slopes))

    def _rule_out_poles(self) -> None:
        """Raise `Empty` if dividing through by a denominator leaves nothing: then it is zero at every point."""
        edges = self._interior.denominators.take(np.arange(min(self._interior.denominators.count, _MOST_POLES)))
        program = self._interior.region.program(self.model.bounds, also=edges.col)
        for k, size in enumerate(usable(edges.magnitude(self._interior.region.size))):
            divided = program.homogenised(*program.space.affine(edges.take(np.array([k])).times(1 / size)))
            if (answer := self._session.solve(divided)).status is Status.INFEASIBLE:
                raise Empty(answer.bound)

    def _from_subproblem(self, alpha: Alpha, at: Point | None) -> Point | None:
        solution = self.subproblem.solve(alpha, at, integer=self.model.has_integers)
        point = solution.point
        if point is None or not point.admissible or self._is_near_pole(point):
            return None
        if at is None and len(self.subproblem.slots) and self._is_remote(point):
            return None
        self.solution = solution
        return point

    def is_ordinary(self, point: Point) -> bool:
        """Is it neither at 0 / 0 nor on the way to infinity?"""
        f = self.subproblem.f
        vanishes = (np.abs(f.dot(point.z)) < MINOR * f.magnitude(self.model.scaling.size)).any()
        return not (self._is_remote(point) or (vanishes and self._is_near_pole(point)))

    def _is_remote(self, point: Point) -> bool:
        """Far out, at a generous bound or on the way to infinity, ratios level off and look stationary."""
        n = self.model.tape.inputs
        return bool((np.abs(point.z[:n]) > FAR * self.model.scaling.size[:n]).any())

    def _is_near_pole(self, point: Point) -> bool:
        h = self.subproblem.h
        return bool((h.dot(point.z) < VANISHING * h.magnitude(self.model.scaling.size)).any())

    def nearest(self, target: Array) -> Point | None:
        """The nearest point by the 1-norm, which keeps a linear model linear. It keeps off the edges of the domain."""
        model, region = self.model, self._interior.region.copy()
        known = np.isfinite(target).nonzero()[0][1:]
        distance = region.fresh(np.ones(len(known)))
        offsets = Rows.of(known).plus(-target[known]).times(1 / model.scaling.size[known])
        region.linear(Rows.stack([Rows.of(distance) - offsets, Rows.of(distance) + offsets]))
        program = region.program(model.bounds, model.box)
        point = self._solve(program.minimising(1.0 * np.isin(program.space.columns, distance)))[1]
        if point is not None and (not point.admissible or self._is_near_pole(point)) and self._center is not None:
            n = model.tape.inputs
            point = evaluate(model, point.z[:n] + _INWARD * (self._center.z - point.z)[:n])
        return point if point is not None and point.admissible else None

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @cached_property
    def _center(self) -> Point | None:
        """A point as far from the edges of the domain as the constraints allow."""
        region, edges = self._interior.region.copy(), self._interior.edges
        margins = region.fresh(np.ones(edges.count + 1))
        each, least = Rows.of(margins[1:]), Rows.of(np.full(edges.count, margins[0]))
        sized = edges.times(1 / usable(edges.magnitude(region.size)))
        region.linear(Rows.stack([sized - each, each - least, Rows.of(margins, -1.0).plus(0.5)]))
        program = region.program(self.model.bounds, self.model.box)
        cost = np.zeros(len(program.cost))
        cost[-len(margins) :] = np.r_[-1.0, np.full(edges.count, -_EACH_MARGIN / len(margins))]
        bound, point = self._solve(program.minimising(cost))
        if bound == np.inf:
            raise Empty(bound)
        if point is None and (point := self._far_out()) is None and not self.model.has_integers:
            raise cp.SolverError(
                "No solver could find a feasible point, or prove that there is none. "
                "Check for constraints that nearly contradict each other, and for data of extreme size."
            )
        return point

    def _far_out(self) -> Point | None:
        """The solvers cannot see a feasible set that begins millions of sizes away."""
        inside = [point for point in remote_points(self.model, self.model.scaling.size, _FAR_OUT) if point.excess == 0]
        return min(inside, key=lambda point: self.model.distance(point.z), default=None)

    def _solve(self, program: Program) -> tuple[Bound, Point | None]:
        def evaluated(d: Array) -> Point:
            return evaluate(self.model, program.space.point(d))

        if self.model.has_integers:
            answer = solve_mixed_integer(self._session, program, self.model.tape.integer, START_NODES, prove=False)
        else:
            answer = self._session.solve(
                program, lambda a: a.bound == np.inf or (a.point is not None and evaluated(a.point).admissible)
            )
        return answer.bound, None if answer.point is None else evaluated(answer.point)
