"""Pickles that version 0.1.0 wrote still load.

They hold Maximize(x / (x**2 + cost)) with x <= 10, solved for cost = 4, and a batch of it for cost = 1 and -1.
"""

import pickle
from pathlib import Path

import cvxpy as cp
import pytest

from cvxratio import HistoryRow


def load(name):
    return pickle.loads((Path(__file__).parent / "released" / name).read_bytes())


def test_outcome_history_and_results():
    outcome, results = load("results.pickle")
    assert (type(outcome).__module__, outcome.status, outcome.lacked) == ("cvxratio._driver", "optimal", None)
    assert isinstance(outcome.history[-1], HistoryRow) and outcome.history[-1].value == pytest.approx(0.25)
    assert [(result.status, result.value) for result in results] == [("optimal", pytest.approx(0.5)), ("error", None)]


@pytest.mark.skipif(cp.__version__ != "1.9.4", reason="CVXPY's objects load only under the release that wrote them")
def test_problem():
    problem, results = load("problem.pickle")
    (x,), (cost,) = problem.variables(), problem.parameters()
    assert (problem.status, problem.value, x.value) == ("optimal", pytest.approx(0.25), pytest.approx(2, abs=0.01))
    assert results[0][x] == pytest.approx(1, abs=0.01)
    assert "follows the rules" in problem.explain()
    cost.value = 25.0
    assert problem.solve() == pytest.approx(0.1, rel=1e-4)
