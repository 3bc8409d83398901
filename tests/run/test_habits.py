"""What a user of CVXPY types without thinking."""

import gc
import typing
import weakref

import cvxpy as cp
import pytest

from cvxratio import RatioProblem, solve_many
from cvxratio._run import printer
from tests.models import solve_quietly


def model():
    x, cost = cp.Variable(2, nonneg=True, name="x"), cp.Parameter(pos=True, name="cost", value=1.0)
    return cp.Problem(cp.Maximize(cp.sum(x / (cp.square(x) + cost))), [cp.sum(x) <= 1])


@pytest.mark.parametrize(("method", "status"), [("ratio", "optimal"), ("MN", "stationary")])
def test_a_problem_of_cvxpy_takes_our_methods(method, status):
    problem = model()
    assert problem.solve(method=method, gap_rel=1e-5) == problem.value == pytest.approx(0.8)
    assert problem.status == status and problem.constraints[0].dual_value == pytest.approx(0.48, abs=1e-3)
    problem.param_dict["cost"].value = 0.25
    assert problem.solve(cp.SCS, method=method) == pytest.approx(2.0)
    assert problem.solver_stats.solver_name == "SCS"
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


def test_a_problem_of_cvxpy_is_a_model():
    problem = RatioProblem(model())
    assert problem.solve(cp.CLARABEL) == pytest.approx(0.8) and problem.status == "optimal"
    assert problem.var_dict["x"].value == pytest.approx([0.5, 0.5], abs=1e-3) and problem.param_dict["cost"].value == 1
    with pytest.raises(TypeError, match="its own constraints"):
        RatioProblem(model(), [])
    with pytest.raises(ValueError, match="Two solvers"):
        problem.solve(cp.CLARABEL, solver=cp.SCS)


def test_editors_can_complete_the_method():
    assert {"auto", "global", "MN"} < set(typing.get_args(typing.get_type_hints(RatioProblem.solve)["method"]))


def test_an_option_for_a_solver_that_was_not_named_warns():
    problem = RatioProblem(model())
    for call in (problem.solve, lambda **options: solve_many(problem, [{}], **options)):
        with pytest.warns(UserWarning, match="Clarabel gets the option max_iter.*Did you mean 'max_iters'"):
            call(max_iter=50)
    assert solve_quietly(problem, max_iters=50) == pytest.approx(0.8)
    assert solve_quietly(problem, solver="CLARABEL", max_iter=50) == pytest.approx(0.8)


def test_verbose_shows_life_between_the_rows_of_the_history(capsys, monkeypatch):
    monkeypatch.setattr(printer, "_LONGEST_SILENCE", 0.0)
    problem = RatioProblem(model())
    problem.solve(verbose=True)
    assert "working" in capsys.readouterr().out
    assert "working" not in {row.phase for row in problem.history}
