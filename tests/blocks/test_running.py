"""What a user sees of a proof by blocks: reports, limits and workers."""

import pickle
import threading
import types

import cvxpy as cp
import joblib
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex import clock
from cvxratio._provers.blocks import pricing
from tests.models import assert_sound

from . import models


def test_the_blocks_and_their_ties_are_named(capsys):
    problem = models.subcarriers(20)
    problem.solve(verbose=True)
    for text in problem.explain(), capsys.readouterr().out:
        assert "20 blocks of 1 variable" in text
        assert "{p[0]}, {p[1]}, {p[2]}, ..." in text
        assert "tie them, and are priced:\n  Sum(p" in text.replace("sum(p", "Sum(p")


def curves():
    """Equal curves, so that prices leave a gap and the search goes on for a while."""
    spend = cp.Variable(14, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(spend**2 / (spend**2 + 1))), [cp.sum(spend) <= 4.5])
    return problem, max(k * (4.5 / k) ** 2 / ((4.5 / k) ** 2 + 1) for k in range(1, 15))


def interrupt(row):
    if row.phase == "blocks" and row.bound is not None:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    "limit", [{"max_nodes": 1}, {"callback": lambda row: row.bound is not None}, {"callback": interrupt}]
)
def test_a_stop_keeps_the_best_point_and_a_true_bound(limit):
    problem, optimum = curves()
    with pytest.warns(UserWarning, match="stopped early"):
        problem.solve("global", **limit)
    assert problem.status == "user_limit"
    assert np.isfinite([problem.value, problem.bound]).all()
    assert_sound(problem, optimum)


@pytest.mark.slow
def test_one_hard_block_does_not_starve_the_rest():
    r, x = np.random.default_rng(0), cp.Variable(20, nonneg=True)
    C, D = r.uniform(0, 10, (2, 25, 20))
    easy = models.regions(3)
    problem = models.joined([(1e-3 * cp.sum((C @ x + 0.5) / (D @ x + 0.3)), cp.sum(x) <= 1), *easy])
    with pytest.warns(UserWarning, match="stopped early"):
        problem.solve("global", gap_rel=1e-6, callback=lambda row: row.gap is not None and row.gap < 0.02)
    found = sum(cost.value for cost, _ in easy)
    assert found == pytest.approx(models.joined(easy).solve("global"), rel=0.03)


def test_every_backend_gives_the_same_answer(n_jobs):
    alone, spread = (models.joined(models.regions(4)) for _ in range(2))
    alone.solve("global")
    spread.solve("global", n_jobs=n_jobs)
    assert (spread.status, spread.value, spread.bound) == ("optimal", alone.value, alone.bound)


def test_the_time_limit_does_not_wait_for_workers(monkeypatch):
    released, answered = threading.Event(), []
    monkeypatch.setattr(pricing, "solve_block", lambda task: answered.append(released.wait(60)))
    problem = models.joined(models.regions(4))
    try:
        with joblib.parallel_config(backend="threading"), pytest.warns(UserWarning, match="time_limit"):
            problem.solve("global", n_jobs=2, time_limit=0.5)
        assert (problem.status, answered) == ("user_limit", [])
    finally:
        released.set()


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_a_bad_number_of_workers_is_named(n_jobs):
    with pytest.raises((TypeError, ValueError), match="n_jobs"):
        models.subcarriers(10).solve(n_jobs=n_jobs)


def test_a_task_that_waited_in_a_queue_gets_no_more_time(monkeypatch):
    fake, solve, reports = types.SimpleNamespace(now=0.0), pricing.solve_block, []
    monkeypatch.setattr(clock, "time", types.SimpleNamespace(perf_counter=lambda: fake.now, time=lambda: fake.now))

    def late(task):
        sent = pickle.dumps(task)
        fake.now += 2000
        reports.extend([solve(task), solve(pickle.loads(sent))])  # as a thread gets it, and as a process does
        return reports[-1]

    monkeypatch.setattr(pricing, "solve_block", late)
    with pytest.warns(UserWarning, match="time_limit"):
        models.joined(models.regions(4)).solve("global", time_limit=1000)
    assert [report.solves for report in reports] == [0, 0]
