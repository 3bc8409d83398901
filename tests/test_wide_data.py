"""Data that span so many decades that one optimum cannot be seen from another."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from .fuzz import wide
from .models import assert_solves


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", wide.FAMILIES)
def test_no_claim_contradicts_a_witness(family, seed):
    assert not wide.examine(family, seed).isupper()


HARD = {
    "vast_range_of_a_ratio": ("resonances", 3),
    "vast_range_behind_a_generous_bound": ("least_power", 40),
    "denominator_divided_through": ("logits", 14),
    "ratio_that_is_tiny_at_the_best_point": ("priced_rate", 53),
    "tiny_coefficient_along_an_endless_range": ("bandpass", 137),
    "denominator_that_is_tiny_at_the_best_point": ("bandpass", 344),
    "ray_that_a_bound_stops": ("priced_rate", 14),
    "ratio_that_levels_off_late": ("linear", 311),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_model(name):
    assert not wide.examine(*HARD[name]).isupper()


@pytest.mark.parametrize(("family", "seed"), [("one_logit", 34), ("resonances", 0), ("resonances", 2), ("sensors", 0)])
def test_hard_model_is_proved(family, seed):
    assert wide.examine(family, seed) == "optimal"


def test_a_false_bound_is_caught(monkeypatch):
    def below_the_true_optimum(*arguments):
        problem, witness = wide.sensors(*arguments)
        return problem, 0.99 * witness

    monkeypatch.setitem(wide.FAMILIES, "sensors", below_the_true_optimum)
    assert wide.examine("sensors", 0) == "FALSE BOUND"


@pytest.mark.parametrize("method", ["auto", "global"])
def test_least_power_uses_the_stronger_link(method):
    p = cp.Variable(2, nonneg=True)
    sinr = cp.multiply(np.array([1e-6, 1e-8]), p) / (cp.multiply(np.array([1e-6, 1e-11]), p[::-1]) + 1e-13)
    problem = RatioProblem(cp.Minimize(cp.sum(p)), [p <= 40, cp.sum(cp.log1p(sinr)) >= 11.5])
    assert_solves(problem, np.expm1(11.5) * 1e-7, method)


def test_assortment_with_extreme_utilities():
    appeal, price = np.exp([[-11, 4, -6, -11, 13], [7, 1, 22, -11, -8]]), np.array([800, 500, 600, 600, 100])
    x, shelves = (
        cp.Variable(5, boolean=True),
        np.array([np.eye(5)[i] + np.eye(5)[j] for i in range(5) for j in range(i)]),
    )
    optimum = (shelves @ (appeal * price).T / (1 + shelves @ appeal.T)).sum(axis=1).max()
    assert_solves(RatioProblem(cp.Maximize(cp.sum((appeal * price) @ x / (1 + appeal @ x))), [cp.sum(x) == 2]), optimum)
