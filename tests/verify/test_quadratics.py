"""The verifier's test of a quadratic that is claimed to be nowhere positive."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio._reading.compiled import Compiled
from cvxratio._reading.graph import Reading
from cvxratio._verify.quadratics import Multipliers, bound_by_quadratics

TOP = 3.0  # the largest value of 3 * x[0]**2 + x[1]**2 in the unit disc


def bound(level, multipliers, limit=lambda x: cp.sum_squares(x) <= 1):
    x = cp.Variable(2)
    tape = Compiled(cp.Maximize(3 * x[0] ** 2 + x[1] ** 2), [limit(x)], Reading.USUAL, lambda: None).tape()
    below = (-tape.objective).plus(-level).tidy()
    return -bound_by_quadratics(tape, -level, below, Multipliers(np.array(multipliers, float), np.zeros((0, 3))))


@pytest.mark.parametrize("limit", [lambda x: cp.sum_squares(x) <= 1, lambda x: cp.norm(x) <= 1])
def test_a_true_certificate_is_accepted(limit):
    assert bound(3.001, [1, 3.0005], limit) == 3.001


def test_no_multipliers_prove_a_level_below_the_optimum():
    draws = np.random.default_rng(0).normal(size=(40, 2)) * 3
    assert {bound(TOP - 1e-9, y) for y in [*draws, [1, 3], [1, 3 - 1e-9], [0, 1], [0, 0], [1, np.nan]]} == {np.inf}


def test_a_multiplier_of_the_wrong_sign_is_refused():
    assert bound(3.001, [1, -3.0005], lambda x: cp.sum_squares(x) >= 1) == np.inf


def test_a_constraint_that_is_no_quadratic_is_not_read_as_one():
    assert bound(3.001, [1, 3.0005], lambda x: cp.norm(x) + x[0] <= 1) == np.inf
