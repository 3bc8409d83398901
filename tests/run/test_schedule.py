"""The scheduler, with tasks that are made for the test; and what users see of it."""

import dataclasses
import pickle
import re
import sys
import types
from itertools import count
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from cvxratio import RatioProblem, _driver
from cvxratio._convex import clock
from cvxratio._convex.subproblem import TapeSubproblem
from cvxratio._convex.tree import Tree, TreeNode
from cvxratio._model.points import evaluate
from cvxratio._run.options import METHODS
from cvxratio._run.task import BUDGET, Entry, Stage, Task, Wait
from cvxratio._tape.intervals import Box
from cvxratio._tape.rows import Rows
from cvxratio._verify.bounds import bound_on_box

from ..tasks import tasks_of, use_table

pytestmark = pytest.mark.filterwarnings("ignore:The solve")


def humps():
    """Its minimum is 0.5, at x = 1. There is a local one at x = 0."""
    x = cp.Variable(bounds=[0, 1])
    return RatioProblem(cp.Minimize(x / (x + 1) + 2 * (1 - x) / (2 - x)))


def entry(name, steps, stage=Stage.SEARCH, methods=METHODS, rescues=False, **attributes):
    task = type(name, (Task,), {"name": name, "steps": lambda self, state: steps(state), **attributes})
    return Entry(task, stage, methods, rescues)


def finds(x):
    def steps(state):
        yield evaluate(state.model, np.array([1.0, x]))

    return steps


def toils(spent, name, rounds=None):
    """Works in small steps, and gains nothing."""

    def steps(state):
        for _ in count() if rounds is None else range(rounds):
            state.solvers.spend(BUDGET / 100)
            spent.append(name)
            yield None

    return steps


def test_the_record_credits_the_point_and_the_bound(monkeypatch):
    def bounds(state):
        yield bound_on_box(state.model.box, state.model.tape.objective)

    use_table(monkeypatch, entry("poor", finds(0.0)), entry("good", finds(1.0)), entry("prover", bounds, proves=True))
    problem = humps()
    assert problem.solve() == 0.5 and problem.bound == pytest.approx(0)
    assert tasks_of(problem) == ["presolve", "poor", "good", "prover"]
    assert (tasks_of(problem, "point"), tasks_of(problem, "bound")) == (["good"], ["prover"])
    assert [row.incumbent for row in problem.history] == [1.0, 0.5]


def test_a_point_that_is_not_feasible_is_not_taken(monkeypatch):
    use_table(monkeypatch, entry("wrong", finds(1.0)))
    x = cp.Variable(bounds=[0, 1])
    assert RatioProblem(cp.Maximize(x), [x * (1 - x) >= 0.2]).solve() is None


def test_a_task_can_neither_write_the_state_nor_yield_a_bare_bound(monkeypatch):
    def writes(state):
        state.proved = True
        yield

    def claims(state):
        yield 0.5

    for steps, error in ((writes, dataclasses.FrozenInstanceError), (claims, TypeError)):
        use_table(monkeypatch, entry("rogue", steps))
        with pytest.raises(error):
            humps().solve()


def test_an_endless_task_does_not_keep_the_next_from_its_turn(monkeypatch):
    spent = []
    use_table(monkeypatch, entry("hog", toils(spent, "hog"), Stage.EXACT), entry("finder", finds(1.0)))
    seen = []
    humps().solve("global", callback=lambda row: seen.append(len(spent)) or True)
    assert 0 < seen[0] <= 60  # of the hundred steps that make up a budget


def test_auto_ends_within_its_budget_and_shares_it(monkeypatch):
    spent = []
    use_table(monkeypatch, entry("finder", finds(1.0)), *(entry(name, toils(spent, name)) for name in "ab"))
    assert humps().solve() == 0.5
    assert 95 <= len(spent) <= 105 and 35 <= spent.count("a") <= 65


def test_a_heuristic_that_gains_nothing_makes_way_for_a_prover(monkeypatch):
    spent = []
    prover = entry("prover", toils(spent, "prover", 1000), proves=True)
    use_table(monkeypatch, entry("finder", finds(1.0)), entry("idler", toils(spent, "idler", 1000)), prover)
    humps().solve("global")
    assert 50 <= spent[:1000].count("idler") <= 200


def test_a_turn_takes_half_of_the_time_that_is_left(monkeypatch):
    fake, began = types.SimpleNamespace(now=0.0), []

    def dawdles(state):  # its work is not counted
        while True:
            fake.now += 1
            state.solvers.clock.check()
            yield None

    def second(state):
        began.append(fake.now)
        yield from finds(1.0)(state)

    monkeypatch.setattr(clock, "time", types.SimpleNamespace(perf_counter=lambda: fake.now))
    use_table(monkeypatch, entry("slow", dawdles, Stage.LOCAL), entry("second", second, Stage.EXACT))
    problem = humps()
    assert problem.solve(time_limit=100) == 0.5 and problem.status == "user_limit" and began == [50]


def test_a_waiting_task_wakes_at_each_new_point(monkeypatch):
    seen = []

    def watches(state):
        while True:
            seen.append(state.value)
            yield Wait.FOR_A_NEW_POINT

    use_table(monkeypatch, entry("watcher", watches, Stage.EXACT), entry("a", finds(0.0)), entry("b", finds(1.0)))
    humps().solve()
    assert seen == [np.inf, 1.0, 0.5]


@pytest.mark.parametrize(("has_point", "value"), [(True, 1.0), (False, 0.5)])
def test_other_methods_use_a_task_only_to_get_a_first_point(monkeypatch, has_point, value):
    own = [entry("own", finds(0.0), Stage.LOCAL)] * has_point
    use_table(monkeypatch, *own, entry("rescuer", finds(1.0), methods=("auto",), rescues=True))
    assert humps().solve("MN") == value


def test_a_point_from_inside_a_call_survives_an_interrupt(monkeypatch):
    def interrupted(state):
        state.solvers.found.append(np.ones(2))
        raise KeyboardInterrupt
        yield

    use_table(monkeypatch, entry("solver", interrupted))
    problem = humps()
    assert problem.solve() == 0.5 and problem.status == "user_limit"


# ---- With the real table


def test_every_task_has_a_name_of_its_own_that_the_manual_lists():
    names = [entry.task.name for entry in _driver.TABLE]
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `([\w ]+)` \| (?:Local|Exact|Search|Finish) ", manual, re.M) == names


def test_the_tasks_make_a_table_and_verbose_prints_it(capsys):
    problem = humps()
    problem.solve(verbose=True)
    frame = pd.DataFrame(problem.solver_stats.extra_stats["tasks"])
    assert list(frame.columns) == ["name", "seconds", "point", "bound"] and frame.point.sum() == frame.bound.sum() == 1
    assert re.search(r"spatial search +[\d.]+s +the bound", capsys.readouterr().out)


@pytest.mark.parametrize("method", ["MN", "N", "projection", "QT"])
def test_a_published_method_takes_no_heuristic_point(method):
    problem = humps()
    problem.variables()[0].value = 0.1
    assert problem.solve(method) == pytest.approx(1.0) and "trivial points" not in tasks_of(problem)


@pytest.mark.parametrize("safeguard", [True, False])
def test_the_way_to_equation_10_leads_through_five_files(monkeypatch, safeguard):
    solve, ways = TapeSubproblem.solve, []

    def spied(*args, **keywords):
        frame, files = sys._getframe(1), set()
        while frame.f_code.co_filename != __file__:
            files, frame = files | {frame.f_code.co_filename}, frame.f_back
        ways.append([name for name in files if name.startswith(str(Path(_driver.__file__).parent))])
        return solve(*args, **keywords)

    monkeypatch.setattr(TapeSubproblem, "solve", spied)
    humps().solve("MN", safeguard=safeguard)
    assert max(map(len, ways)) <= 5


def test_a_choice_of_shops_has_a_point_before_any_solve():
    rng = np.random.default_rng(0)
    pull, opened = rng.uniform(0.1, 5, (100, 50)), cp.Variable(50, boolean=True)
    problem = RatioProblem(cp.Maximize(cp.sum(pull @ opened / (pull @ opened + 10))), [cp.sum(opened) <= 5])
    assert problem.solve(callback=lambda row: True) == 0 and problem.history[0].solves == 0


def test_a_subproblem_pickles_as_its_model():
    problem = humps()
    (subproblem := problem.subproblem()).update(beta=[0.2, 0.3], u=[1.0, 2.0])
    stored = pickle.dumps((problem, subproblem))
    assert b"cvxratio._" not in stored
    copy, view = pickle.loads(stored)
    assert view is copy.subproblem() and view.beta.tolist() == [0.2, 0.3]
    assert view.problem.solve() == pytest.approx(subproblem.problem.solve())


def test_the_heuristic_in_the_contributors_guide(monkeypatch):
    """Its file is run as a module of the package, and its line is put into the table."""
    guide = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8")
    source, table, model = re.findall(r"```python\n(.*?)```", guide, re.S)[:3]
    names = {"__package__": "cvxratio._heuristics", "__name__": "cvxratio._heuristics.example"}
    exec(source, names)
    exec(table, names := {**vars(sys.modules["cvxratio._tasks"]), **names})
    with pytest.raises(AssertionError):
        exec(model, {})
    use_table(monkeypatch, *_driver.TABLE[:-1], *names["TABLE"])
    exec(model, {})


def test_the_duals_survive_a_search_that_another_task_overtakes(monkeypatch):
    def holds_back_a_point(state):
        try:
            yield from toils([], "paused")(state)
        finally:
            state.solvers.found.append(np.array([1.0, 0.9]))

    polish = _driver.TABLE[-1]
    use_table(monkeypatch, entry("finder", finds(0.0)), entry("paused", holds_back_a_point), polish)
    limit = (unlimited := humps()).variables()[0] <= 0.95
    problem = RatioProblem(unlimited.objective, [limit])
    problem.solve()
    assert problem.status == "stationary" and limit.dual_value == pytest.approx(2 / 1.05**2 - 1 / 1.95**2, rel=1e-4)


def test_the_bound_of_a_tree_is_true_wherever_an_interrupt_strikes():
    """One path of the tree keeps the bound 0, so no higher one may ever show."""
    zero, one = (bound_on_box(Box(np.ones(1), np.ones(1)), Rows.fixed(np.full(1, it))) for it in (0.0, 1.0))

    def explore(node):
        yield
        depth = node.box.lower[0] + 1
        bounds = [zero, one] if node.bound == 0 and depth < 3 else []
        return [TreeNode(Box(np.full(1, depth), np.full(1, depth)), bound) for bound in bounds]

    for depth_first in (False, True):
        tree, seen = Tree(TreeNode(Box(np.zeros(1), np.zeros(1)), zero), depth_first), []
        sys.setprofile(lambda *_, tree=tree, seen=seen: seen.append(tree.bound))
        try:
            list(tree.search(explore, lambda: np.inf))
        finally:
            sys.setprofile(None)
        assert len(seen) > 20 and set(seen) == {0}
