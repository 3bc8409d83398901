"""dual_value on the user's constraints satisfies the Karush-Kuhn-Tucker conditions of the ratio problem."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import METHODS, linear_data, paper_problem_2, solve_quietly, two_basins


@pytest.mark.parametrize("method", METHODS)
def test_closed_form(method):
    budget, signs = paper_problem_2.check(method, tol=1e-9).constraints
    assert budget.dual_value == pytest.approx(0.75 / 1.25**2, abs=1e-4)
    assert signs.dual_value == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize(("method", "solver"), [("MN", None), ("QT", None), ("global", None), ("MN", "SCS")])
@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
@pytest.mark.parametrize("seed", range(2))
def test_conditions_hold_for_linear_ratios(seed, sense, sign, method, solver):
    F, f, H, h, A = linear_data(seed)
    x = cp.Variable(4)
    rows, signs, total = A @ x <= 1, x >= 0, x[0] + x[1] == 0.5
    problem = RatioProblem.from_ratios(F @ x + f, H @ x + h, [rows, signs, total], sense=sense)
    solve_quietly(problem, method, solver=solver, tol=1e-8)
    v = x.value
    gradient = sign * (F.T - H.T * (F @ v + f) / (H @ v + h)) @ (1 / (H @ v + h))
    balance = gradient + A.T @ rows.dual_value - signs.dual_value + total.dual_value * np.array([1, 1, 0, 0])
    assert balance == pytest.approx(np.zeros(4), abs=1e-5)
    assert min(rows.dual_value.min(), signs.dual_value.min()) >= -1e-9
    assert rows.dual_value @ (1 - A @ v) + signs.dual_value @ v == pytest.approx(0, abs=1e-6)


LIMITS = {
    "bound": lambda x, c: x[1] <= 0.5 + c,
    "scaled_bound": lambda x, c: 1e3 * x[1] <= 500 + c,
    "ball": lambda x, c: cp.norm(x) <= 0.7 + c,
    "quadratic": lambda x, c: cp.sum_squares(x) <= 0.5 + c,
    "logarithm": lambda x, c: 0.8 - c <= cp.log(3 - cp.sum(x)),
    "equality": lambda x, c: x[0] - x[1] == 0.4 + c,
    "ratio": lambda x, c: (x[1] + 1) / (x[0] + 2) <= 0.5 + c,
    "curved_ratio": lambda x, c: cp.sum_squares(x) / (x[0] + 2) <= 0.2 + c,
    "ratio_equality": lambda x, c: (x[1] + 1) / (x[0] + 2) == 0.5 + c,
    "log_of_a_ratio": lambda x, c: 1 - c <= cp.log1p((x[0] + 2) / (x[1] + 0.8)),
    "maximum_of_ratios": lambda x, c: cp.max(x / (x[::-1] + 2)) <= 0.2 + c,
    "sum_of_ratios": lambda x, c: cp.sum(x / (x[::-1] + 2)) <= 0.4 + c,
}


@pytest.mark.parametrize("method", ["MN", "global"])
@pytest.mark.parametrize("name", LIMITS)
def test_dual_is_the_slope_of_the_optimal_value(name, method):
    x, slack = cp.Variable(2, bounds=[0, 3]), cp.Parameter()
    limit = LIMITS[name](x, slack)
    problem = RatioProblem(cp.Maximize(x[0] / (x[0] ** 2 + 1) + 2 * x[1] / (x[1] ** 2 + 1)), [limit])
    step, values = 1.0 if name == "scaled_bound" else 1e-3, []
    for slack.value in (-step, step, 0.0):
        values.append(solve_quietly(problem, method, tol=1e-9))
    assert abs(limit.dual_value) > 1e-4
    assert limit.dual_value == pytest.approx((values[1] - values[0]) / (2 * step), rel=2e-3)


CONES = {
    "matrix": lambda X: np.array([[1.0, 0.2], [0.6, 3.0]]) >= X,
    "matrix_equality": lambda X: X[:, :1] == np.array([[1.0], [0.3]]),
    "NonNeg": lambda X: cp.NonNeg(1 - X[0]),
    "SOC": lambda X: cp.SOC(X[0, 0] - 1, X[1]),
    "SOC_columns": lambda X: cp.SOC(np.array([1.0, 2.0]), X, axis=0),
    "SOC_rows": lambda X: cp.SOC(np.array([1.0, 2.0]), X, axis=1),
    "PSD": lambda X: X >> 0,
    "ExpCone": lambda X: cp.ExpCone(X[0], X[1], cp.Constant(np.array([2.0, 1.5]))),
    "PowCone3D": lambda X: cp.PowCone3D(X[1], cp.Constant(np.array([0.5, 0.2])), X[0], 0.4),
}


@pytest.mark.parametrize("name", CONES)
def test_duals_have_the_shapes_and_values_that_cvxpy_gives(name):
    X, y = cp.Variable((2, 2)), cp.Variable(bounds=[1, 2])
    numerator, cone = cp.sum_squares(X - np.array([[2.0, 3.0], [1.0, 0.5]])) + 1, CONES[name](X)
    cp.Problem(cp.Minimize(numerator / 2), [cone]).solve(solver="CLARABEL")
    expected = [variable.value for variable in cone.dual_variables]
    solve_quietly(RatioProblem(cp.Minimize(numerator / y), [cone]), "MN", tol=1e-9, warm_start=False)
    for variable, dual in zip(cone.dual_variables, expected, strict=True):
        assert np.shape(variable.value) == np.shape(dual)
        assert variable.value == pytest.approx(dual, abs=1e-3)


def test_duals_belong_to_the_point_that_the_proof_found():
    problem = two_basins.check("global")
    assert [constraint.dual_value for constraint in problem.constraints] == pytest.approx([0, 1.75], abs=1e-6)


def test_duals_of_an_earlier_solve_do_not_linger():
    x, most = cp.Variable(), cp.Parameter(value=2.0)
    problem = RatioProblem(cp.Minimize(1 / x), [x >= 1, x <= most])
    solve_quietly(problem)
    assert problem.constraints[1].dual_value == pytest.approx(0.25, abs=1e-4)
    most.value = 0.5
    solve_quietly(problem)
    assert problem.constraints[1].dual_value is None
