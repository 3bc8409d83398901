"""Parameters may stand anywhere, and changing them compiles nothing anew."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from cvxratio import DFPError, RatioProblem
from cvxratio._reading.compiled import Compiled

from ..models import assert_solves, grid_min, solve_quietly

# Each gives a numerator, a denominator and constraints, from x and a scalar p that is a Parameter or a number.
PLACES = {
    "numerator_constant": lambda x, p: (x[0] + p, x[1] + 1, []),
    "numerator_slope": lambda x, p: (p * x[0] + 1, x[1] + 1, []),
    "denominator_slope": lambda x, p: (x[0] + 1, p * x[1] + 1, []),
    "both": lambda x, p: (p * x[0] + 1, x[1] + p, []),
    "product_of_parameters": lambda x, p: (p * (p * (x[0] + p)), x[1] + 1, []),
    "function_of_parameter": lambda x, p: (cp.exp(p) * x[0] + cp.sqrt(p), cp.log(1 + p) + x[1], []),
    "divisor": lambda x, p: (x[0] / p + 1, x[1] + 1 / p, []),
    "weight_of_an_atom": lambda x, p: (p * cp.norm(x - 1) + 1, p * cp.sqrt(x[1]) + 1, []),
    "inside_an_atom": lambda x, p: (cp.sum_squares(p * x - 1) + 1, cp.log(p * x[1] + 2), []),
    "inside_maximum": lambda x, p: (cp.maximum(x[0], p), cp.minimum(x[1], p) + 1, []),
    "inside_a_borrowed_atom": lambda x, p: (cp.sum_largest(x - p, 1) + 3, cp.geo_mean(x + p), []),
    "quad_form_matrix": lambda x, p: (cp.quad_form(x - 1, p * np.eye(2)) + 1, x[1] + 1, []),
    "root_of_squares": lambda x, p: (cp.sqrt(p * cp.sum_squares(x - 1) + p), x[1] + 1, []),
    "huber_threshold": lambda x, p: (cp.huber(4 - x[0], p), x[1] + 1, []),
    "constraint_limit": lambda x, p: (x[0] + 1, x[1] + 1, [cp.sum(x) == p]),
    "constraint_slope": lambda x, p: (x[0] + 1, x[1] + 1, [p * x[1] <= 1]),
    "cone": lambda x, p: (x[0] + 1, x[1] + 1, [cp.SOC(p * x[0], x[1:])]),
    "limit_on_a_ratio": lambda x, p: (x[0] + 1, x[1] + 1, [(x[0] + 2) / (x[1] + 1) >= p]),
}


@pytest.mark.parametrize("place", PLACES)
def test_parameter_gives_what_its_value_would(place):
    def build(p):
        x = cp.Variable(2)
        f, h, constraints = PLACES[place](x, p)
        return RatioProblem(cp.Minimize(f / h + x[1] / (x[0] + 4)), [x >= 0, x <= 2, *constraints])

    p = cp.Parameter(nonneg=True)
    problem = build(p)
    for p.value in (1.5, 2.5, 1.0):
        assert_solves(problem, solve_quietly(build(float(p.value)), gap_rel=1e-6))


def test_sign_of_a_parameter_may_change_between_solves():
    x, w, d = cp.Variable(2, bounds=[0, 2]), cp.Parameter(2), cp.Parameter()
    problem = RatioProblem(cp.Minimize(w @ ((x + 1) / (x[::-1] + d))))
    for w.value, d.value in [([1, 2], 1), ([-1, 2], 1), ([0, 2], -3), ([1, -2], -3), ([1, 2], 1)]:
        optimum = grid_min(
            lambda a, b: w.value[0] * (a + 1) / (b + d.value) + w.value[1] * (b + 1) / (a + d.value), [(0, 2)] * 2
        )
        assert_solves(problem, optimum)


def test_rules_are_checked_again_for_new_values():
    x, weight, shift = cp.Variable(bounds=[0, 2]), cp.Parameter(value=1.0), cp.Parameter(value=1.0)
    problem = RatioProblem(cp.Minimize(weight * ((x**2 + 1) / (x + shift))))
    for parameter in (weight, shift):
        parameter.value = -1.0
        assert not problem.is_dfp()
        with pytest.raises(DFPError):
            problem.solve("MN")
        parameter.value = 1.0
        assert_solves(problem, 8**0.5 - 2)


def test_parameter_may_empty_the_feasible_set_and_refill_it():
    x, budget = cp.Variable(2), cp.Parameter()
    problem = RatioProblem.from_ratios([1, 4], x, [x >= 0.1, cp.sum(x) <= budget])
    for budget.value, expected in [(1, 9), (0.1, np.inf), (3, 3)]:
        assert solve_quietly(problem) == pytest.approx(expected, rel=1e-4)


def test_value_changed_in_place_is_seen():
    x, w = cp.Variable(2, nonneg=True), cp.Parameter(2, value=np.array([1.0, 4.0]))
    problem = RatioProblem.from_ratios(w, x, [cp.sum(x) <= 1])
    assert_solves(problem, 9.0)
    w.value[1] = 9.0
    assert_solves(problem, 16.0)


@pytest.mark.parametrize("method", ["MN", "auto"])
def test_matrix_parameters(method):
    w, mean, cov = cp.Variable(3), cp.Parameter(3), cp.Parameter((3, 3), PSD=True)
    problem = RatioProblem(cp.Maximize(mean @ w / cp.sqrt(cp.quad_form(w, cov))), [cp.sum(w) == 1])
    for seed in range(3):
        random = np.random.default_rng(seed)
        root = random.normal(size=(3, 3)) / 4 + np.eye(3)
        mean.value, cov.value = random.uniform(1, 2, 3), root @ root.T
        assert_solves(problem, np.sqrt(mean.value @ np.linalg.solve(cov.value, mean.value)), method, one_basin=True)


def test_sparse_parameter():
    x, A = cp.Variable(2, nonneg=True), cp.Parameter((2, 2), sparsity=([0, 1], [1, 0]))
    problem = RatioProblem(cp.Minimize(cp.sum(1 / (A @ x))), [cp.sum(x) <= 1])
    for values, expected in [([1, 1], 4), ([1, 0.25], 9)]:
        A.value_sparse = sp.coo_array((np.array(values, dtype=float), ([0, 1], [1, 0])), shape=(2, 2))
        assert solve_quietly(problem) == pytest.approx(expected, rel=1e-4)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)

    def counted(*args, **keywords):
        calls.append(name)
        return original(*args, **keywords)

    monkeypatch.setattr(owner, name, counted)
    return calls


def parametrised_problem():
    x, shift = cp.Variable(2), cp.Parameter(2, value=[1.0, 2.0])
    total = (cp.sum_squares(x - shift) + 1) / (x[0] + shift[1]) + (cp.norm(x) + 1) / (x[1] + 1)
    return RatioProblem(cp.Minimize(total), [x >= 0, x <= 3]), shift


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
def test_model_is_compiled_once_and_never_passes_through_cvxpy(monkeypatch, method):
    lowerings = count_calls(monkeypatch, Compiled, "__init__")
    cvxpy_solves = count_calls(monkeypatch, cp.Problem, "get_problem_data")
    problem, shift = parametrised_problem()
    assert problem.is_dfp()
    values = set()
    for shift.value in ([1.0, 2.0], [2.0, 1.0], [0.0, 3.0]):
        values.add(solve_quietly(problem, method))
        assert problem.solver_stats.extra_stats["solves"] > 1
    assert len(values) == 3
    assert (len(lowerings), len(cvxpy_solves)) == (1, 0)


def test_subproblem_for_another_solver_is_compiled_once(monkeypatch):
    compilations = count_calls(monkeypatch, SolvingChain, "apply")
    problem, shift = parametrised_problem()
    solve_quietly(problem, "MN", solver="SCS")
    first = len(compilations)
    assert 1 <= first < problem.solver_stats.extra_stats["solves"]
    for shift.value in ([2.0, 1.0], [1.5, 3.0]):
        solve_quietly(problem, "MN", solver="SCS")
    assert len(compilations) == first
