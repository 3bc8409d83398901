"""One call of `solve`: check the model, solve it locally, prove the answer, and write it into the user's variables.

Pickles name `cvxratio._driver.Outcome`, so that class must stay here.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats

from ._blocks.description import describe
from ._blocks.route import is_cheap_to_price, prove_by_blocks
from ._blocks.separation import Separable, separate
from ._convex.clock import Clock, Stop
from ._convex.schaible import is_one_ratio
from ._convex.solver import OutOfWork, Solvers
from ._local.cvxpy_steps import CvxpySubproblem
from ._local.loop import Local
from ._local.plain import cvxpy_point
from ._model.model import Model
from ._model.objective import is_zero
from ._proof.attempt import prove
from ._proof.challenge import counterexample
from ._reading.compiled import Compiled
from ._reading.text import show
from ._reading.variables import Layout, value_of
from ._rules.admission import admit
from ._rules.checker import Checked
from ._rules.parametric import parametric
from ._rules.preparation import FirstPass, Preparation
from ._rules.sides import other_sides
from ._rules.signs import Empty
from ._run.advice import warning_for, what_the_proof_lacked, why_far_out, why_negative, why_unbounded
from ._run.blas import one_blas_thread
from ._run.monitor import Monitor
from ._run.options import LOCAL_METHODS, PUBLISHED_METHODS, Options
from ._scaling.coordinates import rounded_equalities
from ._scaling.sizes import Scaling, capped_scaling, zoomed_scaling
from ._tape.rows import Array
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
    outlook: str | None = None  # whether method="global" would find one
    parameters: list[Any] | None = None  # their values, if the model was infeasible


class Driver:
    def __init__(self, preparation: Preparation, options: Options) -> None:
        self.preparation, self.options = preparation, options
        self.solvers = Solvers(options.solver, options.solver_options, Clock(options.time_limit), preparation.cache)
        self.monitor = Monitor(options, self.solvers, 1.0 if isinstance(preparation.objective, cp.Minimize) else -1.0)
        self.outcome: Outcome | None = None
        self.interrupted = False
        self._compiled: Compiled | None = None
        self._first_pass: FirstPass | None = None
        self._sides: Array | None = None  # of the denominators, once their positive side has been found empty
        self._local: Local | None = None  # the latest
        self._warnings: list[str] = []
        self._setup_time, self._reason, self._out_of_work = 0.0, "", False

    @one_blas_thread()
    @np.errstate(all="ignore")
    def run(self) -> None:
        """Sets `outcome`. After an error it is set only if a feasible point had been found, which is then kept."""
        try:
            status = self._solve()
        except (Stop, KeyboardInterrupt) as stop:
            self.interrupted = isinstance(stop, KeyboardInterrupt)
            status, self._reason = USER_LIMIT, "it was interrupted" if self.interrupted else str(stop)
            if self._local is not None:
                self._local.salvage()
        except Exception:
            if self.monitor.best is not None and self.monitor.history:
                self._finish(STALLED)
            raise
        self._finish(self._challenged(status))

    def _solve(self) -> str:
        """Returns the status that holds unless the monitor has a claim."""
        monitor, status = self.monitor, self._solve_model(checked := self._check(may_move=True))
        assert self._first_pass is not None
        if monitor.claim == INFEASIBLE and rounded_equalities(self._first_pass.tape, checked.model.tape.origin).count:
            monitor.withhold_bounds(_ROUNDED)
            status = self._solve_model(self._check(may_move=False))
        if monitor.claim == INFEASIBLE and (sides := self._first_pass.checked.sides).any():
            return self._solve_other_sides(sides)
        return status

    def _solve_other_sides(self, positive: Array) -> str:
        """No feasible point has all its concave denominators positive. The first other side with a point is solved."""
        monitor, status, left = self.monitor, STALLED, 2 ** int(np.count_nonzero(positive)) - 1
        try:
            for self._sides in islice(other_sides(positive), _MOST_SIDES):
                monitor.withhold_bounds(_OTHER_SIDES)
                left -= 1
                status = self._solve_model(self.preparation.on_sides(self._sides, self.solvers))
                if monitor.claim != INFEASIBLE:
                    self._warnings = [why_negative(self.preparation.first_pass.tape, self._sides), *self._warnings]
                    break
        finally:
            if left:
                monitor.withhold_bounds(_OTHER_SIDES)
        return status

    def _solve_model(self, checked: Checked) -> str:
        self._begin(checked)
        try:
            return STALLED if self.monitor.claim else self._find_and_prove(checked.model)
        except Empty as empty:
            self.monitor.raise_bound(empty.bound)
            return STALLED

    def _find_and_prove(self, model: Model) -> str:
        monitor, method = self.monitor, self.options.method
        assert self._compiled is not None
        layout = self._compiled.lowered.layout
        given = model.tape.inputs_at(self._compiled.point())
        if not self.options.warm_start:
            given[1:] = np.nan
        if model.fixed_phases is not None:
            given = model.fixed_phases.turned(given)

        searches = method not in LOCAL_METHODS and self.options.safeguard and monitor.obstacle is None
        if searches and (separable := separate(model)) is not None:
            if (status := self._solve_by_blocks(separable, model, given)) is not None:
                return status
            given = given if monitor.best is None else monitor.best.z[: len(given)]
        local = self._solve_locally(model, layout, given)
        if self.options.safeguard and local.status != USER_LIMIT and monitor.unbounded is None:
            local = self._with_better_sizes(local, layout)

        if not monitor.claim and not (local.status == USER_LIMIT and method in LOCAL_METHODS):
            self._prove(local.model, local)
        if local.status == USER_LIMIT:
            self._reason = "max_iters was reached"
        return local.status

    def _check(self, may_move: bool) -> Checked:
        published = self.options.method in PUBLISHED_METHODS
        # No published method has steps for integers. Linearised, a convex ratio would mislead their search.
        disguises = not published or bool(self.preparation.compiled(self.solvers).lowered.integers)
        self._compiled, checked = self.preparation.checked(
            self.solvers, disguises, rewrite=may_move, routes=not published
        )
        self._first_pass = self.preparation.first_pass
        return checked

    def _begin(self, checked: Checked) -> None:
        method, monitor = self.options.method, self.monitor
        admit(checked, method, keeps_to_the_rule=method in PUBLISHED_METHODS)
        if self.options.backend == "cvxpy":
            if checked.model.has_integers:
                raise DFPError("The paper's methods have no steps for integer variables. Leave backend out.")
            parametric(self.preparation)
        model, tape = checked.model, checked.model.tape
        self._warnings, self._setup_time = checked.warnings, self._setup_time or self.solvers.clock.elapsed()
        self._local = None
        monitor.begin(model)
        monitor.raise_bound(checked.bound)
        monitor.table.say(
            f"cvxratio, method {method}: {tape.inputs - 1} variables, {len(model.ratios.slots)} ratios "
            f"({len(model.nonconvex)} nonconvex), {tape.inequalities.count + tape.equalities.count} constraint rows"
        )

    def _solve_by_blocks(self, separable: Separable, model: Model, given: Array) -> str | None:
        """The status, if this settles the model. The blocks find their own points, so a rough start is enough."""
        assert self._compiled is not None
        monitor, lowered, local = self.monitor, self._compiled.lowered, self._new_local(model)
        if self.options.verbose:
            monitor.table.say(describe(separable, model, lowered))
        # Where a round of prices is cheaper than a step, the prices need not be good from the start.
        local.solve_roughly(given, few_steps=is_cheap_to_price(separable))
        try:
            prove_by_blocks(separable, local, lowered.layout.quarter_turn(model.tape.inputs))
        except OutOfWork:
            self._out_of_work = True
        if monitor.proved and local.status != STATIONARY:
            local.polish("polish")
        return local.status if monitor.claim else None

    def _solve_locally(self, model: Model, layout: Layout, given: Array) -> Local:
        local = self._new_local(model)
        if not len(model.ratios.slots) and model.beyond is None and (convex := self.preparation.convex) is not None:
            local.solve_convex(given, partial(cvxpy_point, convex, layout, model.tape, self.solvers))
        elif self._may_change_variables(model):
            local.solve_one_ratio(given)
        else:
            local.solve(given)
        local.come_back()
        return local

    def _new_local(self, model: Model) -> Local:
        assert self._compiled is not None
        subproblem = None
        if self.options.backend == "cvxpy" and len(model.nonconvex) and self._sides is None:
            typed, constraints = parametric(self.preparation), self.preparation.constraints
            subproblem = CvxpySubproblem(model, self.solvers, typed, self._compiled, constraints)
        self._local = Local(model, self.monitor, subproblem)
        return self._local

    def _may_change_variables(self, model: Model) -> bool:
        """The published methods take their own steps."""
        options = self.options
        return options.method not in PUBLISHED_METHODS and options.safeguard and is_one_ratio(model)

    def _with_better_sizes(self, local: Local, layout: Layout) -> Local:
        """Solve again if the best point shows that the sizes were so large that they hid it."""
        monitor, model = self.monitor, local.model

        def again(scaling: Scaling, best: Feasible) -> Local:
            monitor.model = replace(model, scaling=scaling)
            monitor.set_best(best)  # the default gap follows the sizes
            return self._solve_locally(monitor.model, layout, best.z[: model.tape.inputs])

        if (best := monitor.best) is None:
            return local
        if not monitor.proved and (capped := capped_scaling(model.tape, model.scaling, best.z)):
            return again(capped, best)
        if best.value and is_zero(model, best.z) and (zoomed := zoomed_scaling(model.tape, model.scaling, best.z)):
            local = again(zoomed, best)
            if monitor.best is not None and is_zero(local.model, monitor.best.z):  # it is zero after all
                return again(model.scaling, monitor.best)
        return local

    def _prove(self, model: Model, local: Local) -> None:
        monitor, found = self.monitor, self.monitor.best
        try:
            if not self._out_of_work:
                prove(model, monitor, local)
        except OutOfWork:
            self._out_of_work = True
        self.solvers.budget = math.inf
        if monitor.best is not found and monitor.unbounded is None:
            if monitor.duals is None or local.status != STATIONARY:
                local.polish("polish")
            local.come_back()

    def _challenged(self, status: str) -> str:
        """A bound that rests on a rewrite, an envelope or a cut must survive some cheap points. Returns the status."""
        monitor, first, model = self.monitor, self._first_pass, self.monitor.model
        if first is None or model is None or monitor.bound == -math.inf:
            return status
        if not (first.checked.faults or first.compiled.lowered.graph.rewrites or monitor.nodes or model.has_integers):
            return status
        best, tape = monitor.best, model.tape
        near = None if best is None else tape.variables(best.z)
        level = min(monitor.bound, monitor.value) - monitor.tolerance
        sides = first.checked.sides if self._sides is None else self._sides
        if (x := counterexample(first.tape, sides, near, model.scaling.size[: tape.inputs], level)) is None:
            return status
        self._refute(x)
        return status if monitor.best is best or status == USER_LIMIT else STALLED

    def _refute(self, x: Array) -> None:
        """A feasible point contradicts the bound. It is kept if the rewritten model takes it."""
        monitor, model = self.monitor, self.monitor.model
        assert model is not None
        monitor.withhold_bounds(_REFUTED)
        self._warnings = [*self._warnings, "A bound was false, and is withheld. Please report this defect of cvxratio."]
        if (point := accept_point(model.tape, model.tape.inputs_at(x))) is not None and point.value < monitor.value:
            monitor.set_best(point)

    def _finish(self, status: str) -> None:
        monitor, sign = self.monitor, self.monitor.sign
        value = None if monitor.best is None else sign * monitor.value + 0.0
        if monitor.best is not None and monitor.unbounded is None:
            typed = self._compare_with_typed(monitor.best)
            if typed.violated is not None or not typed.same_value:
                status, value = STALLED, typed.value if typed.violated is None else None
        status = monitor.claim or status
        if status in (INFEASIBLE, UNBOUNDED):
            best, value, bound, gap = None, sign * (math.inf if status == INFEASIBLE else -math.inf), None, None
        else:
            best, bound, gap = monitor.best, monitor.reported_bound(), monitor.gap()
        self._write(best)
        monitor.table.say(f"\nStatus {status}, value {value}" + ("" if bound is None else f", bound {bound}"))

        lacked = outlook = None
        if status == STATIONARY and self._compiled is not None:
            lacked, outlook = what_the_proof_lacked(monitor, self._compiled.lowered.layout, self._out_of_work)
        warnings = filter(None, [warning_for(status, monitor, self._reason, lacked), self._runaway(), *self._warnings])
        warning = "\n".join(warnings) or None
        self.outcome = Outcome(
            status, value, bound, gap, monitor.history, self._stats(), monitor.trail, warning, lacked, outlook
        )
        if status == INFEASIBLE:
            parameters = self.preparation.compiled(self.solvers).lowered.parameters
            self.outcome.parameters = [np.array(value_of(it)) for it in parameters]  # the user may edit them in place

    def _runaway(self) -> str | None:
        monitor, model = self.monitor, self.monitor.model
        if self._compiled is None or model is None or self._local is None:
            return None
        if monitor.unbounded is not None:
            return why_unbounded(model, self._compiled.lowered.layout, monitor.unbounded)
        direction = None if self._reason else self._local.runaway()
        return None if direction is None else why_far_out(model, self._compiled.lowered.layout, direction)

    def _compare_with_typed(self, best: Feasible) -> Comparison:
        """If the user's own expressions disagree with the tape, nothing that was derived from the tape stands."""
        compiled, monitor = self._compiled, self.monitor
        assert compiled is not None and monitor.model is not None
        tape, ours = monitor.model.tape, monitor.sign * best.value
        values = compiled.lowered.layout.values(tape.variables(best.z))
        typed = compare_with_typed(partial(compiled.typed.evaluate, values, tape.left_out), tape, best.z, ours)
        if typed.violated is not None:
            monitor.withhold_bounds(f"its point violates {show(typed.violated)} as CVXPY evaluates it")
            monitor.best = None
        elif not typed.same_value:
            monitor.withhold_bounds(f"CVXPY evaluates the objective as {typed.value:.12g}, and not {ours:.12g}")
        return typed

    def _write(self, best: Feasible | None) -> None:
        monitor = self.monitor
        duals: dict[int, list[Any]] = {}
        if self._compiled is not None and monitor.model is not None:
            lowered = self._compiled.lowered
            lowered.layout.write(None if best is None else monitor.model.tape.variables(best.z))
            if best is not None and monitor.duals is not None:
                duals = monitor.duals().by_constraint(lowered)
        for constraint in self.preparation.constraints:
            values = duals.get(id(constraint), [None] * len(constraint.dual_variables))
            for variable, dual in zip(constraint.dual_variables, values, strict=False):
                variable.save_value(dual)

    def _stats(self) -> SolverStats:
        solvers = self.solvers
        name = solvers.name or max(solvers.used, key=lambda used: solvers.used[used], default="CLARABEL")
        total = solvers.clock.elapsed()
        extra = {"solves": solvers.solves, "nodes": self.monitor.nodes, "solver_time": solvers.seconds}
        return SolverStats(name, total - self._setup_time, self._setup_time, self.monitor.iterations, extra)
