"""Convex models with integers, too large for a plain search."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

from cvxratio import RatioProblem
from cvxratio._convex import integer
from tests.blocks.models import knapsack
from tests.models import assert_solves

CURVES = {
    "reciprocal": (cp.inv_pos, lambda x: 1 / x),
    "exp": (lambda x: cp.exp(-x / 4), lambda x: np.exp(-x / 4)),
    "log": (lambda x: -cp.log(x), lambda x: -np.log(x)),
    "power": (lambda x: cp.power(x, -0.7), lambda x: x**-0.7),
}


@pytest.mark.parametrize("name", CURVES)
def test_outer_approximation_matches_dynamic_programming(name, monkeypatch):
    monkeypatch.setattr(integer, "_FIRST_NODES", 1)
    monkeypatch.setattr(integer, "_MOST_OWN_NODES", 1)
    (typed, curve), weight = CURVES[name], np.random.default_rng(0).uniform(1, 30, 8)
    sizes, pick, x = np.array([1, 3, 4, 9]), cp.Variable((8, 4), boolean=True), cp.Variable(8, bounds=[1, 9])
    limits = [x == pick @ sizes, cp.sum(pick, axis=1) == 1, cp.sum(x) <= 31]
    values = np.full((8, 32), -np.inf)
    values[:, sizes] = -weight[:, None] * curve(sizes)
    assert_solves(RatioProblem(cp.Minimize(weight @ typed(x)), limits), -knapsack(values)[-1], "global")
    if name == "reciprocal":  # typed as a ratio, it misled "MN"
        problem = RatioProblem(cp.Minimize(cp.sum(weight / x)), limits)
        assert problem.solve("MN", warm_start=False) == pytest.approx(-knapsack(values)[-1])


def test_the_best_sharpe_ratio_with_few_assets():
    returns = np.random.default_rng(1).normal(0.01, 0.05, (60, 12))
    mean, root = returns.mean(axis=0), (returns - returns.mean(axis=0)) / np.sqrt(60)

    def sharpe(held):  # Britten-Jones's regression gives the tangency portfolio
        weights = nnls(returns[:, held], np.ones(60))[0]
        return mean[held] @ weights / (np.linalg.norm(root[:, held] @ weights) or 1.0)

    w, z = cp.Variable(12, nonneg=True), cp.Variable(12, boolean=True)
    problem = RatioProblem(cp.Maximize(mean @ w / cp.norm(root @ w)), [cp.sum(w) == 1, w <= z, cp.sum(z) <= 3])
    assert_solves(problem, max(sharpe(list(held)) for held in combinations(range(12), 3)), "global")


@pytest.mark.parametrize("seed", range(3))
def test_few_assets_that_may_be_sold_short(seed):
    r = np.random.default_rng(seed)
    root, mean = r.normal(size=(14, 7)), r.normal(size=7)
    covariance, supports = root.T @ root, map(list, combinations(range(7), 2))
    best = max(np.sqrt(mean[S] @ np.linalg.solve(covariance[np.ix_(S, S)], mean[S])) for S in supports)
    w, z = cp.Variable(7), cp.Variable(7, boolean=True)
    limits = [mean @ w >= 0.01, w <= z, w >= -z, cp.sum(z) <= 2]
    assert_solves(RatioProblem(cp.Maximize(mean @ w / cp.norm(root @ w)), limits), best, "global")
