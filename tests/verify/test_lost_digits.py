"""Models whose answer hangs on digits that rounding may lose: at a pole, and between squares that cancel."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

from ..models import assert_solves

pytestmark = pytest.mark.filterwarnings("ignore")
NOW = 1.7e9

# The limit on y, the range of x, the denominator, and the supremum of y over it.
BOUNDED_AT_A_POLE = {
    "parabola": (lambda x: 1 - x**2, [0, 1], lambda x: 1 - x, 2),
    "root": (lambda x: cp.sqrt(x) - 1, [1, 2], lambda x: x - 1, 0.5),
    "exponential": (lambda x: np.e - cp.exp(x), [0, 1], lambda x: 1 - x, np.e),
    "hump": (lambda x: x - x**2, [0, 1], lambda x: 1 - x, 1),
    "wide": (lambda x: 4 - x**2, [0, 2], lambda x: 2 - x, 4),
}


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("name", BOUNDED_AT_A_POLE)
def test_a_numerator_that_vanishes_with_its_denominator(name, offset):
    limit, ends, denominator, supremum = BOUNDED_AT_A_POLE[name]
    x, y = cp.Variable(bounds=ends), cp.Variable()
    problem = RatioProblem(cp.Maximize((y - offset) / denominator(x)), [y <= limit(x) + offset])
    assert problem.solve(max_nodes=20) == pytest.approx(supremum, rel=1e-2)
    assert problem.bound is None or problem.bound >= supremum * (1 - 1e-9)


def test_a_numerator_that_does_not_vanish():
    x, y = cp.Variable(bounds=[0, 1]), cp.Variable()
    assert RatioProblem(cp.Maximize(y / (1 - x)), [y <= 1.001 - x**2]).solve() == np.inf


@pytest.mark.parametrize(("left", "right"), [(99.9, 100.1), (1997.3, 2002.7)])
def test_an_integer_midway_between_two_sites(left, right):
    n, middle = cp.Variable(integer=True, bounds=[0, 3000]), round((left + right) / 2)
    problem = RatioProblem(cp.Maximize(n / (n + 50)), [(n - left) ** 2 <= (n - right) ** 2])
    problem.solve(gap_rel=1e-8)
    assert n.value == middle


@pytest.mark.parametrize("count", [2, 80])
@pytest.mark.parametrize("step", [2.0, 0.1])
def test_the_bisector_of_two_sites_on_a_map(step, count):
    a = np.linspace(431250.5, 5412870.3, count)
    v, other, b = cp.Variable(count), cp.Variable(), a + step
    problem = RatioProblem(cp.Minimize(cp.norm(v - b) + other**2), [cp.sum_squares(v - a) <= cp.sum_squares(v - b)])
    distance = np.linalg.norm(a - b) / 2
    assert problem.solve() == pytest.approx(distance, rel=1e-4)
    assert problem.bound is None or problem.bound <= distance * (1 + 1e-7)


def test_the_moment_midway_between_two_timestamps():
    t, other = cp.Variable(), cp.Variable()
    later = (t - NOW) ** 2 >= (t - NOW - 50) ** 2
    assert_solves(RatioProblem(cp.Minimize(t - NOW + other**2), [later, t <= NOW + 25.25]), 25)


def test_a_schedule_of_timestamps_that_does_not_fit():
    t = cp.Variable(3)
    schedule = [t[0] >= NOW, t[1] >= t[0] + 5.3, t[2] >= t[1] + 4.3, t[2] <= NOW + 9.1]
    assert RatioProblem(cp.Minimize((t[2] - t[0] + 1) / (t[1] - t[0])), schedule).solve() == np.inf


# The objective and the constraints in x, y and z, and the supremum.
LINKED_TO_A_POLE = {
    "numerator": (lambda x, y, z: (y / (1 - x), [y <= z, z <= 1 - x**2, x <= 1]), 2),
    "denominator": (lambda x, y, z: (y / z, [y + x**2 <= 1, z + x == 1, y >= 0, z >= 0]), 2),
    "at a bound": (lambda x, y, z: (y / z, [y <= 0.25 - x**2, z == 0.5 - x, x <= 0.5]), 1),
    "logarithm": (lambda x, y, z: (cp.log(x) / z, [z == x - 1, x >= 1, x <= 2]), 1),
}


@pytest.mark.parametrize("name", LINKED_TO_A_POLE)
def test_a_variable_that_only_a_constraint_links_to_the_pole(name):
    model, supremum = LINKED_TO_A_POLE[name]
    goal, constraints = model(cp.Variable(nonneg=True), cp.Variable(), cp.Variable())
    assert RatioProblem(cp.Maximize(goal), constraints).solve(max_nodes=20) == pytest.approx(supremum, rel=1e-4)


@pytest.mark.parametrize("count", [1, 60])
@pytest.mark.parametrize(("weight", "total"), [(1e6, 1e4), (1e3, 1e6)])
def test_a_weak_quadratic_beside_a_penalty(weight, total, count):
    x, y = cp.Variable(count, bounds=[0, total]), cp.Variable(count, bounds=[0, total])
    goal = weight * cp.sum_squares(x + y - total) + cp.sum_squares(x / total - 0.5) - 0.1 * cp.sum_squares(x / total)
    problem = RatioProblem(cp.Minimize(goal / count))
    problem.solve(max_nodes=3, max_iters=20)
    assert problem.bound is None or problem.bound <= -1 / 36 + 1e-9


def test_a_weak_quadratic_beside_a_penalty_is_no_ray():
    x, y = cp.Variable(), cp.Variable()
    goal = 1e3 * (x - y) ** 2 + 2 * (x / 1e6 - 0.5) ** 2 - (x / 1e6) ** 2
    assert RatioProblem(cp.Minimize(goal)).solve(max_nodes=3, max_iters=20) >= -0.5 - 1e-6


# The objective and the constraints in x, y and z, which are not negative, and the infimum.
ZERO_BY_ROUNDING = {
    "exponential": (lambda x, y, z: (y / x, [y >= cp.exp(x) - 1, x <= 1]), 1),
    "interest": (lambda x, y, z: (y / x, [y >= 100 * ((1 + x) ** 4 - 1), x <= 0.2]), 400),
    "circle": (lambda x, y, z: (y / x**2, [x**2 + (y - 1) ** 2 <= 1]), 0.5),
    "slack at its bound": (lambda x, y, z: (x / y, [y + z <= cp.sqrt(1 + x), z >= 1, x <= 1]), 2),
    "and a wedge": (lambda x, y, z: (-y / x, [y + z <= cp.sqrt(1 + x), z >= 1, x <= 1, y <= 3 * x]), -0.5),
    "slack at zero": (lambda x, y, z: (-y / x, [y + z <= cp.sqrt(1 + x) - 1, x <= 1]), -0.5),
}


@pytest.mark.parametrize("name", ZERO_BY_ROUNDING)
def test_a_row_that_no_variable_is_free_to_mend(name):
    model, infimum = ZERO_BY_ROUNDING[name]
    goal, constraints = model(*(cp.Variable(nonneg=True) for _ in range(3)))
    value = RatioProblem(cp.Minimize(goal), constraints).solve(max_nodes=10, max_iters=50)
    assert -1e-4 <= (value - infimum) / abs(infimum) <= 0.05


def test_a_linear_term_beside_a_penalty_under_a_root():
    x, y = cp.Variable(bounds=[0, 1e5]), cp.Variable(bounds=[0, 5e4])
    problem = RatioProblem(cp.Maximize(x / cp.sqrt(1e8 * (x + y - 1e5) ** 2 + x + 1)))
    assert problem.solve(max_nodes=3, max_iters=20) <= 1e5 / np.sqrt(1e5 + 1) * (1 + 1e-6)


@pytest.mark.parametrize("noise", [1e-9, 1e-13])
def test_a_vertex_is_kept_where_the_noise_is_tiny(noise):
    """One link alone is best. Its power is at its own bound and at the budget, and its denominator is only noise."""
    p = cp.Variable(3, bounds=[0, 1], value=[1, 0, 0])
    rates = cp.log1p(cp.multiply([3, 2, 1], p) / ((1 - np.eye(3)) @ p + noise))
    value = RatioProblem(cp.Maximize(cp.sum(rates)), [cp.sum(p) <= 1]).solve("local")
    assert value == pytest.approx(np.log1p(3 / noise))


# A constraint whose terms underflow far out, and the largest x that meets it.
UNDERFLOWING = {
    "decay": (lambda x: 10 * cp.exp(-2 * x) >= cp.exp(-x), np.log(10)),
    "bells": (lambda x: cp.exp(-(x**2) / 2) >= cp.exp(-((x - 3) ** 2) / 2), 1.5),
    "damped": (lambda x: (5 - x) * cp.exp(-x) >= 0, 5),
}


@pytest.mark.parametrize("upper", [1000, np.inf])
@pytest.mark.parametrize("name", ["bells", *(pytest.param(it, marks=pytest.mark.slow) for it in ("decay", "damped"))])
def test_a_constraint_is_not_met_by_underflow(name, upper):
    constraint, largest = UNDERFLOWING[name]
    x = cp.Variable(bounds=[0, upper])
    problem = RatioProblem(cp.Maximize(x), [constraint(x)])
    problem.solve(max_nodes=1, max_iters=10)
    assert problem.status not in ("infeasible", "unbounded")
    assert problem.status != "optimal" or problem.value == pytest.approx(largest, rel=1e-4)


def test_an_asymptote_is_no_ray():
    x = cp.Variable()
    assert RatioProblem(cp.Maximize(x), [cp.exp(-x) <= 0]).solve(max_nodes=1, max_iters=10) != np.inf


def test_a_row_with_slack_or_a_slope_may_underflow():
    x, y = cp.Variable(bounds=[0, 1000]), cp.Variable()
    assert_solves(RatioProblem(cp.Maximize(x - y), [y >= cp.exp(-x), cp.exp(-x) <= 1]), 1000)


def test_a_switch_cannot_make_up_for_underflow():
    x, on = cp.Variable(bounds=[0, 1000]), cp.Variable(boolean=True)
    problem = RatioProblem(cp.Minimize(on + 1 / (1 + x)), [cp.exp(-x) <= on])
    assert problem.solve(max_nodes=10) == pytest.approx(1 + 1 / 1001)


@pytest.mark.slow
def test_a_variable_at_its_bound_cannot_make_up_for_underflow():
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    assert (
        RatioProblem(cp.Maximize(x), [10 * cp.exp(-2 * x) >= cp.exp(-x) + y]).solve(max_nodes=1, max_iters=10) < np.inf
    )


def test_an_underflow_elsewhere_blinds_no_row():
    n, k = cp.Variable(integer=True, bounds=[1, 30]), cp.Variable(2, integer=True, bounds=[0, 3])
    assert_solves(RatioProblem(cp.Maximize(n - cp.sum(k) - cp.exp(-(n**2))), [k[0] * k[1] == 0]), 30)
