"""`RatioProblem`: the public face of the package."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self

import cvxpy as cp
from cvxpy.problems.problem import SolverStats

from ._driver import Driver, Outcome
from ._reading import inputs
from ._reading.copies import adopt
from ._reading.walk import all_nodes, parameters_of, roots, variables_of
from ._report import display, explain
from ._rules.preparation import Preparation
from ._run.options import Options
from .result import HistoryRow


class RatioProblem:
    """A CVXPY model that may hold ratios of expressions. Use it as you would a `cvxpy.Problem`."""

    def __init__(
        self, objective: cp.Minimize | cp.Maximize, constraints: Iterable[cp.Constraint] | None = None
    ) -> None:
        self._preparation = Preparation(inputs.checked_objective(objective), inputs.checked_constraints(constraints))
        self._outcome: Outcome | None = None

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
        return self._preparation.objective

    @property
    def constraints(self) -> list[cp.Constraint]:
        return list(self._preparation.constraints)

    def variables(self) -> list[cp.Variable]:
        return variables_of(roots(self.objective, self.constraints))

    def parameters(self) -> list[cp.Parameter]:
        return parameters_of(roots(self.objective, self.constraints))

    def is_dfp(self) -> bool:
        """Does the model follow the rules, at the Parameters' current values? Signs may take convex solves to check."""
        return explain.is_dfp(self._preparation)

    def explain(self) -> str:
        """How each term is treated, what was rewritten, what breaks the rule, and what a proof lacked."""
        return explain.explain(self._preparation, self._outcome)

    def solve(
        self,
        method: str = "auto",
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
        **solver_options: Any,
    ) -> float | None:
        """Solve, and return the objective's value at the point that is left in the variables.

        The value is infinite if the problem is infeasible or unbounded, and None if the solve ended
        before it found a feasible point. Only the status "optimal" is a proof.

        Args:
            method: "auto" proves the answer if that is cheap, and "global" whatever it costs.
                "local" gives a stationary point with no search. "MN", "N", "projection" and "QT" are
                published local methods, and keep to the rule of `is_dfp()`.
            solver: Any installed CVXPY solver; further keywords are its options. Default: Clarabel or HiGHS.
            warm_start: Start from the variables' values, if they have any. They need not be feasible.
            tol: The local stop: the relative gain that the subproblem may still promise.
            max_iters: The most local iterations from each start. Default: 500.
            safeguard: False gives the paper's iteration and stopping rule as printed.
            xi, epsilon: The constants of the paper's line search (28).
            starts, seed: The number of local starts, and the seed of the random ones.
            gap_rel, gap_abs: The proof ends when the bound is within either of the value.
                The default gap_abs follows the model's units, and matters only for a value near zero.
            max_nodes, time_limit: Limits on the search, and in seconds on the whole call.
            verbose: Print a progress table.
            callback: Gets each history row, and stops the solve by returning True.
            n_jobs: The number of joblib workers for the proofs of blocks. The answer does not depend on it.

        Raises:
            DFPError: The method does not take the model, or no method does, as with a pole in the feasible set.
        """
        options = Options(
            method, solver, warm_start, tol, max_iters, safeguard, xi, epsilon, starts, seed,
            gap_rel, gap_abs, max_nodes, time_limit, verbose, callback, solver_options, n_jobs,
        )  # fmt: skip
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
        return [] if self._outcome is None else self._outcome.history

    @property
    def solver_stats(self) -> SolverStats | None:
        """`num_iters` counts local iterations; `extra_stats` has "solves", "nodes" and "solver_time"."""
        return None if self._outcome is None else self._outcome.stats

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
        self._preparation, self._outcome = Preparation(state["objective"], state["constraints"]), state["outcome"]

    def _summary(self) -> dict[str, str]:
        return display.summary(self._preparation, self._outcome)
