"""Other ways to write a ratio or a norm, and ratios that are convex in disguise."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq

from cvxratio import RatioProblem

from ..models import COV, MEAN, assert_solves, grid_max, grid_min, solve_quietly

W = np.array([1.0, 2.0])

# Each is W @ (a / b).
QUOTIENTS = {
    "inv_pos": lambda a, b: a[0] * cp.inv_pos(b[0]) + 2 * a[1] * cp.inv_pos(b[1]),
    "inv_pos_first": lambda a, b: W @ cp.multiply(cp.inv_pos(b), a),
    "power": lambda a, b: W @ cp.multiply(a, b**-1),
    "one_over": lambda a, b: a[0] * (1 / b[0]) + a[1] * (2 / b[1]),
    "inner_product": lambda a, b: cp.multiply(W, a) @ (1 / b),
    "inner_product_inv_pos": lambda a, b: a @ cp.multiply(W, cp.inv_pos(b)),
    "indexed_reciprocal": lambda a, b: a[0] * cp.inv_pos(b)[0] + 2 * a[1] * (1 / b)[1],
    "matrix_product": lambda a, b: W @ (cp.diag(a) @ (1 / b)),
    "index": lambda a, b: (a / b)[0] + 2 * (a / b)[1],
    "slice": lambda a, b: W @ (cp.hstack([a, a]) / cp.hstack([b, b]))[2:],
    "hstack": lambda a, b: W @ cp.hstack([a[0] / b[0], a[1] / b[1]]),
    "vstack": lambda a, b: cp.sum(cp.vstack([a[0] / b[0], a[1] / b[1], a[1] / b[1]])),
    "reciprocal_of_a_quotient": lambda a, b: cp.sum(W / (b / a)),
    "quotient_of_quotients": lambda a, b: W @ ((a / (a + b)) / (b / (a + b))),
    "quotient_over_a_constant": lambda a, b: cp.sum((a / b) / (1 / W)),
}
REWRITTEN = ["inv_pos", "power", "one_over", "inner_product", "reciprocal_of_a_quotient", "quotient_of_quotients"]


def quotient_problem(spelling, sense):
    x = cp.Variable(2)
    return RatioProblem(sense(QUOTIENTS[spelling](x + 1, x[::-1] + np.array([0.5, 0.2]))), [x >= 0, x <= 3])


@pytest.mark.parametrize(("sense", "best"), [(cp.Minimize, grid_min), (cp.Maximize, grid_max)], ids=["min", "max"])
@pytest.mark.parametrize("spelling", QUOTIENTS)
def test_quotient(spelling, sense, best):
    optimum = best(lambda a, b: (a + 1) / (b + 0.5) + 2 * (b + 1) / (a + 0.2), [(0, 3)] * 2)
    for method in ("MN", "global"):
        assert_solves(quotient_problem(spelling, sense), optimum, method)


@pytest.mark.parametrize("spelling", REWRITTEN)
def test_rewrite_is_listed(spelling):
    assert "Rewritten" in quotient_problem(spelling, cp.Minimize).explain()


def test_unused_entries_of_a_quotient_do_not_count():
    x = cp.Variable(2, bounds=[-1, 1])
    assert_solves(RatioProblem(cp.Minimize(((x + 3) / (x[::-1] + np.array([2, 0])))[0])), 2 / 3)


def test_inv_pos_keeps_its_domain():
    """inv_pos(b) is defined for b > 0 only, so b is neither flipped nor refused."""
    x = cp.Variable(2, bounds=[-2, 2])
    assert_solves(RatioProblem(cp.Minimize((x[0] + 3) * cp.inv_pos(x[1]))), 0.5)


def test_different_denominators_in_a_quotient_of_quotients():
    x = cp.Variable(2, bounds=[0, 3])
    problem = RatioProblem(cp.Minimize(((x[0] + 1) / (x[1] + 1)) / ((x[0] + 0.5) / (4 - x[1]))))
    assert_solves(problem, grid_min(lambda a, b: (a + 1) / (b + 1) * (4 - b) / (a + 0.5), [(0, 3)] * 2))


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
@pytest.mark.parametrize(
    ("sense", "spell", "expected"),
    [
        (cp.Maximize, lambda x: cp.log(x) - cp.log(x**2 + 1), np.log(0.5)),
        (cp.Minimize, lambda x: cp.log(x**2 + 1) - cp.log(x), np.log(2)),
        (cp.Minimize, lambda x: cp.log(x + 1) - cp.log(x + 3), np.log(1.1 / 3.1)),
        (cp.Maximize, lambda x: cp.log(x) / np.log(2) - cp.log1p(x**2) / np.log(2), -1.0),
        (cp.Maximize, lambda x: W @ (cp.log(x * W) - cp.log(x**2 + np.ones(2))), np.log(0.5)),
    ],
    ids=["max", "min", "min_affine", "bits", "vector"],
)
def test_difference_of_logs(sense, spell, expected, method):
    problem = RatioProblem(sense(spell(cp.Variable(bounds=[0.1, 3]))))
    assert_solves(problem, expected, method, one_basin=True)
    assert "logarithm of a ratio" in problem.explain()


ROOT = np.linalg.cholesky(COV).T
DEVIATIONS = {
    "sqrt_quad_form": lambda w: cp.sqrt(cp.quad_form(w, COV)),
    "power": lambda w: cp.quad_form(w, COV) ** 0.5,
    "product": lambda w: cp.sqrt(w @ COV @ w),
    "annualised": lambda w: cp.sqrt(252 * cp.quad_form(w, COV / 252)),
    "psd_wrap": lambda w: cp.sqrt(cp.quad_form(w, cp.psd_wrap(COV))),
    "sparse": lambda w: cp.sqrt(cp.quad_form(w, sp.csc_array(COV))),
    "mean_square": lambda w: cp.sqrt(cp.sum_squares(2 * ROOT @ w) / 4),
    "sum_of_square": lambda w: cp.sqrt(cp.sum(cp.square(ROOT @ w))),
    "factor_model": lambda w: cp.sqrt(cp.quad_form(w, COV - 0.01 * np.eye(4)) + 0.01 * cp.sum_squares(w)),
}


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
@pytest.mark.parametrize("spelling", DEVIATIONS)
def test_root_of_squares_is_a_norm(spelling, method):
    w = cp.Variable(4)
    problem = RatioProblem(cp.Maximize(MEAN @ w / DEVIATIONS[spelling](w)), [cp.sum(w) == 1])
    assert_solves(problem, np.sqrt(MEAN @ np.linalg.solve(COV, MEAN)), method, one_basin=True)
    assert "norm" in problem.explain().partition("Rewritten")[2]


@pytest.mark.parametrize("method", ["MN", "global"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_singular_covariance(method, dtype):
    """Six assets, estimated from four days."""
    returns = np.random.default_rng(0).normal(0.5, 1, (4, 6)) + np.array([[3], [-3], [2], [-2]])
    mean, cov = returns.mean(axis=0), np.cov(returns.T).astype(dtype)
    y = cp.Variable(6, nonneg=True)
    risk = cp.Problem(cp.Minimize(cp.norm((returns - mean) @ y) / 3**0.5), [mean @ y == 1]).solve(solver="CLARABEL")
    w = cp.Variable(6, nonneg=True)
    problem = RatioProblem(cp.Maximize(mean @ w / cp.sqrt(cp.quad_form(w, cov))), [cp.sum(w) == 1])
    assert_solves(problem, 1 / risk, method, one_basin=True)


def test_reciprocal_root_of_squares():
    w = cp.Variable(4)
    problem = RatioProblem(cp.Maximize(MEAN @ w * cp.quad_form(w, COV) ** -0.5), [cp.sum(w) == 1])
    assert_solves(problem, np.sqrt(MEAN @ np.linalg.solve(COV, MEAN)))


def test_root_of_squares_without_any_ratio():
    w = cp.Variable(4)
    problem = RatioProblem(cp.Minimize(cp.sqrt(cp.quad_form(w, COV))), [cp.sum(w) == 1])
    assert_solves(problem, np.linalg.inv(COV).sum() ** -0.5)


@pytest.mark.parametrize("method", ["MN", "global"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda e, z: cp.sum_squares(e) / z**2,
        lambda e, z: cp.sum(cp.square(e) / cp.square(z)),
        lambda e, z: cp.sum_squares(e) * z**-2,
        lambda e, z: cp.sum_squares(e) / (-z) ** 2,
        lambda e, z: cp.sum_squares(e / z),
        lambda e, z: cp.square(cp.norm(e) / z),
    ],
    ids=["over_square", "entrywise", "negative_power", "negative_base", "inside", "squared_norm"],
)
def test_squares_over_a_square(spell, method):
    x = cp.Variable(2, bounds=[0, 3])
    total = spell(x - [1, 2], x[0] + 1) + spell(x - [2, 0.5], x[1] + 2)
    optimum = grid_min(
        lambda a, b: ((a - 1) ** 2 + (b - 2) ** 2) / (a + 1) ** 2 + ((a - 2) ** 2 + (b - 0.5) ** 2) / (b + 2) ** 2,
        [(0, 3)] * 2,
    )
    assert_solves(RatioProblem(cp.Minimize(total)), optimum, method, one_basin=True)


COUNT = 2000
A, B = np.random.default_rng(0).uniform(1, 2, (2, COUNT))


def water_filling():
    def amounts(price):
        return np.maximum(np.sqrt(B / price) - B, 0) / A

    x = amounts(brentq(lambda price: amounts(price).sum() - COUNT, 1e-6, 1))
    return np.sum(x / (A * x + B))


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [
        (lambda x: cp.Minimize(cp.sum(A / x)), np.sqrt(A).sum() ** 2 / COUNT),
        (lambda x: cp.Minimize(A @ (1 / x)), np.sqrt(A).sum() ** 2 / COUNT),
        (lambda x: cp.Minimize(cp.sum(A / cp.sqrt(x))), (A ** (2 / 3)).sum() ** 1.5 / COUNT**0.5),
        (lambda x: cp.Minimize(cp.sum(cp.square(x + A) / x)), 2 * A.sum() + COUNT + A.sum() ** 2 / COUNT),
        (lambda x: cp.Maximize(cp.sum(x / (cp.multiply(A, x) + B))), water_filling()),
    ],
    ids=["constant_over_affine", "weights", "constant_over_concave", "square_over_affine", "saturating"],
)
def test_thousands_of_disguised_terms_cost_about_one_solve(objective, optimum):
    x = cp.Variable(COUNT, nonneg=True)
    problem = RatioProblem(objective(x), [cp.sum(x) == COUNT])
    assert solve_quietly(problem) == pytest.approx(optimum, rel=1e-5)
    assert problem.status == "optimal"
    assert problem.solver_stats.extra_stats["solves"] <= 3
    assert "in disguise" in problem.explain()


def test_disguise_in_the_wrong_sense_is_not_taken_for_convex():
    x = cp.Variable(3, nonneg=True)
    problem = RatioProblem(cp.Minimize(cp.sum(x / (cp.multiply([1, 2, 3], x) + 1))), [cp.sum(x) == 1])
    assert_solves(problem, 0.25)
