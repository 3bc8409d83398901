"""Models that fall into blocks, with optima that are found without cvxratio."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, minimize_scalar

from cvxratio import RatioProblem


def users(count, seed=0):
    r = np.random.default_rng(seed)
    return 1 + r.exponential(100, count), r.uniform(0.5, 2, count), r.uniform(0.05, 0.5, count)


def subcarriers(count, seed=0, typed="vector"):
    gain, weight, overhead = users(count, seed)
    if typed == "loop":
        p = [cp.Variable(nonneg=True, name=f"p{k}") for k in range(count)]
        total = sum(w * cp.log(1 + g * v) / (4 * v + c) for g, w, c, v in zip(gain, weight, overhead, p, strict=True))
        return RatioProblem(cp.Maximize(total), [sum(p) <= 0.005 * count])
    shape = (count,) if typed == "vector" else (2, count // 2)
    gain, weight, overhead = (part.reshape(shape) for part in (gain, weight, overhead))
    p = cp.Variable(shape, nonneg=True, name="p")
    total = cp.sum(cp.multiply(weight, cp.log1p(cp.multiply(gain, p)) / (4 * p + overhead)))
    return RatioProblem(cp.Maximize(total), [cp.sum(p) <= 0.005 * count])


def water_filling(gain, weight, overhead, budget, exactly=False):
    """Each efficiency is concave up to its peak, so equal slopes give the optimum. Bisection finds them."""

    def powers(price):
        low, high = np.zeros(len(gain)), np.full(len(gain), budget)
        for _ in range(50):
            p = (low + high) / 2
            slope = weight * (gain / (1 + gain * p) - 4 * np.log1p(gain * p) / (4 * p + overhead)) / (4 * p + overhead)
            low, high = np.where(slope > price, p, low), np.where(slope > price, high, p)
        return low

    binds = powers(0).sum() > budget
    assert binds or not exactly
    p = powers(brentq(lambda price: powers(price).sum() - budget, 0, 1e6) if binds else 0)
    return weight @ (np.log1p(gain * p) / (4 * p + overhead))


def subcarrier_optimum(count, seed=0):
    return water_filling(*users(count, seed), 0.005 * count)


def shared_total_optimum(gain, weight, overhead, budget, share):
    """The total power, times `share`, is in every denominator. For a fixed total, this is water filling."""

    def loss(total):
        return -water_filling(gain, weight, overhead + share * total, total, exactly=True)

    return -min(loss(budget), minimize_scalar(loss, bounds=(budget / 10, budget)).fun)


def knapsack(values):
    """The best total of values[k, j] over choices j that add up to at most each capacity, by dynamic programming."""
    best = np.zeros(values.shape[1])
    for row in values:
        best = np.array([np.max(best[: size + 1][::-1] + row[: size + 1]) for size in range(len(best))])
    return best


def regions(count, seed=0):
    """Each has two linear ratios in three variables, and so a search of its own."""
    r, parts = np.random.default_rng(seed), []
    for _ in range(count):
        x, (C, D) = cp.Variable(4, nonneg=True), r.uniform(0, 10, (2, 3, 4)) * (r.random((2, 3, 4)) < 0.7)
        parts.append((cp.sum((C @ x + 0.5) / (D @ x + 0.3)), cp.sum(x) <= 1))
    return parts


def joined(parts):
    return RatioProblem(cp.Minimize(sum(cost for cost, _ in parts)), [limit for _, limit in parts])


def used_blocks(problem):
    return any(row.phase == "blocks" for row in problem.history)
