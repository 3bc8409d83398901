"""The model that is solved is the one that was typed."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

from cvxratio import RatioProblem

from ..models import assert_solves, known, name_of, solve_quietly

MODELS = []


def spare():
    return 1 + cp.Variable(bounds=[0, 1])


def rotated(eigenvalues, seed, is_complex):
    """A matrix that is Hermitian only to rounding."""
    rng, n = np.random.default_rng(seed), len(eigenvalues)
    basis = np.linalg.qr(rng.normal(size=(n, n)) + (1j * rng.normal(size=(n, n)) if is_complex else 0))[0]
    return basis @ np.diag(eigenvalues) @ basis.conj().T


@known(MODELS, 0.5)
def complex_symmetric_variable():
    X, target = cp.Variable((2, 2), complex=True, symmetric=True), np.array([[1 + 1j, 2 + 3j], [2 + 3j, 4 - 1j]])
    return cp.Minimize((cp.sum_squares(X - target) + 1) / spare()), []


@known(MODELS, 1.5)
def batched_lambda_max():
    X = cp.Variable((2, 2, 2), symmetric=True)
    return cp.Minimize(cp.sum(cp.lambda_max(X)) / spare()), [X[:, 0, 0] == [1, 2]]


@known(MODELS, 0.5 / 3)
def trace_that_is_real_only_to_rounding():
    X = cp.Variable((3, 3), hermitian=True)
    return cp.Minimize(cp.real(cp.trace(X)) / spare()), [cp.trace(rotated([1, 2, 3], 0, True) @ X) == 1, X >> 0]


@known(MODELS, 1.0)
def matrices_that_are_symmetric_only_to_rounding():
    x = cp.Variable(bounds=[0, 1])
    return cp.Minimize(cp.lambda_max(rotated([1, 2, 3], 0, False) + x * rotated([1, 0, -1], 0, False)) / spare()), []


@known(MODELS, 0.25**0.25 * 0.25**0.25 * 0.5**0.5)
def power_cone_of_three_bases():
    w, z = cp.Variable(3), cp.Variable()
    return cp.Maximize(z / spare()), [cp.PowConeND(w, z, np.array([0.25, 0.25, 0.5])), cp.sum(w) <= 1]


@known(MODELS, 2.5)
def logic_atoms():
    a, b, c = (cp.Variable(boolean=True) for _ in range(3))
    return cp.Maximize((cp.logic.Xor(a, b, c) + 2 * cp.logic.And(a, b) - 0.5 * cp.logic.Or(b, c)) / spare()), []


@known(MODELS, 0.5**0.5)
def support_function():
    x, y = cp.Variable(2, nonneg=True), cp.Variable(2)
    return cp.Minimize(cp.suppfunc(y, [cp.norm(y) <= 1])(x)), [cp.sum(x) == 1]


@known(MODELS, 1.5)
def affine_perspective():
    x, s = cp.Variable(bounds=[1, 2]), cp.Variable(nonneg=True)
    return cp.Minimize(cp.perspective(x + 2, s) / spare()), [s >= 1]


@known(MODELS, 2.0)
def nested_partial_optimize():
    x, t = cp.Variable(), cp.Variable()
    inner = partial_optimize(cp.Problem(cp.Minimize(t), [t >= x + 2, t >= 2 - x]), [t])
    return cp.Minimize(partial_optimize(cp.Problem(cp.Minimize(inner)), [x])), []


@known(MODELS, (2 * np.log(2) - 1) ** 2)
def square_of_a_divergence():
    x = cp.Variable(bounds=[2, 3])
    return cp.Minimize(cp.square(cp.kl_div(x, 1))), []


@known(MODELS, 1.0)
def geometric_mean_of_one_entry():
    x = cp.Variable(1)
    return cp.Minimize(cp.geo_mean(x) + 1), []


@known(MODELS, 4.0)
def switches_inside_quad_over_lin():
    x, on = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    cost = cp.quad_over_lin(x[0], on[0]) + cp.quad_over_lin(x[1], on[1]) + 3 * cp.sum(on)
    return cp.Minimize(cost), [cp.sum(x) == 1, x <= on]


@known(MODELS, 4.0)
def perspective_with_a_boolean():
    x, on = cp.Variable(), cp.Variable(boolean=True)
    return cp.Minimize(cp.perspective(cp.square(x) + 3, on)), [x >= 1]


@pytest.mark.parametrize("model", MODELS, ids=name_of)
def test_model(model):
    problem = model()
    assert solve_quietly(problem) == pytest.approx(model.optimum, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("axis", [None, 0, 1])
def test_cone_of_complex_entries(axis):
    """CVXPY's own `violation` drops the imaginary part, so NumPy checks the point."""
    x, t = cp.Variable((2,) if axis is None else (2, 2), complex=True), cp.Variable(() if axis is None else 2)
    target = np.array([3j, 4]) if axis is None else np.array([[3j, 4], [0, 1j]])
    problem = RatioProblem(cp.Minimize(cp.sum(t) / spare()), [cp.SOC(t, x, axis or 0), x == target])
    assert solve_quietly(problem) == pytest.approx(np.linalg.norm(target, axis=axis).sum() / 2, rel=1e-6)
    assert t.value == pytest.approx(np.linalg.norm(x.value, axis=axis), rel=1e-5)


def test_a_constant_outside_its_domain_is_infeasible():
    problem = RatioProblem(cp.Maximize(cp.log(0.0) + cp.Variable(bounds=[0, 1])))
    assert (problem.solve(), problem.status) == (-np.inf, "infeasible")


def test_a_matrix_that_is_semidefinite_only_for_cvxpy_gets_no_proof():
    x = cp.Variable(2)
    problem = RatioProblem(cp.Minimize(cp.quad_form(x, np.diag([-1e-11, 10]))), [x == [1, 2]])
    assert (problem.solve(), problem.status) == (pytest.approx(40), "stationary")
    assert "slightly indefinite" in problem.explain()


def _in_a_perspective(p):
    x, s = cp.Variable(bounds=[0, 0.1]), cp.Variable(nonneg=True)
    return cp.perspective(cp.square(x - p) + 1, s), [s == 1], lambda a: (a - 0.1) ** 2 + 1


def _in_an_exponent(p):
    x = cp.Variable(2)
    return x[0], [cp.PowCone3D(x[0], x[1], 2, p), x[1] == 1], lambda a: 2 ** (1 / a)


def _in_partial_optimize(p):
    x, y = cp.Variable(bounds=[1, 2]), cp.Variable()
    return partial_optimize(cp.Problem(cp.Minimize(y), [y >= x + p]), [y], solver="CLARABEL"), [], lambda a: 1 + a


# Each gives a numerator, constraints, and the least numerator as a function of p.
HIDDEN = {
    "perspective": _in_a_perspective,
    "cone exponent": _in_an_exponent,
    "partial_optimize": _in_partial_optimize,
    "huber": lambda p: (cp.huber(cp.Variable(bounds=[3, 4]), 2 * p + 0.5), [], lambda a: 9 - (2.5 - 2 * a) ** 2),
    "bounds": lambda p: (cp.Variable(bounds=[2 * p, 5]), [], lambda a: 2 * a),
}


@pytest.mark.parametrize("place", HIDDEN)
def test_hidden_parameter_is_listed_followed_and_copied(place):
    p = cp.Parameter(pos=True, value=0.25)
    numerator, constraints, least = HIDDEN[place](p)
    problem = RatioProblem(cp.Minimize(numerator / spare()), constraints)
    assert [id(parameter) for parameter in problem.parameters()] == [id(p)]
    for p.value in (0.25, 0.5):
        assert_solves(problem, least(p.value) / 2, one_basin=True)
    twin = copy.deepcopy(problem)
    twin.parameters()[0].value = 0.75
    assert_solves(twin, least(0.75) / 2, one_basin=True)


def test_a_copied_support_function_solves():
    problem = support_function()
    problem.solve()
    assert copy.deepcopy(problem).solve() == pytest.approx(support_function.optimum, rel=1e-5)
