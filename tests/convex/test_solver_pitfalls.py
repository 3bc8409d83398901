"""What the solvers' manuals warn of: dropped coefficients, infinite bounds, time limits and data updates."""

import types

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import pytest
import scs

from cvxratio import RatioProblem
from cvxratio._convex import clarabel_backend

from ..models import assert_solves, assert_sound, branching_problem, grid_min, paper_problem_1, solve_quietly
from ..seeds import slow

SOLVERS = ["CLARABEL", "HIGHS", "SCS"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("small", [1e-10, 1e-14])
def test_small_coefficient_of_a_large_variable_is_kept(small, solver):
    x = cp.Variable(2, nonneg=True)
    total = x[0] / (x[0] + small * x[1] + 1) + small * x[1] / (x[0] + 2)
    problem = RatioProblem(cp.Maximize(total), [x[0] + small * x[1] <= 3])
    assert_solves(problem, 1.5, "global", solver=solver)


@pytest.mark.parametrize(  # SCS takes seconds for each
    ("far", "solver"),
    [
        slow(far, name) if name == "SCS" and far != 1e21 else (far, name)
        for far in (1e19, 1e21, 1e30, np.inf)
        for name in SOLVERS
    ],
)
def test_bound_that_a_solver_takes_for_infinite(far, solver):
    x = cp.Variable(2)
    total = (x[0] + 1) / (x[1] + 0.5) + (2 * x[1] + 1) / (x[0] + 0.2)
    problem = RatioProblem(cp.Minimize(total), [x >= 0, x <= far, cp.sum(x) <= 5, x[0] - 3 * x[1] >= -far])
    optimum = grid_min(lambda a: (a + 1) / (5.5 - a) + (11 - 2 * a) / (a + 0.2), [(0, 5)])
    assert_solves(problem, optimum, "global", solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_vast_bound_that_binds_is_not_infinite(solver):
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Maximize(x[0] / (x[1] + 2)), [x[0] <= 1e22, x[1] <= 1])
    assert_solves(problem, 5e21, solver=solver)


class SpiedClarabel:
    """Stands in for clarabel.DefaultSolver, to record its use and to replace the status of every other solve."""

    def __init__(self, monkeypatch, status=None):
        self.made, self.solved, self.time_limits = 0, 0, []
        self._original, self._status = clarabel.DefaultSolver, status
        monkeypatch.setattr(clarabel, "DefaultSolver", self._make)

    def _make(self, *args):
        self.made += 1
        self.time_limits.append(args[-1].time_limit)
        solver = self._original(*args)
        methods = {name: getattr(solver, name) for name in dir(solver) if not name.startswith("_")}
        return types.SimpleNamespace(**methods | {"solve": lambda: self._solve(solver)})

    def _solve(self, solver):
        self.solved += 1
        solution = solver.solve()
        if self._status is None or self.solved % 2:
            return solution
        fields = {name: getattr(solution, name) for name in dir(solution) if not name.startswith("_")}
        return types.SimpleNamespace(**fields | {"status": getattr(clarabel.SolverStatus, self._status)})


@pytest.mark.filterwarnings("ignore:The (solve|gap)")
@pytest.mark.parametrize("status", [name for name in dir(clarabel.SolverStatus) if name[0].isupper()])
def test_every_status_of_clarabel(monkeypatch, status):
    spy = SpiedClarabel(monkeypatch, status)
    problem = paper_problem_1()
    assert problem.solve("global", max_nodes=3) == pytest.approx(paper_problem_1.optimum, rel=1e-4)
    assert spy.solved > 2
    assert_sound(problem, paper_problem_1.optimum)


@pytest.mark.filterwarnings("ignore:The (solve|gap)")
@pytest.mark.parametrize("status", highspy.HighsModelStatus.__members__)
def test_every_status_of_highs(monkeypatch, status):
    original, calls = highspy.Highs.getModelStatus, []

    def every_other(self):
        calls.append(status)
        return original(self) if len(calls) % 2 else getattr(highspy.HighsModelStatus, status)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", every_other)
    x = cp.Variable(3, nonneg=True, value=[1, 0, 0])
    problem = RatioProblem(cp.Minimize(cp.sum(x / (cp.multiply([1, 2, 3], x) + 1))), [cp.sum(x) == 1])
    problem.solve("global", max_nodes=3)
    assert len(calls) > 1
    assert_sound(problem, 0.25)


def test_clarabel_stays_alive_between_solves(monkeypatch):
    spy = SpiedClarabel(monkeypatch)
    solve_quietly(branching_problem(), "global", solver="CLARABEL")
    assert 0 < 5 * spy.made < spy.solved


def test_highs_stays_alive_between_solves(monkeypatch):
    original, loads = highspy.Highs.passModel, []
    monkeypatch.setattr(highspy.Highs, "passModel", lambda *args: loads.append(1) or original(*args))
    problem = branching_problem()
    solve_quietly(problem, "global")
    assert 0 < 5 * len(loads) < problem.solver_stats.extra_stats["solves"]


def test_time_limit_reaches_clarabel(monkeypatch):
    spy = SpiedClarabel(monkeypatch)
    paper_problem_1.check("MN", time_limit=1000)
    assert 0 < min(spy.time_limits) <= max(spy.time_limits) <= 1000


def test_an_iteration_that_would_overrun_is_not_begun(monkeypatch):
    monkeypatch.setattr(clarabel_backend, "_SECONDS_PER_WORK", 1000.0)
    problem = paper_problem_1()
    problem.variables()[0].value = [0.2, 0.2]
    start = problem.objective.value
    with pytest.warns(UserWarning, match="would have overrun"):
        assert problem.solve(time_limit=1000) == pytest.approx(start)
    assert problem.status == "user_limit"


def test_time_limit_reaches_scs(monkeypatch):
    original, limits = scs.solve, []

    def spied(*args, **keywords):
        limits.append(keywords["time_limit_secs"])
        return original(*args, **keywords)

    monkeypatch.setattr(scs, "solve", spied)
    paper_problem_1.check("MN", solver="SCS", time_limit=1000)
    assert 0 < min(limits) <= max(limits) <= 1000


def test_time_limit_reaches_highs(monkeypatch):
    original, limits = highspy.Highs.run, []

    def spied(self):
        limits.append(self.getOptionValue("time_limit")[1] - self.getRunTime())
        return original(self)

    monkeypatch.setattr(highspy.Highs, "run", spied)
    solve_quietly(branching_problem(), "MN", time_limit=1000)
    assert 0 < min(limits) <= max(limits) <= 1000


def test_ctrl_c_inside_scs_is_not_taken_for_a_failure(monkeypatch):
    """SCS handles the signal itself, and returns the status "interrupted"."""
    original, calls = scs.solve, []

    def interrupted_third(*args, **keywords):
        calls.append(result := original(*args, **keywords))
        if len(calls) == 3:
            result["info"] |= {"status": "interrupted", "status_val": scs.SIGINT}
        return result

    monkeypatch.setattr(scs, "solve", interrupted_third)
    problem = paper_problem_1()
    with pytest.warns(UserWarning, match="interrupted"):
        problem.solve("MN", solver="SCS")
    assert problem.status == "user_limit"
    assert_sound(problem, paper_problem_1.optimum)
