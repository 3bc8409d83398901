"""Find the signs of rows on the feasible set: by intervals, then by a parallel constraint, then by convex solves."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from .._convex.answer import Status
from .._convex.cones import add_atoms, add_memberships
from .._convex.cuts import Cuts, long_risk_terms
from .._convex.region import Region
from .._convex.solver import Session, Solvers
from .._scaling.sizes import Scaling
from .._settings import PATIENCE, SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.layers import Interval, Layer, Product, Ratio
from .._tape.program import Program
from .._tape.rows import Array, Rows, find_parallel, uneven
from .._tape.tape import Tape
from .._verify.points import meets_constraints
from .._verify.tolerances import PARALLEL
from .._verify.verdicts import UNKNOWN, Bound

_SAMPLES = 60
_WORTH_BOXING = 20  # solves, for rows with atoms in them


class Empty(Exception):
    """The convex constraints have no solution, as the `bound` shows."""

    def __init__(self, bound: Bound) -> None:
        self.bound = bound


@dataclass
class Extreme:
    bound: Bound  # no feasible point gives less
    negative: bool  # some point gives a clearly negative value
    z: Array | None  # that point, if there is one


class Signs:
    """Works on a relaxation of the feasible set, so what holds on that is true.

    `rows` are the constraints that hold no ratio. The others matter only to a row that holds one too.
    """

    def __init__(
        self, tape: Tape, scaling: Scaling, bounds: Box, box: Box, rows: tuple[Rows, Rows], solvers: Solvers
    ) -> None:
        self.tape, self.scaling, self.bounds, self.box = tape, scaling, bounds, box
        self.inequalities, self.equalities = rows
        self.fractional = tape.downstream(tape.is_ratio)
        self.unsettled = np.zeros(tape.width, dtype=bool)  # marks the ratios whose denominators may change sign
        self._session, self._interior = Session(solvers), Session(solvers, interior=True)
        self._boxed = False

    def forward(self, layer: Layer, main: Interval | None = None, second: Interval | None = None) -> None:
        """Find the range of a layer's outputs. A ratio whose denominator may change sign has none."""
        self.box.forward(layer, main, second)
        unsettled = layer.slots[self.unsettled[layer.out]]
        self.box.lower[unsettled], self.box.upper[unsettled] = -np.inf, np.inf

    def _on_ratios(self, rows: Rows) -> Rows:
        """The constraints that hold a ratio, as rows >= 0, if these rows hold one."""
        if not self.fractional[rows.col].any():
            return Rows.zeros()
        limits = Rows.stack([self.tape.inequalities, self.tape.equalities, -self.tape.equalities])
        return limits.take(limits.any_term(self.fractional[limits.col]).nonzero()[0])

    def range_of(self, rows: Rows) -> Interval:
        """The range that costs no solve."""
        lower, upper = self.box.range_of(rows)
        if len(unsure := ((lower < 0) & (upper > 0)).nonzero()[0]):
            lower[unsure] = np.fmax(lower[unsure], self._by_parallel_constraint(rows.take(unsure)))
            if len(unsure := unsure[lower[unsure] < 0]):
                upper[unsure] = np.fmin(upper[unsure], -self._by_parallel_constraint(-rows.take(unsure)))
            # What is left where the terms at an end cancel is rounding.
            ends = [
                np.where(side, self.box.lower[rows.col], self.box.upper[rows.col])
                for side in (rows.val > 0, rows.val < 0)
            ]
            below, above = (PARALLEL * rows.sum_terms(np.nan_to_num(np.abs(rows.val * end), posinf=0)) for end in ends)
            lower[(lower < 0) & (lower > -below)] = 0.0
            upper[(upper > 0) & (upper < above) & (lower < 0)] = 0.0
        return lower, upper

    def positive_only_by_rounding(self, rows: Rows) -> Array:
        """The ends of ranges are rounded outward. So log(x) <= 0 leaves x <= 1 + 1e-14, where log(x) is positive."""
        box, n = self.box.copy(), self.tape.inputs
        lower, upper = (np.nan_to_num(PARALLEL * np.abs(end[:n]), posinf=0) for end in (box.lower, box.upper))
        has_room = (box.upper[:n] - box.lower[:n] > lower + upper) & ~self.tape.integer
        box.restrict(slice(0, n), box.lower[:n] + lower * has_room, box.upper[:n] - upper * has_room)
        for layer in self.tape.layers:
            if not self.fractional[layer.out].any():
                box.forward(layer)
        return (box.range_of(rows)[1] <= 0) & (not box.is_empty())

    def strictly_positive(self, rows: Rows) -> Array:
        """As far as that shows without a solve."""
        return np.fmax(self.box.range_of(rows)[0], self._by_parallel_constraint(rows)) > 0

    def _by_parallel_constraint(self, rows: Rows) -> Array:
        """A lower end for each row; NaN where no constraint is parallel to it."""
        among = Rows.stack([self.inequalities, self.equalities, -self.equalities, self._on_ratios(rows)])
        match, factor = find_parallel(rows, among)
        return rows.constants() - factor * among.constants()[match] if among.count else factor

    def feasible_samples(self, corners: list[Array | None]) -> list[Array]:
        """Of these points, mixtures of them and random ones nearby, those that meet the model's own constraints."""
        tape, n, generator = self.tape, self.tape.inputs, np.random.default_rng(0)
        given = np.array([z[:n] for z in corners if z is not None] or [self.scaling.center[:n]])
        mixtures = generator.dirichlet(np.ones(len(given)), _SAMPLES) @ given
        nearby = mixtures + 3 * self.scaling.size[:n] * generator.normal(size=mixtures.shape) * generator.random(
            (_SAMPLES, 1)
        )
        inputs = np.clip(np.vstack([given, mixtures, nearby]), self.box.lower[:n], self.box.upper[:n])
        points = tape.evaluate_with_any_signs(np.where(tape.integer, inputs.round(), inputs).T).T
        return [z for z in points if np.isfinite(z).all() and self._meets(tape, z)]

    def holds_at(self, x: Array) -> bool:
        """Are the constraints with no ratio met? The solves only relax one that is not convex."""
        n = self.tape.inputs
        z = self.tape.evaluate(np.clip(x[:n], self.bounds.lower[:n], self.bounds.upper[:n]))
        return self._meets(replace(self.tape, inequalities=self.inequalities, equalities=self.equalities), z)

    def _meets(self, tape: Tape, z: Array) -> bool:
        """As well as a solver can."""
        return meets_constraints(tape, z, SOLVER_ERROR * np.fmax(np.nan_to_num(np.abs(z)), self.scaling.size))

    def box_variables(self, rows: Rows) -> None:
        """Find the range of each variable behind these rows, if that takes fewer solves than a solve per row."""
        variables = self.tape.upstream(rows)[: self.tape.inputs].nonzero()[0]
        variables = variables[variables > 0]
        if not self._boxed and 2 * len(variables) <= max(
            rows.count, _WORTH_BOXING * bool((rows.col >= self.tape.inputs).any())
        ):
            self._boxed = True
            ends = np.array(
                [found.bound for found in self.least(Rows.stack([Rows.of(variables), Rows.of(variables, -1.0)]))]
            )
            self.box.restrict(variables, ends[: len(variables)], -ends[len(variables) :])
            self.box.uncross()
            for layer in self.tape.layers:
                if (rows.col >= layer.out.start).any():
                    self.forward(layer)

    def least(self, rows: Rows, interior: bool = False) -> list[Extreme]:
        """The minimum of each convex row, and a bound on any other. Ratios and products are known by their ranges."""
        if rows.count == 1 and long_risk_terms(self.tape, rows) and (positive := self._positive_by_cuts(rows)):
            return [positive]
        region, bounds = self._region(rows)
        program = region.program(bounds, self.box, also=rows.col)
        space, found = program.space, []
        for k in range(rows.count):
            row = rows.take(np.array([k]))
            cost, constant = space.affine(row)
            unit = float(np.abs(cost).max(initial=0.0)) or 1.0
            answer = (self._interior if interior else self._session).solve(program.minimising(cost / unit))
            if answer.status is Status.INFEASIBLE:
                raise Empty(answer.bound)
            if answer.status is Status.UNBOUNDED:
                found.append(Extreme(UNKNOWN, True, self._witness(region, row, bounds, unit + abs(constant))))
            elif answer.point is None:
                raise cp.SolverError(
                    "No solver could find the sign of a ratio on the feasible set. State it as a constraint, such as "
                    "denominator >= 0, and check for constraints that nearly contradict each other, and for terms of "
                    "extreme size, such as exp(300)."
                )
            else:
                negative = constant + cost @ answer.point < -SOLVER_ERROR * min(
                    unit, abs(constant) + np.abs(cost * answer.point).sum() + 0.1 * unit
                )
                found.append(Extreme(answer.bound.rescaled(unit, constant), bool(negative), space.point(answer.point)))
        return found

    def _region(self, rows: Rows) -> tuple[Region, Box]:
        region, tape = Region(self.tape, self.scaling), self.tape
        inequalities = Rows.stack([self.inequalities, self._on_ratios(rows)])
        region.linear(inequalities)
        region.linear(self.equalities, equal=True)
        add_memberships(region)
        opaque = tape.made_by(Ratio, Product)
        add_atoms(region, tape.upstream(rows, inequalities, self.equalities, opaque=opaque))
        return region, Box(
            np.where(opaque, self.box.lower, self.bounds.lower), np.where(opaque, self.box.upper, self.bounds.upper)
        )

    def _positive_by_cuts(self, row: Rows) -> Extreme | None:
        """A few cuts show that a long risk is positive, well before they find its minimum."""
        region, bounds = self._region(Rows.zeros())
        cuts = Cuts(region, row)
        unit = float(cuts.rows.magnitude(region.size)[0])
        varying, constant = cuts.rows.linear_part().times(1 / unit), float(row.constants()[0])

        def build(region: Region) -> Program:
            program = region.program(bounds, self.box, also=varying.col)
            return program.minimising(program.space.affine(varying)[0])

        def inputs(program: Program, d: Array) -> Array:
            return program.space.point(d)

        found = cuts.solve(
            self._session, build, inputs, lambda it: (it[0] - constant) / unit, SOLVER_ERROR - constant / unit
        )
        bound = UNKNOWN if found is None else found[2].bound.rescaled(unit, constant)
        return Extreme(bound, False, None) if bound > 0 else None

    def some_point(self) -> Array | None:
        """A point inside the convex constraints, as all of z."""
        z = self.least(Rows.zeros(1), interior=True)[0].z
        return None if z is None else self.tape.evaluate(z)

    def negative_point(self, rows: Rows) -> Array | None:
        """Look for a feasible point at which one of these concave rows is clearly negative. This may miss one.

        A tangent lies above a concave row, so the row is lower still at the tangent's minimum.
        """
        if (center := self.some_point()) is None:
            return None
        tape, n = self.tape, self.tape.inputs
        lowest = self.box.range_of(rows)[0].argsort(kind="stable")[:PATIENCE]
        for side in (0.0, 1.0, -1.0):
            near = np.clip(
                center[:n] + side * self.scaling.size[:n] * uneven(n), self.box.lower[:n], self.box.upper[:n]
            )
            tangents = tape.tangent(rows.take(lowest), tape.evaluate(near))
            for found in self.least(tangents) if np.isfinite(tangents.val).all() else ():
                z = (
                    center
                    if found.z is None
                    else tape.evaluate(np.clip(found.z[: tape.width], self.box.lower, self.box.upper))
                )
                errors = SOLVER_ERROR * np.fmax(np.nan_to_num(np.abs(z), posinf=0), self.scaling.size)
                violated = (tape.inequalities.dot(z) < -tape.inequalities.magnitude(errors)).any()
                if not violated and (rows.dot(z) < -rows.magnitude(errors)).any():
                    return z
        return None

    def _witness(self, region: Region, row: Rows, bounds: Box, depth: float) -> Array | None:
        region = region.copy()
        region.linear((-row).plus(-depth))
        program = region.program(bounds)
        point = self._session.solve(program).point
        return None if point is None else program.space.point(point)
