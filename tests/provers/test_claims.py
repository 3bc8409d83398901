"""Models on which a builder could lose the optimum: at an endless range, an edge, far out, or past a pole."""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import DFPError, RatioProblem

from ..models import assert_solves, assert_sound
from ..witnesses import witnessed
from . import claims


def solve(problem, **options):
    with warnings.catch_warnings(action="ignore"):
        return problem.solve(**options)


VARIANTS = {
    **{f"edge at {first}": partial(claims.two_integers_on_the_edge, first) for first in (10, 1000, -77)},
    "utilisation, multiplied out": partial(claims.utilisation, lambda load, rate: load <= 0.9 * rate),
}


@pytest.mark.parametrize("name", [*(model.__name__ for model in claims.SOLVED), *VARIANTS])
def test_the_optimum_is_reached_and_no_witness_is_lost(name):
    claim = VARIANTS.get(name, getattr(claims, name, None))()
    with witnessed(claim.problem, claim.points):
        value = solve(claim.problem, max_nodes=300)
    assert value == pytest.approx(claim.optimum, rel=1.1e-4, abs=1e-6)
    assert_sound(claim.problem, claim.optimum)


def test_a_constraint_that_misses_by_a_constant_is_never_met():
    x = cp.Variable(nonneg=True, value=1e17)
    problem = RatioProblem(cp.Maximize(x / (x + 1)), [cp.abs(x - 3) >= x + 4])
    assert solve(problem, max_nodes=50) in (None, -np.inf)


@pytest.mark.parametrize("curved", [cp.abs, lambda x: cp.norm(cp.hstack([x, 1]))])
def test_rays_along_tight_constraints_are_still_found(curved):
    x, y = cp.Variable(), cp.Variable()
    assert solve(RatioProblem(cp.Maximize(2 * x - y), [curved(x) <= y])) == np.inf


def test_a_ray_along_a_kink_in_an_equality():
    x, y = cp.Variable(), cp.Variable()
    assert solve(RatioProblem(cp.Maximize(y), [cp.abs(x - 1) == y])) == np.inf


def test_a_limit_on_a_nested_ratio_does_not_prove_its_own_sign():
    x, y = cp.Variable(bounds=[0.2, 1.4]), cp.Variable(bounds=[1, 2])
    problem = RatioProblem(cp.Maximize(x), [1 / (x / y - 1) <= 2])
    solve(problem)
    assert x.value < y.value  # the denominator is negative at every feasible point
    assert problem.bound is None or problem.bound >= 1.4 - 1e-6


def lens():
    u = cp.Variable(bounds=[0.5, 9])
    return RatioProblem(cp.Minimize(u), [1 / (1 / 2 - 1 / u) <= 10])


def concave_only_when_rewritten():
    x = cp.Variable(bounds=[0.2, 3])
    return RatioProblem(cp.Minimize(1 / (x * (1 - x))), [cp.square(x - 1) >= 0.04])


def concave_inside_a_square():
    x = cp.Variable(bounds=[-2, 2])
    return RatioProblem(cp.Minimize(cp.square((x + 5) / (1 - cp.square(x)))))


@pytest.mark.parametrize("model", [lens, concave_only_when_rewritten, concave_inside_a_square])
def test_a_denominator_that_changes_sign_is_not_taken_for_positive(model):
    with pytest.raises(DFPError, match="changes sign"):
        model().solve()


def test_the_negative_side_is_proved_and_named():
    claim = claims.negative_concave_denominator()
    with pytest.warns(UserWarning, match="add the constraint denominator >= 0, and the model is infeasible"):
        claim.problem.solve()
    assert claim.problem.status == "optimal"
    _, y = claim.problem.variables()
    positive = RatioProblem(claim.problem.objective, [*claim.problem.constraints, 1 - cp.square(y) >= 0])
    assert solve(positive) == np.inf


def test_with_several_sides_left_there_is_a_point_and_no_claim():
    x, y = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Minimize(cp.sum(x / (1 - cp.square(y)))), [cp.multiply(x, y) >= 4, x <= 2, y <= 5])
    assert solve(problem) == pytest.approx(-4 / 3, rel=1e-4)
    assert (problem.status, problem.bound) == ("stationary", None)


def test_a_model_that_is_infeasible_on_every_side():
    x, y = cp.Variable(2, bounds=[0, 2]), cp.Variable(2, bounds=[0, 5])
    problem = RatioProblem(cp.Minimize(cp.sum(x / (1 - cp.square(y)))), [x[0] * y[0] >= 11])
    assert solve(problem) == np.inf


def test_a_rate_that_only_touches_zero():
    """With d = log(k) - (y[1] - y[0]), the cost is 1 / (exp(y[0]) * (1 - exp(-d))), and y[0] = 0, y[1] = -1 is best."""
    y = cp.Variable(2, bounds=[-1, 0])
    rate = cp.exp(y[0]) * (1 - cp.exp(y[1] - y[0] - 0.5))
    assert_solves(RatioProblem(cp.Minimize(1 / rate), [y[1] - y[0] <= 0.5]), 1 / (1 - np.exp(-1.5)), one_basin=True)


def test_the_dual_of_a_limit_on_a_nested_ratio():
    """The optimum is 10 * (1 - 1 / c), whose slope at c = 5 is 0.4."""
    load, mu = cp.Variable(bounds=[0, 9]), cp.Variable(bounds=[9.5, 10])
    RatioProblem(cp.Maximize(load), [delay := 1 / (1 - load / mu) <= 5]).solve()
    assert delay.dual_value == pytest.approx(0.4, rel=1e-4)


def test_a_parameter_beside_a_square_may_turn_negative():
    y, p = cp.Variable(bounds=[1, 3]), cp.Parameter(value=1.0)
    over, under = RatioProblem(cp.Maximize(p / cp.square(y) - y)), RatioProblem(cp.Minimize(cp.sqrt(10 + p * y**2)))
    assert (over.solve(), under.solve()) == (pytest.approx(0, abs=1e-6), pytest.approx(np.sqrt(11), rel=1e-4))
    p.value = -1.0
    assert (over.solve(), under.solve()) == pytest.approx((-1.5 * 2 ** (1 / 3), 1.0), rel=1e-4)


@pytest.mark.parametrize("seed", [32, 33, 81, 174, 187, 817])
@pytest.mark.parametrize("as_equalities", [False, True])
def test_a_point_that_rows_pin_down_survives_a_change_of_coordinates(seed, as_equalities):
    rng = np.random.default_rng(seed)
    A = (
        rng.normal(size=(9, 16))
        * 10 ** rng.uniform(-rng.choice([1, 3, 5.5]), 0, (9, 16))
        * (rng.random((9, 16)) < 0.45)
    )
    A /= np.abs(A).max(axis=1, keepdims=True)
    planted = np.r_[rng.integers(0, 2, 10), rng.random(6) * (rng.random(6) < 0.6)]
    b = A @ planted
    lower, is_tight = b - rng.random(9) * (rng.random(9) < 0.3), rng.random(9) < 0.4
    v, cost = cp.hstack([cp.Variable(10, boolean=True), cp.Variable(6, bounds=[0, 1])]), rng.normal(size=16)
    tight = A[is_tight] @ v == b[is_tight] if as_equalities else A[is_tight] @ v <= b[is_tight]
    problem = RatioProblem(cp.Minimize(cost @ v), [A @ v >= lower, tight])
    assert solve(problem, max_nodes=200) <= cost @ planted + 1e-4


def test_a_conflict_is_that_of_the_parameters_at_the_solve():
    x, a = cp.Variable(2), cp.Parameter(2, value=np.array([2.0, 0.0]))
    problem = RatioProblem(cp.Minimize(x[0]), [x >= a, x <= 1, cp.sum(x) <= 9])
    problem.solve()
    a.value[0] = 0.0
    assert len(problem.conflict) == 2


@pytest.mark.parametrize("size", [2, 80])
def test_a_completed_square_keeps_a_small_constant_far_from_zero(size):
    """(n - k) * (k + 1 - n) is 1/4 - (n - k - 1/2)**2, and k**2 is 1e14 times as large as that quarter."""
    k, n, m = 7_000_001, cp.Variable(integer=True), cp.Variable(size, bounds=[0, 1])
    spread = cp.sum_squares(m) + cp.square(m[0] + m[-1])
    problem = RatioProblem(cp.Maximize(n - k + 1), [(n - k) * (k + 1 - n) - spread >= 0, n >= 0, n <= 2 * k])
    solve(problem, max_nodes=50)
    assert problem.status != "infeasible"
    assert problem.bound is None or problem.bound >= 2 - 1e-6


def test_a_cleared_constraint_does_not_prove_the_sign_that_it_assumed():
    """z needs the second constraint for its sign. The first holds only where log(y) is negative."""
    x, y, u, z = (cp.Variable(bounds=ends) for ends in ([1, 2], [0.1, 1.5], [1, 2], [-4, 4]))
    problem = RatioProblem(cp.Minimize(1 / z + x), [x / cp.log(y) <= 2, z / u >= 1])
    assert solve(problem) == pytest.approx(1.25, rel=1e-4)


@pytest.mark.parametrize(
    "size", [cp.norm1, cp.norm_inf, lambda r: cp.norm(r, 3), lambda r: cp.sum(r**4), lambda r: cp.sum(cp.huber(r))]
)
def test_no_norm_drops_the_negative_side(size):
    """Both residuals are zero at y**2 = 3."""
    y = cp.Variable(bounds=[0, 3])
    with pytest.raises(DFPError, match="changes sign"):
        RatioProblem(cp.Minimize(size(np.array([1, 2]) / (1 - y**2) + np.array([0.5, 1])))).solve()


@pytest.mark.parametrize("power", [0.1, 0.3])
def test_a_root_does_not_magnify_the_rounding_at_its_edge(power):
    n, b = cp.Variable(integer=True, bounds=[0, 28]), cp.Variable(2, boolean=True)
    k = n + cp.sum(b)
    problem = RatioProblem(cp.Maximize(cp.power((28 - k) / 28, power) - 0.1 * k), [k >= 28])
    assert solve(problem) == pytest.approx(-2.8, rel=1e-12)
    assert problem.bound >= -2.8 - 1e-12


def test_a_gompertz_curve_that_has_levelled_off():
    """exp(-exp(-t)) is exactly 1 from t = 38 on, though exp(-t) is not 0."""
    t, m = cp.Variable(integer=True, bounds=[38, 100]), cp.Variable(integer=True, bounds=[1, 30])
    assert_solves(RatioProblem(cp.Maximize(m * cp.exp(-cp.exp(-t))), [t * m == 7 * 47]), 7, "global")


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit",
    [
        lambda x, y: cp.norm(cp.hstack([x - 2, 1])) <= x + 1 - y,
        lambda x, y: cp.SOC(x + 1 - y, cp.hstack([x - 2, 1])),
        lambda x, y: cp.norm(cp.hstack([x, y])) <= x,
    ],
)
def test_a_slow_drift_does_not_hide_in_the_rounding_of_a_norm(limit):
    """Each keeps y below 3."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Maximize(y * x / (x + 1)), [limit(x, y)])
    solve(problem, method="local", max_iters=30)
    assert problem.status != "unbounded"


RAYS = {
    "equal squares": lambda v: (v[0] + v[1], [cp.square(v[0]) == cp.square(v[1])]),
    "on a cone": lambda v: (v[0], [cp.norm(v[:2]) == v[2]]),
    "a narrowing set": lambda v: (v[0], [cp.kl_div(v[0], v[1]) <= 1]),
    "a root that adds slack": lambda v: (2 * v[1] - v[0], [v[1] <= v[0] + 3 * cp.sqrt(v[0])]),
    "a trace": lambda v: (2 * v[1] - v[0], [v[1] + v[2] == v[0], v[2] == 5e-7 * v[1], v >= 0]),
    "a Laplacian": lambda v: (v[0] - cp.quad_form(v, np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])), []),
}


@pytest.mark.parametrize("name", RAYS)
def test_a_ray_along_the_boundary_is_found(name):
    gain, limits = RAYS[name](cp.Variable(3))
    assert solve(RatioProblem(cp.Maximize(gain), limits)) == np.inf


def test_the_range_of_a_narrow_resonance_holds_its_peak():
    """The multipliers that bound one ratio cancel over eleven digits."""
    center = np.array([2453816435.1471944, 2434327086.9813337, 2436906723.979538, 2437449676.5587883])
    width = np.array([878016.0520687867, 22253.75112133548, 34234.00322707013, 965.6851415965815])
    height = np.array([1.6799176611640223, 1.12297237488719, 1.0517292319837752, 1.8501913468087872])
    x = cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Maximize(cp.sum(height * width**2 / ((x - center) ** 2 + width**2))), [x <= 6e9])
    with witnessed(problem, [{x: peak} for peak in center]):
        assert solve(problem, method="global", max_nodes=300) >= height[3]


def test_a_difference_of_squares_that_is_bounded():
    """Beyond x = 2 the limit is 4 * x - 4 <= 20."""
    x = cp.Variable(nonneg=True)
    assert solve(RatioProblem(cp.Maximize(x), [x**2 - (x - cp.minimum(x, 2)) ** 2 <= 20])) == pytest.approx(6, rel=1e-4)


BOUGHT_BY_ROUNDING = {
    "a root at 0 / 0": (lambda x, y: (y / x, [y <= cp.sqrt(1 + x) - 1, x <= 2]), 0.5),
    "a square at 0 / 0": (lambda x, y: (y / x, [(1 + y) ** 2 <= 1 + x, x <= 2]), 0.5),
    "a saturation at 0 / 0": (lambda x, y: (y / x, [y <= 100 * (1 - cp.exp(-0.05 * x)), x <= 50]), 5.0),
    "a product far out": (lambda x, y: (y * x + x / (1 + x), [y + x / (x + 1) <= 1]), 2.0),
    "a ring": (lambda x, y: (y, [x**2 - y**2 <= 100, x >= y + 2, y >= 0]), 24.0),
    "a wall to choose": (lambda x, y: (y, [x**2 - y**2 <= 100, x == y + cp.Variable(bounds=[2, 5]), y >= 0]), 24.0),
    "a cone at 0 / 0": (lambda x, y: (y / x, [cp.ExpCone(y, 1, 1 + x), x <= 4]), 1.0),
    "a thin ring": (lambda x, y: (y / x, [x**2 - y**2 <= 100, x >= y + 2, y >= 0]), 12 / 13),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BOUGHT_BY_ROUNDING)
def test_the_rounding_of_a_tight_row_buys_no_value(name):
    build, supremum = BOUGHT_BY_ROUNDING[name]
    gain, limits = build(cp.Variable(nonneg=True), cp.Variable())
    assert solve(RatioProblem(cp.Maximize(gain), limits), max_nodes=3, max_iters=250) == pytest.approx(
        supremum, rel=1e-4
    )


def test_a_curve_that_has_levelled_off_leaves_its_variable_free():
    x = cp.Variable(bounds=[35, 50])
    assert_solves(RatioProblem(cp.Maximize(x / (x + 250)), [1 / (1 + cp.exp(-x)) <= 1]), 1 / 6)


@pytest.mark.slow
def test_no_ray_starts_where_the_constants_are_lost():
    """x**2 - y**2 is at least 4 * y + 4."""
    x, y = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Maximize(y), [x**2 - y**2 <= 1e8, x >= y + 2])
    solve(problem, max_nodes=3, max_iters=60)
    assert problem.status not in ("unbounded", "optimal")
