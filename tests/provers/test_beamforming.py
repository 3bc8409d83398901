"""Multi-user beamforming, against uplink-downlink duality and WMMSE."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from cvxratio import DFPError, RatioProblem

from ..models import assert_solves, assert_sound, grid_max, solve_quietly


def channels(users, antennas, seed=0):
    return np.random.default_rng(seed).normal(size=(users, antennas, 2)) @ [1, 1j] / np.sqrt(2)


def downlink(H):
    """The beams, and each user's signal and interference plus noise."""
    W = cp.Variable(H.shape[::-1], complex=True)
    heard = cp.square(cp.abs(H @ W))
    return W, cp.diag(heard), cp.sum(heard, axis=1) - cp.diag(heard) + 1


def uplink_powers(H, target):
    """They add up to the least power, and are the multipliers of the limits signal / target >= noise."""
    powers = np.ones(len(H))
    for _ in range(300):
        covariance = np.eye(H.shape[1]) + (H.conj().T * powers) @ H
        powers = target / (1 + target) / np.sum(H * np.linalg.solve(covariance, H.conj().T).T, axis=1).real
    return powers


def wmmse(H, power):
    W = H.conj().T
    for _ in range(500):
        heard = H @ (W := W * np.sqrt(power) / np.linalg.norm(W))
        total = (np.abs(heard) ** 2).sum(axis=1) + 1
        receiver, weight = heard.diagonal() / total, total / (total - np.abs(heard.diagonal()) ** 2)
        price = weight * np.abs(receiver) ** 2
        normal = (H.conj().T * price) @ H + price.sum() / power * np.eye(H.shape[1])
        W = np.linalg.solve(normal, H.conj().T * (weight * receiver))
    return np.log(weight).sum()


LIMITS = {
    "ratio": lambda signal, noise: signal / noise >= 2,
    "rate": lambda signal, noise: cp.log(1 + signal / noise) >= np.log(3),
    "difference_of_logs": lambda signal, noise: cp.log(signal + noise) - cp.log(noise) >= np.log(3),
    "multiplied_out": lambda signal, noise: signal >= 2 * noise,
}


@pytest.mark.parametrize("name", LIMITS)
def test_least_power_is_one_convex_solve(name):
    W, signal, noise = downlink(H := channels(4, 5))
    problem = RatioProblem(cp.Minimize(cp.sum_squares(W)), [LIMITS[name](signal, noise)])
    assert_solves(problem, uplink_powers(H, 2).sum())
    assert problem.solver_stats.extra_stats["nodes"] == 0 and "phase is free" in problem.explain()


def test_duals_of_sinr_limits():
    W, signal, noise = downlink(H := channels(3, 3))
    limits = signal / 2 >= noise
    RatioProblem(cp.Minimize(cp.sum_squares(W)), [limits]).solve()
    assert limits.dual_value == pytest.approx(uplink_powers(H, 2), rel=1e-3)


def test_targets_that_no_power_meets():
    W, signal, noise = downlink(channels(3, 1))
    problem = RatioProblem(cp.Minimize(cp.sum_squares(W)), [signal / noise >= 2, cp.sum_squares(W) <= 1e3])
    assert solve_quietly(problem) == np.inf


@pytest.mark.parametrize("epigraph", [False, True])
def test_max_min_sinr(epigraph):
    (W, signal, noise), t = downlink(H := channels(4, 5)), cp.Variable()
    objective, limits = (t, [signal / noise >= t]) if epigraph else (cp.min(signal / noise), [])
    problem = RatioProblem(cp.Maximize(objective), [*limits, cp.sum_squares(W) <= 10])
    assert_solves(problem, brentq(lambda target: uplink_powers(H, target).sum() - 10, 0.1, 20))
    assert problem.solver_stats.extra_stats["nodes"] == 0


def test_a_start_is_turned_and_not_lost():
    W, signal, noise = downlink(channels(2, 2))
    problem = RatioProblem(cp.Maximize(cp.min(signal / noise)), [cp.sum_squares(W) <= 10])
    best = problem.solve()
    W.value = W.value * [1j, -1]
    problem.solve()
    assert problem.history[0].incumbent == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "limit",
    [
        lambda w: cp.real(w[0]) <= -0.5,
        lambda w: cp.abs(w[0] + 1) <= 0.5,
        lambda w: cp.square(cp.real(w[0])) + cp.square(1.001 * cp.imag(w[0])) <= 1,
    ],
    ids=["half-plane", "off-centre disc", "ellipse"],
)
def test_a_phase_that_is_not_free_is_not_fixed(limit):
    w = cp.Variable(1, complex=True)
    problem = RatioProblem(cp.Maximize(cp.abs(1j * w[0]) ** 2), [limit(w), cp.abs(w) <= 1])
    assert_solves(problem, 1.0, one_basin=True)
    assert "phase is free" not in problem.explain()


@pytest.mark.parametrize("method", ["local", "QT"])
def test_sum_rate_matches_wmmse(method):
    W, signal, noise = downlink(H := channels(3, 6))
    budget = cp.sum_squares(W) <= 5
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(signal / noise))), [budget])
    assert solve_quietly(problem, method) == pytest.approx(wmmse(H, 5), rel=1e-5)
    assert problem.status == "stationary" and problem.solver_stats.extra_stats["nodes"] == 0
    assert budget.dual_value == pytest.approx((wmmse(H, 5.01) - wmmse(H, 4.99)) / 0.02, rel=1e-2)


def test_two_beams_are_proved():
    """With one antenna, only the split of the power matters."""
    W, signal, noise = downlink(H := channels(2, 1))
    g, h = np.abs(H[:, 0]) ** 2

    def rate(p):
        return np.log1p(g * p / (g * (4 - p) + 1)) + 2 * np.log1p(h * (4 - p) / (h * p + 1))

    problem = RatioProblem(cp.Maximize(np.array([1, 2]) @ cp.log1p(signal / noise)), [cp.sum_squares(W) <= 4])
    assert_solves(problem, grid_max(rate, [(0, 4)]))


def test_the_semidefinite_relaxation_spares_the_search():
    W, signal, noise = downlink(H := channels(2, 3))
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(signal / noise))), [cp.sum_squares(W) <= 10])
    assert_solves(problem, wmmse(H, 10), max_nodes=10)


def test_energy_efficiency_leaves_power_unused():
    W, signal, noise = downlink(H := channels(1, 3))
    problem = RatioProblem(cp.Maximize(cp.log1p(signal / noise) / (cp.sum_squares(W) + 1)), [cp.sum_squares(W) <= 50])
    optimum = grid_max(lambda p: np.log1p(np.linalg.norm(H) ** 2 * p) / (p + 1), [(0, 50)])
    assert solve_quietly(problem, "local") == pytest.approx(optimum, rel=1e-5)
    assert_sound(problem, optimum)


def test_mimo_rates_as_differences_of_log_det():
    """Link 0 hears link 1, which is worth nothing, so link 1 falls silent and link 0 fills its water."""
    Q = [cp.Variable((2, 2), PSD=True) for _ in range(2)]
    H = np.diag([2.0, 1.0])
    rate = cp.log_det(np.eye(2) + H @ Q[0] @ H + Q[1]) - cp.log_det(np.eye(2) + Q[1])
    problem = RatioProblem(cp.Maximize(rate), [cp.trace(each) <= 2 for each in Q])
    optimum = grid_max(lambda p: np.log1p(4 * p) + np.log1p(2 - p), [(0, 2)])
    assert solve_quietly(problem, "local") == pytest.approx(optimum, rel=1e-5)


def test_only_qt_among_the_published_methods_takes_squared_numerators():
    W, signal, noise = downlink(channels(2, 2))
    problem = RatioProblem(cp.Maximize(cp.sum(signal / noise)), [cp.sum_squares(W) <= 1])
    assert not problem.is_dfp()
    for method in ("MN", "N", "projection"):
        with pytest.raises(DFPError, match=r"numerator is convex.*\n.*\n.*solve\(\) takes"):
            problem.solve(method)
    with pytest.raises(DFPError, match="keeps to the rule"):
        RatioProblem(cp.Maximize(cp.sum(signal)), [cp.sum_squares(W) <= 1]).solve("QT")
