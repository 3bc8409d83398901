"""Clarabel, kept alive between solves so that only numbers change."""

from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from .._settings import NEAR_ROUNDING, OUT_OF_SIGHT, RESOLUTION, SOLVER_TOLERANCE
from .._tape.program import Program, same_cones, same_pattern
from .._tape.rows import Array
from .answer import Answer, Status, is_panic
from .clock import WOULD_OVERRUN, Stop

_STATUS = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.INACCURATE,
    "InsufficientProgress": Status.INACCURATE,
    "MaxIterations": Status.INACCURATE,
    "PrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}

_TOLERANCE_NAMES = "tol_gap_abs", "tol_gap_rel", "tol_feas"
TOLERANCES = dict.fromkeys(_TOLERANCE_NAMES, SOLVER_TOLERANCE)
# Clarabel refuses data updates once presolve or chordal decomposition has changed the problem.
DEFAULTS = {
    "verbose": False,
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
    "max_threads": 1,
    **TOLERANCES,
    "tol_infeas_rel": NEAR_ROUNDING,  # a ray must hold far out along endless ranges
}
ROUGH = {**DEFAULTS, **dict.fromkeys(_TOLERANCE_NAMES, 1e-6), "tol_feas": 2 * RESOLUTION}
CAREFUL = {**DEFAULTS, "max_step_fraction": 0.9, **dict.fromkeys(_TOLERANCE_NAMES, RESOLUTION)}
# Work, fitted to times in microseconds: for a call, and in an iteration for each row and each entry of the factor.
_ITERATION_WORK, _ROW_WORK, _FILL_WORK, _DENSE_FILL_WORK = 5, 0.25, 0.02, 0.0007
_SECONDS_PER_WORK = 6e-7


def option_names() -> list[str]:
    return [name for name in dir(clarabel.DefaultSettings()) if not name.startswith("_")]


def has_option(name: str) -> bool:
    return name in option_names()


class Clarabel:
    def __init__(self, options: dict[str, Any]) -> None:
        self._settings = clarabel.DefaultSettings()
        for name, value in options.items():
            setattr(self._settings, name, value)
        self._loaded: Program | None = None
        self._solver: Any = None

    def solve(self, program: Program, seconds: float) -> Answer:
        self._settings.time_limit = seconds
        old, self._loaded = self._loaded, None
        try:
            if old is None or not self._update(old, program, seconds):
                self._load(program)
            solution = self._solve_within(seconds)
        except BaseException as error:
            if not is_panic(error):
                raise
            return Answer(Status.FAILED)
        self._loaded = program
        status = _STATUS.get(str(solution.status), Status.FAILED)
        work = solution.iterations * self._work_per_iteration
        return Answer(status, np.array(solution.x), np.array(solution.z[: program.matrix.count]), work)

    def _solve_within(self, seconds: float) -> Any:
        """Clarabel looks at the clock only between iterations, so where they are long it is told to stop sooner."""
        margin = _SECONDS_PER_WORK * self._work_per_iteration - 0.5
        if margin <= 0 or seconds == np.inf:
            return self._solver.solve()
        if seconds > margin:
            self._settings.time_limit = seconds - margin
            self._solver.update(settings=self._settings)
            if str((solution := self._solver.solve()).status) != "MaxTime":
                return solution
        raise Stop(WOULD_OVERRUN)

    def _load(self, program: Program) -> None:
        n, matrix = len(program.cost), program.matrix
        self._low, self._high = self._finite_ends(program)
        edges = np.concatenate([self._low, self._high])
        row, col = (
            np.concatenate([matrix.row, matrix.count + np.arange(len(edges))]),
            np.concatenate([matrix.col, edges]),
        )
        self._order = col.argsort(kind="stable")
        self._edge_weights(program)
        A = _compressed(
            self._matrix_values(program), row[self._order], col[self._order], (matrix.count + len(edges), n)
        )
        if (hessian := program.hessian) is None:
            P = _compressed(np.zeros(0), edges[:0], edges[:0], (n, n))
        else:
            self._triangle = (hessian.col <= hessian.row).nonzero()[0]
            P = _compressed(
                hessian.val[self._triangle], hessian.col[self._triangle], hessian.row[self._triangle], (n, n)
            )
        cones = [clarabel.ZeroConeT(program.zero), clarabel.NonnegativeConeT(program.nonneg)]
        for kind, _, shape in program.cones:
            cones += [_CONES[kind](item) for item in shape.tolist()]
        cones.append(clarabel.NonnegativeConeT(len(edges)))
        self._solver = clarabel.DefaultSolver(
            P, program.cost.tolist(), A, self._offsets(program), cones, self._settings
        )
        fill = self._solver.get_info().linsolver.nnzL
        self._work_per_iteration = (
            _ITERATION_WORK + _ROW_WORK * A.shape[0] + fill * (_FILL_WORK + _DENSE_FILL_WORK * fill**0.5)
        )

    def _update(self, old: Program, new: Program, seconds: float) -> bool:
        if not (
            same_cones(old, new) and same_pattern(old.matrix, new.matrix) and same_pattern(old.hessian, new.hessian)
        ):
            return False
        changes: dict[str, Any] = {"q": new.cost.tolist()}
        moved = new.bounds is not old.bounds
        if moved:
            low, high = self._finite_ends(new)
            if not (np.array_equal(low, self._low) and np.array_equal(high, self._high)):
                return False
            self._edge_weights(new)
        if moved or new.offset is not old.offset:
            changes["b"] = self._offsets(new)
        if moved or new.matrix is not old.matrix:
            changes["A"] = self._matrix_values(new).tolist()
        if new.hessian is not None:
            changes["P"] = new.hessian.val[self._triangle].tolist()
        if seconds < np.inf:
            changes["settings"] = self._settings
        if not self._solver.is_data_update_allowed():
            return False
        self._solver.update(**changes)
        return True

    @staticmethod
    def _finite_ends(program: Program) -> tuple[Array, Array]:
        # A bound that is further away would only spoil the solve.
        return (program.bounds.lower > -OUT_OF_SIGHT).nonzero()[0], (program.bounds.upper < OUT_OF_SIGHT).nonzero()[0]

    def _edge_weights(self, program: Program) -> None:
        """Bounds become rows, each scaled so that its constant is at most 1."""
        self._ends = np.concatenate([-program.bounds.lower[self._low], program.bounds.upper[self._high]])
        self._weights = 1 / np.maximum(np.abs(self._ends), 1.0)

    def _matrix_values(self, program: Program) -> Array:
        split = len(self._low)
        return np.concatenate([-program.matrix.val, -self._weights[:split], self._weights[split:]])[self._order]

    def _offsets(self, program: Program) -> list[float]:
        return np.concatenate([program.offset, self._ends * self._weights]).tolist()


_CONES = {
    "soc": lambda length: clarabel.SecondOrderConeT(int(length)),
    "psd": lambda order: clarabel.PSDTriangleConeT(int(order)),
    "exp": lambda _: clarabel.ExponentialConeT(),
    "pow": lambda exponent: clarabel.PowerConeT(float(exponent)),
}


def _compressed(values: Array, row: Array, col: Array, shape: tuple[int, int]) -> Any:
    return sp.csc_array((values, row, col.searchsorted(np.arange(shape[1] + 1))), shape=shape)
