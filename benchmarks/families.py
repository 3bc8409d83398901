"""Seeded problem families. `NAME_data` draws the numbers, and `NAME_model` types them as a user would."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.optimize import linprog

Array = NDArray[np.float64]
Data = tuple[Any, ...]

SENSE = {"min": cp.Minimize, "max": cp.Maximize}
NOISE_WATTS, BANDWIDTH_HERTZ = 7e-15, 180e3
LEAST_DEPTH, LEAST_AREA = 0.1, 0.01


class Model(NamedTuple):
    """The arguments of `RatioProblem` or `cvxpy.Problem`."""

    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]


def linear_data(n: int, N: int, m: int, seed: int, density: float = 1.0) -> Data:
    """N ratios (Cx + c) / (Dx + d) in n variables, over m rows Ax <= b and x >= 0. Has many local optima."""
    r = np.random.default_rng(seed)
    C, D = (r.uniform(0, 10, (N, n)) * (r.random((N, n)) < density) for _ in range(2))
    c, d = r.uniform(0.1, 1, N), r.uniform(0.1, 1, N)
    return C, c, D, d, r.uniform(0, 10, (m, n)), r.uniform(5, 10, m)


def sparse_linear_data(n: int, N: int, m: int, seed: int, per_row: int = 20) -> Data:
    """As `linear_data`, in sparse arrays. Each variable is in two rows of A, which bound it."""
    r = np.random.default_rng(seed)

    def scattered(rows: int, columns: int, each: int) -> sp.csr_array:
        where = np.repeat(np.arange(rows), each), r.integers(columns, size=rows * each)
        return sp.csr_array((r.uniform(1, 10, rows * each), where), shape=(rows, columns))

    C, D = scattered(N, n, per_row), scattered(N, n, per_row)
    c, d = r.uniform(0.1, 1, N), r.uniform(0.1, 1, N)
    return C, c, D, d, scattered(n, m, 2).T.tocsr(), r.uniform(5, 10, m)


def linear_model(data: Data, sense: str) -> Model:
    C, c, D, d, A, b = data
    x = cp.Variable(C.shape[1])
    return Model(SENSE[sense](cp.sum((C @ x + c) / (D @ x + d))), [A @ x <= b, x >= 0])


def quadratic_data(n: int, N: int, seed: int) -> Data:
    """The paper's Problem 3. It leaves D_0i undefined; here it is i * rand(n)."""
    r = np.random.default_rng(seed)
    P, Q, C = [], [], []
    for i in range(1, N + 1):
        U = np.eye(n)
        for j in (1, 2, 3):
            w = -j * i + j * r.random(n)
            U = U - 2 * np.outer(U @ w, w) / (w @ w)
        M = (U * (i * r.random(n))) @ U.T
        P.append((M + M.T) / 2)
        C.append(i - i * r.random(n))
        Q.append(i + i * r.random(n))
    while True:  # about 1 draw in 20 is infeasible at n = 10
        A, b = -1 + 2 * r.random((5, n)), 2 + 3 * r.random(5)
        if linprog(np.zeros(n), A_ub=A, b_ub=b, bounds=(1, 5)).success:
            return np.array(P), np.array(Q), np.array(C), A, b


def quadratic_model(data: Data, wrap: Callable[[Array], Any] = np.asarray) -> Model:
    P, Q, C, A, b = data
    x = cp.Variable(Q.shape[1])
    terms = [(0.5 * cp.quad_form(x, wrap(M)) + q @ x) / (c @ x) for M, q, c in zip(P, Q, C, strict=True)]
    return Model(cp.Minimize(sum(terms)), [A @ x <= b, x >= 1, x <= 5])


def efficiency_data(K: int, seed: int) -> Data:
    """K orthogonal links, in SI units: channel gains, circuit powers, weights, and the power that they share."""
    r = np.random.default_rng(seed)
    return 1e-11 * r.exponential(1, K), r.uniform(0.05, 0.5, K), r.uniform(0.5, 2, K), 0.005 * K


def efficiency_model(data: Data) -> Model:
    """The weighted sum of the links' bits per joule."""
    gain, circuit, weight, budget = data
    p = cp.Variable(len(gain), nonneg=True)
    rate = BANDWIDTH_HERTZ * cp.log(1 + cp.multiply(gain, p) / NOISE_WATTS) / np.log(2)
    power = 4 * p + 0.01 * cp.sum(p) + circuit
    return Model(cp.Maximize(weight @ (rate / power)), [cp.sum(p) <= budget])


def triangulation_data(views: int, seed: int, noise: float = 0.3) -> Data:
    """One point on a turntable, with the geometry and the pixel noise of the Oxford Model House.

    Returns (R, d): at the point X, view i has the error R[i] @ [X, 1] / (d[i] @ [X, 1]) pixels.
    """
    r = np.random.default_rng(seed)
    table, radius, focal_length = np.array([0.0, 0.0, -5.5]), 5.5, 670.0
    point = np.r_[table + r.uniform(-1.5, 1.5, 3), 1]
    cameras = []
    for angle in np.radians(9 * np.arange(views) + r.normal(0, 1, views)):
        center = table + radius * np.array([-np.sin(angle), r.normal(0.1, 0.02), np.cos(angle)])
        forward = (table - center) / np.linalg.norm(table - center)
        right = np.cross(forward, [0, 1, 0])
        right /= np.linalg.norm(right)
        axes = np.array([focal_length * right, focal_length * np.cross(forward, right), forward])
        cameras.append(np.c_[axes, -axes @ center])
    P = np.array(cameras)
    pixels = P[:, :2] @ point / (P[:, 2:] @ point) + r.normal(0, noise, (views, 2))
    return P[:, :2] - pixels[:, :, None] * P[:, 2:], P[:, 2]


def triangulation_model(data: Sequence[Any]) -> Model:
    """Squared reprojection error, written as convex over affine. The data may be Parameters."""
    R, d = data
    X = cp.Variable(3)
    depth = d[:, :3] @ X + d[:, 3]
    terms = [cp.quad_over_lin(Ri[:, :3] @ X + Ri[:, 3], depth[i]) / depth[i] for i, Ri in enumerate(R)]
    return Model(cp.Minimize(sum(terms)), [depth >= LEAST_DEPTH])


def assortment_data(products: int, segments: int, seed: int) -> Data:
    """Prices, each logit segment's taste for each product, and how many products fit on the shelf."""
    r = np.random.default_rng(seed)
    return r.uniform(1, 10, products), r.exponential(1, (segments, products)) ** 2, products // 5


def assortment_model(data: Data) -> Model:
    """The expected revenue from one customer."""
    price, appeal, shelf = data
    x = cp.Variable(len(price), boolean=True)
    revenue = cp.sum(((appeal * price) @ x) / (1 + appeal @ x)) / len(appeal)
    return Model(cp.Maximize(revenue), [cp.sum(x) <= shelf])


def interference_data(K: int, seed: int) -> Data:
    """K links on one channel: direct gains, cross gains and noise, in units of the greatest power."""
    r = np.random.default_rng(seed)
    return 0.5 + r.exponential(1, K), r.exponential(0.1, (K, K)) * (1 - np.eye(K)), 0.1


def network_data(K: int, seed: int) -> Data:
    """The same for K links of up to 1 W in a square kilometre, with cellular path loss and Rayleigh fading."""
    r = np.random.default_rng(seed)
    senders = r.uniform(0, 1, (K, 2))
    kilometres = np.linalg.norm(senders[:, None] + r.uniform(-0.15, 0.15, (K, 1, 2)) - senders, axis=2) + 0.01
    gain = 10**-12.81 * kilometres**-3.76 * r.exponential(1, (K, K))
    return np.diag(gain), gain * (1 - np.eye(K)), 4e-14


def sum_rate_model(data: Data) -> Model:
    direct, cross, noise = data
    p = cp.Variable(len(direct), nonneg=True)
    return Model(cp.Maximize(cp.sum(cp.log(1 + cp.multiply(direct, p) / (cross @ p + noise)))), [p <= 1])


def residual_data(n: int, N: int, seed: int) -> Data:
    """N residual vectors Ex - e of length 3, and N denominators Dx + d that are positive on the unit box."""
    r = np.random.default_rng(seed)
    return r.normal(size=(N, 3, n)), r.normal(size=(N, 3)), r.random((N, n)), r.uniform(0.1, 1, N)


def residual_model(data: Data, size: Callable[[cp.Expression], cp.Expression]) -> Model:
    """Curved numerators: `size` is a norm, or a sum of squares."""
    x = cp.Variable(data[0].shape[2])
    terms = [size(E @ x - e) / (D @ x + d) for E, e, D, d in zip(*data, strict=True)]
    return Model(cp.Minimize(sum(terms)), [x >= 0, x <= 1])


def vertex_data(triangles: int, seed: int) -> Data:
    """An uneven ring of neighbours around one free vertex x of a mesh.

    Triangle i has the inverse mean ratio (|x - middles[i]|^2 + spreads[i]) / (normals[i] @ x + offsets[i]).
    That is the sum of its squared edges over 4 sqrt(3) times its area, and is 1 if it is equilateral.
    """
    r = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(triangles) + r.uniform(-0.3, 0.3, triangles)) / triangles
    a = r.uniform(0.6, 1.4, (triangles, 1)) * np.c_[np.cos(angles), np.sin(angles)] + r.normal(size=2)
    edges = np.roll(a, -1, axis=0) - a
    normals = np.sqrt(3) * np.c_[-edges[:, 1], edges[:, 0]]
    return a + edges / 2, 0.75 * np.square(edges).sum(axis=1), normals, -(normals * a).sum(axis=1)


def vertex_model(data: Sequence[Any]) -> Model:
    """The data may be Parameters."""
    middles, spreads, normals, offsets = data
    x = cp.Variable(2)
    edges = cp.square(x[0] - middles[:, 0]) + cp.square(x[1] - middles[:, 1]) + spreads
    areas = normals @ x + offsets
    return Model(cp.Minimize(cp.sum(edges / areas)), [areas >= LEAST_AREA])
