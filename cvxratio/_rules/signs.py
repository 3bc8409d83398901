"""Find the signs of rows on the feasible set: by intervals, then by a parallel constraint, then by convex solves."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .._convex.cones import add_atoms, add_memberships
from .._convex.region import Region
from .._convex.solver import Session, Solvers
from .._scaling.sizes import Frame
from .._tape.intervals import Box
from .._tape.layers import Interval
from .._tape.program import Status
from .._tape.rows import Array, Rows, find_parallel
from .._tape.tape import Tape

# A value this small, in sizes, counts as zero.
_ZERO = 1e-7


class Empty(Exception):
    """The convex constraints have no solution."""


@dataclass
class Extreme:
    bound: float  # no feasible point gives less
    negative: bool  # some point gives a clearly negative value
    z: Array | None  # that point, if there is one


class Signs:
    """Works on the constraints that hold no ratio. They include the feasible set, so what holds on them is true."""

    def __init__(
        self, tape: Tape, frame: Frame, bounds: Box, box: Box, rows: tuple[Rows, Rows], solvers: Solvers
    ) -> None:
        self.tape, self.frame, self.bounds, self.box = tape, frame, bounds, box
        self.inequalities, self.equalities = rows
        self._session = Session(solvers)
        self._boxed = False

    def range_of(self, rows: Rows) -> Interval:
        """The range that costs no solve."""
        lower, upper = self.box.range_of(rows)
        if len(unsure := ((lower < 0) & (upper > 0)).nonzero()[0]):
            part = rows.take(unsure)
            among = Rows.stack([self.inequalities, self.equalities, -self.equalities])
            match, factor = find_parallel(part, among)
            if among.count:
                lower[unsure] = np.fmax(lower[unsure], part.constants() - factor * among.constants()[match])
            rounding = 1e-13 * rows.magnitude(self.frame.size)
            lower[(lower < 0) & (lower > -rounding)] = 0.0
            upper[(upper > 0) & (upper < rounding) & (lower < 0)] = 0.0
        return lower, upper

    def box_variables(self, rows: Rows) -> None:
        """Find the range of each variable behind these rows, if that takes fewer solves than a solve per row."""
        variables = self.tape.upstream(rows)[: self.tape.inputs].nonzero()[0]
        variables = variables[variables > 0]
        if not self._boxed and 2 * len(variables) <= max(rows.count, 20 * bool((rows.col >= self.tape.inputs).any())):
            self._boxed = True
            ends = np.array(
                [found.bound for found in self.least(Rows.stack([Rows.of(variables), Rows.of(variables, -1.0)]))]
            )
            self.box.restrict(variables, ends[: len(variables)], -ends[len(variables) :])
            self.box.is_empty()
            for layer in self.tape.layers:
                if (rows.col >= layer.out.start).any():
                    self.box.push(layer)

    def least(self, rows: Rows) -> list[Extreme]:
        """The minimum of each convex row. Ratios inside it are only known by their ranges."""
        region, tape = Region(self.tape, self.frame), self.tape
        region.linear(self.inequalities)
        region.linear(self.equalities, equal=True)
        add_memberships(region)
        ratios = np.zeros(tape.width, dtype=bool)
        for layer in tape.ratio_layers():
            ratios[layer.out] = True
        add_atoms(region, tape.upstream(rows, self.inequalities, opaque=ratios))
        bounds = Box(
            np.where(ratios, self.box.lower, self.bounds.lower), np.where(ratios, self.box.upper, self.bounds.upper)
        )
        program = region.program(bounds, self.box, also=rows.col)
        space, found = program.space, []
        for k in range(rows.count):
            row = rows.take(np.array([k]))
            cost, constant = space.affine(row)
            unit = float(np.abs(cost).max(initial=0.0)) or 1.0
            answer = self._session.solve(program.minimising(cost / unit))
            if answer.status is Status.INFEASIBLE:
                raise Empty
            if answer.status is Status.UNBOUNDED:
                found.append(Extreme(-np.inf, True, self._witness(region, row, bounds, unit + abs(constant))))
            elif answer.point is None:
                raise cp.SolverError(
                    "No solver could find the sign of a ratio on the feasible set. State it as a constraint, such as "
                    "denominator >= 0, and check for constraints that nearly contradict each other, and for terms of "
                    "extreme size, such as exp(300)."
                )
            else:
                negative = constant + cost @ answer.point < -_ZERO * min(
                    unit, abs(constant) + np.abs(cost * answer.point).sum() + 0.1 * unit
                )
                found.append(Extreme(constant + unit * answer.bound, bool(negative), space.point(answer.point)))
        return found

    def some_point(self) -> Array | None:
        """A point that meets the convex constraints, as all of z."""
        z = self.least(Rows.zeros(1))[0].z
        return None if z is None else self.tape.evaluate(z)

    def _witness(self, region: Region, row: Rows, bounds: Box, depth: float) -> Array | None:
        region = region.copy()
        region.linear((-row).plus(-depth))
        program = region.program(bounds)
        point = self._session.solve(program).point
        return None if point is None else program.space.point(point)
