"""Units do not change the answer."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import METHODS, assert_solves, grid_max, grid_min, solve_quietly
from ..seeds import slow

FAMILIES = {
    "linear": (cp.Minimize, lambda x: ([x[0] + 1, 2 * x[1] + 1], [x[1] + 0.5, x[0] + 0.2])),
    "smooth": (cp.Maximize, lambda x: ([x[0], cp.log1p(x[1])], [cp.sum_squares(x) + 1, cp.sum(x) + 1])),
    "nonsmooth": (cp.Minimize, lambda x: ([cp.norm1(x - [1, 2]) + 1, cp.norm(x)], [cp.sqrt(x[0] + 1), x[1] + 2])),
}
OPTIMA = {
    "linear": grid_min(lambda a, b: (a + 1) / (b + 0.5) + (2 * b + 1) / (a + 0.2), [(0, 3)] * 2),
    "smooth": grid_max(lambda a, b: a / (a**2 + b**2 + 1) + np.log1p(b) / (a + b + 1), [(0, 3)] * 2),
    "nonsmooth": grid_min(
        lambda a, b: (abs(a - 1) + abs(b - 2) + 1) / np.sqrt(a + 1) + np.hypot(a, b) / (b + 2), [(0, 3)] * 2
    ),
}
PLACES = ["one_ratio", "numerators", "denominators", "objective", "variable", "constraints"]


def scaled(family, place=None, factor=1.0):
    """The problem, the point in the original units, and the factor on the optimal value."""
    by = {name: factor if name == place else 1.0 for name in PLACES}
    x = cp.Variable(2) / by["variable"]
    sense, parts = FAMILIES[family]
    f, h = parts(x)
    f[0], h[0] = by["one_ratio"] * f[0], by["one_ratio"] * h[0]
    total = sum((by["numerators"] * a) / (by["denominators"] * b) for a, b in zip(f, h, strict=True))
    limits = [by["constraints"] * x >= 0, by["constraints"] * x <= by["constraints"] * 3]
    gain = by["objective"] * by["numerators"] / by["denominators"]
    return RatioProblem(sense(by["objective"] * total), limits), x, gain


@pytest.mark.parametrize("method", ["MN", "QT", slow("projection"), "global"])
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("family", FAMILIES)
def test_point_does_not_depend_on_units(family, place, method):
    plain, expected, _ = scaled(family)
    solve_quietly(plain, method)
    for factor in (1e-9, 1e9):
        problem, x, gain = scaled(family, place, factor)
        assert_solves(problem, gain * OPTIMA[family], method, one_basin=True)
        assert x.value == pytest.approx(expected.value, abs=1e-3)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_small_objective_does_not_make_a_local_point_optimal(factor):
    x = cp.Variable(bounds=[0, 1], value=0.0)
    assert_solves(RatioProblem(cp.Minimize(factor * (x / (x + 1) + 2 * (1 - x) / (2 - x)))), factor / 2)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_model_without_a_ratio_in_odd_units(factor):
    x = cp.Variable(2)
    assert_solves(RatioProblem(cp.Minimize(factor * cp.norm(x - [3, 4])), [cp.norm(x) <= 1]), 4 * factor)


@pytest.mark.parametrize("method", METHODS)
def test_energy_efficiency_in_si_units(method):
    p = cp.Variable(2, nonneg=True)
    gain = np.array([2e-11, 5e-13]) / 4e-15
    problem = RatioProblem(cp.Maximize(cp.sum(1.8e5 * cp.log1p(cp.multiply(gain, p)) / (2.5 * p + 0.01))), [p <= 0.2])
    optimum = sum(grid_max(lambda a, g=g: 1.8e5 * np.log1p(g * a) / (2.5 * a + 0.01), [(0, 0.2)]) for g in gain)
    assert_solves(problem, optimum, method, one_basin=True)


@pytest.mark.parametrize("method", ["MN", "global"])
def test_variables_far_from_the_origin(method):
    y = cp.Variable(2)
    problem = RatioProblem.from_ratios(*FAMILIES["linear"][1](y - 1e6), [y >= 1e6, y <= 1e6 + 3])
    assert_solves(problem, OPTIMA["linear"], method, one_basin=True)


@pytest.mark.parametrize("method", ["MN", "global"])
def test_generous_bounds_do_no_harm(method):
    x = cp.Variable(2, bounds=[0, 1e9])
    assert_solves(RatioProblem(cp.Maximize(cp.sum(x / (x**2 + 1)))), 1.0, method, one_basin=True)
