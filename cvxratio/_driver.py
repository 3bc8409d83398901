"""One call of `solve`: check the model, run the tasks on it, and write the answer into the user's variables.

Pickles name `cvxratio._driver.Outcome`, so that class must stay here.
"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats

from ._convex.clock import OUT_OF_ITERATIONS, Clock, Stop
from ._convex.solver import Solvers
from ._local.method import Runs
from ._local.unbounded import way_to_infinity
from ._presolve.admission import admit
from ._presolve.checker import Checked
from ._presolve.parametric import parametric
from ._presolve.preparation import FirstPass, Preparation
from ._presolve.sides import other_sides
from ._reading.compiled import Compiled
from ._reading.text import show
from ._reading.variables import value_of
from ._run.advice import warning_for, what_the_proof_lacked, why_far_out, why_negative, why_unbounded
from ._run.blas import one_blas_thread
from ._run.challenge import counterexample
from ._run.options import PUBLISHED_METHODS, Options
from ._run.record import PRESOLVE, Record
from ._run.scheduler import Scheduler
from ._run.task import Source, State
from ._scaling.coordinates import rounded_equalities
from ._tape.rows import Array
from ._tasks import TABLE
from ._verify.points import accept_point
from ._verify.typed import Comparison, compare_with_typed
from ._verify.verdicts import Feasible
from .errors import DFPError
from .result import INFEASIBLE, STALLED, STATIONARY, UNBOUNDED, USER_LIMIT, HistoryRow

_MOST_SIDES = 15  # so all are tried for up to four denominators
_OTHER_SIDES = "the concave denominators may have other signs too; add constraints that say which are meant"
_ROUNDED = "the equalities contradict each other only by rounding, for all that is known"
_REFUTED = "a feasible point contradicts its bound"


@dataclass
class Outcome:
    status: str
    value: float | None
    bound: float | None
    gap: float | None
    history: list[HistoryRow]
    stats: SolverStats
    trail: list[Array]
    warning: str | None
    lacked: str | None = None  # why there is no proof; older pickles have only these defaults
    outlook: str | None = None  # only in older pickles
    parameters: list[Any] | None = None  # their values, if the model was infeasible


class Driver:
    def __init__(self, preparation: Preparation, options: Options) -> None:
        self.preparation, self.options = preparation, options
        clock = Clock(options.time_limit)
        self.solvers = Solvers(
            options.solver, options.solver_options, clock, preparation.cache, max_nodes=options.max_nodes
        )
        self.record = Record(options, self.solvers, 1.0 if isinstance(preparation.objective, cp.Minimize) else -1.0)
        self.outcome: Outcome | None = None
        self.interrupted = False
        self._compiled: Compiled | None = None
        self._first_pass: FirstPass | None = None
        self._sides: Array | None = None  # of the denominators, once their positive side has been found empty
        self._warnings: list[str] = []
        self._setup_time, self._reason, self._out_of_work = 0.0, "", False

    @one_blas_thread()
    @np.errstate(all="ignore")
    def run(self) -> None:
        """Sets `outcome`. After an error it is set only if a feasible point had been found, which is then kept."""
        try:
            self._solve()
        except (Stop, KeyboardInterrupt) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)
            self._reason = "it was interrupted" if self.interrupted else str(stop)
        except Exception:
            if self.record.state.best is not None and self.record.history:
                self._finish(STALLED)
            raise
        self._challenge()
        self._finish(USER_LIMIT if self._reason else self.record.state.status)

    def _solve(self) -> None:
        record = self.record
        self._solve_model(checked := self._check(may_move=True))
        assert self._first_pass is not None
        origin = checked.model.tape.origin
        if record.state.claim == INFEASIBLE and rounded_equalities(self._first_pass.tape, origin).count:
            record.withhold_bounds(_ROUNDED)
            self._solve_model(self._check(may_move=False))
        if record.state.claim == INFEASIBLE and (sides := self._first_pass.checked.sides).any():
            self._solve_other_sides(sides)

    def _solve_other_sides(self, positive: Array) -> None:
        """No feasible point has all its concave denominators positive. The first other side with a point is solved."""
        record, left = self.record, 2 ** int(np.count_nonzero(positive)) - 1
        try:
            for self._sides in islice(other_sides(positive), _MOST_SIDES):
                record.withhold_bounds(_OTHER_SIDES)
                left -= 1
                self._solve_model(self.preparation.on_sides(self._sides, self.solvers))
                if record.state.claim != INFEASIBLE:
                    self._warnings = [why_negative(self.preparation.first_pass.tape, self._sides), *self._warnings]
                    break
        finally:
            if left:
                record.withhold_bounds(_OTHER_SIDES)

    def _solve_model(self, checked: Checked) -> None:
        if not (state := self._begin(checked)).claim:
            (scheduler := Scheduler(self.record, state)).run()
            self._out_of_work = scheduler.is_out_of_work

    def _check(self, may_move: bool) -> Checked:
        published = self.options.method in PUBLISHED_METHODS
        # No published method has steps for integers. Linearised, a convex ratio would mislead their search.
        disguises = not published or bool(self.preparation.compiled(self.solvers).lowered.integers)
        self._compiled, checked = self.preparation.checked(
            self.solvers, disguises, rewrite=may_move, routes=not published
        )
        self._first_pass = self.preparation.first_pass
        return checked

    def _begin(self, checked: Checked) -> State:
        options, record, compiled = self.options, self.record, self._compiled
        assert compiled is not None
        admit(checked, options.method, keeps_to_the_rule=options.method in PUBLISHED_METHODS)
        if options.backend == "cvxpy":
            if checked.model.has_integers:
                raise DFPError("The paper's methods have no steps for integer variables. Leave backend out.")
            parametric(self.preparation)
        model, tape = checked.model, checked.model.tape
        start = tape.inputs_at(compiled.point())
        if not options.warm_start:
            start[1:] = np.nan
        self._warnings, self._setup_time = checked.warnings, self._setup_time or self.solvers.clock.elapsed()
        state = State(
            model=model,
            options=options,
            solvers=self.solvers,
            table=TABLE,
            start=start if model.fixed_phases is None else model.fixed_phases.aligned(start),
            quarter_turn=partial(compiled.lowered.layout.quarter_turn, tape.inputs),
            source=Source(self.preparation, compiled, has_typed_signs=self._sides is None),
            why_unprovable=model.why_unprovable,
        )
        record.begin(state)
        record.seconds[PRESOLVE] = self._setup_time
        record.raise_bound(checked.bound)
        rows = tape.inequalities.count + tape.equalities.count
        record.printer.say(
            f"cvxratio, method {options.method}: {tape.inputs - 1} variables, {len(model.ratios.slots)} ratios "
            f"({len(model.nonconvex_ratios)} nonconvex), {rows} constraint rows"
        )
        return state

    def _challenge(self) -> None:
        """A bound that rests on a rewrite, an envelope or a cut must survive some cheap points."""
        state, first, model = self.record.state, self._first_pass, self.record.model
        if first is None or model is None or state.bound == -math.inf:
            return
        if first.checked.faults or first.compiled.lowered.graph.rewrites or self.solvers.nodes or model.has_integers:
            near = None if state.best is None else model.tape.variables(state.best.z)
            level, size = min(state.bound, state.value) - state.tolerance, model.scaling.size[: model.tape.inputs]
            sides = first.checked.sides if self._sides is None else self._sides
            if (x := counterexample(first.tape, sides, near, size, level)) is not None:
                self._refute(x)

    def _refute(self, x: Array) -> None:
        """A feasible point contradicts the bound. It is kept if the rewritten model takes it."""
        record, model = self.record, self.record.model
        assert model is not None
        record.withhold_bounds(_REFUTED)
        self._warnings = [*self._warnings, "A bound was false, and is withheld. Please report this defect of cvxratio."]
        if (point := accept_point(model.tape, model.tape.inputs_at(x))) is not None:
            record.offer(point)

    def _finish(self, status: str) -> None:
        record, state, sign = self.record, self.record.state, self.record.sign
        value = None if state.best is None else sign * state.value + 0.0
        if state.best is not None and state.unbounded is None:
            typed = self._compare_with_typed(state.best)
            if typed.violated is not None or not typed.same_value:
                status, value = STALLED, typed.value if typed.violated is None else None
        status = state.claim or status
        if status in (INFEASIBLE, UNBOUNDED):
            best, value, bound, gap = None, sign * (math.inf if status == INFEASIBLE else -math.inf), None, None
        else:
            best, bound, gap = state.best, record.reported_bound(), record.gap()
        self._write(best)
        record.printer.show_tasks(record.tasks())
        record.printer.say(f"\nStatus {status}, value {value}" + ("" if bound is None else f", bound {bound}"))

        lacked = None
        if status == STATIONARY and self._compiled is not None:
            lacked = what_the_proof_lacked(record, self._compiled.lowered.layout, self._out_of_work)
        reason = self._reason or OUT_OF_ITERATIONS
        warnings = filter(None, [warning_for(status, record, reason, lacked), self._runaway(), *self._warnings])
        warning = "\n".join(warnings) or None
        self.outcome = Outcome(status, value, bound, gap, record.history, self._stats(), record.trail, warning, lacked)
        if status == INFEASIBLE:
            parameters = self.preparation.compiled(self.solvers).lowered.parameters
            self.outcome.parameters = [np.array(value_of(it)) for it in parameters]  # the user may edit them in place

    def _runaway(self) -> str | None:
        state = self.record.state
        if self._compiled is None or not isinstance(state, State):
            return None
        if state.unbounded is not None:
            return why_unbounded(state.model, self._compiled.lowered.layout, state.unbounded)
        if self._reason or state.best is None:
            return None
        start = state.shared(Runs).first_start
        direction = way_to_infinity(state.model, state.best.z, None if start is None else start.z)
        return None if direction is None else why_far_out(state.model, self._compiled.lowered.layout, direction)

    def _compare_with_typed(self, best: Feasible) -> Comparison:
        """If the user's own expressions disagree with the tape, nothing that was derived from the tape stands."""
        compiled, record = self._compiled, self.record
        assert compiled is not None and record.model is not None
        tape, ours = record.model.tape, record.sign * best.value
        values = compiled.lowered.layout.values(tape.variables(best.z))
        typed = compare_with_typed(partial(compiled.typed.evaluate, values, tape.left_out), tape, best.z, ours)
        if typed.violated is not None:
            record.withhold_bounds(f"its point violates {show(typed.violated)} as CVXPY evaluates it")
            record.update(best=None)
        elif not typed.same_value:
            record.withhold_bounds(f"CVXPY evaluates the objective as {typed.value:.12g}, and not {ours:.12g}")
        return typed

    def _write(self, best: Feasible | None) -> None:
        record = self.record
        duals: dict[int, list[Any]] = {}
        if self._compiled is not None and record.model is not None:
            lowered = self._compiled.lowered
            lowered.layout.write(None if best is None else record.model.tape.variables(best.z))
            if best is not None and record.state.duals is not None:
                duals = record.state.duals().by_constraint(lowered)
        for constraint in self.preparation.constraints:
            values = duals.get(id(constraint), [None] * len(constraint.dual_variables))
            for variable, dual in zip(constraint.dual_variables, values, strict=False):
                variable.save_value(dual)

    def _stats(self) -> SolverStats:
        solvers = self.solvers
        name = solvers.name or max(solvers.used, key=lambda used: solvers.used[used], default="CLARABEL")
        total = solvers.clock.elapsed()
        extra = {
            "solves": solvers.solves,
            "nodes": solvers.nodes,
            "solver_time": solvers.seconds,
            "tasks": self.record.tasks(),
        }
        return SolverStats(name, total - self._setup_time, self._setup_time, self.record.iterations, extra)
