"""backend="cvxpy": the outer loop solves the very problem that `RatioProblem.subproblem()` shows."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._convex.answer import Answer, Status
from .._convex.clarabel_backend import TOLERANCES
from .._convex.cvxpy_backend import solve_quietly
from .._convex.solver import Solvers
from .._convex.subproblem import Alpha, Solution, TapeSubproblem
from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import Point, evaluate
from .._presolve.parametric import Parametric, parametric
from .._reading.compiled import Compiled
from .._reading.lowering import Lowered
from .._reading.variables import dual_variables, values_kept
from .._run.task import State
from .._settings import SOLVER_ERROR
from .._tape.intervals import Box
from .._tape.rows import Array

_SMALL_GAIN = 1e-5  # of the objective's terms
_STATUS = {cp.OPTIMAL: Status.SOLVED, cp.OPTIMAL_INACCURATE: Status.INACCURATE, cp.UNBOUNDED: Status.UNBOUNDED}


@dataclass
class _TypedDuals:
    values: dict[int, list[Any]]

    def by_constraint(self, lowered: Lowered) -> dict[int, list[Any]]:
        return self.values


def subproblem_for(state: State) -> TapeSubproblem:
    model, source = state.model, state.source
    if state.options.backend != "cvxpy" or not len(model.nonconvex_ratios) or not (source and source.has_typed_signs):
        return TapeSubproblem(model, state.solvers)
    preparation = source.preparation
    return CvxpySubproblem(model, state.solvers, parametric(preparation), source.compiled, preparation.constraints)


class CvxpySubproblem(TapeSubproblem):
    """A step that the safeguard confines to a trust region is no longer (10), and goes to the usual back end."""

    def __init__(
        self, model: Model, solvers: Solvers, typed: Parametric, compiled: Compiled, constraints: list[Any]
    ) -> None:
        super().__init__(model, solvers)
        self._typed, self._compiled, self._constraints = typed, compiled, constraints

    def solve(
        self,
        alpha: Alpha,
        at: Point | None,
        within: Box | None = None,
        penalty: Array | None = None,
        integer: bool = False,
    ) -> Solution:
        if within is not None:
            return super().solve(alpha, at, within, penalty, integer)
        model, typed, lowered = self.model, self._typed, self._compiled.lowered
        beta, u = np.zeros((2, model.tape.width))
        beta[self.slots], u[self.slots] = alpha.beta, alpha.u
        with values_kept([*lowered.layout.variables, *dual_variables(self._constraints)]):
            lowered.layout.write(None if at is None else model.tape.variables(at.z))
            typed.assign(beta[typed.slots], u[typed.slots])
            status = self.solvers.run(self.solvers.name or cp.CLARABEL, self._solve_typed).status
            if status not in (Status.SOLVED, Status.INACCURATE):
                return Solution(status)
            point, duals = evaluate(model, model.tape.inputs_at(self._compiled.point())), self._duals()
        value = lowered.sign * typed.problem.value + model.cost @ beta
        solution = Solution(status, point, float(value), duals=lambda: duals)
        if at is None or at.value - value > _SMALL_GAIN * (terms := magnitude(model, at.z)):
            return solution
        # The typed problem is not scaled. In odd units a solver stops early, which would pass for convergence.
        scaled = super().solve(alpha, at, within, penalty, integer)
        return scaled if scaled.value < value - SOLVER_ERROR * terms else solution

    def _solve_typed(self, seconds: float) -> Answer:
        name, problem = self.solvers.name or cp.CLARABEL, self._typed.problem
        options = {**(TOLERANCES if name == cp.CLARABEL else {}), **self.solvers.options}
        status = solve_quietly(problem, name, options, seconds, warm=True, parametrise=problem.is_dpp())
        return Answer(_STATUS.get(status, Status.FAILED))

    def _duals(self) -> _TypedDuals:
        """A limit on a ratio was multiplied by its denominator."""
        values = {}
        for constraint, (own, factor) in zip(self._constraints, self._typed.constraints, strict=True):
            duals, scale = [variable.value for variable in own.dual_variables], getattr(factor, "value", factor)
            values[id(constraint)] = [None if dual is None else dual * scale for dual in duals]
        return _TypedDuals(values)
