"""Solve many cases as one model. A case that this cannot finish gets no report, and is solved on its own."""

from dataclasses import dataclass

import numpy as np

from .._convex.clock import Clock
from .._convex.solver import Solvers
from .._provers.blocks.incumbents import BlockIncumbents
from .._provers.blocks.subdivision import Subdivision, suits_subdivision
from .._run.options import LOCAL_METHODS, PUBLISHED_METHODS, Options
from .._run.record import relative_gap
from .._settings import GAP_SHARE, SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.layers import Borrowed
from .._tape.partition import Partition, Stack, side_by_side
from .._tape.rows import Array
from .._tape.tape import Tape
from .._verify.blocks import are_optimal
from .._verify.bounds import allowed_gap
from .._verify.least_squares import bound_least_squares
from .._verify.points import accept_point
from .._verify.tolerances import FEASIBLE, NOISE
from .._verify.verdicts import Feasible
from ..result import OPTIMAL, STATIONARY
from .lockstep import Lockstep


@dataclass
class CaseAnswer:
    """Values and bounds are those of the minimised objective."""

    status: str
    x: Array
    value: float
    bound: float | None = None
    gap: float | None = None


def can_stack(options: Options) -> bool:
    """The other options ask for steps, or for a sight of them, that only a solve of its own can give."""
    watched = options.verbose or options.callback is not None
    plain = options.safeguard and options.starts == 1 and options.method not in ("QT", "projection")
    return plain and not watched and options.backend == "direct"


def is_stackable(tape: Tape) -> bool:
    has_cones = tape.memberships or any(isinstance(layer, Borrowed) for layer in tape.layers)
    is_void = (tape.inequalities.constants() < 0) & ~tape.inequalities.any_term(tape.inequalities.col > 0)
    return not (has_cones or tape.integer.any() or tape.left_out or is_void.any()) and tape.inputs > 1


def solve_stack(tapes: list[Tape], given: Array, options: Options) -> dict[int, CaseAnswer]:
    """By position in `tapes`. `given` holds the inputs to start from, or NaN."""
    clock = Clock(None if options.time_limit is None else options.time_limit * len(tapes))
    solvers = Solvers(options.solver, options.solver_options, clock)
    partition = Partition(*side_by_side(tapes), len(tapes))
    cost = partition.tape.objective.weighted_sum(np.ones(1), partition.tape.width)
    steps = Lockstep(partition, solvers, options.method not in PUBLISHED_METHODS, options.tol)
    steps.run(given[1:], options.max_iters)
    cases = steps.has_converged.nonzero()[0]
    if (found := _verified(partition, cost, cases, steps.x, tapes)) is None:
        return {}
    cases, stack, point = found
    constants = np.array([tapes[k].objective.constants()[0] for k in cases])
    bounds, allowed, proved = np.full(len(cases), -np.inf), np.zeros(len(cases)), np.zeros(len(cases), dtype=bool)
    searches = options.method not in LOCAL_METHODS
    if searches or _has_one_ratio_at_most(tapes[0]):
        point, bounds, allowed, proved = _prove(stack, point, constants, steps, cases, options, solvers)
    values, x = (
        constants + stack.total(cost[stack.slots] * point.z),
        point.z[1 : stack.tape.inputs].reshape(len(cases), -1),
    )
    answers = {}
    for k, case in enumerate(cases.tolist()):
        inputs, value = np.r_[1.0, x[k]], float(values[k])
        if proved[k]:
            bound = min(float(constants[k] + bounds[k]), value)
            answers[case] = CaseAnswer(
                OPTIMAL, inputs, value, bound, relative_gap(value, bound, allowed[k], options.gap_rel)
            )
        elif not searches:
            answers[case] = CaseAnswer(STATIONARY, inputs, value)
    return answers


def _has_one_ratio_at_most(tape: Tape) -> bool:
    """On its own, such a case is proved by a local method too."""
    return tape.is_ratio.sum() <= 1


def _moves(x: Array) -> Array:
    """What the verifier would allow each case on its own. A stack must not lend it the size of another."""
    return np.r_[0.0, (FEASIBLE * np.abs(x) + NOISE * np.abs(x).max(axis=1, keepdims=True)).ravel()]


def _verified(
    partition: Partition, cost: Array, cases: Array, x: Array, tapes: list[Tape]
) -> tuple[Array, Stack, Feasible] | None:
    """The cases whose points the verifier accepts, as a stack."""
    for _ in range(2):
        if not len(cases):
            return None
        stack = partition.copies(cases, cost)
        if (point := accept_point(stack.tape, np.r_[1.0, x[cases].ravel()], _moves(x[cases]))) is not None:
            return cases, stack, point
        cases = cases[[accept_point(tapes[k], np.r_[1.0, x[k]]) is not None for k in cases]]
    return None


def _prove(
    stack: Stack, point: Feasible, constants: Array, steps: Lockstep, cases: Array, options: Options, solvers: Solvers
) -> tuple[Feasible, Array, Array, Array]:
    """The proofs that run in step. Returns the points, the bounds, the allowed gaps, and which are proved."""
    tape = stack.tape
    partition, cost = (
        Partition(tape, np.r_[-1, stack.owner[1:]], stack.count),
        tape.objective.weighted_sum(np.ones(1), tape.width),
    )
    lower, upper, size = (np.r_[1.0, table[cases].ravel()] for table in (steps.lower, steps.upper, steps.size))

    def gaps(z: Array) -> Array:
        pairs = zip(constants + stack.total(cost * z), SOLVER_ERROR * stack.total(np.abs(cost * z)), strict=True)
        return np.array([allowed_gap(value, options.gap_rel, options.gap_abs, at_most) for value, at_most in pairs])

    bounds, best = bound_least_squares(stack, point.z[: tape.inputs]), BlockIncumbents(partition)
    best.offer(point.z, stack.total(cost * point.z))
    box = Box(lower, upper)
    blocks = (suits_subdivision(partition, box) & ~are_optimal(stack, point, bounds, gaps(point.z))).nonzero()[0]
    if len(blocks):
        found = Subdivision(partition, size, cost, best, solvers).run(blocks, box, GAP_SHARE * gaps(point.z))
        bounds = bounds.raised(blocks, found)
        point = accept_point(tape, best.x, _moves(best.x[1:].reshape(stack.count, -1))) or point
    return point, bounds.values, gaps(point.z), are_optimal(stack, point, bounds, gaps(point.z))
