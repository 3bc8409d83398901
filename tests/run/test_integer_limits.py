"""Limits and Ctrl-C reach mixed-integer searches, which keep their point and their bound."""

import itertools
import signal
import types
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex import clock, integer, subproblem
from cvxratio._convex.answer import Answer, Status
from cvxratio._convex.solver import Solvers
from cvxratio._provers import level
from tests.models import assert_solves, assert_sound
from tests.signals import ctrl_c_enabled

from ..tasks import keep_only


def knapsack(goal=lambda value, weight: value):
    """A hard one, with its optimum by dynamic programming. The `goal` must rise with the value."""
    rng, take = np.random.default_rng(0), cp.Variable(30, boolean=True)
    weights = rng.integers(1000, 10_000, 30)
    values, room = weights + rng.uniform(0, 30, 30), int(weights.sum() // 2)
    best = np.r_[0.0, np.full(room, -np.inf)]
    for value, weight in zip(values, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    reached = np.isfinite(best).nonzero()[0]
    optimum = goal(cp.Constant(best[reached]), cp.Constant(reached)).value.max()
    return RatioProblem(cp.Maximize(goal(values @ take, weights @ take)), [weights @ take <= room]), optimum


def ratio(value, weight):
    return value / (weight + 1e5)


@pytest.fixture
def press_ctrl_c(monkeypatch):
    """Presses it once HiGHS has a point and a bound, if `when` says so."""

    def arm(when=lambda: True):
        run, held = highspy.Highs.run, []

        def press(event):
            found = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            if np.isfinite(found).all() and not held and when():
                held.append(found)
                signal.raise_signal(signal.SIGINT)

        def spied(self):
            self.cbMipInterrupt.subscribe(press)
            status = run(self)
            assert not held or self.getModelStatus() == highspy.HighsModelStatus.kInterrupt
            return status

        monkeypatch.setattr(highspy.Highs, "run", spied)

    with ctrl_c_enabled():
        yield arm
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def assert_stops(problem, optimum, reason, method="auto", has_bound=True, **options):
    with pytest.warns(UserWarning, match=f"{reason}.*point is kept"):
        problem.solve(method, gap_rel=1e-6, **options)
    assert problem.status == "user_limit"
    assert_sound(problem, optimum)
    assert not has_bound or optimum <= problem.bound < 1.1 * optimum


def test_ctrl_c_in_a_plain_milp(press_ctrl_c):
    press_ctrl_c()
    assert_stops(*knapsack(), "interrupted")


def test_ctrl_c_in_outer_approximation(press_ctrl_c, monkeypatch):
    monkeypatch.setattr(integer, "_FIRST_NODES", 1)
    press_ctrl_c()
    assert_stops(*knapsack(lambda value, weight: cp.sqrt(value + 1)), "interrupted")


def test_ctrl_c_in_the_search_for_a_start(press_ctrl_c):
    press_ctrl_c()
    assert_stops(*knapsack(ratio), "interrupted", has_bound=False)


@pytest.mark.parametrize("caller", [subproblem, level], ids=["step", "level"])
def test_ctrl_c_in_a_later_search_keeps_its_better_point(press_ctrl_c, monkeypatch, caller):
    solve, inside = integer.solve_mixed_integer, []
    monkeypatch.setattr(subproblem, "solve_mixed_integer", lambda *_, **__: Answer(Status.FAILED))
    monkeypatch.setattr(caller, "solve_mixed_integer", lambda *a, **k: (inside.append(1), solve(*a, **k))[1])
    problem, optimum = knapsack(ratio)
    problem.variables()[0].value = np.zeros(30)
    press_ctrl_c(lambda: bool(inside))
    assert_stops(problem, optimum, "interrupted", has_bound=False)
    assert problem.value > 0


def test_ctrl_c_when_cvxpys_form_is_asked(press_ctrl_c, monkeypatch):
    monkeypatch.setattr(integer, "_search", lambda *_: Answer(Status.FAILED))
    monkeypatch.setattr(integer, "_LARGEST_FOR_HIGHS", 0)
    press_ctrl_c()
    assert_stops(*knapsack(), "interrupted", has_bound=False)


def test_ctrl_c_in_our_own_search(monkeypatch):
    monkeypatch.setattr(integer, "_LARGEST_FOR_HIGHS", 0)
    run = Solvers.run

    def interrupted(self, name, solve):
        if self.solves == 100:
            raise KeyboardInterrupt
        return run(self, name, solve)

    monkeypatch.setattr(Solvers, "run", interrupted)
    assert_stops(*knapsack(), "interrupted")


def test_ctrl_c_in_a_long_linear_program(monkeypatch):
    run, endings = highspy.Highs.run, []

    def spied(self):
        self.cbSimplexInterrupt.subscribe(lambda event: signal.raise_signal(signal.SIGINT))
        run(self)
        endings.append(self.getModelStatus())

    monkeypatch.setattr(highspy.Highs, "run", spied)
    A, x = np.random.default_rng(0).random((150, 150)), cp.Variable(150, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(x)), [A @ x <= 1])
    with ctrl_c_enabled(), pytest.warns(UserWarning, match="interrupted"):
        problem.solve()
    assert endings == [highspy.HighsModelStatus.kInterrupt]


def test_time_limit_keeps_the_bound(monkeypatch):
    fake, run = types.SimpleNamespace(now=0.0), highspy.Highs.run

    def timed_out(self):
        assert self.getOptionValue("time_limit")[1] == pytest.approx(1000 * integer.PROOF_SHARE)
        self.setOptionValue("mip_max_nodes", 2)
        fake.now = 1000.0
        return run(self)

    monkeypatch.setattr(clock, "time", types.SimpleNamespace(perf_counter=lambda: fake.now))
    monkeypatch.setattr(highspy.Highs, "run", timed_out)
    assert_stops(*knapsack(), "time_limit", time_limit=1000)


@pytest.mark.parametrize(("method", "max_nodes"), [("auto", 0), ("global", 6), ("MN", 6)])
def test_max_nodes_in_a_plain_milp(method, max_nodes):
    problem, optimum = knapsack()
    with ThreadPoolExecutor(1) as pool:  # where no signal handler can be set
        pool.submit(assert_stops, problem, optimum, "max_nodes", method, max_nodes=max_nodes).result()
    assert max_nodes - 1 <= problem.solver_stats.extra_stats["nodes"] <= max_nodes


def test_max_nodes_in_a_level_proof_leaves_a_bound():
    A, z = np.random.default_rng(0).integers(0, 100, (3, 16)), cp.Variable(16, boolean=True)
    half, every = A.sum(axis=1) // 2, np.array(list(itertools.product([0, 1], repeat=16)))
    optimum = np.min((np.abs(every @ A.T - half).sum(axis=1) + 1) / (every.sum(axis=1) + 1))
    problem = RatioProblem(cp.Minimize((cp.norm1(A @ z - half) + 1) / (cp.sum(z) + 1)))
    assert_stops(problem, optimum, "max_nodes", "global", has_bound=False, max_nodes=6)
    assert problem.bound is not None and problem.solver_stats.extra_stats["nodes"] == 6


def test_max_nodes_waits_for_a_first_point():
    rng, z = np.random.default_rng(0), cp.Variable(14, boolean=True)
    A, planted = rng.integers(0, 100, (3, 14)), rng.integers(0, 2, 14)
    problem = RatioProblem(cp.Minimize(0), [A @ z == A @ planted])
    assert (problem.solve(max_nodes=1), problem.status) == (0, "optimal")
    assert np.array_equal(A @ z.value, A @ planted)


@pytest.mark.parametrize(
    ("fault", "options"),
    [
        (lambda setting: setting("mip_feasibility_tolerance") < 1e-6, {}),
        (lambda setting: setting("dual_feasibility_tolerance") < 1e-7, {}),
        (
            lambda setting: setting("primal_feasibility_tolerance") < 1e-7,
            {"solver": "HIGHS", "primal_feasibility_tolerance": 1e-10},
        ),
        (lambda setting: setting("presolve") != "off", {}),
    ],
    ids=["mip", "dual", "the user's", "presolve"],
)
def test_infeasible_from_highs_is_confirmed(monkeypatch, fault, options):
    run = highspy.Highs.run

    def mistaken(self):
        if len(self.getLp().integrality_) and fault(lambda name: self.getOptionValue(name)[1]):
            self.addRow(1.0, 1.0, 0, [], [])
        return run(self)

    monkeypatch.setattr(highspy.Highs, "run", mistaken)
    k = cp.Variable(2, integer=True, bounds=[0, 5])
    assert_solves(RatioProblem(cp.Maximize(3 * k[0] + 2 * k[1]), [2 * cp.sum(k) <= 13]), 17.0, **options)


def test_a_milp_that_is_infeasible_by_less_than_the_default_tolerance():
    z = cp.Variable(3, boolean=True)
    problem = RatioProblem(cp.Minimize(cp.sum(z)), [np.array([1, 1.3, 1.7]) @ z == 2.3 + 5e-7])
    assert (problem.solve(), problem.status) == (np.inf, "infeasible")


def test_max_nodes_leaves_no_block_without_a_point():
    (first, optimum), (second, _) = knapsack(ratio), knapsack(ratio)
    goals = [first.objective.expr, second.objective.expr]
    problem = RatioProblem(cp.Maximize(sum(goals)), first.constraints + second.constraints)
    assert_stops(problem, 2 * optimum, "max_nodes", "global", has_bound=False, max_nodes=1, gap_abs=0)
    assert min(goal.value for goal in goals) > 0.99 * optimum


@pytest.mark.filterwarnings("ignore:The solve stalled")
def test_cvxpys_form_of_a_milp_is_read_rightly(monkeypatch):
    keep_only(monkeypatch, "CVXPY")
    z, k, x = cp.Variable(2, boolean=True), cp.Variable(integer=True, bounds=[-3, 2.5]), cp.Variable(nonneg=True)
    goal = cp.Maximize(z[0] - z[1] + 2 * k - cp.abs(x - cp.Parameter(value=4.0)))
    problem = RatioProblem(goal, [x + k == 3.5, cp.sum(z) <= 5])
    assert problem.solve() == pytest.approx(2.5)
    assert [*z.value, k.value, x.value] == pytest.approx([1, 0, 2, 1.5])
