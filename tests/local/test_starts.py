"""Warm, infeasible, partial and random starts."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import (
    LOCAL_METHODS,
    METHODS,
    assert_solves,
    denominators_touch_zero,
    energy_efficiency,
    linear_problem,
    name_of,
    nonsmooth_over_concave,
    paper_problem_1,
    solve_quietly,
    two_basins,
)


@pytest.mark.parametrize("method", LOCAL_METHODS)
@pytest.mark.parametrize(("start", "value"), [(0.1, 1.0), (0.9, 0.5)])
def test_start_decides_the_basin(method, start, value):
    problem = two_basins()
    problem.variables()[0].value = start
    assert solve_quietly(problem, method) == pytest.approx(value)


def test_cold_start_ignores_the_values():
    values = []
    for start in (0.1, 0.9, None):
        problem = two_basins()
        problem.variables()[0].value = start
        values.append(solve_quietly(problem, "MN", warm_start=False))
    assert values[0] == values[1] == values[2]


@pytest.mark.parametrize("method", ["MN", "QT", "projection", "global"])
@pytest.mark.parametrize("start", [[5, 5], [-0.5, -0.5], [-7, 3], [1e12, -1e12], [0, 1]], ids=str)
def test_start_need_not_be_feasible_or_in_the_domain(start, method):
    for model in (paper_problem_1, nonsmooth_over_concave):
        problem = model()
        problem.variables()[0].value = np.array(start, dtype=float)
        assert_solves(problem, model.optimum, method, model.one_basin)


@pytest.mark.parametrize("method", METHODS)
def test_start_on_a_pole(method):
    problem = denominators_touch_zero()
    problem.variables()[0].value = np.array([0.0, 1.0])
    assert_solves(problem, 4.0, method, one_basin=True)


def test_only_some_variables_have_values():
    x, y = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[1, 2])
    problem = RatioProblem(cp.Minimize(x / (x + 1) + 2 * (1 - x) / (2 - x) + 1 / y))
    for x.value, expected in [(0.1, 1.5), (0.9, 1.0)]:
        y.value = None
        assert solve_quietly(problem, "MN") == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The solve stopped")
@pytest.mark.parametrize("method", LOCAL_METHODS)
@pytest.mark.parametrize("max_iters", [1, None])
def test_never_worse_than_a_feasible_start(method, max_iters):
    for seed, sense, sign in [(0, "min", 1), (1, "min", 1), (2, "max", -1), (3, "max", -1)]:
        problem = linear_problem(seed, sense)
        problem.variables()[0].value = np.random.default_rng(seed).dirichlet(np.ones(4))
        before = problem.objective.value
        assert sign * problem.solve(method, max_iters=max_iters) <= sign * before


@pytest.mark.parametrize("model", [paper_problem_1, energy_efficiency, nonsmooth_over_concave], ids=name_of)
def test_restart_from_the_answer_ends_at_once(model):
    problem = model()
    first = solve_quietly(problem, "MN")
    assert solve_quietly(problem, "MN") == pytest.approx(first, rel=1e-6)
    assert problem.solver_stats.num_iters <= 2


@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_best_of_several_starts_wins(method):
    problem = two_basins()
    assert solve_quietly(problem, method, starts=8) == pytest.approx(0.5)
    assert problem.status == "stationary"


def test_seed_decides_the_random_starts():
    def values(seed):
        problem = paper_problem_1()
        solve_quietly(problem, "MN", starts=3, seed=seed)
        return [row.value for row in problem.history]

    assert values(1) == values(1) != values(2)


@pytest.mark.parametrize("seed", [0, None])
def test_global_generator_is_untouched(seed):
    before = np.random.get_state()
    solve_quietly(paper_problem_1(), starts=4, seed=seed)
    np.testing.assert_equal(np.random.get_state(), before)
