"""Ordinary models on which a careless builder says something false. Each comes with its optimum and feasible points."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxratio import RatioProblem


@dataclass
class Claim:
    problem: RatioProblem
    optimum: float
    points: list


def truncated_least_squares():
    """The line 5 + t fits four of the five points exactly."""
    t, y, a, b = np.arange(5.0), np.array([0.0, 6, 7, 8, 9]), cp.Variable(), cp.Variable()
    problem = RatioProblem(cp.Minimize(cp.sum(cp.minimum(cp.square(a + b * t - y), 1))))
    return Claim(problem, 1.0, [{a: 5, b: 1}, {a: 0, b: 0}])


def call_options():
    x = cp.Variable()
    return Claim(RatioProblem(cp.Maximize(3 * cp.pos(x - 8) - cp.pos(x)), [x <= 20]), 16.0, [{x: 20}, {x: -5}])


def cobb_douglas():
    """Eight plants with 0 to 3 units of each input, under one budget. Dynamic programming gives the optimum."""
    price, a, b = np.array([[8, 14, 14, 8, 8, 7, 8, 7], [7, 7, 8, 3, 4, 7, 4, 7], [2, 4, 3, 5, 3, 8, 5, 7]])
    best = np.zeros(31)
    for i in range(8):
        before = best.copy()
        for p, q in np.ndindex(4, 4):
            if (spent := p * a[i] + q * b[i]) <= 30:
                best[spent:] = np.maximum(best[spent:], before[: 31 - spent] + price[i] * p**0.3 * q**0.7)
    x, y, t = cp.Variable(8, integer=True), cp.Variable(8, integer=True), cp.Variable(8)
    limits = [x >= 0, y >= 0, x <= 3, y <= 3, a @ x + b @ y <= 30, cp.PowCone3D(x, y, t, 0.3)]
    points = [{x: one, y: one, t: one} for one in np.eye(8)]
    return Claim(RatioProblem(cp.Maximize(price @ t), limits), best[-1], points)


def transmissibility():
    """Beyond the resonance at r = 1, the inside of the square is negative."""
    r = cp.Variable()
    problem = RatioProblem(cp.Minimize(cp.square(r) / cp.square(1 - cp.square(r))), [r >= 0.5, r <= 3])
    return Claim(problem, 9 / 64, [{r: 3}, {r: 0.5}])


def all_booleans_on():
    b = cp.Variable(9, boolean=True)
    return Claim(RatioProblem(cp.Maximize(cp.sqrt((9 - cp.sum(b)) / 9) + cp.sum(b))), 9.0, [{b: np.ones(9)}])


def two_integers_on_the_edge(first=1):
    n = cp.Variable(integer=True)
    objective = cp.Minimize(cp.sqrt(2 * (n - first) * (first + 1 - n)) - 0.1 * (n - first + 1))
    return Claim(RatioProblem(objective, [n >= first - 4, n <= first + 8]), -0.2, [{n: first}, {n: first + 1}])


def nearer_to_one_site():
    """The constraint is the half-plane 4 x + 6 y <= 23."""
    p = cp.Variable(2, nonneg=True)
    nearer = cp.sum_squares(p - np.array([1, 1])) <= cp.sum_squares(p - np.array([3, 4]))
    return Claim(RatioProblem(cp.Maximize(cp.sum(p)), [nearer]), 5.75, [{p: [5.75, 0]}, {p: [1, 1]}])


def constant_violation_far_out():
    x = cp.Variable(nonneg=True)
    return Claim(RatioProblem(cp.Maximize(x / (x + 1)), [cp.abs(x - 3) >= x + 1]), 0.5, [{x: 1}, {x: 0}])


def semicontinuous():
    x = cp.Variable(nonneg=True)
    return Claim(RatioProblem(cp.Maximize(x), [x * (x - 3) >= 0, x <= 1.5]), 0.0, [{x: 0}])


def nothing_pays():
    x = cp.Variable(2, bounds=[0, 2])
    return Claim(RatioProblem(cp.Maximize(cp.sum(cp.log1p(x / (x + 1)) - 7 * x))), 0.0, [{x: [0, 0]}, {x: [1, 2]}])


def utilisation(limit=lambda load, rate: load / rate <= 0.9):
    """With d = rate - load, the cost is load / d + d."""
    load, rate = cp.Variable(bounds=[1, 10]), cp.Variable(bounds=[1, 10])
    objective = cp.Minimize(load / rate / (1 - load / rate) + rate - load)
    return Claim(RatioProblem(objective, [limit(load, rate)]), 2.0, [{load: 1, rate: 2}, {load: 9, rate: 10}])


def negative_concave_denominator():
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Minimize(x / (1 - cp.square(y))), [x * y >= 4, x <= 2, y <= 5])
    return Claim(problem, -2 / 3, [{x: 2, y: 2}])


SOLVED = [
    truncated_least_squares, call_options, cobb_douglas, transmissibility, all_booleans_on, two_integers_on_the_edge,
    nearer_to_one_site, constant_violation_far_out, semicontinuous, nothing_pays, utilisation,
    negative_concave_denominator,
]  # fmt: skip
