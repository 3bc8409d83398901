"""Products, and atoms on the wrong side: proofs by search, and honest endings where there is none."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import entr, logsumexp

from cvxratio import RatioProblem

from ..models import assert_solves, assert_sound, grid_max, grid_min, solve_quietly, solve_unbounded

# Convex functions on 0.1 <= x <= 2, in CVXPY and in NumPy.
ATOMS = {
    "square": (lambda x: cp.sum_squares(x - 0.8), lambda a, b: (a - 0.8) ** 2 + (b - 0.8) ** 2),
    "norm": (lambda x: cp.norm(x - 1), lambda a, b: np.hypot(a - 1, b - 1)),
    "abs": (lambda x: cp.norm1(x - 1), lambda a, b: abs(a - 1) + abs(b - 1)),
    "max": (lambda x: cp.max(x), np.maximum),
    "exp": (lambda x: cp.exp(x[0] - x[1]), lambda a, b: np.exp(a - b)),
    "log": (lambda x: -cp.log(x[0] + x[1]), lambda a, b: -np.log(a + b)),
    "root": (lambda x: -cp.sum(cp.sqrt(x)), lambda a, b: -(a**0.5) - b**0.5),
    "entr": (lambda x: -cp.sum(cp.entr(x)), lambda a, b: -entr(a) - entr(b)),
    "kl_div": (lambda x: cp.kl_div(x[0], x[1]), lambda a, b: a * np.log(a / b) - a + b),
    "quad_over_lin": (lambda x: cp.quad_over_lin(x[0], x[1] + 1), lambda a, b: a * a / (b + 1)),
    "logistic": (lambda x: cp.logistic(3 * x[0] - x[1]), lambda a, b: np.logaddexp(0, 3 * a - b)),
    "log_sum_exp": (cp.log_sum_exp, lambda a, b: logsumexp([a, b], axis=0)),
    "geo_mean": (lambda x: -cp.geo_mean(x), lambda a, b: -np.sqrt(a * b)),
}


@pytest.mark.parametrize("name", ATOMS)
def test_maximised_convex_atom(name):
    typed, formula = ATOMS[name]
    x = cp.Variable(2, bounds=[0.1, 2])
    problem = RatioProblem(cp.Maximize(typed(x) - 0.4 * cp.sum_squares(x - [1.2, 0.7]) + 3))
    optimum = grid_max(lambda a, b: formula(a, b) - 0.4 * ((a - 1.2) ** 2 + (b - 0.7) ** 2) + 3, [(0.1, 2)] * 2)
    assert not problem.is_dfp() and "wrong side: a local step linearises it" in problem.explain()
    assert_solves(problem, optimum)


def test_s_shaped_curves_leave_a_channel_out():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(np.array([9, 6]) @ (x**2 / (x**2 + np.array([9, 4])))), [cp.sum(x) <= 3])
    optimum = grid_max(lambda a: 9 * a**2 / (a**2 + 9) + 6 * (3 - a) ** 2 / ((3 - a) ** 2 + 4), [(0, 3)])
    assert_solves(problem, optimum)


def test_a_start_at_the_saddle_of_a_product_is_left():
    x = cp.Variable(2, bounds=[-1, 1])
    assert_solves(RatioProblem(cp.Minimize(x[0] * x[1])), -1.0, "local", one_basin=True)


def test_dual_of_a_limit_on_a_product():
    x = cp.Variable(2, bounds=[0, 10])
    area = x[0] * x[1] >= 4
    assert_solves(RatioProblem(cp.Minimize(x[0] + 4 * x[1]), [area]), 8.0)
    assert area.dual_value == pytest.approx(1.0, rel=1e-3)  # the cost is 4 * sqrt(area)


def test_an_atom_on_both_sides_keeps_its_convex_constraint():
    x = cp.Variable(2)
    length = cp.norm(x)
    problem = RatioProblem(cp.Minimize(cp.norm1(x - [0.3, 0.1]) - 2 * length), [length <= 2])
    angles = [(0, 2 * np.pi)]
    assert_solves(problem, grid_min(lambda t: abs(2 * np.cos(t) - 0.3) + abs(2 * np.sin(t) - 0.1) - 4, angles))


@pytest.mark.parametrize(
    ("typed", "formula"),
    [
        (lambda X: cp.prod(X), np.prod),
        (lambda X: cp.prod(X, axis=0) @ [1, 2, 3], lambda X: X.prod(axis=0) @ [1, 2, 3]),
        (lambda X: cp.prod(X, axis=1) @ [1, 2], lambda X: X.prod(axis=1) @ [1, 2]),
        (lambda X: cp.cumprod(X, axis=1)[1] @ [1, 2, 3], lambda X: X.cumprod(axis=1)[1] @ [1, 2, 3]),
        (lambda X: (X.T @ X)[0, 2] + (X @ X[0])[1], lambda X: (X.T @ X)[0, 2] + (X @ X[0])[1]),
        (lambda X: cp.multiply(X, X[1])[0, 1], lambda X: X[0, 1] * X[1, 1]),
    ],
)
def test_products_of_every_shape(typed, formula):
    lower = np.array([[1.0, 2, 3], [4, 5, 6]])
    assert_solves(RatioProblem(cp.Minimize(typed(cp.Variable((2, 3), bounds=[lower, lower + 1])))), formula(lower))


def test_complex_product():
    z = cp.Variable(2, complex=True)
    problem = RatioProblem(cp.Maximize(cp.imag(z[0] * cp.conj(z[1]) * (3 + 4j))), [cp.abs(z) <= 1])
    assert_solves(problem, 5.0, "local", one_basin=True)


def test_f1_score_against_enumeration():
    hits, misses = np.array([9, 4, 7, 1, 6, 3]), np.array([2, 9, 7, 12, 1, 8])

    def f1(x):
        precision, recall = hits @ x / ((hits + misses) @ x), hits @ x / hits.sum()
        return 2 * precision * recall / (precision + recall)

    x = cp.Variable(6, boolean=True)
    best = max(f1(np.array(choice)) for choice in itertools.product([0, 1], repeat=6) if any(choice))
    assert_solves(RatioProblem(cp.Maximize(f1(x)), [cp.sum(x) >= 1]), best)


def test_infeasible_only_through_a_product():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Minimize(x[0]), [cp.sum(x) <= 2, x[0] * x[1] >= 1.01])
    assert solve_quietly(problem) == np.inf and problem.status == "infeasible"


def test_unbounded_through_a_product():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(x[0] * x[1]), [x[0] <= 2 * x[1]])
    assert solve_unbounded(problem) == np.inf and problem.status == "unbounded"


def test_an_atom_with_no_envelope_gives_no_proof_and_says_so():
    Q = cp.Variable((2, 2), PSD=True, name="Q")
    problem = RatioProblem(cp.Minimize(cp.log_det(np.eye(2) + Q)), [cp.trace(Q) == 2])
    assert "without an envelope" in problem.explain()
    with pytest.warns(UserWarning, match="log_det.*no envelope"):
        problem.solve("global")
    assert problem.status == "stationary" and problem.value == pytest.approx(np.log(3), rel=1e-5)


def test_a_sign_that_only_a_nonconvex_constraint_gives():
    x = cp.Variable(2, bounds=[0, 3])
    problem = RatioProblem(cp.Maximize(1 / (cp.sum(x) - 1)), [x[0] * x[1] >= 1])
    problem.solve()
    assert_sound(problem, 1.0)
    assert problem.value == pytest.approx(1.0, rel=1e-4)


def test_more_starts_find_the_best_basin_where_no_proof_is_in_reach():
    """Each of the variables has two wells, and the whole model is wrapped in an atom with no envelope."""
    x = cp.Variable(3, bounds=[-2, 2], value=[1.0, 1.0, 1.0])
    wells = cp.sum_squares(cp.square(x) - 1) + 0.3 * cp.sum(x)
    problem = RatioProblem(cp.Minimize(wells - 1e-9 * cp.lambda_max(cp.diag(x))))
    best = 3 * grid_min(lambda a: (a * a - 1) ** 2 + 0.3 * a, [(-2, 2)])
    assert problem.solve("local") > best + 1
    assert problem.solve() == pytest.approx(best, rel=1e-4)
    assert "starts" in {row.phase for row in problem.history}


def test_a_zero_on_the_diagonal_is_indefinite_in_any_units():
    u = cp.Variable(2, bounds=[np.array([-1, -1e4]), np.array([1, 1e4])])
    assert_solves(RatioProblem(cp.Minimize(cp.quad_form(u, np.array([[1, 1e-4], [1e-4, 0]])))), -1.0)


def test_a_tiny_indefinite_matrix_is_not_taken_for_semidefinite():
    x, tiny = cp.Variable(2, bounds=[0, 1]), 1e-11 * np.array([[1.0, 3], [3, 1]])
    assert_solves(RatioProblem(cp.Maximize(cp.quad_form(x, tiny))), 8e-11)
    assert_solves(RatioProblem(cp.Minimize(cp.sum_squares(x)), [cp.quad_form(x, tiny) >= 1e-11]), 0.25)


def test_the_argument_of_a_squared_denominator_may_change_sign():
    x, y = cp.Variable(bounds=[-3, 2]), cp.Variable(bounds=[1, 2])
    assert_solves(RatioProblem(cp.Minimize(y**2 / x**2)), 1 / 9)


def test_xexp_needs_no_declared_sign():
    x = cp.Variable(bounds=[0, 1])
    assert_solves(RatioProblem(cp.Maximize(cp.xexp(x) - 2 * x)), np.e - 2)


@pytest.mark.parametrize("start", [None, 1.0, 0.0])
def test_a_product_of_many_shares_needs_no_search(start):
    w = cp.Variable(12, nonneg=True, value=None if start is None else np.full(12, start))
    problem = RatioProblem(cp.Maximize(cp.prod(w)), [np.arange(1, 13) @ w <= 12])
    assert_solves(problem, 1 / np.arange(1.0, 13).prod(), "local", one_basin=True)
    assert problem.status == "optimal" and not problem.is_dfp()


def test_cobb_douglas_utility():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(3 * x[0] ** 0.6 * x[1] ** 2), [x[0] + 2 * x[1] <= 2.6])
    assert_solves(problem, 3 * 0.6**0.6)


@pytest.mark.parametrize("area", [1e-12, 1e18])
def test_a_floor_on_a_product_is_convex(area):
    x = cp.Variable(2, nonneg=True)
    assert_solves(RatioProblem(cp.Minimize(cp.sum(x)), [x[0] * x[1] >= area]), 2 * area**0.5)


def test_a_start_at_zero_is_not_the_end():
    x = cp.Variable(2, bounds=[-1, 1], value=[0.0, 0.0])
    assert_solves(RatioProblem(cp.Minimize(x[0] * x[1])), -1.0, "local", one_basin=True)
