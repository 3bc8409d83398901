"""One ratio is proved by one change of variables. The peers are closed forms and the problems that people write."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex import cuts, norms, schaible
from tests.models import assert_solves

RISKS = {
    "std": cp.std,
    "cvar": lambda r: cp.cvar(-r, 0.9537),
    "drawdown": lambda r: cp.max(cp.cummax(cp.cumsum(r)) - cp.cumsum(r)),
    "deviation": lambda r: cp.mean(cp.abs(r - cp.mean(r))),
    "shortfall": lambda r: cp.sum(cp.pos(-r)),
}


def history(days=1300, assets=4):
    r = np.random.default_rng(days)
    return r.normal(r.uniform(5e-4, 2e-3, assets), 0.01, (days, assets))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("name", RISKS)
def test_a_long_history_needs_no_long_program(name, inverted, monkeypatch):
    returns, y = history(), cp.Variable(4, nonneg=True)
    mean = 1e3 * returns.mean(axis=0)
    least = cp.Problem(cp.Minimize(RISKS[name](returns @ y)), [mean @ y == 1, y <= 0.4 * cp.sum(y)]).solve("CLARABEL")
    rows, solve = [], schaible.Session.solve
    monkeypatch.setattr(schaible.Session, "solve", lambda s, p, *a: rows.append(p.matrix.count) or solve(s, p, *a))
    gain, risk = mean @ y, RISKS[name](returns @ y)
    objective = cp.Minimize(risk / gain) if inverted else cp.Maximize(gain / risk)
    y.value = None
    assert_solves(RatioProblem(objective, [cp.sum(y) == 1, y <= 0.4]), least if inverted else 1 / least, "auto")
    assert max(rows) < 300


@pytest.mark.parametrize("name", RISKS)
@pytest.mark.parametrize("days", [60, 1300])
def test_the_duals_are_the_slopes_of_the_optimum(name, days):
    returns, w, cap, budget = history(days), cp.Variable(4, nonneg=True), cp.Parameter(), cp.Parameter()
    limits = [w[0] + w[1] <= cap, cp.sum(w) == budget]
    problem = RatioProblem(cp.Maximize((cp.mean(returns @ w) + 1e-3) / RISKS[name](returns @ w)), limits)

    def best(*values):
        cap.value, budget.value = values
        return problem.solve(warm_start=False)

    value, step = best(0.1, 1.0), 1e-3
    duals = [limit.dual_value for limit in limits]
    for dual, move in zip(duals, step * np.eye(2), strict=True):
        ahead, behind = (sign * (best(*([0.1, 1.0] + sign * move)) - value) / step for sign in (1, -1))
        assert min(ahead, behind) - 2e-3 * value <= dual <= max(ahead, behind) + 2e-3 * value


def test_a_dense_sharpe_ratio_is_one_quadratic_program():
    r = np.random.default_rng(0)
    factors, mean, w = r.normal(size=(120, 5)), r.uniform(0.5, 1, 120), cp.Variable(120)
    covariance = factors @ factors.T + np.eye(120)
    problem = RatioProblem(
        cp.Maximize(mean @ w / cp.sqrt(cp.quad_form(w, covariance))), [cp.sum(w) == 1, mean @ w >= 0]
    )
    assert_solves(problem, np.sqrt(mean @ np.linalg.solve(covariance, mean)), "auto")
    assert problem.solver_stats.num_iters == 1


@pytest.mark.parametrize("name", ["std", "cvar"])
def test_the_full_program_steps_in_when_a_shortcut_fails(name, monkeypatch):
    w, returns = cp.Variable(6, nonneg=True), history(assets=6)
    problem = RatioProblem(cp.Maximize(cp.mean(returns @ w) / RISKS[name](returns @ w)), [cp.sum(w) == 1])
    value = problem.solve()
    monkeypatch.setattr(cuts, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(norms, "proved_bound", lambda *_: (-np.inf, None))
    w.value = None
    assert_solves(problem, value, "auto")


@pytest.mark.parametrize("method", ["auto", "MN"])
def test_warm_starts_do_not_drift_toward_infinity(method):
    """The tangency portfolio sells more than it buys, so under this budget the best ratio is only approached."""
    r, w, mean = np.random.default_rng(0), cp.Variable(5), cp.Parameter(5)
    problem = RatioProblem(cp.Maximize(mean @ w / cp.norm(w)), [cp.sum(w) == 1])
    for _ in range(5):
        mean.value = r.normal(size=5) - 2
        with pytest.warns(UserWarning, match="at infinity"):
            assert problem.solve(method) == pytest.approx(np.sqrt(5) * mean.value.std(), rel=1e-4)
        assert w.value.sum() == pytest.approx(1, abs=1e-4)


def test_an_ill_conditioned_risk_does_not_lead_away_from_the_optimum():
    r, w = np.random.default_rng(0), cp.Variable(20)
    turn = np.linalg.qr(r.normal(size=(20, 20)))[0]
    root, mean = np.logspace(0, -6, 20)[:, None] * turn, r.normal(size=20) / 100
    mean *= np.sign(np.linalg.solve(root, np.linalg.solve(root.T, mean)).sum())
    value = RatioProblem(cp.Maximize(mean @ w / cp.norm(root @ w)), [cp.sum(w) == 1]).solve()
    assert value == pytest.approx(np.linalg.norm(np.linalg.solve(root.T, mean)), rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "MN"])
def test_a_denominator_has_no_sign_on_an_empty_set(method):
    p = cp.Variable(3, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(p)) / (cp.sum(p) + 0.02)), [cp.sum(p) <= -0.2])
    assert problem.solve(method) == -np.inf and problem.status == "infeasible"


def test_a_sum_of_sharpe_ratios_over_long_histories():
    returns, w = history(1200, 2) - [0, 0.003], cp.Variable(2, nonneg=True)
    periods = returns[:700], returns[700:]
    total = sum(cp.mean(days @ w) / cp.std(days @ w) for days in periods)
    shares = np.linspace([0, 1], [1, 0], 2001).T
    best = sum((days @ shares).mean(axis=0) / (days @ shares).std(axis=0) for days in periods).max()
    assert_solves(RatioProblem(cp.Maximize(total), [cp.sum(w) == 1]), best)
