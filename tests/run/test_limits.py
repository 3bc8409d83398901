"""Limits, the callback and Ctrl-C end a solve with the best point and a true bound."""

import itertools
import types
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex import clock as _clock
from cvxratio._convex.solver import Solvers

from ..models import LOCAL_METHODS, METHODS, assert_sound, branching_problem, paper_problem_1, solve_quietly


@cache
def finished():
    problem = branching_problem()
    solve_quietly(problem, "global", gap_rel=1e-6)
    return problem


def assert_stopped(problem, optimum):
    assert problem.status == "user_limit"
    assert_sound(problem, optimum)


def before_each_solve(monkeypatch, action):
    """Call `action` with the number of the convex solve that is about to start."""
    run, count = Solvers.run, itertools.count(1)

    def hooked(self, *args, **keywords):
        action(next(count))
        return run(self, *args, **keywords)

    monkeypatch.setattr(Solvers, "run", hooked)


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when it is told to."""
    fake = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(_clock, "time", types.SimpleNamespace(perf_counter=lambda: fake.now))
    return fake


@pytest.mark.parametrize("method", LOCAL_METHODS)
def test_max_iters(method):
    problem = paper_problem_1()
    with pytest.warns(UserWarning, match="max_iters") as caught:
        problem.solve(method, max_iters=2, tol=1e-12)
    assert_stopped(problem, paper_problem_1.optimum)
    assert problem.solver_stats.num_iters == 2
    assert problem.value >= max(row.value for row in problem.history)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("max_nodes", [0, 1, 2])
def test_max_nodes(max_nodes):
    assert finished().solver_stats.extra_stats["nodes"] > 2
    problem = branching_problem()
    with pytest.warns(UserWarning, match="max_nodes"):
        problem.solve("global", max_nodes=max_nodes, gap_rel=1e-6)
    assert_stopped(problem, finished().value)
    assert problem.solver_stats.extra_stats["nodes"] <= max_nodes
    assert max_nodes == 0 or problem.gap > 1e-6


@pytest.mark.parametrize("answer", [True, np.True_])
@pytest.mark.parametrize("method", METHODS)
def test_callback_stops_at_once(method, answer):
    problem = paper_problem_1()
    with pytest.warns(UserWarning, match="callback"):
        problem.solve(method, callback=lambda row: row.iteration == 2 and answer)
    assert_stopped(problem, paper_problem_1.optimum)
    assert len(problem.history) == 2


def test_callback_stops_the_search_and_keeps_the_bound():
    problem = branching_problem()
    with pytest.warns(UserWarning, match="callback"):
        problem.solve("global", callback=lambda row: row.bound is not None)
    assert_stopped(problem, finished().value)
    assert problem.bound == problem.history[-1].bound


@pytest.mark.parametrize("share", [0.0, 0.01, 0.03, 0.1, 0.5, 0.9])
def test_ctrl_c_at_any_stage(monkeypatch, share):
    optimum, when = finished().value, 1 + int(share * finished().solver_stats.extra_stats["solves"])

    def interrupt(number):
        if number == when:
            raise KeyboardInterrupt

    before_each_solve(monkeypatch, interrupt)
    problem = branching_problem()
    with pytest.warns(UserWarning, match="interrupted"):
        problem.solve("global", gap_rel=1e-6)
    assert_stopped(problem, optimum)
    assert all(problem.value <= row.value * (1 + 1e-7) for row in problem.history)
    assert share < 0.5 or problem.bound is not None
    assert solve_quietly(problem, "global") == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("stop", ["interrupt", "time_limit"])
@pytest.mark.parametrize("stage", ["compiling", "checking"])
def test_stop_before_the_first_step_keeps_a_feasible_start(monkeypatch, clock, stage, stop):
    def act(*_):
        clock.now += 10
        if stop == "interrupt":
            raise KeyboardInterrupt

    x = cp.Variable(2, value=[2.0, 1.0])
    problem = RatioProblem(cp.Minimize(x[0] / (x[0] - x[1])), [cp.norm(x - [2.5, 0.5]) <= 1])
    if stage == "checking":
        before_each_solve(monkeypatch, act)
    else:
        check = _clock.Clock.check
        monkeypatch.setattr(_clock.Clock, "check", lambda self: (act(), check(self)))
    with pytest.warns(UserWarning, match="stopped early"):
        problem.solve(time_limit=5)
    assert problem.status == "user_limit"
    assert x.value == pytest.approx([2, 1])


@pytest.mark.parametrize(("method", "limit"), [*((method, 3) for method in METHODS), ("global", 60), ("auto", 60)])
def test_time_limit_is_checked_before_every_solve(monkeypatch, clock, method, limit):
    optimum = finished().value
    before_each_solve(monkeypatch, lambda number: setattr(clock, "now", float(number)))
    problem = branching_problem()
    with pytest.warns(UserWarning, match="time_limit"):
        problem.solve(method, time_limit=limit)
    assert_stopped(problem, optimum)
    assert clock.now == limit
    assert problem.value is not None


def test_time_limit_of_zero():
    problem = paper_problem_1()
    with pytest.warns(UserWarning, match="time_limit.*No feasible point"):
        assert problem.solve(time_limit=0) is None
    assert problem.status == "user_limit"
    assert problem.variables()[0].value is None
    assert solve_quietly(problem) == pytest.approx(paper_problem_1.optimum, rel=1e-4)


def test_ctrl_c_in_a_model_without_a_ratio(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Solvers, "run", interrupt)
    x = cp.Variable(value=2.0)
    problem = RatioProblem(cp.Minimize(cp.abs(x - 1) + 1), [x >= 0])
    with pytest.warns(UserWarning, match="interrupted"):
        problem.solve()
    assert (problem.status, problem.value, x.value) == ("user_limit", 2.0, 2.0)
