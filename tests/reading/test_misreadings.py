"""Spellings that are easy to read as another model, and then to prove something false about."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from scipy.optimize import lsq_linear

from cvxratio import DFPError, RatioProblem

from ..models import assert_solves


@pytest.mark.parametrize("impedance", [lambda w: 1 + 1j * w, lambda w: 1j * w, lambda w: 1 / (1 + 1j * w)])
def test_a_complex_function_of_a_real_parameter(impedance):
    w, v = cp.Parameter(), cp.Variable(bounds=[0, 4])
    problem = RatioProblem(cp.Minimize(v), [cp.abs(v / impedance(w)) >= 1])
    for w.value in (2.0, 3.0):
        assert_solves(problem, abs(impedance(w.value)), "global")


def test_the_real_part_of_a_parameter_weights_a_square():
    h, x = cp.Parameter(complex=True, value=1 + 2j), cp.Variable()
    assert_solves(RatioProblem(cp.Maximize(x), [cp.sqrt(cp.real(h) * x**2 + 1) <= 2]), np.sqrt(3))


def test_constants_that_cvxpy_takes_for_imaginary():
    x, a, b = cp.Variable(bounds=[0, 9]), 9e-6 + 2e-5j, -9e-6 + 2e-5j
    assert_solves(RatioProblem(cp.Minimize(x), [cp.abs(a * x / b) >= 1]), 1.0, "global")
    assert_solves(RatioProblem(cp.Maximize(x), [cp.norm(cp.hstack([a * x / b, x])) <= 2]), np.sqrt(2))


def test_a_large_form_of_rank_one_whose_arguments_share_variables():
    A, q = np.random.default_rng(1).random((30, 3)), cp.Variable(3)
    limits = [cp.quad_form(A @ q, np.ones((30, 30))) >= 1, cp.norm(q) <= 0.1]
    assert_solves(RatioProblem(cp.Minimize(cp.norm1(q)), limits), 1 / A.sum(axis=0).max(), "global")


def test_a_square_whose_weight_is_zero():
    a, c, d = (cp.Variable(2, bounds=[1, 2]) for _ in range(3))
    assert_solves(RatioProblem(cp.Minimize(d @ (cp.multiply([0, 1], a**2) / c**2))), 0.25, "global")


@pytest.mark.parametrize(
    ("fee", "price", "budget"), [(250, 0.1, 250.7), (1200, 4.1, 1228.7), (1e6, 1 / 3, 1e6 + 7 / 3)]
)
def test_a_budget_that_seven_units_use_up(fee, price, budget):
    n = cp.Variable(integer=True)
    assert fee + price * 7 <= budget
    assert_solves(RatioProblem(cp.Maximize(n), [fee + price * n <= budget]), 7)
    assert_solves(RatioProblem(cp.Maximize(n), [fee + price * n <= budget - 1e-6]), 6)
    problem = RatioProblem(cp.Maximize(n + cp.sqrt(budget - (fee + price * n)) / 100), [n >= 0])
    assert problem.solve() == pytest.approx(7, rel=1e-4)


@pytest.mark.parametrize(
    ("limit", "most"),
    [
        (lambda n: cp.abs(250 + 0.1 * n) <= 250.7, 7),
        (lambda n: 250 + 0.1 * cp.pos(n - 3) <= 250.7, 10),
        (lambda n: 100 + 1 / (3001 - n) <= 100.1, 2991),
        (lambda n: 1 - 1 / (3001 - n) >= 0.9995, 1001),
        (lambda n: (3000 - n) / (3001 - n) >= 0.9995, 1001),
    ],
)
def test_an_integer_that_meets_a_limit_exactly_through_an_atom(limit, most):
    n = cp.Variable(integer=True, bounds=[0, 3000], value=most)
    assert limit(n).violation() == 0
    assert_solves(RatioProblem(cp.Maximize(n), [limit(n)]), most, "global", warm_start=False)


def test_nearly_singular_normal_equations():
    t = np.linspace(0, 1, 30)
    X, y = np.vander(t, 13), np.sin(3 * t) + 0.3 * np.random.default_rng(1).normal(size=30)
    w, least = cp.Variable(13, bounds=[-3, 3]), 2 * lsq_linear(X, y, (-3, 3), method="bvls").cost
    assert_solves(RatioProblem(cp.Minimize(w @ (X.T @ X @ w - 2 * X.T @ y) + y @ y)), least)


def test_the_root_of_a_long_sum_and_one_square():
    w, s = cp.Variable(60, nonneg=True), cp.Variable(bounds=[1, 2])
    root = cp.sqrt(np.linspace(1, 2, 60) @ w + s**2)
    assert_solves(RatioProblem(cp.Minimize(root), [cp.sum(w) == 1]), np.sqrt(2), "global")


def test_an_indicator_may_not_be_an_alternative():
    x = cp.Variable()
    for optional in (cp.minimum(indicator([x >= 2]), 1), -cp.maximum(-indicator([x >= 2]), -1)):
        with pytest.raises(DFPError, match="indicator's constraints always hold"):
            RatioProblem(cp.Minimize(x**2 + optional)).solve()
    assert_solves(RatioProblem(cp.Minimize(cp.maximum(x**2 + indicator([x >= 2]), 1))), 4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_domain_settles_a_sign_whichever_term_comes_first(order):
    x, y = cp.Variable(bounds=[1, 2]), cp.Variable(bounds=[-2, 2])
    first, second = [x / (1 + y**2), x * cp.inv_pos(y**2 - 1)][::order]
    assert_solves(RatioProblem(cp.Minimize(first + second)), 1 / 5 + 1 / 3, "global")
