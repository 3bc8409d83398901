"""Quotients of quadratic forms, against SciPy's eigenvalues."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import eigh, null_space

from cvxratio import RatioProblem

from ..models import assert_solves, assert_sound, grid_max

ORDER = 30
F, G = np.random.default_rng(0).normal(size=(2, ORDER, ORDER))
A, B = F @ F.T + np.eye(ORDER), G @ G.T + 5 * np.eye(ORDER)
PLAIN, GENERALISED = eigh(A, eigvals_only=True), eigh(A, B, eigvals_only=True)
FLAT = null_space(np.ones((1, ORDER)))

MODELS = {
    "ball": (lambda x: (cp.Maximize(cp.quad_form(x, A) / cp.quad_form(x, B)), [cp.norm(x) <= 1]), GENERALISED[-1]),
    "free": (lambda x: (cp.Minimize(cp.quad_form(x, A) / cp.quad_form(x, B)), []), GENERALISED[0]),
    "pieces": (lambda x: (cp.Maximize(x @ (A @ x) / (x @ (B @ x))), [cp.sum_squares(x) == 1]), GENERALISED[-1]),
    "sphere": (lambda x: (cp.Maximize(cp.quad_form(x, A)), [cp.norm(x) == 1]), PLAIN[-1]),
    "ellipsoid": (lambda x: (cp.Minimize(cp.quad_form(x, A)), [cp.quad_form(x, B) >= 1]), GENERALISED[0]),
    "norms": (lambda x: (cp.Maximize(cp.norm(F.T @ x) / cp.norm(x)), []), (PLAIN[-1] - 1) ** 0.5),
    "indefinite": (
        lambda x: (cp.Minimize(cp.quad_form(x, A - B) / cp.sum_squares(x)), [cp.norm(x) <= 1]),
        eigh(A - B, eigvals_only=True)[0],
    ),
    "subspace": (
        lambda x: (cp.Maximize(cp.quad_form(x, A)), [cp.sum_squares(x) <= 1, cp.sum(x) == 0]),
        eigh(FLAT.T @ A @ FLAT, eigvals_only=True)[-1],
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_one_quotient_needs_no_search(name):
    build, optimum = MODELS[name]
    problem = RatioProblem(*build(cp.Variable(ORDER)))
    assert_solves(problem, optimum, "local")
    assert problem.status == "optimal" and problem.solver_stats.extra_stats["nodes"] == 0


def test_a_start_at_another_eigenvector_is_not_proved():
    x = cp.Variable(ORDER, value=eigh(A)[1][:, -2])
    assert_solves(RatioProblem(cp.Maximize(cp.quad_form(x, A)), [cp.sum_squares(x) == 1]), PLAIN[-1])


def test_the_multiplier_of_the_sphere_is_the_eigenvalue():
    x = cp.Variable(ORDER)
    ball = cp.sum_squares(x) <= 1
    RatioProblem(cp.Maximize(cp.quad_form(x, A)), [ball]).solve()
    assert ball.dual_value == pytest.approx(PLAIN[-1], rel=1e-4)


def test_hermitian_forms():
    P, Q = (M[:6, :6] + 0.2j * (N[:6, :6] - N[:6, :6].T) for M, N in ((A, F), (B, G)))
    w = cp.Variable(6, complex=True)
    problem = RatioProblem(cp.Maximize(cp.real(w.H @ P @ w) / cp.real(cp.quad_form(w, Q))), [cp.norm(w) <= 1])
    assert_solves(problem, eigh(P, Q, eigvals_only=True)[-1])


def on_circle(P, t):
    return P[0, 0] * np.cos(t) ** 2 + P[0, 1] * np.sin(2 * t) + P[1, 1] * np.sin(t) ** 2


def test_a_sign_constraint_cuts_the_eigenvector_off():
    P, x = np.array([[2.0, -1.5], [-1.5, 3.0]]), cp.Variable(2, nonneg=True, value=[1.0, 0.0])
    assert_solves(RatioProblem(cp.Maximize(cp.quad_form(x, P)), [cp.norm(x) == 1]), 3.0)


def test_two_quotients_on_a_circle():
    P, Q, R, S = (M[k : k + 2, k : k + 2] for k in (0, 2) for M in (A, B))
    x = cp.Variable(2)
    total = cp.quad_form(x, P) / cp.quad_form(x, Q) + cp.quad_form(x, R) / cp.quad_form(x, S)
    optimum = grid_max(lambda t: on_circle(P, t) / on_circle(Q, t) + on_circle(R, t) / on_circle(S, t), [(0, np.pi)])
    assert_solves(RatioProblem(cp.Maximize(total), [cp.sum_squares(x) == 1]), optimum)


def test_a_reflecting_surface_aligns_its_phases():
    paths, phases = F[0] + 1j * G[0], cp.Variable(ORDER, complex=True)
    problem = RatioProblem(cp.Maximize(cp.abs(0.3 + paths @ phases) ** 2), [cp.abs(phases) == 1])
    solve = problem.solve("local")
    assert_sound(problem, (0.3 + np.abs(paths).sum()) ** 2)
    assert solve == pytest.approx((0.3 + np.abs(paths).sum()) ** 2, rel=1e-5)


def test_a_hermitian_form_is_a_real_denominator():
    a, jammer = (M[0, :6] + 1j * M[1, :6] for M in (F, G))
    noise, w = np.eye(6) + 1e4 * np.outer(jammer, jammer.conj()), cp.Variable(6, complex=True)
    problem = RatioProblem(cp.Maximize(cp.real(cp.abs(a.conj() @ w) ** 2 / cp.quad_form(w, noise))), [cp.norm(w) <= 1])
    assert_solves(problem, (a.conj() @ np.linalg.solve(noise, a)).real)
