"""A solver that fails or lies never prunes a node, tightens a range or decides a status."""

import contextlib
import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from cvxratio import RatioProblem
from cvxratio._convex.answer import Answer, Status
from cvxratio._convex.clarabel_backend import Clarabel
from cvxratio._convex.solver import Solvers

from ..models import (
    assert_solves,
    assert_sound,
    difference_of_ratios,
    grid_min,
    known,
    linear_interior,
    name_of,
    nonsmooth_over_concave,
    paper_problem_1,
    two_basins,
)

pytestmark = pytest.mark.filterwarnings("ignore:The (solve|gap)")


def noisy(values, random, size):
    return None if values is None else values + size * random.normal(size=values.shape)


FAULTS = {
    "fails": lambda answer, random: Answer(Status.FAILED),
    "inaccurate": lambda answer, random: replace(
        answer, status=Status.INACCURATE, point=noisy(answer.point, random, 0.1)
    ),
    "nan_point": lambda answer, random: replace(answer, point=noisy(answer.point, random, np.nan)),
    "nan_duals": lambda answer, random: replace(answer, dual=noisy(answer.dual, random, np.nan)),
    "wrong_point": lambda answer, random: replace(answer, point=noisy(answer.point, random, 0.3)),
    "wrong_duals": lambda answer, random: replace(answer, dual=noisy(answer.dual, random, 0.3)),
    "scaled_duals": lambda answer, random: replace(answer, dual=None if answer.dual is None else 3 * answer.dual),
    "infeasible_without_a_ray": lambda answer, random: Answer(Status.INFEASIBLE),
    "infeasible_with_a_false_ray": lambda answer, random: Answer(Status.INFEASIBLE, None, answer.dual),
    "unbounded": lambda answer, random: Answer(Status.UNBOUNDED),
}


def inject(monkeypatch, fault, when):
    """Spoil the answers for which when(number of the solve, solver's name) holds. Returns their numbers."""
    run, count, random, spoilt = Solvers.run, itertools.count(1), np.random.default_rng(0), []

    def faulty(self, name, *args, **keywords):
        answer, number = run(self, name, *args, **keywords), next(count)
        if not when(number, name):
            return answer
        spoilt.append(number)
        return replace(FAULTS[fault](answer, random), work=answer.work)

    monkeypatch.setattr(Solvers, "run", faulty)
    return spoilt


def _curved_basins(a):
    return (a**2 + 0.05) / (a + 0.1) * 0.1 + a / (a + 0.3) + 1.5 * (1 - a) / (1.3 - a)


@known([], lambda: grid_min(_curved_basins, [(0, 1)]))
def curved_basins():
    x = cp.Variable(bounds=[0, 1], value=0.0)
    total = 0.1 * (x**2 + 0.05) / (x + 0.1) + x / (x + 0.3) + 1.5 * (1 - x) / (1.3 - x)
    return cp.Minimize(total), []


@known([], 0.25)
def saturating_corners():
    x = cp.Variable(3, nonneg=True, value=[1, 0, 0])
    return cp.Minimize(cp.sum(x / (cp.multiply([1, 2, 3], x) + 1))), [cp.sum(x) == 1]


TRAPS = [two_basins, curved_basins, saturating_corners]


@pytest.mark.parametrize("model", TRAPS, ids=name_of)
def test_local_method_stays_in_the_trap(model):
    """So a wrongly pruned node in the tests below would show as a false proof."""
    assert model().solve("MN") > 1.05 * model.optimum


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("model", TRAPS, ids=name_of)
def test_no_false_claim(monkeypatch, model, fault, share):
    random = np.random.default_rng(1)
    spoilt = inject(monkeypatch, fault, lambda number, name: number > 1 and random.random() < share)
    problem = model()
    problem.solve("global", max_nodes=6)
    assert spoilt
    assert problem.value is not None
    assert_sound(problem, model.optimum)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("method", ["MN", "global"])
def test_solvers_that_always_misbehave_prove_nothing_false(monkeypatch, method, fault):
    inject(monkeypatch, fault, lambda number, name: True)
    x = cp.Variable(2, bounds=[0, 3], value=[1.0, 1.0])
    problem = RatioProblem(cp.Minimize((x[0] + 1) / (x[1] + 2)), [cp.sum(x) >= 1])
    problem.solve(method, max_nodes=3, max_iters=20)
    assert problem.value <= 2 / 3
    assert_sound(problem, 0.2)
    assert problem.status != "stationary" or problem.value == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize("fault", ["fails", "nan_point", "infeasible_without_a_ray", "unbounded", "wrong_point"])
@pytest.mark.parametrize("failing", [1, 2, 3])
@pytest.mark.parametrize("model", [paper_problem_1, linear_interior], ids=name_of)
def test_one_failed_subproblem_is_recovered(monkeypatch, model, failing, fault):
    spoilt = inject(monkeypatch, fault, lambda number, name: number == failing)
    assert_solves(model(), model.optimum, "MN", one_basin=True)
    assert spoilt


@pytest.mark.parametrize(
    ("model", "broken", "method"),
    [
        (difference_of_ratios, "HIGHS", "global"),
        (difference_of_ratios, "CLARABEL", "global"),
        (paper_problem_1, "CLARABEL", "MN"),
        (nonsmooth_over_concave, "CLARABEL", "MN"),
    ],
    ids=lambda item: getattr(item, "name", item),
)
def test_another_solver_steps_in(monkeypatch, model, broken, method):
    spoilt = inject(monkeypatch, "fails", lambda number, name: name == broken)
    model.check(method, solver=broken)
    assert spoilt


def test_no_start_and_no_working_solver_is_an_error_and_not_a_status(monkeypatch):
    inject(monkeypatch, "fails", lambda number, name: True)
    x = cp.Variable(2)
    with pytest.raises(cp.SolverError, match="feasible point"):
        RatioProblem(cp.Minimize(cp.sum(x / (x[::-1] + 1))), [x >= 0, x[0] + 2 * x[1] == 1]).solve()


def test_failed_sign_check_does_not_let_a_pole_through(monkeypatch):
    inject(monkeypatch, "fails", lambda number, name: True)
    x = cp.Variable(2, value=[0.5, 0.0])
    problem = RatioProblem(cp.Minimize(1 / (x[0] - x[1] + 1)), [cp.norm(x) <= 1])
    with pytest.raises((cp.error.DCPError, cp.SolverError)):
        problem.solve()


def test_failed_sign_check_is_not_remembered(monkeypatch):
    x = cp.Variable(2)
    problem = RatioProblem(cp.Minimize(1 / (x[0] - x[1] + 1.5)), [cp.norm(x) <= 1])
    with monkeypatch.context() as patch:
        inject(patch, "fails", lambda number, name: True)
        with pytest.raises((cp.error.DCPError, cp.SolverError)):
            problem.solve()
    assert_solves(problem, 1 / (1.5 + 2**0.5))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_panic_of_clarabel_under_cvxpy_is_a_failed_solve(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_, **__):
        panics.append(1)
        raise PanicException

    panics, x = [], cp.Variable(2)
    monkeypatch.setattr(SolvingChain, "solve_via_data", panic)
    monkeypatch.setattr(Clarabel, "_solve_within", panic)
    problem = RatioProblem(cp.Minimize(cp.norm(x - 3)), [cp.norm(x) <= 1])
    with contextlib.suppress(cp.SolverError):
        problem.solve()
    assert panics and problem.status not in ("optimal", "infeasible", "unbounded")
