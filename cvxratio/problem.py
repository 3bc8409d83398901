"""`RatioProblem`: the public face of the package."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self

import cvxpy as cp
from cvxpy.problems.problem import SolverStats

from ._driver import Driver, Outcome
from ._presolve.parametric import parametric
from ._presolve.preparation import Preparation
from ._reading import inputs
from ._reading.copies import adopt
from ._reading.walk import all_nodes, parameters_of, roots, variables_of
from ._report import display, explain
from ._report.conflict import Conflict, find_conflict
from ._report.ratios import ratio_rows
from ._run.options import Backend, Method, Options
from .result import INFEASIBLE, HistoryRow, RatioRow
from .subproblem import Subproblem


class RatioProblem:
    """A CVXPY model that may hold ratios of expressions. Use it as you would a `cvxpy.Problem`.

    Args:
        objective: A `cp.Minimize` or `cp.Maximize`, or a whole `cp.Problem`.
        constraints: A list of CVXPY constraints.
    """

    def __init__(
        self, objective: cp.Minimize | cp.Maximize | cp.Problem, constraints: Iterable[cp.Constraint] | None = None
    ) -> None:
        self._begin(Preparation(*inputs.checked_model(objective, constraints)), None)

    def _begin(self, preparation: Preparation, outcome: Outcome | None) -> None:
        self._preparation, self._outcome = preparation, outcome
        self._subproblem: Subproblem | None = None
        self._conflict: tuple[Outcome, Conflict] | None = None

    @classmethod
    def from_ratios(
        cls,
        numerators: Any,
        denominators: Any,
        constraints: Iterable[cp.Constraint] | None = None,
        *,
        sense: str = "min",
        weights: Any = None,
    ) -> Self:
        """Minimise or maximise sum(weights * numerators / denominators), given as lists or as array expressions."""
        return cls(inputs.sum_of_ratios(numerators, denominators, sense, weights), constraints)

    @property
    def objective(self) -> cp.Minimize | cp.Maximize:
        """The objective, as it was given."""
        return self._preparation.objective

    @property
    def constraints(self) -> list[cp.Constraint]:
        """A copy of the list of constraints."""
        return list(self._preparation.constraints)

    def variables(self) -> list[cp.Variable]:
        """The Variables, in the order of their first use."""
        return variables_of(roots(self.objective, self.constraints))

    def parameters(self) -> list[cp.Parameter]:
        """The Parameters, in the order of their first use."""
        return parameters_of(roots(self.objective, self.constraints))

    @property
    def var_dict(self) -> dict[str, cp.Variable]:
        """The Variables by name."""
        return {variable.name(): variable for variable in self.variables()}

    @property
    def param_dict(self) -> dict[str, cp.Parameter]:
        """The Parameters by name."""
        return {parameter.name(): parameter for parameter in self.parameters()}

    @property
    def ratios(self) -> list[RatioRow]:
        """One row for each scalar ratio, at the point in the variables. Those of the objective come first."""
        return ratio_rows(self._preparation)

    def subproblem(self) -> Subproblem:
        """The paper's convex problem (10). Each call returns the same object, which `backend="cvxpy"` also solves.

        Raises:
            DFPError: The objective is not a weighted sum of ratios plus a DCP term, or a part of the model is not DCP.
        """
        current = parametric(self._preparation)
        self._subproblem = self._subproblem or Subproblem(current, self)
        return self._subproblem

    def is_dfp(self) -> bool:
        """Does the model follow the rules, at the Parameters' current values? Signs may take convex solves to check."""
        return explain.is_dfp(self._preparation)

    def explain(self) -> str:
        """How each term is treated, what was rewritten, and what breaks the rule.

        After a solve, it also says why that ended as it did, and what to try next.
        """
        return explain.explain(self._preparation, self._outcome, self._find_conflict())

    def solve(
        self,
        method: Method = "auto",
        *,
        solver: str | None = None,
        warm_start: bool = True,
        tol: float = 1e-6,
        max_iters: int | None = None,
        safeguard: bool = True,
        xi: float = 0.5,
        epsilon: float = 0.1,
        starts: int = 1,
        seed: int | None = 0,
        gap_rel: float = 1e-4,
        gap_abs: float | None = None,
        max_nodes: int | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        callback: Callable[[HistoryRow], Any] | None = None,
        n_jobs: int | None = None,
        backend: Backend = "direct",
        **solver_options: Any,
    ) -> float | None:
        """Solve, and return the objective's value at the point that is left in the variables.

        The value is infinite if the problem is infeasible or unbounded, and None if the solve ended
        before it found a feasible point. Only the status "optimal" is a proof.

        Args:
            method: "auto" proves the answer if that is cheap, and "global" whatever it costs.
                "local" gives a stationary point with no search. "MN", "N", "projection" and "QT" are
                published local methods, and keep to the rule of `is_dfp()`. As in CVXPY, a solver's name may
                stand here instead.
            solver: Any installed CVXPY solver. By default, HiGHS takes linear programs and Clarabel the rest.
            warm_start: Start from the variables' values, if they have any. They need not be feasible.
            tol: The local stop: the relative gain that the subproblem may still promise.
            max_iters: The most local iterations from each start. Default: 500.
            safeguard: False gives the paper's iteration and stopping rule as printed.
            xi: The factor by which the paper's line search (28) shortens a step.
            epsilon: The share of the step's length by which that search asks the residual to fall.
            starts: The number of local starts.
            seed: The seed of the random starts. NumPy's global generator is not touched.
            gap_rel: The proof ends when the bound is within this share of the value.
            gap_abs: It also ends when the bound is within this distance. The default follows the model's units,
                is at most 1e-6, and matters only for a value near zero.
            max_nodes: The most nodes that the search may explore, those of mixed-integer proofs included.
            time_limit: The most seconds that the whole call may take.
            verbose: Print a progress table.
            callback: Gets each history row, and stops the solve by returning True.
            n_jobs: The number of joblib workers for the proofs of blocks. The answer does not depend on it.
            backend: "direct" passes arrays straight to the solver. "cvxpy" is slower, and runs "MN", "N" or
                "projection" on the very problem that `subproblem()` returns.
            **solver_options: Options of the solver. If none is named they go to Clarabel, with a warning.

        Raises:
            DFPError: The method does not take the model, or no method does, as with a pole in the feasible set.
        """
        options = Options(
            method, solver, warm_start, tol, max_iters, safeguard, xi, epsilon, starts, seed,
            gap_rel, gap_abs, max_nodes, time_limit, verbose, callback, solver_options, n_jobs, backend,
        )  # fmt: skip
        if options.warning:
            warnings.warn(options.warning, stacklevel=2)
        driver = Driver(self._preparation, options)
        try:
            driver.run()
        finally:
            self._outcome = driver.outcome or self._outcome
        if driver.outcome is not None and driver.outcome.warning:
            warnings.warn(driver.outcome.warning, stacklevel=2)
        return self.value

    @property
    def status(self) -> str | None:
        """None, or "optimal", "stationary", "user_limit", "stalled", "infeasible" or "unbounded"."""
        return None if self._outcome is None else self._outcome.status

    @property
    def value(self) -> float | None:
        """The objective at the point that the last solve returned."""
        return None if self._outcome is None else self._outcome.value

    @property
    def bound(self) -> float | None:
        """No feasible point is better than this. None if the solve found no bound."""
        return None if self._outcome is None else self._outcome.bound

    @property
    def gap(self) -> float | None:
        """|value - bound| / |value|, or the plain distance where the value is zero to within gap_abs."""
        return None if self._outcome is None else self._outcome.gap

    @property
    def history(self) -> list[HistoryRow]:
        """The progress of the last solve. `pandas.DataFrame(problem.history)` is a table of it."""
        return [] if self._outcome is None else self._outcome.history

    @property
    def solver_stats(self) -> SolverStats | None:
        """`num_iters` counts local iterations; `extra_stats` has "solves", "nodes", "solver_time" and "tasks"."""
        return None if self._outcome is None else self._outcome.stats

    @property
    def conflict(self) -> list[cp.Constraint] | None:
        """After "infeasible", constraints that cannot all hold, of which none can be dropped. Otherwise None.

        It is worked out when it is first asked for, which takes several solves.
        """
        found = self._find_conflict()
        return None if found is None else list(found.constraints)

    def _find_conflict(self) -> Conflict | None:
        if self._outcome is None or self.status != INFEASIBLE:
            return None
        if self._conflict is None or self._conflict[0] is not self._outcome:
            self._conflict = self._outcome, find_conflict(self._preparation, self._outcome)
        return self._conflict[1]

    def __repr__(self) -> str:
        return display.as_text(self._summary())

    def _repr_html_(self) -> str:
        return display.as_html(self._summary())

    def __getstate__(self) -> dict[str, Any]:
        """What is compiled holds live solvers, and is rebuilt on demand."""
        # Arguments come before the nodes that use them, so pickle and deepcopy never recurse deeply.
        nodes = all_nodes(roots(self.objective, self.constraints))
        return {"nodes": nodes, "objective": self.objective, "constraints": self.constraints, "outcome": self._outcome}

    def __setstate__(self, state: dict[str, Any]) -> None:
        adopt(state["objective"], state["constraints"])
        self._begin(Preparation(state["objective"], state["constraints"]), state["outcome"])

    def _summary(self) -> dict[str, str]:
        return display.summary(self._preparation, self._outcome)
