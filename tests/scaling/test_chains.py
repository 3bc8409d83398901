"""Dynamics and other chains of constraints, along which the variables' sizes change by many decades."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxratio import RatioProblem

from ..models import assert_solves, assert_sound

# The maximum of u + (1 - u) / (1.25 - u), at u = 0.75. At u = 0 it is 0.8.
BEST = 1.25


def trade_off(final_share, u):
    return cp.Maximize(final_share + (1 - u) / (1.25 - u))


def simulate(A, B, steps):
    state = np.zeros(len(B))
    for _ in range(steps):
        state = A @ state + B
    return state


@pytest.mark.parametrize("method", ["MN", "auto"])
@pytest.mark.parametrize("limits", ["none", "bounds", "abs", "inequalities", "small cost"])
@pytest.mark.parametrize(("order", "steps", "dt"), [(3, 1000, 0.01), (4, 300, 1.0)])
def test_integrators(order, steps, dt, limits, method):
    A, B = np.eye(order) + dt * np.eye(order, k=1), dt * np.eye(order)[-1]
    X, u, final = cp.Variable((order, steps + 1)), cp.Variable(bounds=[0, 1]), simulate(A, B, steps)
    following = A @ X[:, :-1] + u * np.outer(B, np.ones(steps))
    constraints = [X[:, 0] == 0, X[:, 1:] <= following if limits == "inequalities" else X[:, 1:] == following]
    ceiling = 2 * final[:, None]
    constraints += {"bounds": [X >= 0, ceiling >= X], "abs": [cp.abs(X) <= ceiling]}.get(limits, [])
    cost = 1e-6 * cp.sum_squares(X[1] / final[1]) / steps if limits == "small cost" else 0
    assert_solves(RatioProblem(trade_off(X[0, -1] / final[0] - cost, u), constraints), BEST, method, one_basin=True)


@pytest.mark.parametrize("method", ["MN", "auto"])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(("growth", "steps"), [(1.1, 60), (1.1, 200), (10.0, 10), (0.8, 100)])
def test_compounding(growth, steps, unit, method):
    stock, x = cp.Variable(steps + 1), cp.Variable(bounds=[0, unit])
    objective = trade_off(stock[-1] / growth**steps / unit, x / unit)
    problem = RatioProblem(objective, [stock[0] == x, stock[1:] == growth * stock[:-1]])
    assert_solves(problem, BEST, method, one_basin=True)


@pytest.mark.parametrize("may_waste", [False, True])
def test_saving_against_spending(may_waste):
    worth = 1.2 ** -np.arange(100.0)
    best = np.clip(np.sqrt(0.25 / worth) - 0.25, 0, 1)
    stock, spent = cp.Variable(101, nonneg=True), cp.Variable(100, bounds=[0, 1])
    following = 1.2 * (stock[:-1] + 1 - spent)
    constraints = [stock[0] == 0, stock[1:] <= following if may_waste else stock[1:] == following]
    problem = RatioProblem(cp.Maximize(cp.sum(spent / (spent + 0.25)) + stock[-1] / 1.2**100), constraints)
    assert_solves(problem, (best / (best + 0.25) + worth * (1 - best)).sum())


def test_one_ratio_of_a_chain_s_ends():
    stock = cp.Variable(88, nonneg=True)
    problem = RatioProblem(cp.Maximize(stock[-1] / (stock[0] + 1e4)), [stock[1:] == 1.2 * stock[:-1], stock[0] <= 1e4])
    assert_solves(problem, 1.2**87 / 2)


@pytest.mark.parametrize("end", ["pinned", "priced"])
def test_unstable_system_is_not_sized_by_its_free_run(end):
    """Left alone, the state would reach 1e8. The least effort that brings it to zero has a closed form."""
    state, push, speed = cp.Variable(101), cp.Variable(100), cp.Variable(bounds=[0, 1])
    constraints = [state[0] == 1, state[1:] == 1.2 * state[:-1] + push] + [state[-1] == 0] * (end == "pinned")
    effort = cp.sum_squares(push) + (end == "priced") * cp.square(state[-1])
    least = 1 / np.sum(1.2 ** (-2.0 * np.arange(1, 101)))
    assert_solves(
        RatioProblem(cp.Minimize(effort / (1 + speed) + 1 / (2 - speed)), constraints), (least**0.5 + 1) ** 2 / 3
    )


def _plate():
    second = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(14, 14))
    return sp.kronsum(second, second).toarray(), 45, 105


def _advection():
    return 4.01 * np.eye(50) - np.eye(50, k=1) - 3 * np.eye(50, k=-1), 0, 33


@pytest.mark.parametrize("as_inequalities", [False, True])
@pytest.mark.parametrize("make", [_plate, _advection])
def test_boundary_problem_is_not_sized_by_marching(make, as_inequalities):
    K, heater, sensor = make()
    source, heat, power = np.eye(len(K))[heater], cp.Variable(len(K)), cp.Variable(bounds=[0, 2000])
    balance = K @ heat <= source * power if as_inequalities else K @ heat == source * power
    needed = 40 / np.linalg.solve(K, source)[sensor]
    problem = RatioProblem(cp.Minimize(power / (power + 1000)), [balance, heat[sensor] >= 40])
    assert_solves(problem, needed / (needed + 1000))
    assert balance.violation().max() < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_web_of_inequalities_is_no_chain(seed):
    """Leontief's model: each sector covers its demand and what the others use."""
    rng, output, y = np.random.default_rng(seed), cp.Variable(40, nonneg=True), cp.Variable(bounds=[0, 5])
    uses = rng.random((40, 40)) ** 6 * (rng.random((40, 40)) < 0.2) + 1e-3 * np.eye(40)
    uses *= rng.uniform(0.3, 0.9, 40) / uses.sum(axis=0)
    demand, price = 10 ** rng.uniform(3, 10, 40) * (rng.random(40) < 0.4), 10 ** rng.uniform(-6, -3, 40)
    least = price @ np.linalg.solve(np.eye(40) - uses, demand)
    objective = cp.Minimize((price @ output + least * cp.square(y)) / (1 + y))
    problem = RatioProblem(objective, [output >= uses @ output + demand])
    assert_solves(problem, least * (8**0.5 - 2), "MN", one_basin=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_violations_do_not_add_up_along_a_rod():
    """The least heat is put in at the middle. A violation of 1e-6 in each cell would save a fifth of it."""
    cells, middle, width = 757, 378, 0.5 / 757
    heat, source, y = cp.Variable(cells + 1), cp.Variable(cells - 1, nonneg=True), cp.Variable(bounds=[0, 5])
    constraints = [-62 * cp.diff(heat, k=2) / width**2 == source, heat[0] == 293, heat[-1] == 293, heat[middle] >= 350]
    least = 62 * 57 / width * (1 / middle + 1 / (cells - middle))
    problem = RatioProblem(cp.Minimize(width * cp.sum(source) / (1 + y) + least * cp.square(y) / (1 + y)), constraints)
    assert problem.solve(max_nodes=5) == pytest.approx(least * (8**0.5 - 2), rel=1e-4)
    assert_sound(problem, least * (8**0.5 - 2))


@pytest.mark.parametrize("slot", [0.25, 10])
@pytest.mark.parametrize("start", [1.7e9, 1.7e12])
def test_timestamps(start, slot):
    t = cp.Variable(3)
    constraints = [t[0] == start, cp.diff(t) >= slot / 10, t[2] <= start + 2 * slot]
    assert_solves(RatioProblem(cp.Minimize(cp.sum(slot / cp.diff(t))), constraints), 2)
    assert (t.value - start) / slot == pytest.approx([0, 1, 2], abs=1e-3)


def test_timestamps_whose_coefficients_round_get_no_proof():
    t = cp.Variable(3)
    first, second = cp.diff(t)
    objective = cp.Minimize(10 / first + 10 / (second + 0.1 * first))
    problem = RatioProblem(objective, [t[0] == 1.7e12, cp.diff(t) >= 1, t[2] <= 1.7e12 + 20])
    assert problem.solve() == pytest.approx((1 + 0.9**0.5) ** 2 / 2, rel=1e-3)
    assert (problem.status, problem.bound) == ("stationary", None)


def test_small_draw_on_a_vast_stock():
    half, stock, drawn = np.arange(1.0, 7.0), cp.Variable(7, nonneg=True), cp.Variable(6, nonneg=True)
    constraints = [stock[0] == 1.7e9, stock[1:] == stock[:-1] - drawn, stock[-1] >= 1.7e9 - 60]
    problem = RatioProblem(cp.Maximize(cp.sum(drawn / (drawn + half))), constraints)
    assert_solves(problem, 6 - np.sqrt(half).sum() ** 2 / (60 + half.sum()))


def test_variables_that_equalities_pin_are_not_taken_for_timestamps():
    """Each link magnifies the rounding in the range of the last."""
    x, y = cp.Variable(8), cp.Variable(bounds=[0, 1])
    constraints = [x[0] == 0.7, x[1:] == 9.1 * x[:-1] - 8.1 * 0.7, cp.sum(x) == 5.6]
    assert_solves(RatioProblem(trade_off(y + x[-1] - 0.7, y), constraints), BEST)
