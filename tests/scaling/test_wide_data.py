"""Data that span so many decades that one optimum cannot be seen from another."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..fuzz import wide
from ..models import assert_solves, assert_sound
from ..seeds import seeds


@pytest.mark.parametrize("seed", seeds(range(2), total=6))
@pytest.mark.parametrize("family", wide.FAMILIES)
def test_no_claim_contradicts_a_witness(family, seed):
    assert not wide.examine(family, seed).isupper()


HARD = {
    "vast_range_of_a_ratio": ("resonances", 3),
    "vast_range_behind_a_generous_bound": ("least_power", 40),
    "denominator_divided_through": ("logits", 14),
    "ratio_that_is_tiny_at_the_best_point": ("priced_rate", 53),
    "tiny_coefficient_along_an_endless_range": ("bandpass", 137),
    "denominator_that_is_tiny_at_the_best_point": ("bandpass", 344),
    "ray_that_a_bound_stops": ("priced_rate", 14),
    "ratio_that_levels_off_late": ("linear", 311),
    "ray_that_gains_on_the_feasibility_tolerance": ("break_even", 14),
    "variable_that_must_follow_a_far_larger_one": ("break_even", 101),
    "denominator_that_looks_constant": ("break_even", 230),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_model(name):
    assert not wide.examine(*HARD[name]).isupper()


@pytest.mark.parametrize(("family", "seed"), [("one_logit", 34), ("resonances", 0), ("resonances", 2), ("sensors", 0)])
def test_hard_model_is_proved(family, seed):
    assert wide.examine(family, seed) == "optimal"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [None, 1e8])
def test_terms_that_cancel_far_out_do_not_widen_the_gap(start, unit):
    """The objective is 10 at x = 0, and tends to 15."""
    x = cp.Variable(bounds=[0, 1e9], value=start)
    problem = RatioProblem(cp.Minimize(unit * (cp.square(x - 2) / (x + 1) - x + 6 + 14 * x / (x + 1))))
    assert problem.solve("global", max_nodes=300) == pytest.approx(10 * unit, rel=1e-4, abs=0)


def test_terms_that_cancel_far_out_do_not_excuse_a_way_back():
    """The objective is 1 + 1 / (x + 1)."""
    x = cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Minimize(cp.square(x) / (x + 1) - x + 2))
    assert problem.solve("MN") == pytest.approx(1, abs=1e-3)


def _two_basins(x):
    return (x[0] - x[1] + 0.3) / (x[0] + 0.9) + (x[1] - 0.5 * x[0]) / (x[0] + x[1] + 0.2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("volume", [1e6, 1e8, 1e9])
@pytest.mark.parametrize("form", ["throughput", "epigraph"])
def test_vast_terms_beside_small_ratios(form, volume):
    x, sold, bought = cp.Variable(2, bounds=[0, 2]), cp.Variable(), cp.Variable()
    if form == "throughput":
        objective, constraints = sold - bought + _two_basins(x), [sold <= bought, sold >= volume, bought <= 2 * volume]
    else:
        objective, constraints = sold - volume, [sold <= volume + _two_basins(x)]
    problem, axis = RatioProblem(cp.Maximize(objective), constraints), np.linspace(0, 2, 2001)
    best = _two_basins(np.meshgrid(axis, axis)).max()
    assert problem.solve(max_nodes=200) <= best * (1 + 1e-4)
    assert_sound(problem, best)


MARGINS = {
    "plain": lambda loss: 2 - loss,
    "numerator": lambda loss: (2 - loss) / (cp.Variable(bounds=[0, 1]) + 1),
    "capped": lambda loss: cp.minimum(2 - loss, 100),
    "logarithm": lambda loss: cp.log(np.e**2 - loss),
    "denominator": lambda loss: 2 / (1 + loss),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [2, 3, 4, 5, 10, 14])
@pytest.mark.parametrize("margin", MARGINS)
@pytest.mark.slow
def test_terms_that_cancel_far_out_do_not_pay_for_a_violation(margin, seed):
    """Each margin is 2 at best, where x = y. At 1e9, y <= x is allowed to be off by 50."""
    rng, x, y = np.random.default_rng(seed), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    half, weight, price = 10 ** rng.uniform(-1, 9, 3), rng.uniform(0.5, 1.5, 3) * [1, -1, 1], 10 ** rng.uniform(-1, 1)
    objective = cp.Maximize(MARGINS[margin](price * (x - y)) + weight @ (y / (y + half)))
    problem = RatioProblem(objective, [y >= 1, y <= x, y <= [1e9, 1e10, np.inf][seed % 3]])
    assert problem.solve("global", max_nodes=100) < np.inf
    assert problem.value <= 2 + weight @ (y.value / (y.value + half)) + 1e-3


def test_a_false_bound_is_caught(monkeypatch):
    def below_the_true_optimum(*arguments):
        problem, witness = wide.sensors(*arguments)
        return problem, 0.99 * witness

    monkeypatch.setitem(wide.FAMILIES, "sensors", below_the_true_optimum)
    assert wide.examine("sensors", 0) == "FALSE BOUND"


def test_a_false_optimal_is_caught(monkeypatch):
    solve = RatioProblem.solve
    monkeypatch.setattr(RatioProblem, "solve", lambda self, *a, **k: solve(self, *a, **k, gap_abs=1e9))
    assert wide.examine("saturations", 3) == "FALSE OPTIMAL"


@pytest.mark.parametrize("method", ["auto", "global"])
def test_least_power_uses_the_stronger_link(method):
    p = cp.Variable(2, nonneg=True)
    sinr = cp.multiply(np.array([1e-6, 1e-8]), p) / (cp.multiply(np.array([1e-6, 1e-11]), p[::-1]) + 1e-13)
    problem = RatioProblem(cp.Minimize(cp.sum(p)), [p <= 40, cp.sum(cp.log1p(sinr)) >= 11.5])
    assert_solves(problem, np.expm1(11.5) * 1e-7, method)


def test_assortment_with_extreme_utilities():
    appeal, price = np.exp([[-11, 4, -6, -11, 13], [7, 1, 22, -11, -8]]), np.array([800, 500, 600, 600, 100])
    x, shelves = (
        cp.Variable(5, boolean=True),
        np.array([np.eye(5)[i] + np.eye(5)[j] for i in range(5) for j in range(i)]),
    )
    optimum = (shelves @ (appeal * price).T / (1 + shelves @ appeal.T)).sum(axis=1).max()
    assert_solves(RatioProblem(cp.Maximize(cp.sum((appeal * price) @ x / (1 + appeal @ x))), [cp.sum(x) == 2]), optimum)


@pytest.mark.parametrize("method", ["MN", "auto"])
@pytest.mark.parametrize("cash", [1e-4, 1e-5, 1e-6])
def test_sharpe_ratio_with_almost_riskless_cash(cash, method):
    risk, mean, w = np.array([cash, 0.1, 0.2, 0.15]), np.array([0.1 * cash, 0.05, 0.08, 0.04]), cp.Variable(4)
    problem = RatioProblem(cp.Maximize(mean @ w / cp.norm(cp.multiply(risk, w))), [cp.sum(w) == 1, cp.abs(w) <= 1e6])
    assert_solves(problem, np.linalg.norm(mean / risk), method, one_basin=True)


def test_remote_random_start_is_no_sign_of_infeasibility():
    gain, cost, grid = np.array([1.5, 120, 32]), np.array([0.049, 6.7, 0.61]), np.linspace(0, 5, 50001)[:, None]
    p, on = cp.Variable(3, nonneg=True), cp.Variable(3, boolean=True)
    objective = cp.Maximize(cp.sum(cp.log1p(cp.multiply(gain, p))) / (cp.sum(p) + cost @ on + 0.19))
    optimum = (np.log1p(gain * grid) / (grid + cost + 0.19)).max()
    assert_solves(RatioProblem(objective, [p <= 1e9 * on, cp.sum(on) <= 1]), optimum)


def test_seven_nines_of_availability():
    """The feasible set begins millions of sizes out."""
    repair, cost, uptime = np.array([0.3, 0.5, 1.6]), np.array([0.4, 2.9, 0.8]), cp.Variable(3)
    problem = RatioProblem(cp.Minimize(cost @ uptime), [uptime >= 1, cp.mean(uptime / (uptime + repair)) >= 1 - 2e-7])
    assert_solves(problem, np.sqrt(cost * repair).sum() ** 2 / 6e-7 - cost @ repair)


def test_cover_on_which_highs_errs():
    cost = np.array([33000, 0.027, 0.016, 2.5e6, 7400, 1.8, 330000, 4.3])
    weight, x = np.array([16, 32, 3.6e6, 830000, 0.61, 0.61, 17, 0.0011]), cp.Variable(8, boolean=True)
    assert_solves(RatioProblem(cp.Minimize(cost @ x), [weight @ x >= 292.3843705926]), 0.016)


@pytest.mark.parametrize("method", ["MN", "auto"])
def test_generous_bound_on_integers(method):
    load, x = np.array([0.02, 0.475, 1000 / 1.2647]), cp.Variable(3, integer=True)
    problem = RatioProblem(cp.Minimize(cp.max(load / x)), [x >= 1, cp.sum(x) <= 37, x <= 1e9])
    assert_solves(problem, load[2] / 35, method, one_basin=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("cap", [1e6, 1e8])
def test_matrix_on_the_edge_of_its_cone(cap):
    """The denominator's terms cancel there, so a tiny negative eigenvalue would pay."""
    U, X = np.array([[1, 1j], [1j, 1]]) / 2**0.5, cp.Variable((2, 2), hermitian=True)
    f, h = (cp.real(cp.trace((U * values) @ U.conj().T @ X)) for values in ([130, 200], [39, 0.0016]))
    problem = RatioProblem(cp.Maximize(f / (h + 0.002)), [X >> 0, cp.real(cp.trace(X)) <= cap])
    assert problem.solve() == pytest.approx(200 / (0.0016 + 0.002 / cap), rel=2e-4)


def _far_integers():
    x, y = cp.Variable(integer=True), cp.Variable(bounds=[0, 2])
    return RatioProblem(cp.Minimize((480 * cp.square(x - 970000.25) + 3) / (y + 1)), [cp.abs(x) <= 1e10]), 11


def _useless_column():
    x = cp.Variable(4, nonneg=True)
    return RatioProblem(cp.Minimize([1.1e-5, 0.087, 86, 53] @ x), [[3300, 48000, 0.6, 1.3e-6] @ x >= 12000]), 4e-5


def _size_from_a_generous_bound():
    x, y = cp.Variable(bounds=[0, 1e9]), cp.Variable(bounds=[0.0029, 1e9])
    objective = cp.Minimize(0.032 * (cp.square(y) + 0.00049) / x + 760 * x)
    return RatioProblem(objective), 2 * np.sqrt(760 * 0.032 * (0.0029**2 + 0.00049))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("make", [_far_integers, _useless_column, _size_from_a_generous_bound])
def test_value_does_not_count_as_zero_because_a_size_is_vast(make):
    problem, optimum = make()
    problem.solve(max_iters=50, max_nodes=50)
    assert_sound(problem, optimum)
