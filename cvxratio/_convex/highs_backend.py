"""HiGHS, kept alive between solves so that each starts from the last basis."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from .._settings import NEAR_ROUNDING, REMOTE, RESOLUTION, SHORT_SEARCH, SOLVER_ERROR, SOLVER_TOLERANCE
from .._tape.program import Program, same_cones, same_pattern
from .._tape.rows import Array
from .._verify.bounds import bound_by_mip_solver
from .._verify.verdicts import Bound
from .answer import Answer, Status
from .clock import Clock

_MODEL = highspy.HighsModelStatus
_CUT_SHORT = _MODEL.kTimeLimit, _MODEL.kInterrupt, _MODEL.kSolutionLimit  # the last is also the limit on nodes
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4

# Programs arrive scaled. Presolve would hide the dual ray, and cannot tell infeasible from unbounded.
DEFAULTS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "small_matrix_value": NEAR_ROUNDING,
    "primal_feasibility_tolerance": SOLVER_TOLERANCE,
    "dual_feasibility_tolerance": SOLVER_TOLERANCE,
}
# At HiGHS's own mip_feasibility_tolerance of 1e-6, some points are too coarse for the verifier, and the margin on the
# bound exceeds gap_abs. At 1e-9, it loses feasible points far more often.
MIXED_INTEGER = {
    "output_flag": False,
    "mip_feasibility_tolerance": RESOLUTION,
    "dual_feasibility_tolerance": SOLVER_TOLERANCE,
    "mip_abs_gap": SOLVER_TOLERANCE,
    "mip_rel_gap": SOLVER_ERROR,
}
# With any other value of these, HiGHS's bound would be that of another problem.
_SAME_PROBLEM = {"objective_bound": np.inf, "solve_relaxation": False, "small_matrix_value": NEAR_ROUNDING}
# Work, fitted to times in microseconds: for a term, and for an iteration of the simplex method.
_TERM_WORK, _ITERATION_WORK, _PIVOT_TERM_WORK = 0.03, 3, 0.002
_MIP_CALL_WORK, _MIP_ITERATION_WORK = 30_000, 100
_FARTHEST_ROW = 4 * REMOTE
_LONG_TERMS = 20_000  # with fewer, a linear program ends too soon to be worth a look at the clock in each iteration


def option_names() -> list[str]:
    return [name for name in dir(highspy.HighsOptions) if not name.startswith("_")]


def has_option(name: str) -> bool:
    """`option_names` lists only some."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return bool(highs.getOptionType(name)[0] == highspy.HighsStatus.kOk)


class Highs:
    """A search, or a long linear program, ends when the `clock` is cancelled."""

    def __init__(self, options: dict[str, Any], clock: Clock | None = None) -> None:
        self._highs: Any = highspy.Highs()
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS does not accept the value {value!r} for its option {name!r}.")
        self._options, self._clock = options, clock or Clock()
        self._loaded: Program | None = None
        self._strategy = _DUAL_SIMPLEX

    def solve(self, program: Program, seconds: float) -> Answer:
        if len(program.matrix.val) < _LONG_TERMS:
            return self._solve(program, seconds)
        self._heed_the_clock(self._highs.cbSimplexInterrupt, self._highs.cbIpmInterrupt)
        with self._clock.holding_ctrl_c():
            return self._solve(program, seconds)

    def _solve(self, program: Program, seconds: float) -> Answer:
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
        is_known, iterations = highs.getInfoValue("simplex_iteration_count")
        iterations *= is_known == highspy.HighsStatus.kOk  # after a failure it is any number
        work = _TERM_WORK * terms + iterations * (_ITERATION_WORK + _PIVOT_TERM_WORK * terms)
        if status == _MODEL.kOptimal:
            self._loaded, solution = program, highs.getSolution()
            return Answer(Status.SOLVED, np.array(solution.col_value), np.array(solution.row_dual), work)
        if status == _MODEL.kInfeasible:
            self._loaded = program
            ray = np.array(highs.getDualRay()[2]) if highs.getDualRayExist()[1] else _empty_row_ray(program)
            return Answer(Status.INFEASIBLE, None, ray, work)
        return Answer(Status.UNBOUNDED if status == _MODEL.kUnbounded else Status.FAILED, work=work)

    def solve_integer(
        self, program: Program, integer: Array, seconds: float, on_point: Callable[[Array], None]
    ) -> Answer:
        """A search tree leaves no duals, so the verifier is given HiGHS's own bound and its settings."""
        self._highs.cbMipImprovingSolution.subscribe(lambda call: on_point(np.array(call.data_out.mip_solution)))
        for name, value in _SAME_PROBLEM.items():
            self._highs.setOptionValue(name, value)
        return self.search(program, integer, seconds)

    def search(self, program: Program, integer: Array, seconds: float) -> Answer:
        """With the options as they stand. One that is cut short returns its best point and its bound."""
        self._loaded = None
        self._heed_the_clock(self._highs.cbMipInterrupt)
        clock = Clock(seconds)

        def run(**changes: Any) -> Answer:
            for name, value in changes.items():
                self._highs.setOptionValue(name, value)
            return self._search_once(program, integer, max(clock.remaining(), 0.0))

        answer = run()
        return self._confirmed(answer, run) if answer.status is Status.INFEASIBLE else answer

    def _confirmed(self, first: Answer, run: Callable[..., Answer]) -> Answer:
        """HiGHS calls some feasible programs infeasible: mostly under tight tolerances, and otherwise in presolve."""
        usual = highspy.Highs()
        defaults = {name: usual.getOptionValue(name)[1] for name in self._options if name.endswith("_tolerance")}
        answer = run(**{name: max(value, self._setting(name)) for name, value in defaults.items()})
        work = first.work + answer.work
        if answer.status is Status.INFEASIBLE:
            other = run(presolve="off", mip_max_nodes=SHORT_SEARCH)
            work += other.work
            if other.point is not None or self._highs.getModelStatus() in (_MODEL.kTimeLimit, _MODEL.kInterrupt):
                answer = other
        answer.work = work
        return answer

    def _search_once(self, program: Program, integer: Array, seconds: float) -> Answer:
        highs = self._highs
        if not self._load(program, integer):
            return Answer(Status.FAILED)
        highs.setOptionValue("time_limit", min(seconds, self._setting("time_limit")))  # a search times only itself
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        work = _MIP_CALL_WORK + _MIP_ITERATION_WORK * max(info.simplex_iteration_count, 0)
        answer, value = Answer(Status.FAILED, work=work, nodes=max(info.mip_node_count, 0)), np.inf
        has_bound = status in _CUT_SHORT and info.valid and np.isfinite(info.mip_dual_bound)
        if status == _MODEL.kInfeasible:
            answer.status, answer.bound = Status.INFEASIBLE, self._mip_bound(program, np.inf, np.inf)
        elif status in (_MODEL.kUnbounded, _MODEL.kUnboundedOrInfeasible):
            answer.status = Status.UNBOUNDED
        elif info.primal_solution_status == highspy.kSolutionStatusFeasible:
            is_closed = status == _MODEL.kOptimal or (has_bound and info.mip_gap == 0)
            answer.status = Status.SOLVED if is_closed else Status.INACCURATE
            answer.point = np.array(highs.getSolution().col_value)
            value = program.value(answer.point)
        if answer.status is Status.SOLVED or has_bound:
            answer.bound = self._mip_bound(program, info.mip_dual_bound, value)
        return answer

    def _mip_bound(self, program: Program, reported: float, value: float) -> Bound:
        """`value` is that of the best point, and infinite if there is none."""
        names = "mip_rel_gap", "mip_abs_gap", "mip_feasibility_tolerance", "dual_feasibility_tolerance"
        gap_rel, gap_abs, pruning, tolerance = map(self._setting, names)
        if "kkt_tolerance" in self._options:  # it overrides the others
            pruning, tolerance = (max(it, self._setting("kkt_tolerance")) for it in (pruning, tolerance))
        level = value if value < np.inf else reported
        gap = max(gap_rel * abs(level), gap_abs) + pruning if level < np.inf else 0.0
        return bound_by_mip_solver(program, min(reported, value), value, gap, tolerance)

    def _setting(self, name: str) -> Any:
        return self._highs.getOptionValue(name)[1]

    def _heed_the_clock(self, *events: Any) -> None:
        """Python handles signals only while it runs, so these calls also let Ctrl-C in."""
        cancelled = self._clock.cancelled
        for event in events:
            if not event.callbacks:
                event.subscribe(lambda call: call.interrupt(cancelled.is_set()))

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
