"""safeguard=False is the paper as printed, faults included."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from cvxratio import RatioProblem

from ..models import (
    assert_feasible,
    assert_solves,
    linear_data,
    linear_interior,
    linear_problem,
    paper_problem_1,
    paper_problem_2,
    solve_quietly,
    two_basins,
)

CENTERS = np.array([[1.0, -1.0], [-2.0, 0.5], [0.0, 2.0]])
SLOPES = np.array([[1.0, 0.3], [-0.6, 0.8], [0.2, -0.9]])


def printed_iterates(parts, argmin, start, method, count, xi=0.5, epsilon=0.1):
    """(value, norm of psi, step) at each iterate of Algorithm MN or N. `argmin(beta, u)` solves (10)."""

    def at(alpha):
        f, h = parts(argmin(*alpha))
        return np.linalg.norm([alpha[0] * h - f, alpha[1] * h - 1]), np.array([f / h, 1 / h])

    f, h = parts(start)
    alpha, step, rows = np.array([f / h, 1 / h]), None, []
    while True:
        norm, newton = at(alpha)
        rows.append((newton[0].sum(), norm, step))
        if norm <= 1e-6 or len(rows) == count:
            return rows
        step = 1.0
        while method == "MN" and at(alpha + step * (newton - alpha))[0] > (1 - epsilon * step) * norm:
            step *= xi
        alpha = alpha + step * (newton - alpha)


def quadratic_parts(x):
    return ((x - CENTERS) ** 2).sum(axis=1) + 1, SLOPES @ x + 4


def quadratic_argmin(beta, u):
    free = (u @ CENTERS + (u * beta) @ SLOPES / 2) / u.sum()
    return free * min(1, 3.5 / np.linalg.norm(free))


def quadratic_problem(start):
    x = cp.Variable(2, value=start)
    numerators = [cp.sum_squares(x - center) + 1 for center in CENTERS]
    return RatioProblem.from_ratios(numerators, SLOPES @ x + 4, [cp.norm(x) <= 3.5])


def assert_same_iterates(history, expected):
    assert len(history) == len(expected)
    for row, (value, norm, step) in zip(history, expected, strict=True):
        assert row.value == pytest.approx(value, rel=1e-6)
        assert row.residual == pytest.approx(norm, rel=1e-4, abs=1e-7)
        assert row.step == step


@pytest.mark.parametrize(
    ("method", "constants"), [("N", {}), ("MN", {}), ("MN", {"xi": 0.8, "epsilon": 0.3})], ids=["N", "MN", "MN-xi"]
)
@pytest.mark.parametrize("start", [[0.0, 0.0], [2.5, -2.0], [-3.0, -1.0]])
def test_iterates_match_the_printed_algorithm(start, method, constants):
    expected = printed_iterates(quadratic_parts, quadratic_argmin, np.array(start), method, 100, **constants)
    problem = quadratic_problem(start)
    solve_quietly(problem, method, safeguard=False, **constants)
    assert problem.status == "stationary"
    assert_same_iterates(problem.history, expected)


def test_line_search_takes_the_printed_steps():
    def parts(x):
        return x, x**2 + 1

    def argmin(beta, u):
        w = u * beta
        first = np.clip((u[0] - u[1] + 2 * w[1]) / (2 * w.sum()), 0, 1)
        return np.array([first, 1 - first])

    start = np.array([0.9, 0.1])
    expected = printed_iterates(parts, argmin, start, "MN", 5, xi=0.7, epsilon=0.95)
    assert any(step not in (None, 1) for _, _, step in expected)
    problem = paper_problem_2()
    problem.variables()[0].value = start
    with pytest.warns(UserWarning, match="max_iters"):
        problem.solve("MN", safeguard=False, xi=0.7, epsilon=0.95, max_iters=5)
    assert_same_iterates(problem.history, expected)
    assert problem.history[-1].solves > len(expected)


def test_newton_cycles_between_vertices_as_printed():
    def parts(x):
        return np.array([x[0] + 1, 2 * x[1] + 1]), np.array([x[1] + 0.5, x[0] + 0.2])

    def argmin(beta, u):
        return linprog([u[0] - u[1] * beta[1], 2 * u[1] - u[0] * beta[0]], bounds=[(0, 4), (0, 3)]).x

    problem = linear_interior()
    problem.variables()[0].value = start = np.array([1.0, 1.0])
    with pytest.warns(UserWarning, match="max_iters"):
        problem.solve("N", safeguard=False, max_iters=8)
    assert problem.status == "user_limit"
    assert_same_iterates(problem.history, printed_iterates(parts, argmin, start, "N", 8))
    assert problem.value <= min(row.value for row in problem.history)


def test_line_search_stalls_as_printed_and_the_safeguard_converges():
    problem = linear_interior()
    problem.variables()[0].value = [1.0, 1.0]
    with pytest.warns(UserWarning, match="stalled.*safeguard=True"):
        problem.solve("MN", safeguard=False)
    assert problem.status == "stalled"
    assert_feasible(problem)
    assert_solves(problem, linear_interior.optimum, "MN", one_basin=True)


@pytest.mark.parametrize("method", ["MN", "N", "projection"])
def test_counterexample_has_a_zero_of_psi_that_is_not_optimal(method):
    problem = two_basins()
    assert solve_quietly(problem, method, safeguard=False) == pytest.approx(1.0)
    assert problem.status == "stationary"
    assert problem.history[-1].residual == pytest.approx(0, abs=1e-8)
    assert_solves(problem, 0.5)
    assert problem.variables()[0].value == pytest.approx(1.0)


@pytest.mark.parametrize("method", ["MN", "N", "projection"])
@pytest.mark.parametrize("model", [paper_problem_1, paper_problem_2], ids=["1", "2"])
def test_published_problems_from_the_origin(model, method):
    problem = model()
    problem.variables()[0].value = np.zeros(2)
    assert_solves(problem, model.optimum, method, one_basin=True, safeguard=False)
    assert problem.history[-1].residual <= 1e-6 < problem.history[-2].residual


def test_convergence_on_problem_1_is_linear():
    problem = paper_problem_1()
    problem.variables()[0].value = np.zeros(2)
    assert solve_quietly(problem, "MN", safeguard=False) == pytest.approx(0.5958, abs=5e-5)
    residuals = np.array([row.residual for row in problem.history[4:10]])
    assert residuals[1:] / residuals[:-1] == pytest.approx(0.33, abs=0.02)


def test_projection_steps_along_psi():
    problem = quadratic_problem([2.5, -2.0])
    solve_quietly(problem, "projection", safeguard=False)
    f, h = quadratic_parts(np.array([2.5, -2.0]))
    beta, u = f / h, 1 / h
    for row in problem.history:
        if row.step is not None:
            beta, u = beta - row.step * (beta * h - f), u - row.step * (u * h - 1)
        f, h = quadratic_parts(quadratic_argmin(beta, u))
        assert row.value == pytest.approx((f / h).sum(), rel=1e-6)


@pytest.mark.filterwarnings("ignore:The solve")
@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("seed", range(3))
def test_printed_method_reports_the_point_that_it_leaves(seed, sense):
    F, f, H, h, _ = linear_data(seed)
    problem = linear_problem(seed, sense)
    value = problem.solve("MN", safeguard=False)
    x = problem.variables()[0].value
    assert problem.status in ("stationary", "stalled")
    assert value == pytest.approx(np.sum((F @ x + f) / (H @ x + h)))
    assert_feasible(problem)
