"""Ratios inside other expressions, in constraints and in other spellings, with every method."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

from cvxratio import RatioProblem

from ..models import (
    COV,
    CROSS,
    DIRECT,
    MEAN,
    METHODS,
    assert_feasible,
    assert_solves,
    grid_max,
    grid_min,
    known,
    name_of,
    solve_quietly,
)
from ..seeds import slow

FORMS = []
SQUARE = [(0, 3)] * 2
TIMES, SAMPLES = np.array([0.5, 1.0, 2.0, 4.0]), np.array([0.7, 1.1, 1.3, 1.7])


def sinr_at(*powers):
    p = np.stack(powers, axis=-1)
    return DIRECT * p / (p @ CROSS.T + 0.1)


def sinr():
    p = cp.Variable(3, nonneg=True)
    return p, cp.multiply(DIRECT, p) / (CROSS @ p + 0.1)


def balanced_sinr():
    """The common level at which the largest of the powers that achieve it is 1."""
    radius = np.abs(np.linalg.eigvals(CROSS / DIRECT[:, None])).max()
    return brentq(
        lambda t: np.linalg.solve(np.diag(DIRECT / t) - CROSS, np.full(3, 0.1)).max() - 1, 0.1, 0.999 / radius
    )


def misfit_at(a, b):
    return a[..., None] * TIMES / (b[..., None] + TIMES) - SAMPLES


def misfit():
    x = cp.Variable(2, bounds=[0, 3])
    return x[0] * TIMES / (x[1] + TIMES) - SAMPLES


@known(FORMS, balanced_sinr, one_basin=True)
def max_min():
    p, ratios = sinr()
    return cp.Maximize(cp.min(ratios)), [p <= 1]


@known(FORMS, lambda: np.log1p(balanced_sinr()), one_basin=True)
def max_min_of_logs():
    p, ratios = sinr()
    return cp.Maximize(cp.min(cp.log1p(ratios))), [p <= 1]


@known(FORMS, balanced_sinr, one_basin=True)
def max_min_by_epigraph():
    (p, ratios), t = sinr(), cp.Variable()
    return cp.Maximize(t), [ratios >= t, p <= 1]


@known(FORMS, lambda: grid_min(lambda a: np.maximum((a**2 + 1) / np.sqrt(a), 9 / (a + 1)), [(0, 3)]), one_basin=True)
def min_max():
    x = cp.Variable(bounds=[0, 3])
    return cp.Minimize(cp.maximum((x**2 + 1) / cp.sqrt(x), 9 / (x + 1))), []


@known(FORMS, lambda: grid_max(lambda *p: np.log1p(sinr_at(*p)).sum(axis=-1), [(0, 1)] * 3))
def sum_rate():
    p, ratios = sinr()
    return cp.Maximize(cp.sum(cp.log(1 + ratios))), [p <= 1]


@known(FORMS, lambda: grid_max(lambda *p: np.log(sinr_at(*p)).sum(axis=-1), [(0, 1)] * 3), one_basin=True)
def proportional_fairness():
    p, ratios = sinr()
    return cp.Maximize(cp.sum(cp.log(ratios))), [p <= 1]


def _efficiency(a, b):
    return np.log1p(3 * a / (0.4 * b + 0.1)) / (4 * a + 1) + np.log1p(2 * b / (0.3 * a + 0.1)) / (4 * b + 1)


@known(FORMS, lambda: grid_max(_efficiency, [(0, 1)] * 2))
def ratio_inside_a_ratio():
    p = cp.Variable(2, bounds=[0, 1])
    rate = cp.log1p(cp.multiply([3, 2], p) / (cp.multiply([0.4, 0.3], p[::-1]) + 0.1))
    return cp.Maximize(cp.sum(rate / (4 * p + 1))), []


@known(FORMS, lambda: grid_min(lambda a, b: (a + 1) / (1 + a / (b + 0.2)) + b, SQUARE))
def ratio_inside_a_denominator():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Minimize((x[0] + 1) / (1 + x[0] / (x[1] + 0.2)) + x[1]), []


@known(FORMS, lambda: grid_min(lambda *x: (misfit_at(*x) ** 2).sum(axis=-1), SQUARE), one_basin=True)
def sum_of_squared_ratios():
    return cp.Minimize(cp.sum_squares(misfit())), []


@known(FORMS, lambda: grid_min(lambda *x: np.linalg.norm(misfit_at(*x), axis=-1), SQUARE), one_basin=True)
def norm_of_ratios():
    return cp.Minimize(cp.norm(misfit())), []


@known(FORMS, lambda: grid_min(lambda *x: np.abs(misfit_at(*x)).sum(axis=-1), SQUARE), one_basin=True)
def one_norm_of_ratios():
    return cp.Minimize(cp.norm1(misfit())), []


@known(FORMS, lambda: grid_min(lambda *x: np.abs(misfit_at(*x)).max(axis=-1), SQUARE), one_basin=True)
def infinity_norm_of_ratios():
    return cp.Minimize(cp.norm_inf(misfit())), []


@known(FORMS, lambda: grid_min(lambda a, b: np.exp((a**2 + 1) / (b + 1)) + np.exp(b / (a + 1)), SQUARE))
def exponentials_of_ratios():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Minimize(cp.exp((x[0] ** 2 + 1) / (x[1] + 1)) + cp.exp(x[1] / (x[0] + 1))), []


@known(FORMS, lambda: grid_max(lambda a, b: np.sqrt(a / (b**2 + 1) * b / (a**2 + 2)), SQUARE), one_basin=True)
def geometric_mean_of_ratios():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Maximize(cp.geo_mean(x / (cp.square(x[::-1]) + np.array([1, 2])))), []


@known(FORMS, lambda: np.linalg.solve(np.diag(DIRECT / 1.2) - CROSS, np.full(3, 0.1)).sum(), one_basin=True)
def ratios_above_a_constant():
    p, ratios = sinr()
    return cp.Minimize(cp.sum(p)), [ratios >= 1.2]


@known(FORMS, 2 + 3**0.5, one_basin=True)
def curved_ratio_below_a_constant():
    x = cp.Variable(nonneg=True)
    return cp.Maximize(x), [(x**2 + 1) / x <= 4]


@known(FORMS, 2.5, one_basin=True)
def ratio_equal_to_a_constant():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Maximize(x[1]), [(x[0] + 4) / (x[1] + 1) == 2]


@known(FORMS, 4 / 3)
def sum_of_ratios_as_constraint():
    x = cp.Variable(2, bounds=[0, 3])
    return cp.Minimize(x[0] + 2 * x[1]), [x[0] / (x[1] + 2) + 3 * x[1] / (x[0] + 1) >= 2]


@known(FORMS, lambda: grid_max(lambda a, b: (2 * a + b) / (a + b + 1) - 0.2 * (a**2 + b**2), SQUARE))
def ratio_equal_to_a_variable():
    x, t = cp.Variable(2, bounds=[0, 3]), cp.Variable()
    return cp.Maximize(t - 0.2 * cp.sum_squares(x)), [t == (2 * x[0] + x[1]) / (cp.sum(x) + 1)]


@known(FORMS, lambda: grid_min(lambda a: (a**2 + 4) / (a + 1) + a / 2, [(0, 3)]), one_basin=True)
def ratio_below_a_variable():
    x, t = cp.Variable(bounds=[0, 3]), cp.Variable()
    return cp.Minimize(t + x / 2), [(x**2 + 4) / (x + 1) <= t]


@known(FORMS, 3.0)
def two_separate_feasible_pieces():
    """a / b + b / a >= 2.5 holds where a >= 2 b, and where b >= 2 a."""
    x = cp.Variable(2, bounds=[1, 3])
    return cp.Minimize(x[0] + 0.5 * x[1] + 1), [cp.sum(x / x[::-1]) >= 2.5]


@known(FORMS, np.sqrt(MEAN @ np.linalg.solve(COV, MEAN)), one_basin=True)
def sharpe_whose_numerator_changes_sign():
    w = cp.Variable(4)
    return cp.Maximize(MEAN @ w / cp.sqrt(cp.quad_form(w, COV))), [cp.sum(w) == 1]


def _two_regimes(a):
    return (0.3 * a - 0.1) / np.hypot(a, 1 - a) + (0.2 - 0.25 * a) / np.hypot(2 * a, 1 - a)


@known(FORMS, lambda: grid_max(_two_regimes, [(1 / 3, 0.8)]))
def sharpe_in_two_regimes():
    w = cp.Variable(2, nonneg=True)
    returns = np.array([[0.2, -0.1], [-0.05, 0.2]]) @ w
    risks = cp.hstack([cp.norm(w), cp.norm(cp.multiply([2, 1], w))])
    return cp.Maximize(cp.sum(returns / risks)), [cp.sum(w) == 1, returns >= 0]


@known(FORMS, np.log(16 / 13), one_basin=True)
def difference_of_logs():
    x = cp.Variable(2)
    return cp.Maximize(cp.log(3 * x[0] + x[1]) - cp.log(x[0] + 2 * x[1] + 1)), [x >= 0.1, x[0] <= x[1], x[1] <= 4]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", FORMS, ids=name_of)
def test_form(model, method):
    model.check(method)


@pytest.mark.parametrize("model", [max_min, max_min_of_logs, min_max, infinity_norm_of_ratios], ids=name_of)
def test_extreme_of_ratios_is_proved_without_branching(model):
    assert model.check("global").solver_stats.extra_stats["nodes"] <= 1


@pytest.mark.parametrize(
    "model", [ratios_above_a_constant, curved_ratio_below_a_constant, ratio_equal_to_a_constant], ids=name_of
)
def test_limit_against_a_constant_is_convex(model):
    problem = model.check("MN")
    assert problem.status == "optimal"
    assert "convex constraint" in problem.explain()


@pytest.mark.parametrize("method", ["MN", slow("N"), slow("projection"), "QT", slow("global"), "auto"])
@pytest.mark.parametrize("level", [1.99, 1.0])
def test_nonconvex_constraint_that_cannot_hold_is_proved_infeasible(method, level):
    x = cp.Variable(2, bounds=[1, 3])
    problem = RatioProblem(cp.Minimize(x[0]), [cp.sum(x / x[::-1]) <= level])
    assert (solve_quietly(problem, method), problem.status) == (np.inf, "infeasible")


@pytest.mark.parametrize("method", METHODS)
def test_narrow_feasible_set_is_found_from_a_trap(method):
    """The constraint's violation has a local minimum at the start."""
    x = cp.Variable(bounds=[0, 1], value=0.0)
    problem = RatioProblem(cp.Minimize(x), [x / (x + 1) + 2 * (1 - x) / (2 - x) <= 0.501])
    assert_solves(problem, brentq(lambda a: a / (a + 1) + 2 * (1 - a) / (2 - a) - 0.501, 0.5, 1), method, True)


@pytest.mark.parametrize("iterations", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:The solve stopped")
def test_early_stop_never_leaves_an_infeasible_point(iterations):
    problem = ratio_equal_to_a_variable()
    value = problem.solve("MN", max_iters=iterations)
    assert problem.status != "infeasible"
    if value is None:
        assert all(variable.value is None for variable in problem.variables())
    else:
        assert_feasible(problem)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_quadratic_transform_takes_the_published_steps(sense):
    """Shen and Yu's 2 y sqrt(f) - y**2 h for a maximum; 1 / (2 y sqrt(h) - y**2 f) for a minimum."""
    x = cp.Variable(bounds=[0.1, 5], value=4.0)
    if sense is cp.Maximize:
        problem = RatioProblem(sense(x / (x**2 + 1) + x / (x**2 + 4)))
    else:
        problem = RatioProblem(sense((x**2 + 1) / x + (x**2 + 4) / x))
    solve_quietly(problem, "QT", safeguard=False)
    grid, shifts, at = np.linspace(0.1, 5, 200_001)[:, None], np.array([1, 4]), 4.0
    for row in problem.history[:3]:
        y = np.sqrt(at) / (at**2 + shifts)
        transformed = 2 * y * np.sqrt(grid) - y**2 * (grid**2 + shifts)
        if sense is cp.Maximize:
            at = grid[transformed.sum(axis=1).argmax(), 0]
            value = np.sum(at / (at**2 + shifts))
        else:
            at = grid[(1 / np.maximum(transformed, 1e-12)).sum(axis=1).argmin(), 0]
            value = np.sum((at**2 + shifts) / at)
        assert (row.phase, row.value) == ("QT", pytest.approx(value, rel=1e-4))


@pytest.mark.parametrize("model", [sum_rate, ratio_inside_a_ratio, min_max, exponentials_of_ratios], ids=name_of)
def test_quadratic_transform_never_gets_worse(model):
    problem = model()
    solve_quietly(problem, "QT", safeguard=False, tol=1e-4)
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert (sign * np.diff([row.value for row in problem.history]) <= 1e-7).all()
