"""The verifier alone, on true points and on corrupted ones."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio._verify.points import accept_point

from .helpers import inputs, tape_of

# For x of length 3: a constraint, a point on its boundary, and the entry that breaks it when it grows.
BOUNDARIES = {
    "row": (lambda x: x[0] + 2 * x[1] <= x[2], [1, 2, 5], 0),
    "equality": (lambda x: x[0] + 2 * x[1] == x[2], [1, 2, 5], 1),
    "norm": (lambda x: cp.norm(x[:2]) <= x[2], [3, 4, 5], 0),
    "logarithm": (lambda x: cp.log(x[0]) + cp.log(x[1]) >= cp.abs(x[2]), [2, 3, np.log(6)], 2),
    "ratio": (lambda x: x[0] / x[1] <= x[2], [6, 3, 2], 0),
    "SOC": (lambda x: cp.SOC(x[2], x[:2]), [3, 4, 5], 1),
    "rotated": (lambda x: cp.SOC(x[0] + x[1], cp.hstack([x[0] - x[1], 2 * x[2]])), [1, 4, 2], 2),
    "PSD": (lambda x: cp.bmat([[x[0], x[2]], [x[2], x[1]]]) >> 0, [1, 4, 2], 2),
    "ExpCone": (lambda x: cp.ExpCone(x[0], x[1], x[2]), [2, 1, np.e**2], 0),
    "PowCone3D": (lambda x: cp.PowCone3D(x[0], x[1], x[2], 0.25), [16, 1, 2], 2),
    "lambda_max": (lambda x: cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], x[0]]])) <= x[2], [1, 2, 3], 1),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", BOUNDARIES)
def test_boundary_in_any_units(name, seed):
    constraint, point, outward = BOUNDARIES[name]
    units, x = 10.0 ** np.random.default_rng(seed).integers(-3, 4, 3), cp.Variable(3)
    tape = tape_of(cp.sum(x), [constraint(cp.multiply(1 / units, x))])

    def accepts(growth, **limits):
        return accept_point(tape, inputs(*(point * units * (1 + growth * np.eye(3)[outward]))), **limits) is not None

    assert accepts(0, at_most=0)
    assert accepts(1e-11)
    assert not accepts(1e-11, at_most=0)
    assert not accepts(1e-6)
    assert not accepts(1e-6, at_most=1e6), "a guess must not loosen the test"


def test_value_is_the_objective():
    x = cp.Variable(2)
    assert accept_point(tape_of(x[0] / x[1] + 1), inputs(3, 4)).value == 1.75


def test_a_large_cone_does_not_excuse_its_small_neighbour():
    X = cp.Variable((2, 2))
    tape = tape_of(cp.sum(X), [cp.SOC(np.array([1e8, 0.01]), X, axis=1)])
    assert accept_point(tape, inputs(6e7, 8e7, 0.006, 0.008))
    assert not accept_point(tape, inputs(6e7, 8e7, 0.006, 0.009))


@pytest.mark.parametrize(("correlation", "accepted"), [(0.62, True), (0.6, False), (-1000, False)])
def test_a_large_variance_does_not_hide_a_false_correlation(correlation, accepted):
    X, deviation = cp.Variable((3, 3), PSD=True), np.array([1e5, 1, 0.1])
    matrix = np.array([[1, 0.9, 0.9], [0.9, 1, correlation], [0.9, correlation, 1]]) * np.outer(deviation, deviation)
    assert bool(accept_point(tape_of(cp.trace(X)), inputs(*matrix[np.triu_indices(3)]))) == accepted


def test_a_large_piece_of_a_minimum_does_not_excuse_a_small_one():
    x = cp.Variable(2)
    tape = tape_of(cp.sum(x), [cp.min(cp.multiply([1e6, 1e-6], x - 1)) >= 0])
    assert accept_point(tape, inputs(1, 1))
    assert not accept_point(tape, inputs(1, 0.5))


def test_a_root_does_not_excuse_anything_at_zero():
    x = cp.Variable(2)
    assert not accept_point(tape_of(cp.sum(x), [cp.sqrt(x[0] - x[1]) >= 0.01]), inputs(1, 1))


def test_integers_are_whole_and_excuse_nothing():
    x, on = cp.Variable(), cp.Variable(boolean=True)
    tape = tape_of(x + on, [x <= 1 + 1e9 * (1 - on)])
    assert accept_point(tape, inputs(1, 1))
    assert not accept_point(tape, inputs(1.01, 1))
    assert not accept_point(tape, inputs(1, 1 - 1e-12))


def test_tolerance_shrinks_near_zero_over_zero():
    x, other = cp.Variable(2), cp.Variable()
    tape = tape_of(x[0] / cp.sum(x) + other, [x[0] >= x[1]])
    assert accept_point(tape, inputs(2e-16, 1e-16, 1))
    assert not accept_point(tape, inputs(1e-16, 2e-16, 1))


@pytest.mark.parametrize(
    ("objective", "point"),
    [
        (lambda x: x[0] / x[1], [1, 0, 0]),
        (lambda x: x[0] / x[1], [1, -1, 0]),
        (lambda x: 1 / (x[0] + x[1] - x[2]), [0.1, 0.2, 0.3]),
        (lambda x: -cp.sqrt(x[0]), [-1e-30, 0, 0]),
        (lambda x: cp.matrix_frac(np.ones(2), cp.bmat([[x[0], x[2]], [x[2], x[1]]])), [1, 1, 3]),
        (lambda x: cp.lambda_max(cp.bmat([[x[0], x[1]], [x[2], x[0]]])), [1, 5, 0]),
        (lambda x: -cp.geo_mean(x[:2]), [-1, -1, 0]),
        (lambda x: -cp.pnorm(x[:2], 0.5), [-1, 1, 0]),
        (lambda x: cp.sum(x), [np.nan, 0, 0]),
        (lambda x: cp.sum(x), [np.inf, 0, 0]),
    ],
)
def test_outside_the_domain(objective, point):
    assert accept_point(tape_of(objective(cp.Variable(3))), inputs(*point)) is None
