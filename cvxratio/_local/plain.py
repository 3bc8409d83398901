"""CVXPY's own answer to a convex model, as one more candidate. So no answer of ours is worse than CVXPY's."""

from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp

from .._convex.answer import Answer, Status
from .._convex.cvxpy_backend import compiled_for_highs, solve_quietly
from .._convex.highs_backend import Highs
from .._convex.integer import MANY_NODES, run_highs
from .._convex.solver import Solvers
from .._reading.variables import Layout, dual_variables, values_kept
from .._tape.rows import Array
from .._tape.tape import Tape


def cvxpy_point(problem: cp.Problem, layout: Layout, tape: Tape, solvers: Solvers) -> tuple[Array, bool]:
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
            solvers.integer_points.append(point())
        return answer

    return run_highs(solvers, {"output_flag": False}, solve, MANY_NODES, counted=True)
