"""CVXPY's own answer to a convex model, as one more candidate. So no answer of ours is worse than CVXPY's."""

from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Self

import cvxpy as cp
import numpy as np

from .._convex.answer import Answer, Status
from .._convex.cvxpy_backend import compiled_for_highs, solve_quietly
from .._convex.highs_backend import Highs
from .._convex.integer import MANY_NODES, PROOF_SHARE, run_highs
from .._convex.solver import Solvers
from .._local.convergence import is_like_the_best
from .._local.method import Runs
from .._model.model import Model
from .._model.points import evaluate
from .._model.repair import verified
from .._reading.variables import Layout, dual_variables, values_kept
from .._run.options import Options
from .._run.task import Ending, Finding, Findings, Start, State, Task
from .._tape.rows import Array
from .._tape.tape import Tape
from .._verify.tolerances import FEASIBLE
from .._verify.verdicts import Feasible
from ..result import STATIONARY


class NamedIntegerSolver(Task):
    """The solver that the user names is asked for a whole integer model, since its subproblems would go to HiGHS."""

    name, phase = "named solver", None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if _may_be_dcp(model) and _names_an_integer_solver(model, options) else None

    def steps(self, state: State) -> Findings:
        if (theirs := (yield from _ask(state))[0]) is not None:
            yield Start(theirs.z[: state.model.tape.inputs])


class CvxpyAnswer(Task):
    """CVXPY is asked if we find no proof. Even "infeasible" stands only if its point misses the tolerance."""

    name, phase = "CVXPY", None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if _may_be_dcp(model) and not _names_an_integer_solver(model, options) else None

    def steps(self, state: State) -> Findings:
        if state.proved or state.unbounded:
            return
        theirs, has_converged = yield from _ask(state)
        if theirs is not None and state.status != STATIONARY:
            yield from state.shared(Runs).polish("polish")
            if has_converged and is_like_the_best(state, theirs.z):  # even if our own steps stall there
                yield Ending(STATIONARY, state.best, state.duals)


def _may_be_dcp(model: Model) -> bool:
    return not len(model.ratios.slots) and model.nonconvexity is None


def _names_an_integer_solver(model: Model, options: Options) -> bool:
    return model.has_integers and options.solver not in (None, "HIGHS")


def _ask(state: State) -> Generator[Finding, None, tuple[Feasible | None, bool]]:
    """Offer CVXPY's point, which may be further off than ours, or lack auxiliary variables.

    Returns its verdict, and whether CVXPY's solver converged.
    """
    model, source = state.model, state.source
    if source is None or (problem := source.preparation.convex) is None:
        return None, False
    x, has_converged = _cvxpy_point(problem, source.compiled.lowered.layout, model.tape, state.solvers)
    if not np.isfinite(x[1:]).any():
        return None, False
    point = evaluate(model, x) if np.isfinite(x).all() else state.shared(Runs).starts.near(x)
    found = None if point is None else state.verify(point)
    if found is None and point is not None and state.best is None:
        found = verified(model, point, tolerance=FEASIBLE)
    yield found
    return found, has_converged


def _cvxpy_point(problem: cp.Problem, layout: Layout, tape: Tape, solvers: Solvers) -> tuple[Array, bool]:
    """The tape's inputs, with NaN where CVXPY gives none, and whether its solver converged.

    The user's variables and duals are left as they were.
    """
    name = solvers.name or ("HIGHS" if problem.is_mixed_integer() else "CLARABEL")

    def point() -> Array:
        return tape.inputs_at(layout.read(tape.inputs))

    def solve(seconds: float) -> Answer:
        with suppress(cp.SolverError):
            if solve_quietly(problem, name, solvers.options, seconds, warm=False) == cp.OPTIMAL:
                return Answer(Status.SOLVED)
        return Answer(Status.INACCURATE)

    with values_kept([*layout.variables, *dual_variables(problem.constraints)]):
        layout.write(None)
        if name == "HIGHS" and problem.is_mixed_integer():
            answer = _by_highs(problem, solvers, point)
        else:
            answer = solvers.run(name, solve)
        return point(), answer.status is Status.SOLVED


def _by_highs(problem: cp.Problem, solvers: Solvers, point: Callable[[], Array]) -> Answer:
    """We run HiGHS as CVXPY would, because neither Ctrl-C nor max_nodes could reach it in there."""
    solvers.clock.check()
    try:
        program, whole, write = compiled_for_highs(problem)
    except cp.SolverError:  # it is not linear
        return Answer(Status.FAILED)

    def solve(highs: Highs, seconds: float) -> Answer:
        if (answer := highs.search(program, whole, seconds)).point is not None:
            write(answer.point)
            solvers.found.append(point())
        return answer

    with solvers.clock.turn(PROOF_SHARE):
        return run_highs(solvers, {"output_flag": False}, solve, MANY_NODES, counted=True)
