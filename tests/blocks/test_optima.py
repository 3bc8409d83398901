"""Proofs by blocks reach optima that are known independently."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares

from cvxratio import RatioProblem
from tests.models import assert_solves, grid_min

from ..tasks import switch_off
from . import models
from .models import used_blocks


@pytest.mark.parametrize("typed", ["vector", "loop", "matrix"])
def test_blocks_are_found_however_they_are_typed(typed):
    problem = models.subcarriers(40, typed=typed)
    assert_solves(problem, models.subcarrier_optimum(40))
    assert used_blocks(problem)


def test_the_price_of_the_budget_is_its_dual_value():
    problem, data = models.subcarriers(300), models.users(300)
    assert_solves(problem, models.subcarrier_optimum(300))
    slope = (models.water_filling(*data, 1.501) - models.water_filling(*data, 1.499)) / 0.002
    assert problem.constraints[0].dual_value == pytest.approx(slope, rel=1e-2)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_units_and_sense_do_not_matter(unit):
    gain, weight, overhead = models.users(20)
    p = cp.Variable(20, nonneg=True)
    total = weight @ (cp.log1p(cp.multiply(gain / unit, p)) / (4 * p + overhead * unit))
    problem = RatioProblem(cp.Minimize(-total), [cp.sum(p) == 0.1 * unit])
    assert_solves(problem, -models.subcarrier_optimum(20) / unit)


def test_a_total_inside_the_denominators():
    gain, weight, overhead = models.users(20)
    p = cp.Variable(20, nonneg=True, name="p")
    total = weight @ (cp.log1p(cp.multiply(gain, p)) / (4 * p + 0.01 * cp.sum(p) + overhead))
    problem = RatioProblem(cp.Maximize(total), [cp.sum(p) <= 0.1])
    assert_solves(problem, models.shared_total_optimum(gain, weight, overhead, 0.1, 0.01))
    assert "They share a total of p" in problem.explain()


def test_branching_closes_the_gap_that_prices_leave():
    """Equal S-shaped curves: the budget goes in equal parts to the best number of them."""
    spend = cp.Variable(8, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(spend**2 / (spend**2 + 1))), [cp.sum(spend) <= 2.5])
    assert_solves(problem, max(k * (2.5 / k) ** 2 / ((2.5 / k) ** 2 + 1) for k in range(1, 9)), "global")


def test_only_exact_twins_are_put_in_order():
    """The last curves have higher limits or more weight, so an order by position would cut off the optimum."""
    units, levels = cp.Variable(9, integer=True, nonneg=True), np.arange(12.0)
    most, weight = np.repeat([2, 2, 9], 3), np.repeat([1.0, 1.2, 1.0], 3)
    problem = RatioProblem(cp.Maximize(weight @ (units**2 / (units**2 + 9))), [cp.sum(units) <= 11, units <= most])
    values = np.where(levels <= most[:, None], weight[:, None] * levels**2 / (levels**2 + 9), -np.inf)
    assert_solves(problem, models.knapsack(values)[-1], "global")


@pytest.mark.slow
def test_interference_typed_as_a_total_is_still_proved():
    """Prices are weak here, and the undivided search is strong. One link alone is best."""
    p = cp.Variable(8, bounds=[0, 1])
    assert_solves(RatioProblem(cp.Maximize(cp.sum(cp.log(1 + p / (0.01 + cp.sum(p) - p))))), np.log(101))


def test_integer_blocks_match_dynamic_programming():
    _, top, half = models.users(15)
    units, levels = cp.Variable(15, integer=True, nonneg=True), np.arange(21.0)
    problem = RatioProblem(cp.Maximize(top @ (units**2 / (units**2 + 100 * half**2))), [cp.sum(units) <= 20])
    assert_solves(problem, models.knapsack(top[:, None] * levels**2 / (levels**2 + 100 * half[:, None] ** 2))[-1])
    assert used_blocks(problem)


def test_a_convex_tie():
    """By symmetry and concavity below the peak, the ball is shared equally."""
    x = cp.Variable(12, nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(x / (cp.square(x) + 1))), [cp.norm(x) <= np.sqrt(3)])
    assert_solves(problem, 12 * 0.5 / 1.25)
    assert used_blocks(problem)


def test_problems_that_share_nothing_are_proved_as_one():
    parts = models.regions(5)
    optimum = sum(models.joined([part]).solve("global", gap_rel=1e-6) for part in parts)
    problem = models.joined(models.regions(5))
    assert_solves(problem, optimum)
    assert used_blocks(problem)


def test_each_block_finds_its_own_basin():
    x, slopes = cp.Variable(10, bounds=[0, 1], value=np.zeros(10)), np.linspace(0.5, 3, 10)
    problem = RatioProblem(cp.Minimize(cp.sum(x / (x + 1)) + slopes @ ((1 - x) / (2 - x))))
    assert_solves(problem, sum(grid_min(lambda t, a=a: t / (t + 1) + a * (1 - t) / (2 - t), [(0, 1)]) for a in slopes))


def test_a_scene_is_the_sum_of_its_least_squares():
    r = np.random.default_rng(0)
    points, d = r.normal(size=(30, 2)), np.c_[0.3 * r.normal(size=(6, 2)), np.full(6, 5.0)]
    R = np.c_[r.normal(size=(6, 2)), r.normal(size=6)]

    def project(X):
        return (X @ R[:, :2].T + R[:, 2]) / (X @ d[:, :2].T + d[:, 2])

    seen, X = project(points) + r.normal(0, 0.003, (30, 6)), cp.Variable((30, 2))
    fits = [least_squares(lambda x, y=y: project(x) - y, x, gtol=1e-14) for x, y in zip(points, seen, strict=True)]
    top, depth = (X @ M[:, :2].T + np.tile(M[:, 2], (30, 1)) for M in (R, d))
    problem = RatioProblem(cp.Minimize(cp.sum_squares(top / depth - seen)), [depth >= 0.1])
    assert_solves(problem, sum(2 * fit.cost for fit in fits))


def random_model(seed):
    """Six small blocks under up to two ties. One of them may be infeasible, unbounded, or worth nothing."""
    r, oddity = np.random.default_rng(seed), ["", "zero", "", "infeasible", "", "unbounded"][seed % 6]
    x, y = cp.Variable(6, bounds=[0, 2]), cp.Variable(2, nonneg=True)
    a, b, weight = r.uniform(0.2, 2, 6), r.uniform(0.2, 2, 6), r.uniform(0.5, 2, 6)
    shapes = [x / (cp.square(x) + a), cp.log1p(3 * x) / (x + a), x**2 / (x**2 + a), (b - x) / (x + a)]
    own = y[0] / (y[1] + 1) * (oddity != "zero")
    total = weight @ shapes[r.integers(len(shapes))] + own
    limits = [y[1] <= 1] if oddity == "unbounded" else [cp.sum(y) <= 1] + [y[0] - y[1] >= 2] * (oddity == "infeasible")
    ties = [r.uniform(0.5, 1.5, 6) @ x <= 3, r.normal(size=6) @ (x - 0.3) == 0][: r.integers(3)]
    return RatioProblem(cp.Maximize(total) if r.random() < 0.5 else cp.Minimize(-total), limits + ties), oddity


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore:The solve stopped early")
def test_random_models_agree_with_the_undivided_search(seed, monkeypatch):
    (divided, oddity), (whole, _) = random_model(seed), random_model(seed)
    divided.solve("global")
    if oddity in ("infeasible", "unbounded"):
        assert divided.status == oddity
        return
    switch_off(monkeypatch, "blocks")
    whole.solve("global", max_nodes=10)
    assert divided.status == "optimal"
    assert not used_blocks(whole)
    sign = 1 if isinstance(whole.objective, cp.Minimize) else -1
    assert sign * (divided.bound - whole.value) <= 1e-7 * abs(whole.value)
    assert sign * (whole.bound - divided.value) <= 1e-7 * abs(whole.value)
