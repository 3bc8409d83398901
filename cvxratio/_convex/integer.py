"""Convex programs with integer variables: HiGHS if they are linear or nearly so, and a plain search otherwise."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._settings import FAR, MOST_ROUNDS, REMOTE, RESOLUTION
from .._tape.intervals import Box
from .._tape.program import Program
from .._tape.rows import Array
from .._verify.tolerances import ROUNDING
from .._verify.verdicts import UNKNOWN, Bound
from .answer import Answer, Status
from .clock import OUT_OF_NODES, Stop
from .highs_backend import MIXED_INTEGER, Highs
from .outer import OuterApproximation, has_small_cones
from .solver import Session, Solvers
from .tree import Tree, TreeNode

INTEGRALITY = 1e-6
_MOST_OWN_NODES = 5000  # depth first, a search along an endless range never comes back
# HiGHS needs integers in units of 1. Where they are larger than this, its tolerances swallow their coefficients.
_LARGEST_FOR_HIGHS = 1e4
_FIRST_NODES = 60  # of the plain search; a program that needs more goes to outer approximation
_OUTER_GAP = 1e-6  # of outer approximation; the gap is in the program's unit of cost
_STEP_SHARE, PROOF_SHARE = 0.25, 0.9  # of the time that is left; a proof that is cut short must begin again
MANY_NODES = int(np.iinfo(np.int32).max)  # no limit
START_NODES = 2000  # for a first point, whatever max_nodes says


@dataclass
class _IntegerNode(TreeNode):
    level: float = -np.inf  # by which it may be pruned; unlike the bound, it may rest on a solver's word


def solve_mixed_integer(
    session: Session,
    program: Program,
    integer: Array,
    nodes: int,
    prove: bool,
    cutoff: float = np.inf,
    on_bound: Callable[[Bound], None] = lambda bound: None,
) -> Answer:
    """`integer` flags the tape's inputs. The search ends after `nodes` nodes with the best point so far.

    Without `prove`, it prunes on the solvers' word, which is faster and leaves no finite bound. With it, the nodes
    count toward max_nodes. Points that cost more than `cutoff` are of no interest, and a bound above it need not be
    raised further. So that a stop loses nothing, bounds go to `on_bound` and points to `Solvers.found`.
    """
    with session.solvers.clock.turn(PROOF_SHARE if prove else _STEP_SHARE):
        return _solve(session, program, integer, nodes, prove, cutoff, on_bound)


def _solve(
    session: Session,
    program: Program,
    integer: Array,
    nodes: int,
    prove: bool,
    cutoff: float,
    on_bound: Callable[[Bound], None],
) -> Answer:
    solvers = session.solvers

    def keep(answer: Answer) -> None:
        on_bound(answer.bound)
        if answer.point is not None:
            solvers.found.append(program.space.point(answer.point))

    def search(most: int) -> Answer:
        return _search(session, program, whole, most, prove, cutoff, keep)

    def by_highs(linear: Program) -> Answer:
        return _by_highs(solvers, linear, whole, nodes, prove, keep)

    whole = np.zeros(len(program.cost), dtype=bool)
    whole[: len(integer) - 1] = integer[1:]
    if program.implied is not None:  # HiGHS loses digits to a generous bound
        bounds, inputs = program.bounds.copy(), slice(0, len(integer) - 1)
        bounds.restrict(inputs, program.implied.lower[inputs], program.implied.upper[inputs])
        program = program if bounds.is_empty() else replace(program, bounds=bounds)
    suits_highs = program.space.size[whole].max() <= _LARGEST_FOR_HIGHS and not _has_big_m(program, whole)
    if suits_highs and has_small_cones(program) and nodes > _FIRST_NODES:
        if _is_final(answer := search(_FIRST_NODES)):
            return answer
        answer = _by_outer_approximation(session, program, whole, by_highs, keep)
        if answer.point is not None and not (prove and answer.bound == -np.inf):
            return answer
    if suits_highs and program.is_linear:
        answer = by_highs(program)
        if answer.point is not None or answer.status is Status.UNBOUNDED or answer.bound == np.inf:
            return answer
        if prove and solvers.hit_max_nodes:  # with no point even after START_NODES
            raise Stop(OUT_OF_NODES)
    is_finite = np.isfinite(program.bounds.upper - program.bounds.lower)[whole].all() and cutoff < np.inf
    most = nodes if is_finite else min(nodes, _MOST_OWN_NODES)
    if not prove:
        return search(most)
    # These first nodes stand for the heuristics and cuts that HiGHS has at its root.
    return _within_max_nodes(solvers, most, _FIRST_NODES, search)


def _within_max_nodes(solvers: Solvers, nodes: int, root: int, search: Callable[[int], Answer]) -> Answer:
    """Run a search of at most `nodes` nodes, and count those beyond the first `root`.

    One node is left over, with which the global search can still give a bound.
    """
    left = MANY_NODES if solvers.max_nodes is None else max(solvers.max_nodes - solvers.nodes - 1, 0)
    answer = search(min(nodes, root + left))
    solvers.nodes += min(max(answer.nodes - root, 0), left)
    solvers.hit_max_nodes |= root + left <= min(nodes, answer.nodes) and not _is_final(answer)
    return answer


def _has_big_m(program: Program, whole: Array) -> bool:
    matrix = program.matrix
    switches, others = (matrix.largest_term(np.abs(matrix.val) * kind[matrix.col]) for kind in (whole, ~whole))
    return bool(((others > 0) & (switches > REMOTE * others)).any())


def _by_highs(
    solvers: Solvers, program: Program, whole: Array, nodes: int, prove: bool, keep: Callable[[Answer], None]
) -> Answer:
    """Solve for e, with d = stretch * e + shift, in which the integers are whole numbers."""
    space, matrix = program.space, program.matrix
    stretch = np.where(whole, 1 / space.size, 1.0)
    shift = np.where(whole, (np.round(space.center) - space.center) / space.size, 0.0)
    bounds, implied = (
        Box((it.lower - shift) / stretch, (it.upper - shift) / stretch) for it in (program.bounds, program.ranges())
    )
    bounds.lower[whole], bounds.upper[whole] = (
        np.ceil(bounds.lower[whole] - INTEGRALITY),
        np.floor(bounds.upper[whole] + INTEGRALITY),
    )
    scaled = replace(
        program,
        matrix=matrix.with_values(matrix.val * stretch[matrix.col]),
        offset=program.offset + matrix.dot(shift),
        bounds=bounds,
        implied=implied,
        cost=program.cost * stretch,
    )

    def solve(highs: Highs, seconds: float) -> Answer:
        answer = highs.solve_integer(
            scaled, whole, seconds, lambda e: keep(Answer(Status.INACCURATE, stretch * e + shift))
        )
        point = None if answer.point is None else stretch * answer.point + shift
        keep(answer := replace(answer, point=point, bound=answer.bound.rescaled(1.0, float(program.cost @ shift))))
        return answer

    return run_highs(solvers, MIXED_INTEGER, solve, nodes, counted=prove)


def run_highs(
    solvers: Solvers, options: dict[str, Any], solve: Callable[[Highs, float], Answer], nodes: int, counted: bool
) -> Answer:
    """A search by HiGHS under the user's limits. Ctrl-C and the time limit are raised once `solve` has returned."""

    def run(**limits: int) -> Answer:
        highs = Highs({**options, **limits, **(solvers.options if solvers.name == "HIGHS" else {})}, solvers.clock)
        with solvers.clock.holding_ctrl_c():
            return solvers.run("HIGHS", lambda _: solve(highs, solvers.clock.left_of_turn()))

    def search(most: int) -> Answer:
        answer = run(mip_max_nodes=most)
        if answer.status is Status.FAILED and most < min(nodes, START_NODES):  # max_nodes came before the first point
            answer = run(mip_max_nodes=min(nodes, START_NODES), mip_max_improving_sols=1)
        return answer

    answer = _within_max_nodes(solvers, nodes, 1, search) if counted else search(nodes)
    if not _is_final(answer):
        solvers.clock.check()
    return answer


def _by_outer_approximation(
    session: Session,
    program: Program,
    whole: Array,
    by_highs: Callable[[Program], Answer],
    keep: Callable[[Answer], None],
) -> Answer:
    """Duran and Grossmann's method. HiGHS chooses the integers, and the conic program is solved with those fixed."""
    outer, relaxed = OuterApproximation(program), session.solve(program)
    if relaxed.point is None:
        return Answer(Status.FAILED)
    outer.cut_at(relaxed.point)
    best, value, bound = None, np.inf, relaxed.bound
    for _ in range(MOST_ROUNDS):
        if (chosen := by_highs(outer.program())).point is None:
            break
        bound, d = max(bound, chosen.bound), chosen.point
        box = Box(np.where(whole, d, program.bounds.lower), np.where(whole, d, program.bounds.upper))
        if (fixed := session.solve(replace(program, bounds=box), _is_final)).point is not None:
            outer.cut_at(fixed.point)
            if fixed.status is Status.SOLVED and program.value(fixed.point) < value:
                best, value = fixed.point, program.value(fixed.point)
        keep(Answer(Status.INACCURATE, best, bound=bound))
        if chosen.status is Status.SOLVED and program.value(d) >= value - _OUTER_GAP:
            return Answer(Status.SOLVED, best, bound=bound)
        if not outer.cut_at(d) or chosen.status is not Status.SOLVED or session.solvers.clock.is_turn_over():
            break
    return Answer(Status.FAILED if best is None else Status.INACCURATE, best, bound=bound)


def _search(
    session: Session,
    program: Program,
    whole: Array,
    nodes: int,
    prove: bool,
    cutoff: float,
    keep: Callable[[Answer], None],
) -> Answer:
    """Depth first."""
    best, value, failures, explored = None, cutoff + 2 * RESOLUTION, 0, 0
    tree = Tree(_IntegerNode(program.bounds, UNKNOWN), depth_first=True)

    def explore(node: _IntegerNode) -> Generator[Answer, None, list[_IntegerNode]]:
        """Yields an answer that is whole and better, or unbounded."""
        nonlocal failures, explored
        if not node.level < value - RESOLUTION:
            return []
        answer, explored = session.solve(replace(program, bounds=node.box), None if prove else _is_final), explored + 1
        if answer.status is Status.UNBOUNDED:
            yield answer
        trusted = not prove and answer.status is Status.SOLVED
        found = program.value(answer.point) if trusted and answer.point is not None else answer.bound
        node.bound, level, failures = (
            max(node.bound, answer.bound),
            max(node.level, found),
            failures + (found == -np.inf),
        )
        if answer.point is None or not level < value - RESOLUTION:
            return []
        d = np.clip(answer.point, node.box.lower, node.box.upper)
        if (distance := _fractions(program, d, whole)).max() > 0:
            return [_IntegerNode(box, node.bound, level) for box in _branch(program, node.box, d, distance)]
        if program.value(d) < value:
            yield Answer(Status.INACCURATE, d)
        return []

    try:
        for event in tree.search(explore, lambda: np.inf):
            if isinstance(event, Answer):
                if event.status is Status.UNBOUNDED or (best := event.point) is None:
                    return event
                keep(event)
                value = program.value(best)
                # A best point far out is likely on the way to infinity, where no search ends.
                nodes = min(nodes, explored + _FIRST_NODES) if (np.abs(best[whole]) > FAR).any() else nodes
            elif explored >= nodes or failures >= MOST_ROUNDS or session.solvers.clock.is_turn_over():
                break
    finally:
        keep(Answer(Status.FAILED, bound=(bound := tree.bound)))
    if best is None:
        status = Status.INFEASIBLE if bound == np.inf else Status.SOLVED if bound > cutoff else Status.FAILED
    else:
        status = Status.INACCURATE if tree.has_open_nodes else Status.SOLVED
    return Answer(status, best, bound=bound, nodes=explored)


def _fractions(program: Program, d: Array, whole: Array) -> Array:
    """How far each integer variable is from counting as whole."""
    x = program.space.center + program.space.size * d
    return np.abs(x - np.round(x)) * whole - INTEGRALITY - ROUNDING * np.abs(x)


def _is_final(answer: Answer) -> bool:
    return answer.status not in (Status.INACCURATE, Status.FAILED)


def _branch(program: Program, box: Box, d: Array, distance: Array) -> list[Box]:
    """The two sides of a fractional value. The one to try first comes last.

    An interior point leaves idle switches fractional. So a variable goes first if rounding it either way breaks a row.
    """
    space, linear = program.space, program.matrix.where(program.matrix.row < program.zero + program.nonneg)
    x = space.center + space.size * d
    slack, ends = (
        (linear.dot(d) + program.offset)[linear.row],
        (np.array([np.floor(x), np.ceil(x)]) - space.center) / space.size,
    )
    harm = np.zeros_like(ends)
    for worst, end in zip(harm, ends, strict=True):
        after = slack + linear.val * (end - d)[linear.col]
        np.maximum.at(worst, linear.col, np.where(linear.row < program.zero, np.abs(after), -after))
    blocked = harm.min(axis=0) * (distance > 0)
    k = int((blocked if blocked.max() > INTEGRALITY else distance).argmax())
    down, up = box.copy(), box.copy()
    down.upper[k], up.lower[k] = ends[:, k]
    return [down, up] if blocked.max() > INTEGRALITY or x[k] - np.floor(x[k]) >= 0.5 else [up, down]
