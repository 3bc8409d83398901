"""Every ending says why, and what to try."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from cvxratio import RatioProblem
from tests.models import COV, MEAN, solve_quietly

from ..tasks import shrink_budgets


def ids(constraints):
    return [id(constraint) for constraint in constraints]


def test_the_conflict_is_named_and_relaxing_it_helps():
    x, need = cp.Variable(2, nonneg=True, name="x"), cp.Parameter(name="need", value=3.0)
    limits = [x[1] <= 5, (cp.sum(x) <= 1).set_label("budget"), x[0] - x[1] <= 9, x[0] >= need]
    problem = RatioProblem(cp.Maximize(x[0] / (x[1] + 1)), limits)
    assert problem.conflict is None
    problem.solve()
    need.value, x.value = 0.5, np.ones(2)
    assert ids(problem.conflict) == ids(limits[1::2])
    assert need.value == 0.5 and list(x.value) == [1, 1] and limits[1].dual_value is None
    text = problem.explain()
    assert "constraints[1]: budget" in text and "constraints[3]: need <= x[0]" in text and "x (nonneg)" in text
    assert "follows the rules" not in text
    assert len(pickle.loads(pickle.dumps(problem)).conflict) == 2
    assert problem.solve() == pytest.approx(1.0) and problem.conflict is None


@pytest.mark.parametrize("seed", range(3))
def test_no_constraint_of_a_conflict_can_be_dropped(seed):
    r, x = np.random.default_rng(seed), cp.Variable(3)
    A, b = r.normal(size=(16, 3)), r.uniform(-1, 0.2, 16)
    limits = [row @ x <= end for row, end in zip(A, b, strict=True)]
    problem = RatioProblem(cp.Maximize(1 / (cp.sum_squares(x) + 1)), limits)
    problem.solve()
    rows = [ids(limits).index(id(it)) for it in problem.conflict]

    def can_hold(rows):
        return linprog(np.zeros(3), A[rows], b[rows], bounds=(None, None)).success

    assert not can_hold(rows) and all(can_hold([k for k in rows if k != left]) for left in rows)


def test_conflicts_with_domains_ratios_and_integers():
    x, y, n = cp.Variable(name="x"), cp.Variable(bounds=[1, 2]), cp.Variable(integer=True)
    for objective, limits, conflict in [
        (cp.log(x) / y, [y <= 3, x <= -1], [1]),
        (x / y, [x >= 0, x / y + y / (x + 1) <= 0.5, x <= 4], [0, 1]),
        (x / y, [x <= 1, n >= 0.2, n <= 0.8], [1, 2]),
        (cp.log(y - 3), [x <= y], []),
    ]:
        problem = RatioProblem(cp.Maximize(objective), limits)
        problem.solve()
        assert ids(problem.conflict) == ids(limits[k] for k in conflict)


def test_the_domains_stay_in_force_in_every_trial():
    x, y, n = cp.Variable(), cp.Variable(), cp.Variable(integer=True, bounds=[0.2, 0.8])
    for objective, limits, conflict in [
        (-cp.log(x), [x <= -1, x >= -0.5], [0]),
        (y, [cp.sqrt(x) >= y, x <= -1, y >= 0], [1]),
        (y, [x >= -0.5, cp.inv_pos(x) <= y, x <= -1], [2]),
        (y, [cp.log(x - 2) >= y, cp.sqrt(1 - x) >= y], []),
        (y, [y >= n], []),
        (cp.sqrt(x / y), [y >= 1, x >= 2, x <= 1], [1, 2]),  # without the first, the domain has a pole
    ]:
        problem = RatioProblem(cp.Minimize(objective), limits)
        problem.solve()
        assert ids(problem.conflict) == ids(limits[k] for k in conflict)


def test_an_unbounded_problem_names_what_runs_away():
    sales, staff = cp.Variable(2, nonneg=True, name="sales"), cp.Variable(bounds=[0, 1], name="staff")
    for objective, limit, message in [
        (cp.sum(sales) / (staff + 1), sales[1] <= 3, r"sales\[1\] runs off to infinity"),
        (1 / staff - cp.sum(sales), staff >= 0.1, r"staff takes the denominator of 1.0 / staff to zero"),
    ]:
        problem = RatioProblem(cp.Maximize(objective), [sales[0] <= 1])
        with pytest.warns(UserWarning, match=message):
            problem.solve()
        assert problem.status == "unbounded" and "without limit" in problem.explain()
        assert np.isfinite(solve_quietly(RatioProblem(problem.objective, [*problem.constraints, limit])))


@pytest.mark.parametrize("method", ["auto", "MN"])
@pytest.mark.parametrize(
    "goal",
    [
        lambda w: (MEAN @ w - 0.02) / cp.sqrt(cp.quad_form(w, COV)),
        lambda w: cp.sum(w / (w + np.arange(1, 5))),
        lambda w: cp.sum(cp.log1p(w / (0.2 * cp.sum(w) + 1))),
        lambda w: cp.sum(1 - cp.exp(-w)),
    ],
)
def test_a_forgotten_budget_is_pointed_out(goal, method):
    w = cp.Variable(4, nonneg=True, name="w")
    problem = RatioProblem(cp.Maximize(goal(w)))
    with pytest.warns(UserWarning, match=r"at infinity: w.* can grow without limit"):
        problem.solve(method)
    assert "at infinity" in problem.explain()
    solve_quietly(RatioProblem(problem.objective, [cp.sum(w) <= 1]), method, warm_start=False)


@pytest.mark.parametrize(
    "goal",
    [
        lambda w: -cp.sum(cp.pos(5 - w)),
        lambda w: cp.sum(w / (w**2 + 1e8)),
    ],
)
def test_an_optimum_that_is_attained_brings_no_such_warning(goal):
    assert np.isfinite(solve_quietly(RatioProblem(cp.Maximize(goal(cp.Variable(4, nonneg=True))))))


def test_a_spent_budget_is_named_and_global_goes_on(monkeypatch):
    shrink_budgets(monkeypatch, 1e6)
    cross, p = np.random.default_rng(0).random((3, 3)) * (1 - np.eye(3)), cp.Variable(3, bounds=[0, 1])
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(p / (cross @ p + 0.1)))))
    problem.solve()
    assert problem.status == "stationary" and "try method='global'" in problem.explain()
    assert "likely" not in problem.explain()
    problem.solve("global")
    assert problem.status == "optimal" and "no feasible point is better" in problem.explain()
    assert 'The bound came from the task "spatial search".' in problem.explain()


def test_a_ratio_that_one_solve_proves_is_not_said_to_be_searched():
    x = cp.Variable(2, bounds=[0, 1])
    problem = RatioProblem(cp.Maximize((x[0] + 2 * x[1]) / (cp.sum(x) + 1)))
    problem.solve()
    assert 'The bound came from the task "one ratio".' in problem.explain() and "search" not in problem.explain()


def test_a_fault_that_a_loop_repeats_is_named_once():
    x = cp.Variable(12, bounds=[0, 1])
    text = RatioProblem(cp.Minimize(cp.sum(x)), [(x[k] - k) * (x[k + 1] + 0.5) >= 0.1 for k in range(1, 11)]).explain()
    assert text.count("The rule has no products") == 1 and "Other terms of this form break it too" in text


def test_a_trial_with_no_clear_end_is_admitted():
    x = cp.Variable(bounds=[-1, 1])
    problem = RatioProblem(cp.Minimize(x), [x >= 0.5, 1 / x >= 3])  # without the first, the second has a pole
    problem.solve()
    assert len(problem.conflict) == 2 and "could not be decided: constraints[0]." in problem.explain()


def test_a_forgotten_budget_of_integers_is_pointed_out_soon():
    arrivals, servers = np.array([2.5, 4.2]), cp.Variable(2, integer=True, name="servers")
    problem = RatioProblem(cp.Minimize(cp.sum(arrivals / (servers - arrivals))), [servers >= arrivals + 0.1])
    with pytest.warns(UserWarning, match="at infinity: servers"):
        problem.solve()
    assert problem.solver_stats.extra_stats["solves"] < 1000
