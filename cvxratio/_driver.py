"""One call of `solve`: check, solve locally, prove, and write the answer into the user's variables."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats

from ._convex.clock import Clock, Stop
from ._convex.solver import OutOfWork, Solvers
from ._local import plain
from ._local.loop import Local
from ._model.model import Model
from ._model.points import judge
from ._proof.attempt import prove
from ._reading.lowering import Lowered
from ._rules.preparation import Preparation
from ._rules.signs import Empty
from ._run.advice import warning_for
from ._run.blas import one_blas_thread
from ._run.monitor import Monitor
from ._run.options import LOCAL_METHODS, Options
from ._tape.rows import Array
from .errors import DFPError
from .result import INFEASIBLE, OPTIMAL, STALLED, STATIONARY, UNBOUNDED, USER_LIMIT, HistoryRow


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


class Driver:
    def __init__(self, preparation: Preparation, options: Options) -> None:
        self.preparation, self.options = preparation, options
        self.solvers = Solvers(options.solver, options.solver_options, Clock(options.time_limit), preparation.cache)
        self.monitor = Monitor(options, self.solvers, 1.0 if isinstance(preparation.objective, cp.Minimize) else -1.0)
        self.lowered: Lowered | None = None
        self.setup_time = 0.0
        self.reason, self.interrupted = "", False
        self.outcome: Outcome | None = None

    @one_blas_thread()
    @np.errstate(all="ignore")
    def run(self) -> None:
        """Sets `outcome`. After an error it is set only if a feasible point had been found, which is then kept."""
        try:
            status = self._solve()
        except (Stop, KeyboardInterrupt) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)
            self.reason = "it was interrupted" if self.interrupted else str(stop)
            status = OPTIMAL if self.monitor.proved else USER_LIMIT
        except Empty:
            status = INFEASIBLE if self.monitor.best is None else STALLED  # a point within tolerance refutes it
        except Exception:
            if self.monitor.best is not None and self.monitor.history:
                self._finish(STALLED)
            raise
        if self.outcome is None:
            self._finish(status)

    def _solve(self) -> str:
        options, monitor = self.options, self.monitor
        try:
            compiled, checked = self.preparation.checked(self.solvers, disguises=options.method not in LOCAL_METHODS)
            if checked.faults:
                raise DFPError(checked.faults[0])
        except DFPError:
            if plain.is_plain(self.preparation) and (status := self._solve_plain(None)):
                return status
            raise
        model, self.lowered = checked.model, compiled.lowered
        monitor.model, self.setup_time = model, self.solvers.clock.elapsed()
        given = self._read(model)
        if not options.warm_start:
            given[1:] = np.nan
        monitor.table.say(
            f"cvxratio, method {options.method}: {model.tape.inputs - 1} variables, {len(model.ratios.slots)} ratios "
            f"({len(model.nonconvex)} nonconvex), "
            f"{model.tape.inequalities.count + model.tape.equalities.count} constraint rows"
        )
        if model.infeasible:
            return INFEASIBLE
        direct = (
            not len(model.ratios.slots)
            and model.tape.basis is None
            and plain.in_ordinary_units(model)
            and plain.is_plain(self.preparation)
        )
        if direct and (status := self._solve_plain(model)):
            return status

        local = Local(model, monitor)
        local.solve(given)
        local.pull_in()
        limited = local.status == USER_LIMIT
        if not local.is_unbounded and not (limited and options.method in LOCAL_METHODS):
            found = monitor.best
            with suppress(OutOfWork):
                prove(model, monitor, local, options.method)
            self.solvers.budget = math.inf
            unpolished = monitor.duals is None or local.status != STATIONARY
            if monitor.best is not found and unpolished and not local.is_unbounded:
                local.polish("polish")
            if monitor.best is not found:
                local.pull_in()
        return self._status(local)

    def _read(self, model: Model) -> Array:
        assert self.lowered is not None
        return model.tape.inputs_at(self.lowered.layout.read(model.tape.inputs))

    def _status(self, local: Local) -> str:
        monitor = self.monitor
        if local.is_unbounded:
            return UNBOUNDED
        if monitor.proved:
            return OPTIMAL
        if monitor.best is None and monitor.bound == math.inf:
            return INFEASIBLE
        if local.status == USER_LIMIT:
            self.reason = "max_iters was reached"
        return local.status

    def _solve_plain(self, model: Model | None) -> str | None:
        """Hand the model to CVXPY. Given a `model` to fall back on, accept only an answer that is beyond doubt."""
        problem, sign = self.preparation.plain, self.monitor.sign
        before = [(variable, variable.value) for variable in problem.variables() if variable.sparse_idx is None]
        given = None if model is None else self._read(model)
        try:
            status = plain.solve_plain(problem, self.solvers)
        except (Stop, KeyboardInterrupt):
            if model is not None and given is not None and self.options.warm_start:
                self.monitor.offer(judge(model, given))
            raise
        sure = status in (OPTIMAL, INFEASIBLE, UNBOUNDED)
        if model is not None:
            sure = status == OPTIMAL and abs(problem.value) > 1e-2 and self.options.gap_rel >= plain.MARGIN
            sure = sure and judge(model, self._read(model)).feasible
        if not sure or status is None:
            for variable, value in before:
                variable.save_value(value)
            return None
        value = float(problem.value)
        bound, gap = (value - sign * plain.MARGIN * abs(value), plain.MARGIN) if status == OPTIMAL else (None, None)
        solves, time, best = self.solvers.solves, self.solvers.clock.elapsed(), value if status == OPTIMAL else None
        row = HistoryRow(1, "convex", value, 0.0, 1.0, bound, gap, 0, solves, time, best)
        self.monitor.iterations = 1
        self.outcome = Outcome(status, value, bound, gap, [row], self._stats(), [], None)
        self.monitor.table.show(row)
        if self.options.callback is not None:
            self.options.callback(row)
        return status

    def _finish(self, status: str) -> None:
        monitor, best = self.monitor, self.monitor.best
        value, bound, gap = None, monitor.reported_bound(), monitor.gap()
        duals: dict[int, list[Any]] = {}
        if status in (INFEASIBLE, UNBOUNDED):
            best, value, bound, gap = None, monitor.sign * (math.inf if status == INFEASIBLE else -math.inf), None, None
        if self.lowered is not None and monitor.model is not None:
            self.lowered.layout.write(None if best is None else monitor.model.tape.variables(best.z))
            if best is not None and monitor.duals is not None:
                duals = monitor.duals().by_constraint(self.lowered)
        if best is not None:
            value = monitor.sign * best.value + 0.0
        for constraint in self.preparation.constraints:
            values = duals.get(id(constraint), [None] * len(constraint.dual_variables))
            for variable, dual in zip(constraint.dual_variables, values, strict=False):
                variable.save_value(dual)
        monitor.table.say(f"\nStatus {status}, value {value}" + ("" if bound is None else f", bound {bound}"))
        self.outcome = Outcome(
            status,
            value,
            bound,
            gap,
            monitor.history,
            self._stats(),
            monitor.trail,
            warning_for(status, monitor, self.reason),
        )

    def _stats(self) -> SolverStats:
        solvers = self.solvers
        name = solvers.name or max(solvers.used, key=lambda used: solvers.used[used], default="CLARABEL")
        total = solvers.clock.elapsed()
        extra = {"solves": solvers.solves, "nodes": self.monitor.nodes, "solver_time": solvers.seconds}
        return SolverStats(name, total - self.setup_time, self.setup_time, self.monitor.iterations, extra)
