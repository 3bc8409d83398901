"""`Subproblem`: the paper's convex problem (10), as a CVXPY problem that the user can see and solve."""

from operator import methodcaller
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ._presolve.parametric import Parametric
from ._tape.rows import Array


class Subproblem:
    """The convex problem that the paper's methods solve in each step. Get it from `RatioProblem.subproblem()`."""

    def __init__(self, parametric: Parametric, owner: Any) -> None:
        self._parametric, self._owner = parametric, owner

    @property
    def problem(self) -> cp.Problem:
        """Problem (10) in your own Variables. It is DPP, so it compiles once.

        Its objective is `sum(w * u * (f - beta * h))` plus any term without a ratio, in your own sense.
        """
        return self._parametric.problem

    @property
    def beta(self) -> Array | None:
        """The current beta, with one entry for each ratio in the objective. None before the first update."""
        return self._parametric.beta

    @property
    def u(self) -> Array | None:
        """The current u, likewise."""
        return self._parametric.u

    def update(self, beta: ArrayLike | None = None, u: ArrayLike | None = None) -> None:
        """Set the Parameters of `problem`. Call it again after you change a Parameter of the model.

        Args:
            beta: One number for each ratio in the objective, in the order of `RatioProblem.ratios`. The default is
                f / h at the point in the variables, by the paper's equation (23).
            u: Likewise, and not negative. The default is 1 / h.
        """
        self._parametric.follow_signs()
        if beta is None or u is None:
            with np.errstate(all="ignore"):
                at_point = self._parametric.from_variables()
            beta, u = at_point[0] if beta is None else beta, at_point[1] if u is None else u
        beta, u = self._numbers("beta", beta), self._numbers("u", u)
        if (u < 0).any():
            raise ValueError(f"u stands for 1 / h with h > 0, so it must not be negative, but it holds {u.min():g}.")
        self._parametric.assign(beta, u)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is a view, so it is stored as its `RatioProblem`, with beta and u."""
        return methodcaller("subproblem"), (self._owner,), {"beta": self.beta, "u": self.u}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["beta"] is not None:
            self.update(**state)

    def _numbers(self, name: str, given: Any) -> Array:
        numbers, count = np.array(given, dtype=float).ravel(), len(self._parametric.slots)
        if len(numbers) not in (1, count):
            raise ValueError(f"{name} has {len(numbers)} entries, but the objective has {count} ratios.")
        if not np.isfinite(numbers).all():
            raise ValueError(f"{name} must be finite. Check that each denominator is positive at the point.")
        return numbers * np.ones(count)
