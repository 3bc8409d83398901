"""Exact rewrites: each brings a model under the rule, for every method, and changes no value."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import DFPError, RatioProblem

from ..models import COV, MEAN, assert_solves, grid_max, grid_min

SQUARE = [(0.2, 2), (0.2, 2)]


def cp_log2(e):
    return cp.log(e) / np.log(2)


# In CVXPY and in NumPy, convex functions of 0.2 <= a, b <= 2.
CONVEX = {
    "rate": (lambda a, b: -b * cp.log(1 + a / b), lambda a, b: -b * np.log1p(a / b)),
    "rate_with_factors": (
        lambda a, b: cp_log2(1 + 3 * a / (0.5 * b)) * (-2 * b),
        lambda a, b: -2 * b * np.log2(1 + 6 * a / b),
    ),
    "rate_as_a_difference": (lambda a, b: b * (cp.log(b) - cp.log(a + b)), lambda a, b: -b * np.log1p(a / b)),
    "rate_with_inv_pos": (lambda a, b: -cp.log1p(a * cp.inv_pos(b)) * b, lambda a, b: -b * np.log1p(a / b)),
    "rate_in_the_time_left": (
        lambda a, b: (b - 3) * cp.log(1 + cp.sqrt(a) / (3 - b)),
        lambda a, b: (b - 3) * np.log1p(a**0.5 / (3 - b)),
    ),
    "rate_over_a_negative": (lambda a, b: -b * cp.log(1 - a / -b), lambda a, b: -b * np.log1p(a / b)),
    "energy": (lambda a, b: b * (2 ** (a / b) - 1), lambda a, b: b * (2 ** (a / b) - 1)),
    "cubed_speed": (lambda a, b: b * (a / b) ** 3, lambda a, b: a**3 / b**2),
    "squared_speed": (lambda a, b: cp.square((a - 1) / b) * b, lambda a, b: (a - 1) ** 2 / b),
    "root": (lambda a, b: -b * cp.sqrt(a / b), lambda a, b: -np.sqrt(a * b)),
    "entropy": (lambda a, b: a * cp.log(a) + cp.log(b / a) * b, lambda a, b: a * np.log(a) + b * np.log(b / a)),
    "saturation": (lambda a, b: -(a**0.7) / (a**0.7 + 2) - cp.sqrt(b), lambda a, b: -(a**0.7) / (a**0.7 + 2) - b**0.5),
    "saturation_with_factors": (
        lambda a, b: (1 - 6 * cp.log1p(a + b)) / (3 + 2 * cp.log1p(b + a)),
        lambda a, b: (1 - 6 * np.log1p(a + b)) / (3 + 2 * np.log1p(a + b)),
    ),
    "log_of_reciprocal": (lambda a, b: cp.log(2 + 3 / (a + cp.sqrt(b))), lambda a, b: np.log(2 + 3 / (a + b**0.5))),
    "pieces": (lambda a, b: a * a - a * b + (b - 1) * (b - 2), lambda a, b: a * a - a * b + (b - 1) * (b - 2)),
    "difference_of_squares": (
        lambda a, b: 2 * (a - 1) ** 2 + 2 * b**2 - (a + b) ** 2 / 2,
        lambda a, b: 2 * (a - 1) ** 2 + 2 * b**2 - (a + b) ** 2 / 2,
    ),
    "squares_that_cancel": (lambda a, b: (a - b) ** 2 - (b - a + 1) ** 2, lambda a, b: (a - b) ** 2 - (b - a + 1) ** 2),
    "root_of_pieces": (
        lambda a, b: 2 * cp.sqrt(a**2 - 2 * a + 2 + b * b - a * b / 2),
        lambda a, b: 2 * np.sqrt(a**2 - 2 * a + 2 + b * b - a * b / 2),
    ),
    "reciprocal_powers": (lambda a, b: 3 / a**3 + 2 / (4 * b**2), lambda a, b: 3 / a**3 + 0.5 / b**2),
    "reciprocal_exp": (lambda a, b: 5 / cp.exp(a + 2 * b), lambda a, b: 5 * np.exp(-a - 2 * b)),
    "powers_of_one_base": (lambda a, b: a * cp.sqrt(a) + b**2 * b - 3 * b, lambda a, b: a**1.5 + b**3 - 3 * b),
}


@pytest.mark.parametrize("method", ["MN", "auto"])
@pytest.mark.parametrize("name", CONVEX)
def test_convex_in_another_spelling(name, method):
    typed, formula = CONVEX[name]
    a, b = cp.Variable(bounds=[0.2, 2]), cp.Variable(bounds=[0.2, 2])
    problem = RatioProblem(cp.Minimize(typed(a, b) + 0.3 * a + 0.7 * b + 5))
    assert problem.is_dfp() and "Rewritten" in problem.explain()
    optimum = grid_min(lambda a, b: formula(a, b) + 0.3 * a + 0.7 * b + 5, SQUARE)
    assert_solves(problem, optimum, method, one_basin=True)
    assert problem.status == "optimal" and problem.solver_stats.extra_stats["nodes"] == 0


@pytest.mark.parametrize("power", [-1, -0.5, -2])
def test_maximised_negative_power(power):
    y = cp.Variable(2, bounds=[0, 2])
    problem = RatioProblem(cp.Maximize(np.array([5, 4]) @ (y + 1) ** power), [cp.sum(y) >= 2])
    assert problem.is_dfp()
    assert_solves(problem, 5 + 4 * 3.0**power)


def test_perspective_follows_its_parameters():
    noise, b, p = cp.Parameter(pos=True), cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(b @ cp.log(1 + p / (noise * b))), [cp.sum(b) <= 2, cp.sum(p) <= 3])
    for noise.value in (1.0, 1e-3):
        assert_solves(problem, 2 * np.log1p(1.5 / noise.value), "MN", one_basin=True)


def test_a_user_who_gets_no_bandwidth_leaves_the_formula_defined():
    b, p = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    rate = cp.multiply(b, cp.log1p(cp.multiply([8, 1], p) / b))
    assert_solves(RatioProblem(cp.Maximize(cp.sum(rate)), [cp.sum(b) <= 1, cp.sum(p) <= 1]), np.log(9))
    assert (b.value > 0).all()


def test_a_perspective_does_not_hide_a_pole():
    t = cp.Variable(bounds=[-1, 2])
    with pytest.raises(DFPError, match="changes sign"):
        RatioProblem(cp.Minimize(t * cp.exp(1 / t))).solve()


def test_a_saturation_does_not_hide_a_pole():
    x = cp.Variable(bounds=[-3, 2])
    with pytest.raises(DFPError, match="denominator must be positive"):
        RatioProblem(cp.Maximize((cp.exp(x) - 2) / (cp.exp(x) - 1.5))).solve()


def test_an_atom_that_cancels_keeps_its_domain():
    x = cp.Variable(bounds=[-3, 2])
    assert_solves(RatioProblem(cp.Minimize(x * x * x + cp.sqrt(x + 1) - cp.sqrt(x + 1))), -1.0)


def test_a_small_saturation_is_proved_relative_to_itself():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(cp.sqrt(x) / (cp.sqrt(x) + 1e7))), [cp.sum(x) <= 2])
    assert_solves(problem, 2 / (1 + 1e7))


def test_a_slightly_indefinite_quadratic_is_not_taken_for_convex():
    x = cp.Variable(2, bounds=[-1e4, 1e4])
    problem = RatioProblem(cp.Minimize(x[0] * x[0] + 2.00000002 * x[0] * x[1] + x[1] * x[1]))
    assert not problem.is_dfp()
    problem.solve("local")
    assert problem.bound is None or problem.bound <= -1.999  # the minimum is -2


def test_information_ratio_typed_with_matrix_products():
    w, benchmark = cp.Variable(4), np.full(4, 0.25)
    ratio = (MEAN @ (w - benchmark) - 0.01) / cp.sqrt((w - benchmark).T @ COV @ (w - benchmark))
    plain = (MEAN @ (w - benchmark) - 0.01) / cp.norm(np.linalg.cholesky(COV).T @ (w - benchmark))
    limits = [cp.sum(w) == 1, w >= 0]
    optimum = RatioProblem(cp.Maximize(plain), limits).solve()
    assert_solves(RatioProblem(cp.Maximize(ratio), limits), optimum, "MN", one_basin=True)


def test_total_over_interference_is_one_plus_a_ratio():
    x = cp.Variable(2, bounds=[0, 2])
    total = (cp.sqrt(x[0]) + x[1] ** 2 + 1) / (x[1] ** 2 + 1)
    problem = RatioProblem(cp.Maximize(total), [x[0] <= x[1]])
    assert problem.is_dfp()
    assert_solves(problem, grid_max(lambda a: 1 + a**0.5 / (a * a + 1), [(0, 2)]), "MN", one_basin=True)


def test_omega_ratio():
    returns, w = np.random.default_rng(0).normal([0.01, 0.02], [0.03, 0.08], (40, 2)), cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(cp.pos(returns @ w)) / cp.sum(cp.neg(returns @ w))), [cp.sum(w) == 1])

    def omega(a):
        r = np.outer(returns[:, 0], a) + np.outer(returns[:, 1], 1 - a)
        return r.clip(0).sum(axis=0) / (-r).clip(0).sum(axis=0)

    assert_solves(problem, grid_max(omega, [(0, 1)]), "MN", one_basin=True)
