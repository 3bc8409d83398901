"""The paper's objects: `ratios`, `subproblem()` and backend="cvxpy"."""

import dataclasses
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from benchmarks import families, paper
from cvxratio import DFPError, RatioProblem, solve_many
from tests.models import COV, MEAN

PAPER = {
    "1": (paper.problem_1, [0.9, 0.1]),
    "2": (paper.problem_2, [0.7, 0.2]),
    "3": (lambda: families.quadratic_model(families.quadratic_data(10, 5, 0)), np.linspace(1, 2, 10)),
}
A, B = np.array([[2.0, 1.0], [0.5, 3.0]]), np.array([1.0, 2.0])
SPELLINGS = {
    "vector": lambda x: (cp.Maximize(B @ (cp.log1p(A @ x) / (x + B)) - 0.1 * cp.sum_squares(x) + 3), []),
    "matrix": lambda x: (cp.Maximize(cp.sum(cp.sqrt(cp.vstack([x, A @ x]) + 0.1) / (cp.sum(x) + B))), []),
    "reciprocals": lambda x: (cp.Maximize(cp.sqrt(x + 0.1) @ cp.inv_pos(A @ x + 1)), []),
    "one over": lambda x: (cp.Minimize(cp.multiply(cp.exp(-x) + x**2, 2 / (3 - x))[1] + cp.norm(x - 0.3)), []),
    "both signs": lambda x: (cp.Minimize((x[0] ** 2 + 1) / (x[1] + 1) - 2 * cp.sqrt(x[0] + 1) / (x[1] ** 2 + 1)), []),
    "negative denominator": lambda x: (
        cp.Maximize((cp.sum_squares(x - 0.4) + 1) / (-1 - x[0]) + x[1] / (1 + x[0])),
        [],
    ),
    "limit on a ratio": lambda x: (cp.Maximize(cp.sum(x / (x**2 + 1))), [x[0] / (x[1] + 1) <= 0.2]),
    "a ratio stays negative": lambda x: (
        cp.Maximize(5 * x[0] / cp.sqrt(cp.quad_form(x, A @ A.T) + 1) + 0.2 * (x[1] - 0.9) / cp.norm(x - B)),
        [],
    ),
}


def test_ratios_are_a_table_of_the_point_in_the_variables():
    x = cp.Variable(2, nonneg=True, name="x")
    problem = RatioProblem(cp.Maximize(cp.sum(x / (cp.square(x) + 1))), [x[0] / (-2 - x[1]) >= -1])
    assert [row.beta for row in problem.ratios] == [None] * 3
    x.value = np.array([1.0, 2.0])
    table = pd.DataFrame(problem.ratios)
    assert list(table) == ["name", "numerator", "denominator", "beta", "u"]
    assert table.iloc[:, 1:].to_numpy() == pytest.approx(
        np.array([[1, 2, 0.5, 0.5], [2, 5, 0.4, 0.2], [-1, 4, -0.25, 0.25]])
    )
    assert table.name[1].endswith("[1]") and "x[0]" in table.name[2]
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.ratios[0].beta = 1.0


def test_ratios_of_long_running_sums():
    x = cp.Variable(700, nonneg=True, value=np.linspace(1, 2, 700))
    rows = RatioProblem(cp.Maximize(cp.sum(x / (cp.cumsum(x) + 1)))).ratios
    assert [row.denominator for row in rows] == pytest.approx(x.value.cumsum() + 1)


def test_the_objective_is_the_papers_formula():
    x, weights, beta, u = cp.Variable(2, nonneg=True), np.array([3.0, 0.5]), np.array([0.3, 0.7]), np.array([2.0, 5.0])
    f, h, budget = cp.log1p(A @ x), cp.square(x) + B, cp.sum(x) <= 1
    problem = RatioProblem(cp.Maximize(weights @ (f / h) - cp.norm1(x)), [budget])
    subproblem = problem.subproblem()
    assert subproblem is problem.subproblem() and subproblem.problem.is_dpp()
    assert [id(it) for it in (*subproblem.problem.variables(), *subproblem.problem.constraints)] == [id(x), id(budget)]
    x.value = np.array([0.2, 0.6])
    subproblem.update(beta=beta, u=u)
    assert subproblem.problem.objective.value == pytest.approx(weights @ (u * (f.value - beta * h.value)) - 0.8)
    subproblem.update()
    assert subproblem.beta == pytest.approx(f.value / h.value) and subproblem.u == pytest.approx(1 / h.value)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_a_loop_by_hand_finds_the_published_optimum(solver):
    problem = RatioProblem(*paper.problem_1())
    subproblem, problem.variables()[0].value = problem.subproblem(), np.zeros(2)
    for _ in range(12):
        subproblem.update()
        subproblem.problem.solve(solver=solver)
    assert sum(row.beta for row in problem.ratios) == pytest.approx(0.5958, abs=1e-4)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize("method", ["MN", "N", "projection"])
@pytest.mark.parametrize("name", PAPER)
def test_both_back_ends_take_the_same_steps(name, method, solver):
    histories = []
    for options in ({}, {"backend": "cvxpy", "solver": solver}):
        problem = RatioProblem(*PAPER[name][0]())
        problem.variables()[0].value = np.array(PAPER[name][1])
        with pytest.warns(UserWarning, match="max_iters"):
            problem.solve(method, safeguard=False, max_iters=4, tol=1e-12, **options)
        histories.append(np.array([(row.value, row.residual, row.step or 0) for row in problem.history]))
    assert histories[1] == pytest.approx(histories[0], rel=1e-3, abs=1e-4)
    assert problem.subproblem().problem.solver_stats.solver_name == solver


@pytest.mark.parametrize("name", SPELLINGS)
def test_both_back_ends_end_with_the_same_point_and_duals(name):
    found = []
    for backend in ("direct", "cvxpy"):
        x = cp.Variable(2, nonneg=True)
        objective, limits = SPELLINGS[name](x)
        problem = RatioProblem(objective, [cp.sum(x) <= 1, *limits])
        problem.solve("MN", backend=backend, tol=1e-8)
        assert problem.status in ("stationary", "optimal")
        found.append(np.r_[problem.value, x.value, [limit.dual_value for limit in problem.constraints]])
    assert found[1] == pytest.approx(found[0], abs=2e-3)
    assert problem.subproblem().problem.status == "optimal"


def test_it_compiles_once_while_parameters_change(monkeypatch):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda chain, *args: compiled.append(1) or apply(chain, *args))
    w, mean, floor, weight = cp.Variable(4, nonneg=True), cp.Parameter(4), cp.Parameter(nonneg=True), cp.Parameter()
    risk = cp.sqrt(cp.quad_form(w, COV))
    problem = RatioProblem(cp.Maximize(weight * (mean @ w / (risk + floor)) + w[0] / (1 + w[1])), [cp.sum(w) == 1])
    assert problem.subproblem().problem.is_dpp()
    for k in (1.0, 2.0, 3.0):
        mean.value, floor.value, weight.value = k * MEAN, 0.1 / k, 5 * k
        direct = problem.solve("MN", warm_start=False)
        assert problem.solve("MN", backend="cvxpy", warm_start=False) == pytest.approx(direct)
    assert len(compiled) == 1


def test_the_back_end_survives_pickling_and_batches():
    x, cost = cp.Variable(nonneg=True), cp.Parameter(pos=True, value=1.0)
    problem = RatioProblem(cp.Maximize(x / (x**2 + cost)), [x <= 5])
    problem.solve("MN", backend="cvxpy")
    assert pickle.loads(pickle.dumps(problem)).solve("MN", backend="cvxpy") == pytest.approx(0.5)
    results = solve_many(problem, [{cost: 4}, {cost: 9}], method="MN", backend="cvxpy", stack=True)
    assert [result.value for result in results] == pytest.approx([1 / 4, 1 / 6])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x: (cp.Maximize(cp.log1p(x[0] / (1 + x[1]))), []), "inside an atom"),
        (lambda x: (cp.Maximize(x[0] / (1 + x[1])), [x[1] / (1 + x[0]) >= x[0]]), "The constraint"),
        (lambda x: (cp.Minimize(x[0] * x[0] / (1 + x[1])), []), "rewritten"),
    ],
)
def test_a_model_with_no_such_subproblem_is_refused_and_solved_by_the_default(model, message):
    x = cp.Variable(2, bounds=[0, 1], value=[0.5, 0.5])
    problem = RatioProblem(*model(x))
    for call in (problem.subproblem, lambda: problem.solve("MN", backend="cvxpy")):
        with pytest.raises(DFPError, match=message):
            call()
    assert list(x.value) == [0.5, 0.5]
    problem.solve()
    assert problem.status == "optimal"


def test_bad_arguments_say_what_to_do():
    problem = RatioProblem(*paper.problem_2())
    update = problem.subproblem().update
    for call, message in [
        (update, "Give each a .value"),
        (lambda: update(beta=[1, 2, 3], u=1), "3 entries, but the objective has 2"),
        (lambda: update(beta=1, u=[1, -1]), "must not be negative"),
        (lambda: update(beta=np.nan, u=1), "must be finite"),
        (lambda: problem.solve(backend="cvxpy"), "Pass method='MN'"),
        (lambda: problem.solve("MN", backend="cvx"), "'direct' or 'cvxpy'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_odd_units_do_not_pass_for_convergence(solver):
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(1e-6 * cp.sum(cp.log1p(x / 1e6) / (x / 1e6 + 1))), [x <= 5e6])
    assert problem.solve("MN", backend="cvxpy", solver=solver) == pytest.approx(2e-6 / np.e, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1], ids=["concave", "convex"])
def test_a_curved_denominator_keeps_the_sign_that_it_has(sign):
    """The first denominator is negative and the second positive, or the reverse."""
    x = cp.Variable(2, value=[3.0, 0.5])
    h = 1 - cp.square(x) if sign > 0 else cp.square(x) - 1
    limits = [x >= [2, 0.2], x <= [4, 0.6]]
    subproblem = RatioProblem(cp.Minimize(cp.sum(sign * x / h)), limits).subproblem()
    subproblem.update()
    subproblem.problem.solve(solver="CLARABEL")
    assert x.value == pytest.approx([2, 0.2], abs=1e-5)  # u * (f - beta * h) rises in both


@pytest.mark.filterwarnings("ignore:You are solving a parameterized problem")
def test_a_limit_follows_the_sign_of_its_denominator():
    y, d, limit = cp.Variable(bounds=[0, 3]), cp.Parameter(), cp.Parameter()
    problem = RatioProblem(cp.Maximize(y / (y + 1)), [(y + 1) / (y + d) <= limit])
    subproblem = problem.subproblem()
    held = subproblem.problem
    for d.value, limit.value, best in [(2.0, 0.7, 4 / 3), (-5.0, -0.4, 3.0), (2.0, 0.6, 0.5)]:
        subproblem.update(beta=0.5, u=1.0)
        held.solve(solver="CLARABEL")
        assert y.value == pytest.approx(best, abs=1e-5)
    for d.value, limit.value, best in [(-5.0, -0.4, 3.0), (2.0, 0.7, 4 / 3)]:
        assert problem.solve("MN", backend="cvxpy", warm_start=False) == pytest.approx(best / (best + 1), rel=1e-5)
    assert problem.subproblem() is subproblem and subproblem.problem is held
