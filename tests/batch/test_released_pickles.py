"""Pickles that versions 0.1.0 and 0.2.0 wrote still load.

They hold Maximize(x / (x**2 + cost)) with x <= 10, solved for cost = 4, and a batch of it for cost = 1 and -1.
Those of 0.2.0 have only the first case, and also Minimize(y) with y <= 10, y >= floor and y <= 20 at floor = 11.
"""

import pickle
from pathlib import Path

import cvxpy as cp
import pytest

from cvxratio import HistoryRow

same_cvxpy = pytest.mark.skipif(cp.__version__ != "1.9.4", reason="its objects load only under the same release")


def load(name):
    return pickle.loads((Path(__file__).parent / "released" / name).read_bytes())


def test_outcome_history_and_results():
    outcome, results = load("results.pickle")
    assert (type(outcome).__module__, outcome.status, outcome.lacked) == ("cvxratio._driver", "optimal", None)
    assert isinstance(outcome.history[-1], HistoryRow) and outcome.history[-1].value == pytest.approx(0.25)
    assert [(result.status, result.value) for result in results] == [("optimal", pytest.approx(0.5)), ("error", None)]


@same_cvxpy
def test_problem():
    problem, results = load("problem.pickle")
    (x,), (cost,) = problem.variables(), problem.parameters()
    assert (problem.status, problem.value, x.value) == ("optimal", pytest.approx(0.25), pytest.approx(2, abs=0.01))
    assert results[0][x] == pytest.approx(1, abs=0.01)
    assert "follows the rules" in problem.explain()
    cost.value = 25.0
    assert problem.solve() == pytest.approx(0.1, rel=1e-4)


def test_outcomes_results_and_ratio_rows_of_the_second_version():
    solved, infeasible, (result,), (row,) = load("results_2.pickle")
    assert (solved.status, solved.outlook, infeasible.parameters) == ("optimal", None, [11.0])
    assert (result.value, row.beta) == pytest.approx((0.5, 0.25))


@same_cvxpy
def test_problems_of_the_second_version():
    problem, infeasible, (result,) = load("problem_2.pickle")
    assert (problem.value, result[problem.var_dict["x"]]) == pytest.approx((0.25, 1), abs=0.01)
    assert [it.id for it in infeasible.conflict] == [it.id for it in infeasible.constraints[:2]]
    problem.param_dict["cost"].value = 25.0
    assert problem.solve() == pytest.approx(0.1, rel=1e-4)
