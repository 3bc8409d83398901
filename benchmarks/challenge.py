"""The share of a small solve that goes to challenging its bound with cheap points."""

import time
from collections.abc import Callable
from unittest.mock import patch

import cvxpy as cp

from cvxratio._driver import Driver

from . import families as f
from .harness import begin, command_line, percent, row, run_cvxratio, table


def _problem_1() -> f.Model:
    x = cp.Variable(2, nonneg=True)
    return cp.Maximize(x[0] / (cp.sum_squares(x) + 1) + x[1] / (cp.sum(x) + 1)), [cp.sum(x) <= 1]


def _revenue() -> f.Model:
    price = cp.Variable(3, bounds=[0, 3])
    return cp.Maximize(price @ (3 - price)), [cp.sum(price) <= 4]


def _knapsack() -> f.Model:
    x = cp.Variable(4, boolean=True)
    return cp.Maximize([5, 4, 3, 2] @ x), [[4, 3, 3, 1] @ x <= 7]


MODELS: dict[str, Callable[[], f.Model]] = {
    "A concave revenue, after one rewrite": _revenue,
    "A knapsack of four items": _knapsack,
    "The paper's Problem 1": _problem_1,
    "Linear max, n = 5, N = 3": lambda: f.linear_model(f.linear_data(5, 3, 5, 0), "max"),
    "Sum rate, 3 links": lambda: f.sum_rate_model(f.interference_data(3, 0)),
    "Assortment, 8 products": lambda: f.assortment_model(f.assortment_data(8, 3, 0)),
}


def main() -> None:
    repeats = 1 if command_line(__doc__).parse_args().quick else 20
    begin()
    table("The challenge", "Model", "Solve, ms", "Challenge, ms", "Share")
    challenge, spent = Driver._challenge, []

    def timed(driver: Driver) -> None:
        start = time.perf_counter()
        challenge(driver)
        spent.append(time.perf_counter() - start)

    with patch.object(Driver, "_challenge", timed):
        for name, make in MODELS.items():
            run_cvxratio(make())  # the first solve imports modules
            spent.clear()
            total = sum(run_cvxratio(make()).seconds for _ in range(repeats))
            row(name, 1e3 * total / repeats, 1e3 * sum(spent) / repeats, percent(sum(spent) / total))


if __name__ == "__main__":
    main()
