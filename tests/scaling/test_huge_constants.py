"""A constant that never binds, however large, must not change the answer or loosen a tolerance."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import assert_solves, assert_sound, grid_max, grid_min, solve_quietly

each_m = pytest.mark.parametrize("M", [1e3, 1e6, 3e7, 1e9])


@each_m
def test_bounds_on_variables_that_only_link_others(M):
    mean, risk = np.array([0.06, 0.10, 0.14]), np.array([0.1, 0.2, 0.3])
    w, long, short = cp.Variable(3), cp.Variable(3, nonneg=True), cp.Variable(3, nonneg=True)
    objective = cp.Maximize((mean @ w - 0.01 * cp.sum(long + short)) / cp.norm(cp.multiply(risk, w)))
    problem = RatioProblem(objective, [w == long - short, cp.sum(w) == 1, long <= M, short <= M])
    assert_solves(problem, np.linalg.norm((mean - 0.01) / risk))


@pytest.mark.parametrize("M", [1e9, 1e12, 1e20])
def test_bounds_on_an_epigraph_variable(M):
    x, t = cp.Variable(bounds=[0, 1]), cp.Variable()
    assert_solves(RatioProblem(cp.Minimize(t), [(x**2 + 1) / (x + 1) <= t, t >= -M, t <= M]), 8**0.5 - 2)


@each_m
@pytest.mark.parametrize("budget", [50, np.inf])
def test_switch_that_is_off_lets_nothing_through(M, budget):
    gain, fixed = np.array([2.0, 3, 4]), np.array([1.0, 2, 3])

    def best(on):
        def efficiency(*x):
            x = np.stack(x, axis=-1) * on
            return np.log1p(gain * x).sum(axis=-1) / (1 + x.sum(axis=-1) + fixed @ on)

        return grid_max(efficiency, [(0, 10)] * 3)

    x, on = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    objective = cp.Maximize(cp.sum(cp.log1p(cp.multiply(gain, x))) / (1 + cp.sum(x) + fixed @ on))
    problem = RatioProblem(objective, [x <= M * on, cp.sum(x) <= budget])
    optimum = max(best(np.array(choice)) for choice in itertools.product([0, 1], repeat=3))
    solve_quietly(problem)
    assert_sound(problem, optimum)
    assert (x.value[on.value == 0] <= 1e-7).all()
    assert problem.status == "optimal"


@each_m
def test_disjunction(M):
    x, high = cp.Variable(bounds=[0, 1]), cp.Variable(boolean=True)
    either = [x <= 0.2 + M * high, x >= 0.8 - M * (1 - high)]
    solve_quietly(RatioProblem(cp.Minimize((cp.square(x - 0.6) + 1) / (x + 10)), either))
    assert x.value == pytest.approx(0.8, abs=1e-6)


@each_m
@pytest.mark.parametrize("kind", ["boolean", "abs"])
def test_penalty_that_is_zero_at_the_optimum(M, kind):
    x, y = cp.Variable(bounds=[0, 1]), cp.Variable(boolean=kind == "boolean")
    penalty = M * (1 - y if kind == "boolean" else cp.abs(y - 1))
    problem = RatioProblem(cp.Minimize(x / (x + 1) + 2 * (1 - x) / (2 - x) + penalty))
    x.value = 0.0
    problem.solve()
    assert_sound(problem, grid_min(lambda x: x / (x + 1) + 2 * (1 - x) / (2 - x), [(0, 1)]))


def test_row_of_whole_numbers_holds_exactly():
    weights, take = np.array([5_000_000_002, 5_000_000_001, 3_000_000_003]), cp.Variable(3, boolean=True)
    problem = RatioProblem(cp.Maximize([5, 5, 1] @ take / (1 + 0.1 * cp.sum(take))), [weights @ take <= 10**10])
    assert_solves(problem, 5.0)
    assert weights @ take.value <= 10**10


@pytest.mark.parametrize("cap", [np.inf, 1e9])
def test_feasible_set_that_begins_far_out(cap):
    gain, p = np.array([1.0, 2]), cp.Variable(2, nonneg=True)
    rate = cp.log1p(cp.multiply(gain, p)) / np.log(2)
    problem = RatioProblem(cp.Maximize(cp.sum(rate) / (1 + cp.sum(p))), [rate >= 24, p <= cap])
    assert_solves(problem, 48 / (1 + ((2**24 - 1) / gain).sum()))


@pytest.mark.parametrize("cap", [np.inf, 1e16])
def test_chain_of_doublings(cap):
    x, t = cp.Variable(40, nonneg=True), cp.Variable(bounds=[1, 2])
    assert_solves(RatioProblem(cp.Minimize(x[-1] / t), [x[0] >= 1, x[1:] >= 2 * x[:-1], x <= cap]), 2.0**38)
