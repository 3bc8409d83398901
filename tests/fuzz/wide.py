"""Random models whose data span eight to twelve decades: python -m tests.fuzz.wide --count 100

Seen from one optimum, the terms that make another are below the solvers' tolerances. Witnesses come from
enumeration or from a grid of logarithms, in NumPy.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from itertools import product

import cvxpy as cp
import numpy as np
from joblib import Parallel, delayed

from cvxratio import RatioProblem

from ..witnesses import Lost
from .witnessing import print_checks, varied, watched

# How the variables are limited: by a bound near the data, by a huge round one, or not at all.
LIMITS = ("tight", "generous", "none")


class Known:
    """Takes a family's feasible points with their values. It returns the best value, and keeps some as witnesses."""

    def __init__(self):
        self.points = []

    def least(self, variables, points, values):
        """A point is a row. It is the value of one Variable, or has an entry for each of a list of them."""
        for point in varied(np.reshape(points, (len(values), -1)).T, values):
            if isinstance(variables, list):
                self.points.append(dict(zip(variables, point, strict=True)))
            else:
                self.points.append({variables: point.reshape(variables.shape)})
        return values.min()

    def greatest(self, variables, points, values):
        return -self.least(variables, points, -values)


def _decades(rng, low, high, shape=None):
    return 10 ** rng.uniform(low, high, shape)


def _below(x, top, limit):
    return {"tight": [x <= top], "generous": [x <= 10.0 ** max(6, np.ceil(np.log10(top)) + 1)], "none": []}[limit]


def _plane(low, top):
    axis = np.r_[0.0, np.geomspace(low, top, 400)]
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def _links(rng):
    direct, cross, p = _decades(rng, -10, -5, 2), _decades(rng, -12, -5, 2), cp.Variable(2, nonneg=True)
    rate = cp.sum(cp.log1p(cp.multiply(direct, p) / (cp.multiply(cross, p[::-1]) + 1e-13)))
    grid = _plane(1e-10, 40)
    return p, rate, grid, np.log1p(direct * grid / (cross * grid[:, ::-1] + 1e-13)).sum(axis=1)


def least_power(rng, limit, known):
    p, rate, grid, rates = _links(rng)
    target = rng.uniform(0.4, 0.95) * rates.max()
    problem = RatioProblem(cp.Minimize(cp.sum(p)), [rate >= target, *_below(p, 40, limit)])
    return problem, known.least(p, grid, np.where(rates >= target, grid.sum(axis=1), np.inf))


def priced_rate(rng, limit, known):
    p, rate, grid, rates = _links(rng)
    price = _decades(rng, -1, 2, 2)
    best = known.greatest(p, grid, rates - grid @ price)
    return RatioProblem(cp.Maximize(rate - price @ p), _below(p, 40, limit)), best


def bandpass(rng, limit, known):
    center, height, x = _decades(rng, 0, 10, 3), rng.uniform(1, 2, 3), cp.Variable(nonneg=True)
    objective = cp.Maximize(cp.sum(cp.multiply(height * center, x) / (x**2 + center**2)))
    at = np.r_[center, np.geomspace(0.1, 3e10, 2000)][:, None]
    best = known.greatest(x, at, (height * center * at / (at**2 + center**2)).sum(axis=1))
    return RatioProblem(objective, _below(x, 3e10, limit)), best


def resonances(rng, limit, known):
    center, width, height = rng.uniform(2.4e9, 2.5e9, 4), _decades(rng, 1.5, 6, 4), rng.uniform(1, 2, 4)
    x = cp.Variable(nonneg=True)
    objective = cp.Maximize(cp.sum(height * width**2 / ((x - center) ** 2 + width**2)))
    at = np.r_[center, center + width, center - 30 * width, 0, 6e9][:, None]
    best = known.greatest(x, at, (height * width**2 / ((at - center) ** 2 + width**2)).sum(axis=1))
    return RatioProblem(objective, _below(x, 6e9, limit)), best


def saturations(rng, limit, known):
    half, weight = np.sort(_decades(rng, -9, 3, 4)), rng.uniform(0.5, 1.5, 4) * [1, -1, 1, -1]
    x, at = cp.Variable(nonneg=True), np.geomspace(1e-11, 3e4, 3000)[:, None]
    problem = RatioProblem(cp.Maximize(weight @ (x / (x + half))), _below(x, 3e4, limit))
    return problem, known.greatest(x, at, at / (at + half) @ weight)


def asymptote(rng, limit, known):
    """Far out, the first two terms grow and cancel."""
    (pole, half), unit, x = _decades(rng, -2, [2, 8]), _decades(rng, -6, 6), cp.Variable(nonneg=True)
    center, weight, at = pole * rng.uniform(0, 3), pole * rng.uniform(-5, 25), np.r_[0, np.geomspace(1e-4, 1e9, 3000)]
    objective = cp.square(x - center) / (x + pole) - x + weight * x / (x + half)
    values = (center**2 - (2 * center + pole) * at) / (at + pole) + weight * at / (at + half)
    x.value = rng.choice([None, 1e9])
    return RatioProblem(cp.Minimize(unit * objective), _below(x, 1e9, limit)), known.least(x, at, unit * values)


def ridge(rng, limit, known):
    """The first three terms are (x - y)**2 / y, which is zero along a ray."""
    half, weight = _decades(rng, -1, 9, 3), rng.uniform(0.5, 1.5, 3) * [1, -1, 1]
    x, y, at = cp.Variable(nonneg=True), cp.Variable(), np.geomspace(1, 1e9, 3000)
    objective = cp.square(x) / y - 2 * x + y + weight @ (y / (y + half)) + 2
    x.value = y.value = rng.choice([None, 1e9])
    best = known.least([x, y], np.c_[at, at], at[:, None] / (at[:, None] + half) @ weight + 2)
    return RatioProblem(cp.Minimize(objective), [y >= 1, *_below(y, 1e9, limit)]), best


def break_even(rng, limit, known):
    """Along x = y the linear terms cancel, and only saturating ones are left."""
    half, weight, price = _decades(rng, -1, 9, 3), rng.uniform(0.5, 1.5, 3) * [1, -1, 1], _decades(rng, -1, 1)
    (x, y), at = cp.Variable(2, nonneg=True), np.geomspace(1, 1e9, 3000)[:, None]
    objective = cp.Maximize(price * (y - x) + weight @ (y / (y + half)) + 2)
    best = known.greatest(x.variables()[0], np.c_[at, at], at / (at + half) @ weight + 2)
    return RatioProblem(objective, [y >= 1, y <= x, *_below(y, 1e9, limit)]), best


def linear(rng, limit, known):
    f, h, x = _decades(rng, -5, 5, (3, 3)), _decades(rng, -5, 5, (3, 3)), cp.Variable(2, nonneg=True)
    grid = np.c_[_plane(1e-11, 3e4), np.ones(401**2)]
    ratios = grid @ f.T / (grid @ h.T)
    weight = rng.choice([-1, 1], 3) / ratios.max(axis=0)
    objective = cp.Maximize(weight @ ((f[:, :2] @ x + f[:, 2]) / (h[:, :2] @ x + h[:, 2])))
    return RatioProblem(objective, _below(x, 3e4, limit)), known.greatest(x, grid[:, :2], ratios @ weight)


def one_ratio(rng, limit, known):
    f, h, x = _decades(rng, -6, 6, 3), _decades(rng, -6, 6, 4), cp.Variable(2, nonneg=True)
    grid = _plane(1e-13, 3e4)
    objective = cp.Maximize((f[:2] @ x + f[2]) / (h[:2] @ x + h[2] * cp.sum_squares(x) + h[3]))
    values = (grid @ f[:2] + f[2]) / (grid @ h[:2] + h[2] * (grid**2).sum(axis=1) + h[3])
    best = known.greatest(x, grid, values)
    return RatioProblem(objective, _below(x, 3e4, limit)), best


def _assets(rng):
    """The first is almost riskless."""
    risk = np.r_[_decades(rng, -7, -3), _decades(rng, -1.5, -0.3, 3)]
    return risk, risk * np.r_[_decades(rng, -3, -0.5), _decades(rng, -1, 0, 3)]


def sharpe(rng, limit, known):
    (risk, mean), w = _assets(rng), cp.Variable(4)
    objective = cp.Maximize(mean @ w / cp.norm(cp.multiply(risk, w)))
    grid = np.vstack([mean / risk**2, np.eye(4), _decades(rng, -6, 0, (40, 4))])  # the first is the optimum
    grid /= grid.sum(axis=1, keepdims=True)
    best = known.greatest(w, grid, grid @ mean / np.linalg.norm(grid * risk, axis=1))
    return RatioProblem(objective, [cp.sum(w) == 1, *_below(cp.abs(w), 2, limit)]), best


def two_sharpes(rng, _, known):
    (risk, mean), w = (
        (np.array(part) for part in zip(_assets(rng), _assets(rng), strict=True)),
        cp.Variable(3, nonneg=True),
    )
    risk, mean, grid = risk[:, :3], mean[:, :3], np.c_[np.ones(401**2), _plane(1e-9, 1e3)]
    grid /= grid.sum(axis=1, keepdims=True)
    best = known.greatest(w, grid, (grid @ mean.T / np.sqrt(grid**2 @ risk.T**2)).sum(axis=1))
    objective = cp.Maximize(sum(m @ w / cp.norm(cp.multiply(s, w)) for m, s in zip(mean, risk, strict=True)))
    return RatioProblem(objective, [cp.sum(w) == 1]), best


def _subsets(count, most):
    subsets = np.array(list(product([0.0, 1.0], repeat=count)))
    return subsets[subsets.sum(axis=1) <= most]


def least_sinr(rng, limit, known):
    direct, cross, p = _decades(rng, -12, -5, 2), _decades(rng, -14, -5, 2), cp.Variable(2, nonneg=True)
    grid, objective = _plane(1e-10, 40), cp.min(cp.multiply(direct, p) / (cp.multiply(cross, p[::-1]) + 1e-13))
    best = known.greatest(p, grid, (direct * grid / (cross * grid[:, ::-1] + 1e-13)).min(axis=1))
    return RatioProblem(cp.Maximize(objective), _below(p, 40, limit)), best


def one_logit(rng, limit, known):
    return logits(rng, limit, known, segments=1)


def worst_logit(rng, _, known):
    appeal, price, x = np.exp(rng.normal(0, 10, (2, 6))), rng.uniform(100, 900, 6), cp.Variable(6, boolean=True)
    shelves = _subsets(6, 2)
    best = known.greatest(x, shelves, (shelves @ (appeal * price).T / (1 + shelves @ appeal.T)).min(axis=1))
    return RatioProblem(cp.Maximize(cp.min((appeal * price) @ x / (1 + appeal @ x))), [cp.sum(x) <= 2]), best


def logits(rng, _, known, segments=2):
    appeal, price, x = np.exp(rng.normal(0, 10, (segments, 6))), rng.uniform(100, 900, 6), cp.Variable(6, boolean=True)
    shelves = _subsets(6, 2)
    best = known.greatest(x, shelves, (shelves @ (appeal * price).T / (1 + shelves @ appeal.T)).sum(axis=1))
    return RatioProblem(cp.Maximize(cp.sum((appeal * price) @ x / (1 + appeal @ x))), [cp.sum(x) <= 2]), best


def cover(rng, _, known):
    cost, weight, x = _decades(rng, -3, 7, 8), _decades(rng, -3, 7, 8), cp.Variable(8, boolean=True)
    demand, subsets = _decades(rng, -6, -0.1) * weight.sum(), _subsets(8, 8)
    best = known.least(x, subsets, np.where(subsets @ weight >= demand, subsets @ cost, np.inf))
    return RatioProblem(cp.Minimize(cost @ x), [weight @ x >= demand]), best


def sensors(rng, _, known):
    information, x = _decades(rng, -3, 8, (3, 8)) * (rng.random((3, 8)) < 0.6), cp.Variable(8, boolean=True)
    subsets = _subsets(8, 2)
    best = known.least(x, subsets, (1 / (1e-3 + subsets @ information.T)).sum(axis=1))
    return RatioProblem(cp.Minimize(cp.sum(1 / (1e-3 + information @ x))), [cp.sum(x) <= 2]), best


FAMILIES = {
    family.__name__: family
    for family in (
        least_power,
        priced_rate,
        bandpass,
        resonances,
        saturations,
        asymptote,
        ridge,
        break_even,
        linear,
        one_ratio,
        least_sinr,
        one_logit,
        worst_logit,
        logits,
        sensors,
        cover,
        sharpe,
        two_sharpes,
    )
}


def examine(family, seed, passed=None):
    """The status, or a fault in capitals. The seed also chooses the limit. `passed` counts the witnesses' checks."""
    known, passed = Known(), Counter() if passed is None else passed
    problem, witness = FAMILIES[family](np.random.default_rng(seed), LIMITS[seed % 3], known)
    try:
        with warnings.catch_warnings(action="ignore"), watched(problem, known.points, seed, passed):
            problem.solve("global", max_nodes=300)
    except Lost as lost:
        print(f"{family}, seed {seed}: {lost}", flush=True)
        return f"LOST BY {lost.step.upper()}"
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    if problem.status in ("infeasible", "unbounded"):
        return f"FALSE {problem.status.upper()}"
    if problem.bound is not None and sign * (problem.bound - witness) > 1e-6 * abs(witness):
        return "FALSE BOUND"
    if problem.status == "optimal" and sign * (problem.value - witness) > 1.01e-4 * abs(problem.value):
        return "FALSE OPTIMAL"
    return problem.status


def _timed(family, seed):
    start, passed = time.process_time(), Counter()
    return examine(family, seed, passed), passed, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=60, help="the number of models in each family")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=list(FAMILIES))
    options = parser.parse_args()
    seeds, faulty = range(options.first, options.first + options.count), 0
    checks, seconds = [], 0.0
    for family in options.families:
        results = Parallel(options.jobs)(delayed(_timed)(family, seed) for seed in seeds)
        outcomes, passed, times = zip(*results, strict=True)
        checks, seconds = [*checks, *passed], seconds + sum(times)
        faults = [f"{seed} ({LIMITS[seed % 3]})" for seed, it in zip(seeds, outcomes, strict=True) if it.isupper()]
        print(f"{family}: {dict(Counter(outcomes).most_common())}", *faults, flush=True)
        faulty += len(faults)
    print(f"{len(checks)} models in {seconds:.0f} s of processor time; {faulty} with a fault")
    print_checks(checks)
    return int(faulty > 0)


if __name__ == "__main__":
    sys.exit(main())
