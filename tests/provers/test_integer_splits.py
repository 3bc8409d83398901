"""An integer's range may have fractional ends, and a split must still keep every whole number in it."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import assert_solves
from ..witnesses import witnessed


def all_choices(count):
    return np.array(list(product([0, 1], repeat=count)))


@pytest.mark.parametrize(("seed", "picks"), [(191, 4), (9, None), (3, 4), (5, None)])
def test_booleans_whose_reduced_costs_leave_a_part_of_their_range(seed, picks):
    rng, choices = np.random.default_rng(seed), all_choices(9)
    A, w, b = rng.integers(-9, 10, (6, 9)), rng.integers(1, 10, 9), rng.integers(-9, 10, 6)
    choices = choices if picks is None else choices[choices.sum(axis=1) == picks]
    values, y = np.abs(choices @ A.T - b).sum(axis=1) - 2 * choices @ w, cp.Variable(9, boolean=True)
    problem = RatioProblem(cp.Maximize(cp.norm1(A @ y - b) - 2 * w @ y), [] if picks is None else [cp.sum(y) == picks])
    with witnessed(problem, [{y: choices[values.argmax()]}]):
        assert_solves(problem, values.max(), "global")


def test_an_integer_that_blocks_share_and_a_budget_limits():
    rng, choices = np.random.default_rng(6), all_choices(14)
    w, b = rng.integers(3, 10, 14), rng.integers(5, 9, 14)
    a = (w * b * rng.uniform(0.9, 1.1, 14)).round()
    best = max((choices @ (a / (b - n)))[choices @ w + 50 * n <= 120].max() + 52.6 * n for n in (1, 2))
    n, y = cp.Variable(integer=True), cp.Variable(14, boolean=True)
    gain = cp.sum(cp.multiply(a, y) / (b - n)) + 52.6 * n
    assert_solves(RatioProblem(cp.Maximize(gain), [n >= 1, 50 * n + w @ y <= 120]), best, "global")


def test_a_budget_that_is_no_whole_number_of_units():
    z = cp.Variable(8, integer=True)
    assert_solves(RatioProblem(cp.Maximize(cp.sum(z**2 / (z**2 + 9))), [z >= 0, 2 * cp.sum(z) <= 9]), 16 / 25)


@pytest.mark.parametrize("step", [0.1, 1 / 3, 1 / 7, 0.05, 1 / 60])
@pytest.mark.parametrize("count", [7, 8, 11])
def test_a_limit_that_an_integer_meets_exactly_beside_a_large_offset(step, count):
    n, x = cp.Variable(integer=True, bounds=[0, 100]), cp.Variable(nonneg=True)
    limit = 2500 + step * count
    for constraints in ([2500 + step * n == limit, x == 0], [2500 + step * n + x <= limit]):
        problem = RatioProblem(cp.Maximize(n / (n + 1) + x / 1000), constraints)
        problem.solve()
        assert (problem.status, n.value) == ("optimal", count)


def test_a_limit_on_a_ratio_that_an_integer_meets_exactly():
    n = cp.Variable(integer=True, bounds=[0, 1e6])
    assert RatioProblem(cp.Minimize(n), [n / (n + 1) >= 0.99999]).solve() == 99_999
