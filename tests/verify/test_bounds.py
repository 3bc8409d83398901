"""The verifier alone, on true dual vectors and on corrupted ones. The optima are closed forms, or SciPy's."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

from cvxratio._convex.correction import proved_bound, proved_emptiness
from cvxratio._convex.solver import Session, Solvers
from cvxratio._verify.bounds import Certificate, allowed_gap, bound_by_mip_solver, is_optimal
from cvxratio._verify.points import accept_point
from cvxratio._verify.verdicts import UNKNOWN

from .helpers import inputs, program_of, tape_of

ROOT_2 = np.sqrt(2)
# The cost, the matrix, the offset, the cone, and the least cost over free variables.
CONIC = {
    "soc": ([3, 4], [[0, 0], [1, 0], [0, 1]], [1, 0, 0], ("soc", 3, [3]), -5),
    "rotated": ([1, -1], [[1, 0], [0, 0], [0, 1]], [0, 1, 0], ("rotated", 3, [3]), -0.25),
    "psd": ([1, -1], [[1, 0], [0, ROOT_2], [0, 0]], [0, 0, 1], ("psd", 3, [2]), -0.25),
    "exp": ([-1, 1], [[1, 0], [0, 0], [0, 1]], [0, 1, 0], ("exp", 3, [3]), 1),
    "pow": ([1, -1], [[1, 0], [0, 0], [0, 1]], [0, 1, 0], ("pow", 3, [0.5]), -0.25),
}


def conic(name, **ranges):
    cost, matrix, offset, cone, least = CONIC[name]
    return program_of(cost, matrix, offset, cones=[cone], **ranges), least


def linear(seed, **ranges):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(12, 4))
    offset, cost = np.r_[0, rng.random(11)], rng.random(12) @ matrix
    least = linprog(cost, -matrix[1:], offset[1:], matrix[:1], [0], bounds=(None, None)).fun
    return program_of(cost, matrix, offset, zero=1, **ranges), least


def solver_answer(program):
    return Session(Solvers(), interior=True).solve(program, lambda answer: True)


each_program = pytest.mark.parametrize(("build", "key"), [*((conic, name) for name in CONIC), (linear, 0), (linear, 1)])


@each_program
def test_a_corrected_dual_proves_the_optimum_over_endless_ranges(build, key):
    program, least = build(key)
    answer = solver_answer(program)
    noisy = answer.dual * (1 + 1e-8 * np.random.default_rng(0).normal(size=len(answer.dual)))
    assert Certificate(program, noisy).bound() == -np.inf
    assert least - 1e-6 <= proved_bound(program, answer.point, noisy)[0] <= least


@each_program
@pytest.mark.parametrize("far", [100, 1e12, 1e30, np.inf])
def test_no_corrupted_dual_gives_a_false_bound(build, key, far):
    program, least = build(key, lower=-far, upper=far)
    answer, rng = solver_answer(program), np.random.default_rng(0)
    count = len(answer.dual)
    for size in 10.0 ** np.arange(-16, 4):
        spoilt = [
            answer.dual + size * rng.normal(size=count),
            answer.dual * (1 + size * rng.normal(size=count)),
            answer.dual * (1 + size),
            np.where(rng.random(count) < 0.3, rng.choice([0, np.nan, np.inf, -size]), answer.dual),
        ]
        for dual in spoilt:
            assert Certificate(program, dual).bound() <= least
            assert proved_bound(program, answer.point + size, dual)[0] <= least
            assert proved_emptiness(program, dual) == UNKNOWN


@pytest.mark.parametrize("small", [1e-6, 1e-12, 1e-18, 1e-100])
@pytest.mark.parametrize(
    "unbounded",
    [
        lambda small: (program_of([0, -small], [[1, -2]], [1], zero=1, lower=0), [small]),
        lambda small: (
            program_of([0, -1], CONIC["rotated"][1], [0, 1, 0], cones=[CONIC["rotated"][3]]),
            [small, 0.25 / small, -1],
        ),
        lambda small: (
            program_of([-1, 0], CONIC["exp"][1], [0, 1, 0], cones=[CONIC["exp"][3]]),
            [-1, -np.log(small), small],
        ),
    ],
    ids=["gentle slope", "root", "logarithm"],
)
def test_a_nearly_true_dual_does_not_bound_an_unbounded_program(unbounded, small):
    program, dual = unbounded(small)
    assert proved_bound(program, np.ones(2), np.array(dual, dtype=float))[0] == -np.inf


def test_emptiness_needs_a_margin():
    def at_least_and_at_most(low, high):
        return proved_emptiness(program_of([0], [[1], [-1]], [-low, high]), np.array([1.0, 1 + 1e-9]))

    assert at_least_and_at_most(0.31, 0.3) == np.inf
    assert at_least_and_at_most(0.1 + 0.2, 0.3) == UNKNOWN


def test_a_distant_feasible_set_is_not_empty():
    """The rows are x >= y + 1 and y >= (1 - 1e-12) * x."""
    assert proved_emptiness(program_of([0, 0], [[1, -1], [1e-12 - 1, 1]], [-1, 0]), np.ones(2)) == UNKNOWN


def test_a_hessian_alone_proves_nothing():
    program, _ = linear(0)
    assert Certificate(replace(program, hessian=program.matrix), solver_answer(program).dual).bound() == UNKNOWN


def test_a_mip_solver_is_charged_for_its_settings():
    program = program_of([1, 1], [[1, 2]], [-3], lower=0)
    # Within the cutoff and the gap, the variables range over [0, 2] and [0.5, 2.5] at least, and [0, 2.5] at most.
    assert 2 - 0.5 - 0.01 * 5 <= bound_by_mip_solver(program, 2, 2, 0.5, 0.01) <= 2 - 0.5 - 0.01 * 4
    assert bound_by_mip_solver(program_of([1, 0], [[1, 2]], [-3], lower=0), 0, 0, 0, 1e-9) == UNKNOWN
    assert bound_by_mip_solver(program_of([1, 1], [[1, 1e-8]], [-3], lower=0), 3, 3, 0, 1e-9) == UNKNOWN


def test_a_guess_can_only_narrow_the_default_gap():
    assert [allowed_gap(0.0, 1e-4, None, at_most=guess) for guess in (1e-9, 1e9)] == [1e-9, 1e-6]
    assert allowed_gap(0.0, 1e-4, 0.5, at_most=1e-9) == 0.5


def test_a_value_that_is_blurred_by_rounding_is_not_optimal():
    x = cp.Variable(2)
    tape, bound = tape_of(x[0] - x[1]), Certificate(program_of([1], [[1]], [-4]), np.ones(1)).bound()
    assert is_optimal(tape, accept_point(tape, inputs(5, 1)), bound, 1e-3)
    assert not is_optimal(tape, accept_point(tape, inputs(1e15 + 4, 1e15)), bound, 1e-3)
