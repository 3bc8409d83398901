"""CVXPY's atoms and constraints inside ratios, against Dinkelbach's iteration written in plain CVXPY."""

import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import entr

from cvxratio import RatioProblem

from ..models import assert_solves, grid_max, solve_quietly

B = np.array([[1.0, -2.0, 0.5], [0.3, 1.0, -1.0]])
P = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 1.5]])
C = np.array([1.2, 0.7, 1.6])
RISING, FALLING = np.array([0.5, 1.0, 0.2]), np.array([-0.6, 0.3, -0.4])


def wide(x):
    return cp.vstack([x - C, 2 * x[::-1] - 1])


def symmetric(x):
    return cp.bmat([[x[0] + 1, x[1] / 2], [x[1] / 2, x[2] + 2]])


def partly_minimised(x):
    y = cp.Variable()
    return cp.transforms.partial_optimize.partial_optimize(
        cp.Problem(cp.Minimize(cp.abs(y - x[0]) + cp.square(y - x[1]))), [y]
    )


# Each is positive on [0.5, 2]**3 once 6 is added.
CONVEX = {
    "abs": lambda x: cp.sum(cp.abs(x - C)),
    "cummax": lambda x: cp.sum(cp.cummax(x - C)),
    "cvar": lambda x: cp.cvar(x - C, 0.5),
    "dotsort": lambda x: cp.dotsort(x - C, [2.0, 1.0]),
    "exp": lambda x: cp.sum(cp.exp(x - C)),
    "huber": lambda x: cp.sum(cp.huber(3 * (x - C), 0.4)),
    "inv_pos": lambda x: cp.sum(cp.inv_pos(x)),
    "inv_prod": lambda x: cp.inv_prod(x),
    "kl_div": lambda x: cp.sum(cp.kl_div(x, x[::-1] + C)),
    "lambda_max": lambda x: cp.lambda_max(symmetric(x)),
    "lambda_sum_largest": lambda x: cp.lambda_sum_largest(cp.diag(x) + P, 2),
    "log_sum_exp": lambda x: cp.log_sum_exp(B @ x),
    "log_sum_exp_axis": lambda x: cp.sum(cp.log_sum_exp(wide(x), axis=0)),
    "logistic": lambda x: cp.sum(cp.logistic(B @ x)),
    "loggamma": lambda x: cp.sum(cp.loggamma(x)),
    "matrix_frac": lambda x: cp.matrix_frac(B @ x, symmetric(x)),
    "matrix_frac_constant": lambda x: cp.matrix_frac(x - C, P),
    "max": lambda x: cp.max(x - C),
    "max_axis": lambda x: C @ cp.max(wide(x), axis=0),
    "max_keepdims": lambda x: cp.sum(cp.max(wide(x), axis=1, keepdims=True)),
    "maximum": lambda x: cp.sum(cp.maximum(x, C, 2 - x[0])),
    "mixed_norm": lambda x: cp.mixed_norm(wide(x), 2, 1),
    "neg": lambda x: cp.sum(cp.neg(x - C)),
    "norm1": lambda x: cp.norm1(B @ x),
    "norm1_axis": lambda x: C @ cp.norm(wide(x), 1, axis=0),
    "norm2": lambda x: cp.norm(x - C),
    "norm2_axis": lambda x: C[:2] @ cp.norm(wide(x), 2, axis=1),
    "norm_fro": lambda x: cp.norm(wide(x), "fro"),
    "norm_inf": lambda x: cp.norm_inf(x - C),
    "norm_inf_matrix": lambda x: cp.norm(wide(x), "inf"),
    "norm_nuc": lambda x: cp.normNuc(wide(x)),
    "norm_of_convex": lambda x: cp.norm(cp.hstack([cp.exp(x[0]), cp.abs(x[1] - 1), cp.square(x[2] - 1)])),
    "partial_optimize": partly_minimised,
    "pnorm_3": lambda x: cp.pnorm(x - C, 3),
    "pnorm_exact": lambda x: cp.pnorm(x - C, 1.7, approx=False),
    "pos": lambda x: cp.sum(cp.pos(B @ x)),
    "power_1.5": lambda x: cp.sum(cp.power(x - 0.65, 1.5)),
    "power_3": lambda x: cp.sum(x**3),
    "power_4": lambda x: cp.sum((x - C) ** 4),
    "power_-0.5": lambda x: cp.sum(x**-0.5),
    "power_-2": lambda x: cp.sum(x**-2),
    "power_exact": lambda x: cp.sum(cp.power(x, np.e, approx=False)),
    "ptp": lambda x: cp.ptp(x - C),
    "quad_form": lambda x: cp.quad_form(x - C, P),
    "quad_form_product": lambda x: x @ P @ x,
    "quad_form_psd_wrap": lambda x: cp.quad_form(x - C, cp.psd_wrap(P)),
    "quad_form_singular": lambda x: cp.quad_form(x - C, B.T @ B),
    "quad_form_sparse": lambda x: cp.quad_form(x - C, sp.csc_array(P)),
    "quad_over_lin": lambda x: cp.quad_over_lin(x - C, x[0]),
    "quad_over_concave": lambda x: cp.quad_over_lin(B @ x, cp.sqrt(x[0])),
    "rel_entr": lambda x: cp.sum(cp.rel_entr(x, x[::-1] / 2 + 0.3)),
    "scalene": lambda x: cp.sum(cp.scalene(x - C, 2, 0.5)),
    "sigma_max": lambda x: cp.sigma_max(wide(x)),
    "square_of_convex": lambda x: cp.square(cp.norm1(x - C) + 0.5),
    "square_of_negative_concave": lambda x: cp.square(-cp.exp(x[0] - x[1])),
    "std": lambda x: cp.std(x - C),
    "sum_largest": lambda x: cp.sum_largest(x - C, 2),
    "sum_squares": lambda x: cp.sum_squares(wide(x)),
    "sum_squares_axis": lambda x: C @ cp.sum_squares(wide(x), axis=0),
    "tr_inv": lambda x: cp.tr_inv(symmetric(x)),
    "tv": lambda x: cp.tv(x - C),
    "tv_matrix": lambda x: cp.tv(wide(x)),
    "var": lambda x: cp.var(x - C),
    "xexp": lambda x: cp.sum(cp.xexp(cp.pos(x - 1))),
}
CONCAVE = {
    "entr": lambda x: cp.sum(cp.entr(x)),
    "geo_mean": lambda x: cp.geo_mean(x),
    "geo_mean_weighted": lambda x: cp.geo_mean(x, [1, 2, 4]),
    "geo_mean_exact": lambda x: cp.geo_mean(x, [1, 2, 4], approx=False),
    "harmonic_mean": lambda x: cp.harmonic_mean(x),
    "lambda_min": lambda x: cp.lambda_min(symmetric(x)),
    "lambda_sum_smallest": lambda x: cp.lambda_sum_smallest(cp.diag(x) + P, 2),
    "log": lambda x: cp.sum(cp.log(x)),
    "log1p": lambda x: cp.sum(cp.log1p(x)),
    "log_det": lambda x: cp.log_det(symmetric(x)),
    "log_normcdf": lambda x: cp.sum(cp.log_normcdf(x - 1)),
    "log_of_concave": lambda x: cp.log(cp.min(x) + cp.sqrt(x[0])),
    "min": lambda x: cp.min(x - C),
    "min_axis": lambda x: C @ cp.min(wide(x), axis=0),
    "minimum": lambda x: cp.sum(cp.minimum(x, C)),
    "negated_quad_form": lambda x: cp.quad_form(x - C, -P / 2),
    "pnorm_0.5": lambda x: cp.pnorm(x, 0.5),
    "pnorm_-1": lambda x: cp.pnorm(x, -1),
    "power_0.3": lambda x: cp.sum(x**0.3),
    "sqrt": lambda x: cp.sum(cp.sqrt(x)),
    "sum_smallest": lambda x: cp.sum_smallest(x - C, 2),
}
AFFINE = {
    "bmat": lambda x: cp.sum(symmetric(x)),
    "broadcast_to": lambda x: cp.sum(cp.multiply(B, cp.broadcast_to(x, (2, 3)))),
    "concatenate": lambda x: np.arange(6) / 4 @ cp.concatenate([x, -x / 3]),
    "convolve": lambda x: np.arange(4) / 4 @ cp.convolve([1.0, -0.5], x),
    "cumsum": lambda x: FALLING @ cp.cumsum(x),
    "cumsum_axis": lambda x: cp.sum(cp.multiply(B / 4, cp.cumsum(wide(x), axis=1))),
    "diag": lambda x: C @ cp.diag(P @ cp.diag(x)),
    "diag_offset": lambda x: cp.sum(cp.multiply(P, cp.diag(x[:2], 1))),
    "diff": lambda x: C[:2] @ cp.diff(x),
    "einsum": lambda x: cp.einsum("ij,j->", B, x),
    "index_fancy": lambda x: C @ wide(x)[[0, 1, 1], [2, 0, 1]],
    "index_mask": lambda x: cp.sum(wide(x)[B > 0]),
    "index_negative_step": lambda x: C[:2] @ x[::-2] + wide(x)[-1, -2],
    "index_new_axis": lambda x: cp.sum(cp.multiply(P, x[:, None])),
    "kron_left": lambda x: cp.kron(B / 2, wide(x))[1, 4],
    "kron_right": lambda x: cp.kron(wide(x), B)[2, 3],
    "matmul_both_sides": lambda x: (B.T @ wide(x) @ P)[0, 1],
    "matmul_sparse": lambda x: cp.sum(sp.csr_array(B) @ wide(x).T) / 3,
    "mean_axis": lambda x: C @ cp.mean(wide(x), axis=0),
    "outer": lambda x: cp.outer(x, C)[1, 2],
    "partial_trace": lambda x: cp.partial_trace(cp.kron(np.eye(2), symmetric(x)), (2, 2), 0)[0, 1],
    "power_0_and_1": lambda x: cp.sum(x**0) + x[1] ** 1,
    "reshape_C": lambda x: C @ cp.reshape(wide(x), (3, 2), order="C")[:, 1],
    "reshape_F": lambda x: C @ cp.reshape(wide(x), (3, 2), order="F")[:, 1],
    "stack_3d": lambda x: cp.sum(cp.stack([wide(x), -wide(x) / 2], axis=1), axis=(0, 1)) @ C,
    "trace": lambda x: cp.trace(B @ wide(x).T) / 3,
    "transpose_3d": lambda x: cp.transpose(cp.stack([wide(x), 2 * wide(x)]), (2, 0, 1))[0, 1, 1],
    "upper_tri": lambda x: cp.sum(cp.upper_tri(P @ cp.diag(x))),
    "vdot": lambda x: cp.vdot(B / 3, wide(x)),
    "vec": lambda x: cp.vec(wide(x), order="F")[1],
}
CONSTRAINTS = {
    "equality": lambda x: [B @ x == B @ C],
    "redundant_equalities": lambda x: [cp.sum(x) == 3, 2 * cp.sum(x) == 6],
    "broadcast": lambda x: [wide(x) <= np.array([[0.2], [2.0]])],
    "Zero": lambda x: [cp.Zero(x[0] - x[1] - 0.3)],
    "NonNeg": lambda x: [cp.NonNeg(cp.sqrt(x[::2]) - x[1])],
    "SOC": lambda x: [cp.SOC(x[0] - 0.6, x - C)],
    "SOC_columns": lambda x: [cp.SOC(x + 0.5, wide(x), axis=0)],
    "SOC_rows": lambda x: [cp.SOC(x[::2] + 0.9, wide(x), axis=1)],
    "ExpCone": lambda x: [cp.ExpCone(x[1] - 1, x[0], x[2])],
    "PowCone3D": lambda x: [cp.PowCone3D(x[0], x[2], x[1] + 0.5, 0.3)],
    "PowConeND": lambda x: [cp.PowConeND(x, x[1] + 0.1, np.array([0.2, 0.3, 0.5]))],
    "PSD": lambda x: [symmetric(x) >> 2.2 * np.eye(2)],
    "NSD": lambda x: [symmetric(x) << 3.2 * np.eye(2)],
    "PSD_not_symmetric": lambda x: [cp.bmat([[x[0], 2 * x[1]], [0, x[2] - 0.5]]) >> 0],
    "RelEntrConeQuad": lambda x: [cp.constraints.RelEntrConeQuad(x[1:2], x[:1], x[2:] - 1, 3, 3)],
    "quadratic": lambda x: [cp.quad_form(x - C, P) <= 0.2],
    "convex_below_concave": lambda x: [cp.exp(x[1] - 1) <= cp.geo_mean(x) - 0.2],
    "log_det": lambda x: [cp.log_det(symmetric(x)) >= 2.2],
    "infinite_limit": lambda x: [x <= [np.inf, 1.0, np.inf], x >= -np.inf],
    "always_true": lambda x: [cp.Constant(1) <= 2, x[0] - x[0] == 0],
}


def below(atom, sign):
    """A limit on a convex (sign 1) or concave atom that cuts through the box."""

    def parts(x):
        limit = atom(cp.Constant(C)).value if atom is not partly_minimised else 0.3
        return FALLING @ x + 3, RISING @ x + 1, [sign * atom(x) <= sign * limit + 0.1]

    return parts


# (sense, a function of x that gives the numerator, the denominator and further constraints)
CASES = {}
for name, atom in {**CONVEX, **AFFINE}.items():
    CASES[f"{name}-numerator"] = cp.Minimize, lambda x, atom=atom: (atom(x) + 6, RISING @ x + 1, [])
    CASES[f"{name}-denominator"] = cp.Maximize, lambda x, atom=atom: (RISING @ x + 1, atom(x) + 6, [])
for name, atom in CONCAVE.items():
    CASES[f"{name}-numerator"] = cp.Maximize, lambda x, atom=atom: (atom(x) + 6, FALLING @ x / 4 + 3, [])
    CASES[f"{name}-denominator"] = cp.Minimize, lambda x, atom=atom: (RISING @ x + 6, atom(x) + 6, [])
for atoms, sign in ((CONVEX, 1), (CONCAVE, -1)):
    CASES |= {f"{name}-constraint": (cp.Minimize, below(atom, sign)) for name, atom in atoms.items()}
for name, limits in CONSTRAINTS.items():
    CASES[f"{name}-cone"] = cp.Maximize, lambda x, limits=limits: (RISING @ x + 1, x[0] + 2 * x[2], limits(x))


def build(name):
    x = cp.Variable(3)
    sense, parts = CASES[name]
    f, h, constraints = parts(x)
    return sense, f, h, [x >= 0.5, x <= 2, *constraints]


@cache
def dinkelbach(name):
    sense, f, h, constraints = build(name)
    ratio = cp.Parameter(nonneg=True, value=0.0)
    problem = cp.Problem(sense(f - ratio * h), constraints)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(20):
            if abs(problem.solve(solver="CLARABEL")) < 1e-7:
                return float(ratio.value)
            ratio.value = float(f.value / h.value)
    raise AssertionError("the reference did not converge")


@pytest.mark.parametrize("name", CASES)
def test_single_ratio(name):
    sense, f, h, constraints = build(name)
    assert_solves(RatioProblem(sense(f / h), constraints), dinkelbach(name), "MN", one_basin=True)


@pytest.mark.parametrize("name", [name for name in CASES if name.rpartition("-")[0] not in AFFINE])
def test_beside_a_second_ratio(name):
    """The sum separates, but it takes the relaxation to prove it."""
    sense, f, h, constraints = build(name)
    y = cp.Variable(bounds=[0, 1])
    other, best = ((y**2 + 1) / (y + 1), 8**0.5 - 2) if sense is cp.Minimize else (y / (y**2 + 0.25), 1.0)
    assert_solves(RatioProblem(sense(f / h + other), constraints), dinkelbach(name) + best, "global")


def test_perspective():
    x, s = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    problem = RatioProblem(cp.Minimize((cp.perspective(cp.square(x), s) + 1) / (x + 1)), [s <= 2])
    assert_solves(problem, 3**0.5 - 1)


def test_von_neumann_entr():
    X = cp.Variable((2, 2), PSD=True)
    problem = RatioProblem(cp.Maximize(cp.von_neumann_entr(X) / (1 + X[0, 0])), [cp.trace(X) == 1])
    assert_solves(problem, grid_max(lambda a: (entr(a) + entr(1 - a)) / (1 + a), [(0, 1)]))


def test_indicator_restricts_the_feasible_set():
    x = cp.Variable(2)
    problem = RatioProblem(cp.Minimize(x[0] / x[1] + cp.transforms.indicator([x >= 1, x <= 2])))
    assert solve_quietly(problem) == pytest.approx(0.5)
