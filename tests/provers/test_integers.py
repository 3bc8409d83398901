"""Boolean and integer variables, against enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import DFPError, RatioProblem

from ..models import METHODS, assert_solves, assert_sound, grid_min, solve_quietly, solve_unbounded


def assortment(seed, products=10, segments=3, shelf=4):
    """Revenue under a mixture of logits, and its greatest value."""
    random = np.random.default_rng(seed)
    price, appeal = random.uniform(1, 10, products), random.exponential(1, (segments, products)) ** 2
    offers = np.array([offer for offer in itertools.product([0, 1], repeat=products) if sum(offer) <= shelf])
    x = cp.Variable(products, boolean=True)
    problem = RatioProblem(cp.Maximize(cp.mean((appeal * price) @ x / (1 + appeal @ x))), [cp.sum(x) <= shelf])
    return problem, np.mean(offers @ (appeal * price).T / (1 + offers @ appeal.T), axis=1).max()


def assert_whole(variable):
    assert (variable.value == np.round(variable.value)).all()


@pytest.mark.parametrize(("seed", "method"), [*((0, method) for method in METHODS), (1, "auto"), (2, "global")])
def test_assortment(seed, method):
    problem, optimum = assortment(seed)
    assert_solves(problem, optimum, method)
    assert_whole(problem.variables()[0])


@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "SCS", "SCIPY"])
def test_any_solver_serves(solver):
    problem, optimum = assortment(3, products=5, segments=2, shelf=2)
    assert_solves(problem, optimum, "global", solver=solver)


def test_single_ratio_is_proved_by_a_local_method():
    problem, optimum = assortment(4, segments=1)
    assert_solves(problem, optimum, "MN")
    assert problem.status == "optimal"


# Each takes k in {-2, ..., 3}**2.
MODELS = {
    "linear_min": lambda k: (cp.Minimize((k[0] + 3) / (k[1] + 2.5) + (2 * k[1] + 5) / (k[0] + 2.2)), []),
    "linear_max": lambda k: (cp.Maximize((k[0] - k[1]) / (k[1] + 4) + k[1] / (k[0] + 3)), [2 * k[0] - 3 * k[1] <= 4]),
    "quadratic": lambda k: (cp.Minimize(cp.sum_squares(k - [0.4, 1.6]) / (k[0] + 3) + 2 / (k[1] + 3)), []),
    "conic": lambda k: (cp.Maximize(cp.sqrt(k[0] + 2) / (cp.norm(k - 0.3) + 1) + k[1] / 7), [cp.norm(k) <= 2.5]),
    "logarithms": lambda k: (cp.Maximize(cp.sum(cp.log1p((k + 2) / (k[::-1] + 2.5)))), [cp.sum(k) >= 2]),
    "max_min": lambda k: (cp.Maximize(cp.min((k + np.array([3, 4])) / (2 * k[::-1] + 5))), [cp.sum(k) >= 0.5]),
    "disguised": lambda k: (cp.Minimize(np.array([1, 5]) @ (1 / (k + 2.5))), [cp.sum(k) <= 1.5]),
    "squares": lambda k: (cp.Minimize(cp.sum_squares((k + 0.5) / (k[::-1] + 3) - 0.4)), []),
    "constant_limit": lambda k: (cp.Maximize(k[0] + 1.1 * k[1]), [(k[0] + 2 * k[1] + 7) / (k[0] + 3) <= 1.7]),
    "sum_as_limit": lambda k: (cp.Minimize(k[0] - 0.3 * k[1] + 9), [cp.sum((k + 3) / (k[::-1] + 3)) <= 2.2]),
    "equality": lambda k: (cp.Maximize(cp.sum(k)), [(k[0] + 3) / (k[1] + 3) == k[1] + 3]),
    "no_ratio": lambda k: (cp.Minimize(cp.norm(k - [0.4, 1.7])), []),
    "denominator_may_be_zero": lambda k: (cp.Minimize((k[0] + 3) / (k[1] + 2) + (k[1] + 3) / (k[0] + 2)), []),
}


def enumerated(name):
    k = cp.Variable(2)
    objective, constraints = MODELS[name](k)
    values = []
    for k.value in np.array(list(itertools.product(np.arange(-2.0, 4.0), repeat=2))):
        with np.errstate(divide="ignore"):
            values += [objective.value] * all(constraint.value() for constraint in constraints)
    return (min if isinstance(objective, cp.Minimize) else max)(values)


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
@pytest.mark.parametrize("name", MODELS)
def test_small_integer_model(name, method):
    k = cp.Variable(2, integer=True)
    objective, constraints = MODELS[name](k)
    assert_solves(RatioProblem(objective, [k >= -2, k <= 3, *constraints]), enumerated(name), method)
    assert_whole(k)


@pytest.mark.parametrize("method", ["MN", "global"])
def test_mixed_with_continuous_variables(method):
    k, x = cp.Variable(integer=True, bounds=[0, 4]), cp.Variable(bounds=[0, 3])
    problem = RatioProblem(cp.Minimize((x**2 + 2) / (k + 1) + (k + 1) / (x + 1)), [x <= k + 0.2])
    optimum = min(
        grid_min(lambda a, n=n: (a**2 + 2) / (n + 1) + (n + 1) / (a + 1), [(0, min(3, n + 0.2))]) for n in range(5)
    )
    assert_solves(problem, optimum, method)


def test_only_some_entries_are_integer():
    X = cp.Variable((2, 2), integer=([0], [1]))
    problem = RatioProblem(cp.Maximize(cp.sum(X / (X + 1))), [X >= 0, np.array([[0.5, 1.5], [2.5, 3.5]]) >= X])
    solve_quietly(problem)
    assert X.value == pytest.approx(np.array([[0.5, 1], [2.5, 3.5]]), abs=1e-4)


def test_finite_set():
    x = cp.Variable()
    problem = RatioProblem(cp.Minimize((x**2 + 4) / x + 1 / (x + 1)), [cp.FiniteSet(x, [0.5, 1.3, 2.9, 7]), x >= 0.1])
    assert solve_quietly(problem) == pytest.approx((2.9**2 + 4) / 2.9 + 1 / 3.9)
    assert problem.status == "optimal"


def test_integer_without_an_upper_bound():
    k = cp.Variable(integer=True)
    assert_solves(RatioProblem(cp.Minimize((k**2 + 30) / (k + 1)), [k >= 0]), 55 / 6)


def test_average_over_a_selection_that_may_not_be_empty():
    x, score = cp.Variable(5, boolean=True), np.array([3, -1, 4, 1, 5])
    assert_solves(RatioProblem(cp.Maximize(score @ x / cp.sum(x)), [cp.sum(x) >= 2]), 4.5)


def test_empty_selection_has_no_average():
    x, score = cp.Variable(3, boolean=True), np.array([1, 5, 2])
    assert_solves(RatioProblem(cp.Minimize(-score @ x / cp.sum(x))), -5.0)
    assert_solves(RatioProblem(cp.Minimize(cp.sum(x)), [score @ x / cp.sum(x) >= 3]), 1.0)


@pytest.mark.parametrize("method", ["MN", "global"])
def test_no_whole_point_in_a_feasible_relaxation(method):
    k = cp.Variable(2, integer=True, bounds=[0, 5])
    problem = RatioProblem(cp.Minimize(cp.sum(k / (k[::-1] + 1))), [2 * cp.sum(k) == 5])
    assert (solve_quietly(problem, method), problem.status, k.value) == (np.inf, "infeasible", None)


@pytest.mark.parametrize("method", ["MN", "global"])
def test_unbounded(method):
    k = cp.Variable(2, integer=True)
    problem = RatioProblem(cp.Maximize(k[0] / (k[1] + 1)), [k >= 0, k[1] <= 3])
    assert (solve_unbounded(problem, method), problem.status) == (np.inf, "unbounded")


def test_unbounded_sum():
    k = cp.Variable(2, integer=True)
    assert solve_unbounded(RatioProblem(cp.Maximize(cp.sum(k / (k[::-1] + 1))), [k >= 0])) == np.inf


def test_pole_between_whole_points_is_refused():
    k = cp.Variable(integer=True, bounds=[0, 3])
    with pytest.raises(DFPError, match="sign"):
        RatioProblem(cp.Minimize(1 / (k - 1.5))).solve()


def test_fractional_start_is_not_returned():
    problem, optimum = assortment(0)
    problem.variables()[0].save_value(np.full(10, 0.4))
    assert_solves(problem, optimum, "MN")
    assert_whole(problem.variables()[0])


@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_node_limit_keeps_a_whole_point_and_a_true_bound():
    problem, optimum = assortment(5, products=12, segments=5)
    problem.solve("global", max_nodes=1)
    assert_sound(problem, optimum)
    assert_whole(problem.variables()[0])
