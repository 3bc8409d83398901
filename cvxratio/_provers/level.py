"""Dinkelbach's argument: if "objective <= level" is a convex set, one solve shows that it is empty.

That covers a single ratio, a maximum of minimised ratios, rising functions of those, and their epigraphs.
"""

from typing import Self

import numpy as np

from .._convex.feasible_set import FeasibleSet, used_slots
from .._convex.integer import MANY_NODES, START_NODES, solve_mixed_integer
from .._convex.solver import Session
from .._local.method import Runs
from .._model.model import Limits, Model
from .._model.points import evaluate
from .._presolve.levels import level_set, may_have_convex_levels
from .._run.options import Options
from .._run.task import Findings, Progress, State, Task, until_better
from .._scaling.sizes import Scaling, usable
from .._settings import GAP_SHARE, LEAST_SIZE, MOST_ROUNDS
from .._tape.rows import Array, Rows
from .._verify.verdicts import Bound
from .scaling import may_divide, scaling_for
from .switches import add_switched_norms

_GAP_SHARES = 0.05, GAP_SHARE


class LevelSet(Task):
    name, proves, phase = "level set", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if may_have_convex_levels(model) and model.why_unprovable is None else None

    def steps(self, state: State) -> Findings:
        while state.why_unprovable is None:
            yield from _lower_the_level(state)
            yield from until_better(state)


def _lower_the_level(state: State) -> Findings:
    model, session = state.model, Session(state.solvers)
    nodes = MANY_NODES if state.options.method == "global" else START_NODES
    # The tighter level gives the better bound; the looser one is for solvers that cannot resolve it.
    shares = list(_GAP_SHARES[model.has_integers :])
    for _ in range(MOST_ROUNDS):
        if state.best is None or state.claim or not shares:
            return
        level = state.value - shares[0] * state.tolerance
        limits = level_set(model, level)
        if model.after_nonconvex[limits.rows.col].any():
            return
        bound, z = _least_violation(model, session, limits, scaling_for(model, state.best), nodes)
        if bound > 0:
            yield bound.on_level_set(level)
            yield Progress("proof")
            return
        yield (point := None if z is None else evaluate(model, z))
        if point is not None and max(point.value, state.value) < level:
            yield from state.shared(Runs).descend(point)
        else:
            shares.pop(0)


def _least_violation(
    model: Model, session: Session, limits: Limits, scaling: Scaling, nodes: int
) -> tuple[Bound, Array | None]:
    """A bound on minus the largest margin by which the rows can all hold, and the point that has that margin."""
    feasible_set = FeasibleSet(model, scaling)
    region, rows = feasible_set.region, limits.rows
    h = model.ratios.h
    h = h.take(
        (np.isin(model.ratios.slots, limits.cleared.col) & ~h.any_term(model.after_nonconvex[h.col])).nonzero()[0]
    )
    wanted, ranges = used_slots(model, rows, h, *feasible_set.rows, through_ratios=False), model.box
    if model.has_integers:
        wanted, ranges = add_switched_norms(region, model, wanted)
    feasible_set.define(wanted)
    margin = region.fresh(np.ones(1))
    # A row is measured by its value's terms, not its variables' sizes, so that the margin is relative.
    size = usable(np.maximum(rows.magnitude(np.abs(region.center)), LEAST_SIZE * rows.magnitude(region.size)))
    region.linear(rows.times(1 / size) - Rows.of(margin.repeat(rows.count)))
    program = region.program(model.bounds, ranges, also=h.col)
    assert program.implied is not None
    program.bounds.upper[-1] = program.implied.upper[-1] = 1.0
    program.implied.lower[-1] = -1.0  # a point below the level has every margin up to zero
    program.cost[-1] = -1.0
    space = program.space
    if model.has_integers:
        answer = solve_mixed_integer(session, program, model.tape.integer, nodes, prove=True, cutoff=0.0)
    else:
        answer = session.solve(program)
    point = None if answer.point is None else space.point(answer.point)
    if answer.bound > 0 or model.has_integers or not h.count or not may_divide(model, scaling):
        return answer.bound, point
    # At 0 / 0 every level holds with margin zero. Dividing through by the denominators removes such points.
    mean = h.times(1 / h.dot(scaling.center) / h.count).moved(np.zeros(h.count, dtype=np.int64), 1)
    program.implied.lower[-1] = -np.inf  # as a row it would only spoil the solve
    return session.solve(program.homogenised(*space.affine(mean))).bound, point
