"""HiGHS, kept alive between solves so that each starts from the last basis."""

from typing import Any

import highspy
import numpy as np

from .._tape.program import Program, same_cones, same_pattern
from .._tape.rows import Array
from .._verify.bounds import bound_by_mip_solver
from .._verify.verdicts import Bound
from .answer import Answer, Status

_MODEL = highspy.HighsModelStatus
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4

# Programs arrive scaled. Presolve would hide the dual ray, and cannot tell infeasible from unbounded.
DEFAULTS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
MIXED_INTEGER = {
    "output_flag": False,
    "mip_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-9,
    "mip_abs_gap": 1e-9,
    "mip_rel_gap": 1e-7,
}
# With any other value of these, HiGHS's bound would be that of another problem.
_SAME_PROBLEM = {"objective_bound": np.inf, "solve_relaxation": False, "small_matrix_value": 1e-12}
# Work, fitted to times in microseconds: for a call, for a term, and for an iteration of the simplex method.
_CALL_WORK, _TERM_WORK, _ITERATION_WORK, _PIVOT_TERM_WORK = 200, 0.03, 3, 0.002
_MIP_CALL_WORK, _MIP_ITERATION_WORK = 5000, 30
_FARTHEST_ROW = 4e6


def option_names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


def has_option(name: str) -> bool:
    """`option_names` lists only some."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return bool(highs.getOptionType(name)[0] == highspy.HighsStatus.kOk)


class Highs:
    def __init__(self, options: dict[str, Any]) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not accept the value {value!r} for its option {name!r}.")
        self._loaded: Program | None = None
        self._strategy = _DUAL_SIMPLEX

    def solve(self, program: Program, seconds: float) -> Answer:
        # Where rounding exceeds its tolerance, HiGHS can loop for ever, and heeds neither limits nor Ctrl-C.
        if max(-program.offset.min(initial=0.0), program.offset[: program.zero].max(initial=0.0)) > _FARTHEST_ROW:
            return Answer(Status.FAILED)
        highs, old, self._loaded = self._highs, self._loaded, None
        feasible_basis = False
        if old is None or not (same_cones(old, program) and same_pattern(old.matrix, program.matrix)):
            if not self._load(program, np.zeros(len(program.cost), dtype=bool)):
                return Answer(Status.FAILED)
        else:
            feasible_basis = self._update(old, program)
        self._use(_PRIMAL_SIMPLEX if feasible_basis else _DUAL_SIMPLEX)
        status = self._run(seconds)
        if status == _MODEL.kInfeasible and feasible_basis:  # only the dual method leaves a ray
            self._use(_DUAL_SIMPLEX)
            highs.clearSolver()
            status = self._run(seconds)
        terms = len(program.matrix.val)
        iterations = highs.getInfoValue("simplex_iteration_count")[1]
        work = _CALL_WORK + _TERM_WORK * terms + iterations * (_ITERATION_WORK + _PIVOT_TERM_WORK * terms)
        if status == _MODEL.kOptimal:
            self._loaded, solution = program, highs.getSolution()
            return Answer(Status.SOLVED, np.array(solution.col_value), np.array(solution.row_dual), work)
        if status == _MODEL.kInfeasible:
            self._loaded = program
            ray = np.array(highs.getDualRay()[2]) if highs.getDualRayExist()[1] else _empty_row_ray(program)
            return Answer(Status.INFEASIBLE, None, ray, work)
        return Answer(Status.UNBOUNDED if status == _MODEL.kUnbounded else Status.FAILED, work=work)

    def solve_integer(self, program: Program, integer: Array, seconds: float) -> Answer:
        """A search tree leaves no duals, so the verifier is given HiGHS's own bound and its settings."""
        highs, self._loaded = self._highs, None
        for name, value in _SAME_PROBLEM.items():
            highs.setOptionValue(name, value)
        if not self._load(program, integer):
            return Answer(Status.FAILED)
        status, info = self._run(seconds), highs.getInfo()
        work = _MIP_CALL_WORK + _MIP_ITERATION_WORK * max(info.simplex_iteration_count, 0)
        if status == _MODEL.kInfeasible:
            return Answer(Status.INFEASIBLE, work=work, bound=self._mip_bound(program, np.inf, np.inf))
        if status in (_MODEL.kUnbounded, _MODEL.kUnboundedOrInfeasible):
            return Answer(Status.UNBOUNDED, work=work)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Answer(Status.FAILED, work=work)
        point = np.array(highs.getSolution().col_value)
        if status != _MODEL.kOptimal:
            return Answer(Status.INACCURATE, point, work=work)
        return Answer(
            Status.SOLVED, point, work=work, bound=self._mip_bound(program, info.mip_dual_bound, program.value(point))
        )

    def _mip_bound(self, program: Program, reported: float, value: float) -> Bound:
        names = "mip_rel_gap", "mip_abs_gap", "mip_feasibility_tolerance", "dual_feasibility_tolerance"
        gap_rel, gap_abs, pruning, tolerance = (self._highs.getOptionValue(name)[1] for name in names)
        gap = max(gap_rel * abs(value), gap_abs) + pruning if value < np.inf else 0.0
        return bound_by_mip_solver(program, min(reported, value), value, gap, tolerance)

    def _use(self, strategy: int) -> None:
        if strategy != self._strategy:
            self._highs.setOptionValue("simplex_strategy", strategy)
            self._strategy = strategy

    def _run(self, seconds: float) -> Any:
        if seconds < np.inf:  # HiGHS counts its limit over all its runs
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + seconds)
        self._highs.run()
        return self._highs.getModelStatus()

    def _load(self, program: Program, integer: Array) -> bool:
        matrix, bounds = program.matrix, program.bounds
        starts = matrix.row.searchsorted(np.arange(matrix.count + 1))
        row_wise, minimise = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        status = self._highs.passModel(
            len(program.cost), matrix.count, len(matrix.val), row_wise, minimise, 0.0,
            program.cost, bounds.lower, bounds.upper, *_row_bounds(program),
            starts.astype(np.int32), matrix.col.astype(np.int32), matrix.val, integer.astype(np.int32),
        )  # fmt: skip
        return bool(status != highspy.HighsStatus.kError)

    def _update(self, old: Program, new: Program) -> bool:
        """Pass on what differs. Returns whether the cost does."""
        highs = self._highs
        if new.matrix is not old.matrix:
            changed = (new.matrix.val != old.matrix.val).nonzero()[0]
            entries = (part[changed].tolist() for part in (new.matrix.row, new.matrix.col, new.matrix.val))
            for row, col, value in zip(*entries, strict=True):
                highs.changeCoeff(row, col, value)
        if new.offset is not old.offset:
            for row in (new.offset != old.offset).nonzero()[0].tolist():
                highs.changeRowBounds(row, -new.offset[row], -new.offset[row] if row < new.zero else np.inf)
        if new.bounds is not old.bounds:
            lower, upper = new.bounds.lower, new.bounds.upper
            moved = ((lower != old.bounds.lower) | (upper != old.bounds.upper)).nonzero()[0].astype(np.int32)
            highs.changeColsBounds(len(moved), moved, lower[moved], upper[moved])
        priced = (new.cost != old.cost).nonzero()[0].astype(np.int32)
        highs.changeColsCost(len(priced), priced, new.cost[priced])
        return len(priced) > 0


def _row_bounds(program: Program) -> tuple[Array, Array]:
    return -program.offset, np.where(np.arange(len(program.offset)) < program.zero, -program.offset, np.inf)


def _empty_row_ray(program: Program) -> Array:
    """HiGHS gives no ray when it rejects a model before the simplex method starts, as it does for 0 >= 1."""
    lower, upper = _row_bounds(program)
    empty = ~program.matrix.any_term(program.matrix.val != 0)
    return np.where(empty, 1.0 * (lower > 0) - (upper < 0), 0.0)
