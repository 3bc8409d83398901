"""One ratio in one convex solve, by the change of variables of Charnes and Cooper, and of Schaible.

With a variable for each atom, f and h are affine. Dividing all variables by h then turns f / h into f, subject to
h = 1, and keeps every cone. That program relaxes the model, so its bound is always true; under the rule it is tight.
"""

from functools import partial

import numpy as np

from .._model.model import Model
from .._model.points import evaluate
from .._scaling.sizes import usable
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .answer import Answer, Status
from .cuts import Cuts, long_risk_terms
from .feasible_set import FeasibleSet, used_slots
from .norms import solve_by_squaring
from .region import Region
from .solver import Session, Solvers
from .subproblem import Solution


def is_one_ratio(model: Model) -> bool:
    """Is the objective a multiple of one nonconvex ratio, over a convex set?"""
    slots = model.tape.objective.linear_part().col
    plain = not (model.has_integers or model.is_soft.any() or model.nonconvex_atoms.any())
    return plain and len(slots) == 1 and np.array_equal(slots, model.ratios.slots[model.nonconvex_ratios])


def solve_divided(model: Model, solvers: Solvers) -> Solution:
    (slot,), session = model.ratios.slots[model.nonconvex_ratios], Session(solvers)
    parts = [
        model.ratios.f.take(model.nonconvex_ratios).times(model.cost[slot]),
        model.ratios.h.take(model.nonconvex_ratios),
    ]
    if any(long_risk_terms(model.tape, part) for part in parts):
        cuts = Cuts((feasible_set := FeasibleSet(model, model.scaling)).region, Rows.stack(parts))
        divided = _Divided(feasible_set, cuts.rows)
        if found := cuts.solve(session, divided.program, divided.inputs, divided.value):
            return divided.solution(*found)
    divided = _Divided(feasible_set := FeasibleSet(model, model.scaling), Rows.stack(parts))
    program = divided.program(feasible_set.region)
    return divided.solution(feasible_set.region, program, solve_by_squaring(session, program) or session.solve(program))


class _Divided:
    """`rows` are f and h. Each is measured by its largest term."""

    def __init__(self, feasible_set: FeasibleSet, rows: Rows) -> None:
        self._set, self._model = feasible_set, feasible_set.model
        on_tape = rows.where(rows.col < self._model.tape.width)
        feasible_set.define(used_slots(self._model, on_tape, *feasible_set.rows, through_ratios=False))
        self._units = usable(rows.largest_term(np.abs(rows.val) * feasible_set.region.size[rows.col]))
        self._f, self._h = (rows.times(1 / self._units).take(np.array([k])) for k in (0, 1))

    def program(self, region: Region) -> Program:
        self._undivided = program = region.program(self._model.bounds, self._model.box, np.r_[self._f.col, self._h.col])
        divided = program.homogenised(*program.space.affine(self._h), impose_ranges=False)
        return divided.minimising(np.append(*program.space.affine(self._f)))

    def inputs(self, program: Program, d: Array) -> Array:
        return program.space.point(d[:-1] / d[-1])

    def value(self, rows: Array) -> float:
        f, h = rows / self._units
        return float(f / h) if h > 0 else np.inf

    def solution(self, region: Region, program: Program, answer: Answer) -> Solution:
        model, d, dual, undivided = self._model, answer.point, answer.dual, self._undivided
        if d is None or dual is None or not d[-1] > 0:
            return Solution(Status.FAILED)
        point = evaluate(model, self.inputs(program, d))
        if answer.status is not Status.SOLVED:
            return Solution(answer.status, point)
        bound = answer.bound.rescaled(self._units[0] / self._units[1], float(model.cost[0]))
        # The multipliers are also those of subproblem (10) at the optimum, whose cost is u * (f - beta * h).
        subproblem = undivided.minimising(undivided.space.affine(self._f - self._h.times(dual[0]))[0])
        own = np.r_[dual[1 : 1 + undivided.zero + undivided.nonneg], dual[program.zero + program.nonneg :]]
        unit = self._units[0] / model.ratios.h.dot(point.z)[model.nonconvex_ratios[0]]
        solved = Answer(Status.SOLVED, d[:-1] / d[-1], own)
        duals = partial(self._set.duals, region, self._set.placed, subproblem, solved, unit, point.z)
        return Solution(Status.SOLVED, point, point.value, bound, duals=duals)
