"""Bounds on many small blocks: by intervals, by the geometry of least squares, and as a sum."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import least_squares

from cvxratio import RatioProblem
from cvxratio._convex.solver import Solvers
from cvxratio._tape.partition import Partition, side_by_side
from cvxratio._tape.rows import Rows
from cvxratio._verify.blocks import bound_by_blocks, bound_on_boxes, priced_cost
from cvxratio._verify.least_squares import bound_least_squares
from cvxratio._verify.verdicts import UNKNOWN, Bounds


def stacked(objective, copies):
    tape = RatioProblem(cp.Minimize(objective))._preparation.compiled(Solvers()).tape()
    partition = Partition(*side_by_side([tape] * copies), copies)
    cost = partition.tape.objective.weighted_sum(np.ones(1), partition.tape.width)
    return partition, cost, partition.copies(np.arange(copies), cost)


FORMULAS = {
    "efficiency": (lambda x, y: -cp.log1p(9 * x) / (x + y + 1), lambda x, y: -np.log1p(9 * x) / (x + y + 1)),
    "upload": (lambda x, y: (x + 1) / -cp.rel_entr(y, y + x), lambda x, y: (x + 1) / (y * np.log1p(x / y))),
    "kink": (lambda x, y: cp.abs(x - y) / cp.sqrt(x), lambda x, y: np.abs(x - y) / np.sqrt(x)),
    "product": (lambda x, y: x * y - cp.exp(y) / x**2, lambda x, y: x * y - np.exp(y) / x**2),
    "norm": (lambda x, y: -cp.norm(cp.hstack([x - 1, y - 1])) / y, lambda x, y: -np.hypot(x - 1, y - 1) / y),
    "quotient": (lambda x, y: cp.quad_over_lin(x - 1, y) - x, lambda x, y: (x - 1) ** 2 / y - x),
}


@pytest.mark.parametrize("name", FORMULAS)
@np.errstate(all="ignore")
def test_a_bound_on_a_box_is_below_every_sample_and_tight_on_small_boxes(name):
    (typed, formula), x, r = FORMULAS[name], cp.Variable(2), np.random.default_rng(0)
    lower = r.uniform(0.2, 2, (200, 2))
    upper = lower + np.logspace(-5, 0.5, 200)[:, None] * r.random((200, 2))
    stack = stacked(typed(x[0], x[1]), 200)[2]
    bounds = bound_on_boxes(stack, np.r_[1, lower.ravel()], np.r_[1, upper.ravel()]).bounds.values
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 15)] * 2), axis=-1).reshape(-1, 1, 2)
    least = formula(*(lower + shares * (upper - lower)).T).min(axis=1)
    assert (bounds <= least).all()
    assert (least - bounds)[:20].max() < 1e-4


@pytest.mark.parametrize("noise", [0.001, 0.03, 1.0])
@np.errstate(all="ignore")
def test_a_least_squares_bound_holds_from_any_point(noise):
    r, x = np.random.default_rng(1), cp.Variable(2)
    A, D = r.normal(size=(7, 2)), r.normal(size=(7, 2))
    seen = A @ [1, 1] / (D @ [1, 1] + 5) + r.normal(0, noise, 7)
    best = least_squares(lambda X: A @ X / (D @ X + 5) - seen, [1, 1], bounds=(-1.3, 1.3), gtol=1e-14)
    assert (D @ best.x + 5 > 0).all()
    points = best.x + np.r_[0, np.logspace(-6, 0.5, 99)][:, None] * r.normal(size=(100, 2))
    stack = stacked(cp.sum_squares(A @ x / (D @ x + 5) - seen), 100)[2]
    bounds = bound_least_squares(stack, np.r_[1, points.ravel()]).values
    assert (bounds <= 2 * best.cost).all()
    assert noise > 0.01 or bounds[0] == pytest.approx(2 * best.cost, rel=1e-6)


def test_a_sum_needs_a_bound_on_every_block():
    x = cp.Variable()
    partition, cost, stack = stacked(x / (x + 1), 3)
    with np.errstate(all="ignore"):
        bounds = bound_on_boxes(stack, np.array([1.0, 1, 3, 4]), np.array([1.0, 1, 3, 4])).bounds
    assert bound_by_blocks(partition, cost, bounds, 0.0) == pytest.approx(1 / 2 + 3 / 4 + 4 / 5)
    assert bound_by_blocks(partition, cost, Bounds.of([UNKNOWN] * 3), 0.0) == -np.inf
    assert bound_by_blocks(stacked(x / (x + 1), 4)[0], cost, bounds, 0.0) == -np.inf


def test_only_an_equality_may_have_a_negative_price():
    ties = Rows.of(np.array([1, 2]))
    cost = priced_cost(Rows.zeros(1), ties, np.array([False, True]), np.array([-1.0, -1.0]), 3)
    assert cost.tolist() == [0, 0, 1]
