"""History, statistics, the callback, the progress table and repr."""

import dataclasses
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from cvxratio import HistoryRow, RatioProblem

from ..models import LOCAL_METHODS, METHODS, branching_problem, linear_interior, paper_problem_1, solve_quietly
from ..tasks import keep_only


@pytest.mark.parametrize("method", METHODS)
def test_history_is_a_table(method):
    problem = paper_problem_1.check(method)
    assert all(isinstance(row, HistoryRow) and dataclasses.is_dataclass(row) for row in problem.history)
    frame = pd.DataFrame(problem.history)
    assert {"phase", "value", "residual", "step", "bound", "solves", "time"} <= set(frame.columns)
    assert frame["iteration"].tolist() == list(range(1, len(frame) + 1))
    assert frame["solves"].is_monotonic_increasing
    assert frame["time"].is_monotonic_increasing
    assert frame["value"].iloc[-1] == pytest.approx(problem.value, rel=1e-6)
    assert frame["solves"].iloc[-1] <= problem.solver_stats.extra_stats["solves"]


@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_safeguarded_history_descends_to_the_tolerance(method):
    problem = linear_interior.check(method)
    assert problem.history[0].phase in (method, "safeguard")
    assert (np.diff([row.value for row in problem.history]) <= 1e-9).all()
    assert problem.history[-1].residual <= 1e-6


@pytest.mark.parametrize(("make", "sign"), [(branching_problem, 1), (paper_problem_1, -1)], ids=["min", "max"])
def test_every_bound_in_the_history_is_true_and_no_weaker_than_the_last(make, sign):
    problem = make()
    solve_quietly(problem, "global")
    bounds = [sign * row.bound for row in problem.history if row.bound is not None]
    assert bounds == sorted(bounds)
    assert bounds[-1] == pytest.approx(sign * problem.bound)
    assert bounds[-1] <= sign * problem.value


def test_each_solve_has_its_own_history():
    problem = paper_problem_1.check("global")
    first, length = problem.history, len(problem.history)
    solve_quietly(problem, "MN")
    assert len(first) == length
    assert all(row.bound is None for row in problem.history)
    assert problem.bound is None


def test_results_are_python_floats():
    problem = paper_problem_1.check("auto")
    assert [type(number) for number in (problem.value, problem.bound, problem.gap)] == [float] * 3


def test_solver_stats():
    problem = paper_problem_1.check("MN")
    stats = problem.solver_stats
    assert isinstance(stats, cp.problems.problem.SolverStats)
    assert (stats.solver_name, stats.num_iters) == ("CLARABEL", len(problem.history))
    assert 0 < stats.extra_stats["solver_time"] <= stats.solve_time + stats.setup_time
    assert linear_interior.check("MN").solver_stats.solver_name == "HIGHS"


@pytest.mark.parametrize("make", [paper_problem_1, lambda: RatioProblem(cp.Minimize(cp.abs(cp.Variable()) + 1))])
def test_callback_gets_every_row(make):
    problem, rows = make(), []
    solve_quietly(problem, callback=rows.append)
    assert rows == problem.history != []


@pytest.mark.parametrize("answer", [None, False, 17, "text"])
def test_only_true_stops_the_solve(answer):
    assert paper_problem_1.check("auto", callback=lambda row: answer).status == "optimal"


def test_error_in_the_callback_reaches_the_caller():
    problem = paper_problem_1()
    with pytest.raises(ZeroDivisionError):
        problem.solve(callback=lambda row: 1 / 0)
    assert solve_quietly(problem) == pytest.approx(paper_problem_1.optimum, rel=1e-4)


@pytest.mark.parametrize("solver", [None, "SCS", "HIGHS", "OSQP"])
def test_silent_by_default(capfd, solver):
    linear_interior.check("MN", solver=solver)
    assert capfd.readouterr() == ("", "")


def test_progress_table(capsys):
    problem = branching_problem()
    solve_quietly(problem, "global", verbose=True)
    text = capsys.readouterr().out
    assert re.search(r"iter +phase +objective +residual +step", text)
    assert re.search(r"nodes +phase +incumbent +bound +gap .*time", text)
    assert len(re.findall(r"^ +\d+ \w+ .*s$", text, re.MULTILINE)) == len(problem.history)
    assert f"{problem.value:.8g}" in text
    assert "optimal" in text.splitlines()[-1]


def test_problem_shows_itself():
    problem = paper_problem_1()
    assert re.search(r"variables: 2, ratios: 2, constraints: 2, status: not solved", repr(problem))
    solve_quietly(problem)
    for text in (repr(problem), str(problem), problem._repr_html_()):
        assert re.search(r"optimal.*0\.5958.*0\.595", text)
        assert "gap" in text


def test_explain_keeps_brackets_and_counts_integers():
    x, n = cp.Variable(2, name="x", bounds=[0, 1]), cp.Variable(name="n", boolean=True)
    text = RatioProblem(cp.Minimize((x + 1)[0] / (x + 2)[1] + n)).explain()
    assert "2 real variables and 1 integer variable" in text
    assert "(x + 1.0)[0] / (x + 2.0)[1]" in text


def test_warning_does_not_speak_of_a_bound_that_is_not_there(monkeypatch):
    keep_only(monkeypatch, "local method")
    with pytest.warns(UserWarning, match="No bound was found"):
        (problem := paper_problem_1()).solve("global")
    assert (problem.status, problem.bound) == ("stationary", None)
