"""Convex and concave scalar functions, each with a point well inside its domain."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.linalg import eigvalsh, inv, norm
from scipy.special import entr, logsumexp

from . import spaces


@dataclass
class Atom:
    name: str
    curvature: int  # 1 if convex, -1 if concave
    space: spaces.Space
    point: np.ndarray
    formula: Callable  # NumPy
    express: Callable  # CVXPY
    domain: str | None = None  # "nonneg", "positive" or "definite"
    setting: float | None = None  # a second argument of express, which may become a Parameter

    def value(self, u, leeway=0.0):
        """NaN outside the domain."""
        array = self.space.array(u)
        if self.domain == "nonneg":
            inside, array = (array >= -leeway).all(), np.maximum(array, 0)
        elif self.domain:
            inside = (eigvalsh(array) if self.domain == "definite" else array).min() > 0
        else:
            inside = True
        return float(self.formula(array)) if inside else np.nan

    def gradient(self):
        """By central differences, good to about 1e-9. At the kink of a norm they give the subgradient 0."""
        steps = 1e-6 * np.maximum(1, np.abs(self.point))
        return np.array([self.value(self.point + h) - self.value(self.point - h) for h in np.diag(steps)]) / (2 * steps)


def _summed(atom):
    return lambda *arguments: cp.sum(atom(*arguments))


def _power(p):
    return lambda u: np.sum(u**p), lambda u: cp.sum(cp.power(u, p))


# name: curvature, domain, NumPy, CVXPY
VECTOR = {
    "sum_squares": (1, None, lambda u: norm(u) ** 2, cp.sum_squares),
    "norm2": (1, None, norm, cp.norm),
    "norm1": (1, None, lambda u: norm(u, 1), cp.norm1),
    "norm_inf": (1, None, lambda u: norm(u, np.inf), cp.norm_inf),
    "norm3": (1, None, lambda u: norm(u, 3), lambda u: cp.pnorm(u, 3)),
    "max": (1, None, np.max, cp.max),
    "exp": (1, None, lambda u: np.exp(u).sum(), _summed(cp.exp)),
    "log_sum_exp": (1, None, logsumexp, cp.log_sum_exp),
    "logistic": (1, None, lambda u: np.logaddexp(0, u).sum(), _summed(cp.logistic)),
    "power 4": (1, None, *_power(4)),
    "power 1.5": (1, "nonneg", *_power(1.5)),
    "power -0.125": (1, "positive", *_power(-0.125)),
    "inv_pos": (1, "positive", lambda u: np.sum(1 / u), _summed(cp.inv_pos)),
    "sqrt": (-1, "nonneg", *_power(0.5)),
    "log": (-1, "positive", lambda u: np.log(u).sum(), _summed(cp.log)),
    "entr": (-1, "nonneg", lambda u: entr(u).sum(), _summed(cp.entr)),
    "geo_mean": (-1, "nonneg", lambda u: u.prod() ** (1 / u.size), cp.geo_mean),
}
MATRIX = {
    "lambda_max": (1, None, lambda U: eigvalsh(U)[-1], cp.lambda_max),
    "lambda_min": (-1, None, lambda U: eigvalsh(U)[0], cp.lambda_min),
    "log_det": (-1, "definite", lambda U: np.log(eigvalsh(U)).sum(), cp.log_det),
    "tr_inv": (1, "definite", lambda U: np.trace(inv(U)), cp.tr_inv),
    "matrix_frac": (1, "definite", lambda U: inv(U).sum(), lambda U: cp.matrix_frac(np.ones(U.shape[0]), U)),
    "sigma_max": (1, None, lambda U: norm(U, 2), cp.sigma_max),
    "normNuc": (1, None, lambda U: norm(U, "nuc"), cp.normNuc),
}
COMPLEX = ["complex norm2", "complex norm1", "complex sum_squares", "complex lambda_max", "complex lambda_min"]
ELEMENTARY = [*VECTOR, "huber", "huber"]
# Defined everywhere, and of modest growth.
TAME = ["sum_squares", "norm2", "norm1", "norm_inf", "max", "log_sum_exp", "huber"]


def at(name, point, space=None):
    curvature, domain, formula, express = (VECTOR | MATRIX)[name.removeprefix("complex ")]
    return Atom(name, curvature, space or spaces.real(len(point)), point, formula, express, domain)


def _huber(point, width):
    def formula(u):
        return np.where(np.abs(u) <= width, u**2, 2 * width * np.abs(u) - width**2).sum()

    return Atom("huber", 1, spaces.real(len(point)), point, formula, _summed(cp.huber), setting=width)


def draw(rng, name):
    n, plain = int(rng.integers(2, 4)), name.removeprefix("complex ")
    if name in ("sigma_max", "normNuc"):
        left, right = (np.linalg.qr(rng.normal(size=(k, 2)))[0] for k in (n, 2))
        return at(name, ((left * rng.uniform([0.3, 1.2], [0.9, 2])) @ right.T).ravel(), spaces.real(n, 2))
    if plain in MATRIX:
        declared = not name.startswith("lambda") or rng.random() < 0.6
        space = spaces.symmetric(n, declared) if name == plain else spaces.hermitian(2)
        # Eigenvalues that lie apart keep the atom smooth at the point.
        return at(name, *spaces.with_eigenvalues(rng, space, np.cumsum(rng.uniform(0.4, 1, space.shape[0]))), space)
    space = spaces.real(n) if name == plain else spaces.complex_vector(2)
    point = rng.uniform(0.5, 1.5, space.size)
    if name == "huber" or VECTOR[plain][1] is None:
        point *= rng.choice([-1, 1], space.size)
    if name == "norm1":
        point[0] = 0  # optima tend to lie on kinks
    return _huber(point, rng.uniform(0.3, 1.2)) if name == "huber" else at(name, point, space)
