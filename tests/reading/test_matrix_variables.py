"""Complex, Hermitian and semidefinite variables, against eigenvalues and grids."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import eigh

from cvxratio import RatioProblem

from ..models import METHODS, assert_solves, grid_max, grid_min

SIGNAL, NOISE = np.array([[2, 1 + 1j], [1 - 1j, 3]]), np.array([[2, 0.5j], [-0.5j, 1]])
CHANNEL = np.array([1 + 2j, 0.5 - 1j])


def power(matrix, W):
    return cp.real(cp.trace(matrix @ W))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("sense", "which"), [(cp.Minimize, 0), (cp.Maximize, -1)], ids=["min", "max"])
def test_hermitian_generalised_eigenvalue(sense, which, method):
    W = cp.Variable((2, 2), hermitian=True)
    problem = RatioProblem(sense(power(SIGNAL, W) / power(NOISE, W)), [W >> 0, cp.trace(W) == 1])
    assert_solves(problem, eigh(SIGNAL, NOISE)[0][which], method, one_basin=True)
    assert np.allclose(W.value, W.value.conj().T)


@pytest.mark.parametrize("solver", [None, "SCS"])
def test_real_generalised_eigenvalue(solver):
    random = np.random.default_rng(0)
    A, root = random.normal(size=(2, 4, 4))
    A, B = A + A.T, root @ root.T + np.eye(4)
    X = cp.Variable((4, 4), PSD=True)
    problem = RatioProblem(cp.Maximize(cp.trace(A @ X) / cp.trace(B @ X)), [cp.trace(X) == 1])
    assert_solves(problem, eigh(A, B)[0][-1], solver=solver)


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
def test_sum_of_ratios_of_a_hermitian_matrix(method):
    """The unit-trace semidefinite matrices of order 2 form a ball."""
    W = cp.Variable((2, 2), hermitian=True)
    total = power(SIGNAL, W) / power(NOISE, W) + power(NOISE.T, W) / (1 + cp.real(W[0, 0]))

    def at(radius, latitude, longitude):
        a, off = 0.5 + radius * np.sin(latitude), radius * np.cos(latitude) * np.exp(1j * longitude)

        def trace(M):
            return (M[0, 0] * a + M[1, 1] * (1 - a) + 2 * M[1, 0] * off).real

        return trace(SIGNAL) / trace(NOISE) + trace(NOISE.T) / (1 + a)

    optimum = grid_max(at, [(0, 0.5), (-np.pi / 2, np.pi / 2), (-np.pi, np.pi)])
    assert_solves(RatioProblem(cp.Maximize(total), [W >> 0, cp.real(cp.trace(W)) == 1]), optimum, method)


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
@pytest.mark.parametrize("kind", ["real", "hermitian"])
def test_energy_efficiency_of_a_covariance(kind, method):
    Q = cp.Variable((2, 2), PSD=True) if kind == "real" else cp.Variable((2, 2), hermitian=True)
    H = SIGNAL.real if kind == "real" else SIGNAL
    spent = cp.trace(Q) if kind == "real" else cp.real(cp.trace(Q))
    problem = RatioProblem(cp.Maximize(cp.log_det(np.eye(2) + H @ Q @ H) / (spent + 2)), [Q >> 0])
    g = np.linalg.eigvalsh(H) ** 2
    optimum = grid_max(lambda a, b: (np.log1p(g[0] * a) + np.log1p(g[1] * b)) / (a + b + 2), [(0, 5)] * 2)
    assert_solves(problem, optimum, method, one_basin=True)


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
@pytest.mark.parametrize(
    "deviation",
    [lambda w: cp.norm(np.linalg.cholesky(NOISE).conj().T @ w), lambda w: cp.sqrt(cp.quad_form(w, NOISE))],
    ids=["norm", "quad_form"],
)
def test_beamformer(deviation, method):
    w = cp.Variable(2, complex=True)
    gain = cp.real(CHANNEL.conj() @ w)
    problem = RatioProblem(cp.Maximize(gain / deviation(w)), [cp.abs(w) <= 1, gain >= 0.1])
    assert_solves(problem, np.sqrt(np.real(CHANNEL.conj() @ np.linalg.solve(NOISE, CHANNEL))), method, one_basin=True)


@pytest.mark.parametrize(
    "distance",
    [
        lambda z, c: cp.abs(z - c),
        lambda z, c: cp.abs(cp.conj(z) - np.conj(c)),
        lambda z, c: cp.abs((z - c) / 1j),
        lambda z, c: cp.norm1(cp.hstack([z - c, 1j * (z - c)])) / 2,
        lambda z, c: cp.norm_inf(cp.hstack([z - c, 0])),
        lambda z, c: cp.sqrt(cp.sum_squares(z - c)),
        lambda z, c: cp.sigma_max(cp.bmat([[z - c, 0], [0, (z - c) / 2]])),
        lambda z, c: cp.abs(cp.Parameter(complex=True, value=0.6 + 0.8j) * (z - cp.Parameter(complex=True, value=c))),
    ],
    ids=["abs", "conj", "divided", "norm1", "norm_inf", "sum_squares", "sigma_max", "parameters"],
)
def test_complex_scalar(distance):
    z = cp.Variable(complex=True)
    total = distance(z, 3 + 1j) / (cp.imag(z) + 2) + distance(z, -1 - 2j) / (cp.real(z) + 2)
    optimum = grid_min(lambda a, b: np.hypot(a - 3, b - 1) / (b + 2) + np.hypot(a + 1, b + 2) / (a + 2), [(-1, 1)] * 2)
    assert_solves(RatioProblem(cp.Minimize(total), [cp.abs(cp.real(z)) <= 1, cp.abs(cp.imag(z)) <= 1]), optimum)


def test_imaginary_variable_and_complex_equality():
    y, z = cp.Variable(imag=True), cp.Variable(complex=True)
    problem = RatioProblem(cp.Maximize(cp.imag(y) / (cp.square(cp.abs(z)))), [z == y + 2, cp.abs(y) <= 5])
    assert_solves(problem, 0.25)
    assert z.value == pytest.approx(2 + 2j, abs=1e-2)


def test_complex_quotient():
    z = cp.Variable(2, complex=True)
    problem = RatioProblem(cp.Minimize(cp.abs(z[0] / z[1])), [cp.abs(z - 2) <= 1])
    assert problem.solve("local") == pytest.approx(1 / 3, rel=1e-5)
