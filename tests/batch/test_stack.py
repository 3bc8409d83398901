"""`solve_many(stack=True)`: the same answers as case by case, whatever the other cases are."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares

from cvxratio import RatioProblem, batch, solve_many
from cvxratio._batch import worker
from tests.blocks.models import users, water_filling
from tests.seeds import slow


@pytest.fixture
def alone(monkeypatch):
    """The cases that had to be solved on their own."""
    indices, solve_case = [], worker.solve_case
    monkeypatch.setattr(worker, "solve_case", lambda *task: indices.append(task[-2]) or solve_case(*task))
    return indices


class Links:
    def __init__(self, count):
        self.gain, self.overhead = cp.Parameter(4, nonneg=True), cp.Parameter(4, value=np.full(4, 0.2))
        self.budget, self.p = cp.Parameter(value=0.02), cp.Variable(4, nonneg=True)
        efficiency = cp.log1p(cp.multiply(self.gain, self.p)) / (4 * self.p + self.overhead)
        self.problem = RatioProblem(cp.Maximize(cp.sum(efficiency)), [cp.sum(self.p) <= self.budget])
        self.cases = [{self.gain: users(4, seed)[0]} for seed in range(count)]

    def check(self, result, case):
        gain, p = case[self.gain], result[self.p]
        assert result.value == pytest.approx(water_filling(gain, np.ones(4), 0.2, 0.02), rel=1e-5)
        assert result.value == pytest.approx(np.sum(np.log1p(gain * p) / (4 * p + 0.2)), rel=1e-9)
        assert p.min() >= 0
        assert p.sum() <= 0.02 * (1 + 1e-7)


@pytest.mark.parametrize("method", ["MN", "N", "local"])
def test_each_case_reaches_its_optimum(method, alone):
    links = Links(12)
    for result, case in zip(
        solve_many(links.problem, links.cases, method=method, stack=True), links.cases, strict=True
    ):
        assert (result.status, result.bound) == ("stationary", None)
        links.check(result, case)
    assert len(alone) <= 2
    assert links.p.value is None


def test_bad_cases_do_not_harm_the_others(alone):
    links = Links(16)
    bad = {
        1: ({links.budget: -1.0}, "infeasible"),
        4: ({links.gain: np.full(4, np.nan)}, "error"),
        7: ({links.overhead: np.full(4, -0.01)}, "error"),  # a pole
        8: ({links.gain: -np.ones(4)}, "error"),
        11: ({links.gain: np.array([1e12, 1, 1e-9, 0])}, "stationary"),
    }
    cases = [case | bad[k][0] if k in bad else case for k, case in enumerate(links.cases)]
    for k, result in enumerate(solve_many(links.problem, cases, method="MN", stack=True)):
        if k in bad:
            assert result.status == bad[k][1]
        else:
            links.check(result, cases[k])
    assert len(set(alone) - set(bad)) <= 4  # those in a part with the infeasible case


def test_one_ratio_is_proved(alone):
    x, cost = cp.Variable(bounds=[0, 20]), cp.Parameter(pos=True)
    costs = np.linspace(0.5, 50, 10)
    problem = RatioProblem(cp.Maximize(x / (cp.square(x) + cost)))
    results = solve_many(problem, [{cost: value} for value in costs], stack=True)
    assert [result.status for result in results] == ["optimal"] * 10
    assert [result.value for result in results] == pytest.approx(0.5 / np.sqrt(costs), rel=1e-5)
    assert all(result.bound >= 0.5 / np.sqrt(value) for result, value in zip(results, costs, strict=True))
    assert len(alone) <= 2


def test_a_proof_leaves_the_basin_of_the_start():
    x, a = cp.Variable(bounds=[0, 1], value=0.0), cp.Parameter(pos=True)
    problem = RatioProblem(cp.Minimize(x / (x + 1) + a * (1 - x) / (2 - x)))
    results = solve_many(problem, [{a: value} for value in (0.5, 1.5, 2.0, 3.0)], stack=True)
    assert [result.value for result in results] == pytest.approx([0.25, 0.5, 0.5, 0.5], rel=1e-4)


@pytest.mark.parametrize(("method", "status"), [("MN", "stationary"), ("auto", "optimal")])
@pytest.mark.parametrize("limit", [10.0, 0.2], ids=["free", "at a limit"])
def test_least_squares_match_scipy(method, status, limit):
    r = np.random.default_rng(0)
    A, D = r.normal(size=(6, 2)), 0.2 * r.normal(size=(6, 2))
    x, seen = cp.Variable(2, bounds=[-10, limit]), cp.Parameter(6)
    problem = RatioProblem(cp.Minimize(cp.sum_squares(A @ x / (D @ x + 8) - seen)))
    data = [A @ X / (D @ X + 8) + r.normal(0, 0.003, 6) for X in r.normal(size=(6, 2))]
    results = solve_many(problem, [{seen: y} for y in data], method=method, stack=True)
    for result, y in zip(results, data, strict=True):
        fit = least_squares(lambda X, y=y: A @ X / (D @ X + 8) - y, [0, 0], bounds=(-10, limit), gtol=1e-14)
        assert result.status == status
        assert result.value == pytest.approx(2 * fit.cost, rel=1e-5)


@pytest.mark.parametrize("n_jobs", [slow("one process"), slow("threading"), "loky", slow("dask")], indirect=True)
def test_the_results_do_not_depend_on_the_workers(n_jobs, monkeypatch):
    monkeypatch.setattr(batch, "_STACK", 4)
    links = Links(8)
    here, there = (solve_many(links.problem, links.cases, method="MN", stack=True, n_jobs=n) for n in (1, n_jobs))
    assert [result.value for result in here] == [result.value for result in there]


def test_a_stack_is_cut_to_bound_its_memory(monkeypatch):
    sizes, solve_stack = [], worker.solve_stack
    monkeypatch.setattr(worker, "_MOST_TERMS", 100)
    monkeypatch.setattr(
        worker, "solve_stack", lambda tapes, *rest: sizes.append(len(tapes)) or solve_stack(tapes, *rest)
    )
    links = Links(10)
    for result, case in zip(solve_many(links.problem, links.cases, method="MN", stack=True), links.cases, strict=True):
        links.check(result, case)
    assert max(sizes) < 10 == sum(sizes)


def test_options_that_need_a_solve_of_their_own_get_one(alone):
    links, rows = Links(3), []
    solve_many(links.problem, links.cases, method="MN", stack=True, callback=rows.append)
    assert alone == [0, 1, 2]
    assert rows
