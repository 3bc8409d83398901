"""The ways to write a sum of ratios: shapes, weights, variable attributes and kinds of data."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from cvxratio import RatioProblem

from ..models import assert_solves, grid_max, grid_min, solve_quietly

F, H = np.array([[3, 1], [1, 4], [2, 0]]), np.array([[1, 2], [3, 1], [0, 2]])
WEIGHTS = np.array([2, -1, 3])


def ratios_at(*point):
    point = np.stack(point, axis=-1)
    return (point @ F.T + 1) / (point @ H.T + 2)


def optimum(weights=(1, 1, 1), best=grid_min):
    return best(lambda *point: ratios_at(*point) @ weights, [(0, 3)] * 2)


def affine_parts():
    x = cp.Variable(2)
    return F @ x + 1, H @ x + 2, [x >= 0, x <= 3]


def in_a_loop(f, h):
    total = 0
    for i in range(3):
        total += f[i] / h[i]
    return total


PLAIN_SUMS = {
    "cp.sum": lambda f, h: cp.sum(f / h),
    "method": lambda f, h: (f / h).sum(),
    "mean": lambda f, h: 3 * cp.mean(f / h),
    "builtin": lambda f, h: sum(f[i] / h[i] for i in range(3)),
    "builtin_of_vector": lambda f, h: sum(f / h),
    "cp.sum_of_list": lambda f, h: cp.sum([f[i] / h[i] for i in range(3)]),
    "loop": in_a_loop,
    "double_negation": lambda f, h: -cp.sum(-f / h),
    "both_parts_negated": lambda f, h: cp.sum((-f) / (-h)),
    "cumsum": lambda f, h: cp.cumsum(f / h)[-1],
    "trace": lambda f, h: cp.trace(f[:, None] / h[None, :]),
    "shape_1x1": lambda f, h: np.ones((1, 3)) @ (f / h)[:, None],
}
WEIGHTED_SUMS = {
    "left": lambda f, h, w: w @ (f / h),
    "right": lambda f, h, w: (f / h) @ w,
    "multiply": lambda f, h, w: cp.sum(cp.multiply(w, f / h)),
    "in_numerator": lambda f, h, w: cp.sum(cp.multiply(w, f) / h),
    "in_denominator": lambda f, h, w: cp.sum(f / (h / w)),
    "scalars": lambda f, h, w: sum(w[i] * (f[i] / h[i]) for i in range(3)),
}


@pytest.mark.parametrize("spelling", PLAIN_SUMS)
def test_plain_sum(spelling):
    f, h, constraints = affine_parts()
    assert_solves(RatioProblem(cp.Minimize(PLAIN_SUMS[spelling](f, h)), constraints), optimum())


@pytest.mark.parametrize("as_parameter", [False, True])
@pytest.mark.parametrize("spelling", WEIGHTED_SUMS)
def test_weights_of_either_sign(spelling, as_parameter):
    f, h, constraints = affine_parts()
    weights = cp.Parameter(3, value=WEIGHTS) if as_parameter else WEIGHTS
    problem = RatioProblem(cp.Maximize(WEIGHTED_SUMS[spelling](f, h, weights)), constraints)
    assert_solves(problem, optimum(WEIGHTS, grid_max))


def test_zero_weights():
    f, h, constraints = affine_parts()
    assert_solves(RatioProblem.from_ratios(f, h, constraints, weights=[0, 2, 0]), optimum([0, 2, 0]))
    assert_solves(RatioProblem.from_ratios(f, h, constraints, weights=[0, 0, 0]), 0.0)


def test_negative_weight_mirrors_the_curvature():
    x = cp.Variable(2, nonneg=True)
    problem = RatioProblem(cp.Minimize((x[0] ** 2 + 1) / (x[0] + 1) - 3 * (x[1] / (x[1] ** 2 + 1))))
    assert_solves(problem, 8**0.5 - 2 - 1.5)


@pytest.mark.parametrize(
    "parts",
    [
        lambda f, h: (f, h),
        lambda f, h: (list(f), list(h)),
        lambda f, h: (tuple(f), h),
        lambda f, h: ((item for item in f), (item for item in h)),
        lambda f, h: (f[:, None], h[:, None]),
    ],
    ids=["vectors", "lists", "tuple_and_vector", "generators", "columns"],
)
@pytest.mark.parametrize(("sense", "best"), [("min", grid_min), ("max", grid_max)])
def test_from_ratios(parts, sense, best):
    f, h, constraints = affine_parts()
    assert_solves(RatioProblem.from_ratios(*parts(f, h), constraints, sense=sense), optimum(best=best))


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, lambda w: cp.Parameter(3, value=w)])
@pytest.mark.parametrize("container", [list, lambda vector: vector], ids=["lists", "vectors"])
def test_from_ratios_with_weights(container, kind):
    f, h, constraints = affine_parts()
    problem = RatioProblem.from_ratios(container(f), container(h), constraints, weights=kind(WEIGHTS))
    assert_solves(problem, optimum(WEIGHTS))


def test_from_ratios_with_numbers_among_the_parts():
    x = cp.Variable(2, nonneg=True)
    assert_solves(RatioProblem.from_ratios([1, 4], x, [cp.sum(x) <= 1]), 9.0)
    assert_solves(RatioProblem.from_ratios([1, x[0]], [x[0], 4], weights=2), 2.0)


@pytest.mark.parametrize(
    ("top", "bottom"),
    [((), (3,)), ((3,), ()), ((2, 3), (2, 3)), ((2, 3), (3,)), ((2, 1), (1, 3)), ((2, 3), ()), ((2, 1, 2), (3, 1))],
    ids=str,
)
def test_broadcasting(top, bottom):
    random = np.random.default_rng(0)
    least, most = random.uniform(1, 2, top), random.uniform(2, 3, bottom)
    weights = random.uniform(1, 2, np.broadcast_shapes(top, bottom))
    a, b = cp.Variable(top), cp.Variable(bottom)
    problem = RatioProblem(cp.Minimize(cp.sum(cp.multiply(weights, a / b))), [a >= least, a <= 5, b >= 1, b <= most])
    assert_solves(problem, np.sum(weights * least / most))
    assert a.value == pytest.approx(least, abs=1e-5)
    assert b.value == pytest.approx(most, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "attributes"),
    [
        ((2,), {}),
        ((2,), {"nonneg": True}),
        ((2,), {"pos": True}),
        ((2,), {"nonpos": True}),
        ((2,), {"neg": True}),
        ((2,), {"bounds": [0.5, None]}),
        ((2,), {"bounds": [np.array([-np.inf, -0.5]), np.array([0.2, np.inf])]}),
        ((2,), {"bounds": [cp.Parameter(value=-0.25), 2 * cp.Parameter(value=0.25)]}),
        ((2,), {"nonneg": True, "bounds": [-1, 0.5]}),
        ((2, 2), {"bounds": [np.array([[0, 1], [-3, 0]]), np.array([[1, 2], [-2, 0.5]])]}),
        ((2, 2), {"symmetric": True}),
        ((2, 2), {"diag": True}),
        ((2, 2), {"PSD": True}),
        ((2, 2), {"NSD": True}),
        ((2, 2), {"sparsity": ([0, 1], [1, 1])}),
    ],
    ids=lambda item: "+".join(item) if isinstance(item, dict) else "",
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
@pytest.mark.parametrize("method", ["MN", "global"])
def test_variable_attributes(shape, attributes, method):
    target = np.array([[1.0, -2.0], [0.5, -1.0]])[0 if len(shape) == 1 else slice(None)]
    nearest = cp.Variable(shape, **attributes)
    distance = cp.Problem(cp.Minimize(cp.sum_squares(nearest - target))).solve(solver="CLARABEL")
    x, y = cp.Variable(shape, **attributes), cp.Variable(bounds=[1, 2])
    problem = RatioProblem(cp.Minimize((cp.sum_squares(x - target) + 1) / y + (3 - y) / (y + 2)))
    for _ in range(2):  # the second solve starts from the stored values
        assert_solves(problem, (distance + 1) / 2 + 0.25, method, one_basin=True)
        assert sp.coo_array(x.value).toarray() == pytest.approx(sp.coo_array(nearest.value).toarray(), abs=1e-3)


@pytest.mark.parametrize(
    "kind",
    [
        lambda M: M.T.tolist(),  # CVXPY reads nested lists by column
        lambda M: M.astype(np.int8),
        lambda M: M.astype(np.uint8),
        lambda M: M.astype(np.float32),
        lambda M: np.asfortranarray(M),
        sp.csr_array,
        sp.csc_matrix,
        sp.coo_array,
        lambda M: sp.csr_array(M.astype(np.float32)),
        lambda M: pd.DataFrame(M).to_numpy(),
    ],
    ids=["list", "int8", "uint8", "float32", "fortran", "csr", "csc_matrix", "coo", "csr32", "frame"],
)
@pytest.mark.filterwarnings("ignore:Initializing a Constant with a nested list")
def test_kinds_of_matrix(kind):
    x = cp.Variable(2)
    ratios = (cp.matmul(kind(F), x) + 1) / (2 + cp.matmul(kind(H), x))
    assert_solves(RatioProblem(cp.Maximize(-cp.sum(ratios)), [x >= 0, x <= 3]), -optimum())


@pytest.mark.parametrize("kind", [list, tuple, pd.Series, np.float32, np.int16])
def test_kinds_of_vector(kind):
    x = cp.Variable(2)
    objective = cp.Minimize(cp.sum(cp.multiply(kind([1, 4]), 1 / x)))
    assert_solves(RatioProblem(objective, [x >= 0, x @ kind([1, 1]) <= 1]), 9.0)


def test_boolean_mask_and_data_frame():
    x = cp.Variable(2, nonneg=True)
    frame = pd.DataFrame(F.T, index=["a", "b"])
    problem = RatioProblem(cp.Minimize(((x @ frame + 1) / (H @ x + 2)) @ np.array([True, False, True])), [x <= 3])
    assert_solves(problem, optimum([1, 0, 1]))


def test_ten_thousand_ratios_in_one_vector():
    random = np.random.default_rng(0)
    F, H = random.uniform(0, 1, (2, 10_000))
    x = cp.Variable(bounds=[0, 1])
    problem = RatioProblem(cp.Minimize(cp.mean((F * x + 1) / (2 + 3 * H * (1 - x)))))
    assert solve_quietly(problem, "MN") == pytest.approx(np.mean(1 / (2 + 3 * H)))
    assert "10000 entries" in problem.explain()


def test_objective_built_in_a_loop_of_thousands_of_terms():
    shifts = np.linspace(1, 2, 1200)
    x, total = cp.Variable(2), 0
    for shift in shifts:
        total += (x[0] + shift) / (x[1] + shift)
    problem = RatioProblem(cp.Minimize(total), [x >= 0, x <= 1])
    assert solve_quietly(problem, "MN") == pytest.approx(np.sum(shifts / (1 + shifts)))
    assert len(problem.explain()) < 10_000


def nested(depth):
    x = cp.Variable(bounds=[1, 2])
    term = x / (x + 1)
    for _ in range(depth):
        term = cp.maximum(term, 0.1)
    return RatioProblem(cp.Minimize(term))


def test_deep_nesting_within_the_limit():
    assert solve_quietly(nested(150)) == pytest.approx(0.5)


@pytest.mark.parametrize("action", [RatioProblem.solve, RatioProblem.explain, RatioProblem.is_dfp])
def test_nesting_past_the_limit_is_refused(action):
    with pytest.raises(ValueError, match=r"nested more than \d+ levels"):
        action(nested(250))


def test_shared_subexpressions_are_visited_once():
    """As a tree, this objective has 2**16 ratios."""
    x = cp.Variable(bounds=[1, 2])
    term = x / (x + 1)
    for _ in range(16):
        term = cp.maximum(term, term / 2)
    problem = RatioProblem(cp.Minimize(term))
    assert "ratios: 1," in repr(problem)


def test_accessors_are_those_of_cvxpy():
    x, y, p, q = cp.Variable(2), cp.Variable(), cp.Parameter(), cp.Parameter()
    z = cp.Variable(bounds=[0, q])
    objective, constraints = cp.Minimize(p * x[0] / x[1]), [x >= y, y >= z]
    problem, plain = RatioProblem(objective, iter(constraints)), cp.Problem(objective, constraints)
    assert problem.objective is objective
    for ours, theirs in [
        (problem.constraints, plain.constraints),
        (problem.variables(), plain.variables()),
        (problem.parameters(), plain.parameters()),
    ]:
        assert [item.id for item in ours] == [item.id for item in theirs]
    constraints.clear()
    problem.constraints.clear()
    assert len(problem.constraints) == 2


def test_problems_may_share_variables_and_constraints():
    f, h, constraints = affine_parts()
    low, high = (RatioProblem.from_ratios(f, h, constraints, sense=sense) for sense in ("min", "max"))
    for _ in range(2):
        assert_solves(low, optimum())
        assert_solves(high, optimum(best=grid_max))
    assert cp.Problem(cp.Maximize(f[0]), constraints).solve() == pytest.approx(13)


def test_objective_without_variables():
    x = cp.Variable()
    assert_solves(RatioProblem(cp.Minimize(cp.Constant(3) / 2)), 1.5)
    assert_solves(RatioProblem(cp.Minimize(0), [x >= 0, x / (x + 1) >= 0.75]), 0.0)
