"""Every method on models whose optima come from closed forms, grids and SciPy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares, linprog, minimize

from cvxratio import RatioProblem

from ..models import (
    LOCAL_METHODS,
    METHODS,
    SUMS,
    assert_solves,
    grid_max,
    grid_min,
    linear_data,
    linear_problem,
    name_of,
    solve_quietly,
)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", SUMS, ids=name_of)
def test_sum_of_ratios(model, method):
    model.check(method)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(5))
def test_linear_ratios_are_proved_against_a_grid(seed, sense):
    F, f, H, h, _ = linear_data(seed, variables=2)
    x = cp.Variable(2, bounds=[0, 2])

    def total(*point):
        point = np.stack(point, axis=-1)
        return ((point @ F.T + f) / (point @ H.T + h)).sum(axis=-1)

    optimum = (grid_min if sense == "min" else grid_max)(total, [(0, 2)] * 2)
    assert_solves(RatioProblem.from_ratios(F @ x + f, H @ x + h, sense=sense), optimum, "global")


@pytest.mark.parametrize("method", LOCAL_METHODS)
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_no_feasible_direction_improves_a_stationary_point(seed, sense, method):
    F, f, H, h, A = linear_data(seed, variables=8, ratios=5)
    problem = linear_problem(seed, sense, variables=8, ratios=5)
    value = solve_quietly(problem, method)
    x = problem.variables()[0].value
    gradient = (F.T - H.T * (F @ x + f) / (H @ x + h)) @ (1 / (H @ x + h)) * (1 if sense == "min" else -1)
    assert problem.status == "stationary"
    assert gradient @ x - linprog(gradient, A, np.ones(len(A))).fun <= 1e-5 * value


@pytest.mark.parametrize("method", METHODS)
def test_quadratic_over_linear_agrees_with_slsqp(method):
    random = np.random.default_rng(0)
    roots, q, c = random.normal(size=(4, 6, 6)), random.uniform(1, 2, (4, 6)), random.uniform(0.1, 1, (4, 6))
    matrices = roots @ roots.transpose(0, 2, 1)
    reference = minimize(
        lambda v: np.sum((matrices @ v @ v / 2 + q @ v) / (c @ v)),
        np.full(6, 2.0),
        method="SLSQP",
        bounds=[(1, 5)] * 6,
        tol=1e-12,
    )
    x = cp.Variable(6)
    total = sum((cp.quad_form(x, matrices[i]) / 2 + q[i] @ x) / (c[i] @ x) for i in range(4))
    assert_solves(RatioProblem(cp.Minimize(total), [x >= 1, x <= 5]), reference.fun, method, one_basin=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sense", ["min", "max"])
def test_single_ratio_is_proved_without_search(sense, method):
    F, f, H, h, A = linear_data(3, variables=12, ratios=1)
    sign = 1 if sense == "min" else -1
    charnes_cooper = linprog(sign * np.r_[F[0], f], np.c_[A, -np.ones(3)], np.zeros(3), [np.r_[H[0], h]], [1])
    problem = linear_problem(3, sense, variables=12, ratios=1)
    assert_solves(problem, sign * charnes_cooper.fun, method)
    assert problem.status == "optimal"
    assert problem.solver_stats.extra_stats["nodes"] == 0


@pytest.mark.parametrize("method", METHODS)
def test_model_without_a_ratio_takes_one_solve(method):
    x = cp.Variable(3)
    problem = RatioProblem(cp.Minimize(cp.sum_squares(x - [1, 2, 3]) / 2), [cp.sum(x) == 3])
    assert_solves(problem, 1.5, method)
    assert (problem.status, problem.solver_stats.extra_stats["solves"]) == ("optimal", 1)
    assert x.value == pytest.approx([0, 1, 2], abs=1e-6)
    assert problem.constraints[0].dual_value == pytest.approx(1, abs=1e-6)


def test_auto_does_not_begin_a_proof_that_is_out_of_reach():
    problem = linear_problem(0, variables=30, ratios=300)
    solve_quietly(problem, "MN")
    local_solves = problem.solver_stats.extra_stats["solves"]
    solve_quietly(problem, warm_start=False)
    assert problem.status == "stationary"
    assert problem.solver_stats.extra_stats["solves"] <= 2 * local_solves
    assert problem.bound is None or problem.bound <= problem.value


def test_a_fit_with_many_ratios_is_proved_without_a_search():
    r = np.random.default_rng(0)
    A, D, x = r.normal(size=(400, 6)), 0.1 * r.normal(size=(400, 6)), cp.Variable(6)
    seen = A.sum(axis=1) / (D.sum(axis=1) + 3) + r.normal(0, 0.002, 400)
    fit = least_squares(lambda v: A @ v / (D @ v + 3) - seen, np.ones(6), gtol=1e-14)
    problem = RatioProblem(cp.Minimize(cp.sum_squares(A @ x / (D @ x + 3) - seen)), [D @ x + 3 >= 0.1])
    assert_solves(problem, 2 * fit.cost)
    assert problem.solver_stats.extra_stats["nodes"] == 0
