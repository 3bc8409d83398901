"""Cones, each with a point on its boundary and a multiplier that is complementary to it."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from . import spaces


@dataclass
class Cone:
    name: str
    space: spaces.Space
    point: np.ndarray
    normal: np.ndarray  # in the dual cone, and orthogonal to the point
    inward: np.ndarray  # in the interior, where there is one
    contains: Callable  # (coordinates, leeway of each) -> bool
    units: Callable  # (draw) -> a unit for each entry, such that the cone stays the same
    express: Callable  # (expression, restated) -> constraints


def _curved(name, space, point, normal, inward, inside, units, express):
    """A point counts as in the cone if a step inward, as long as the leeway, takes it there."""

    def contains(u, leeway):
        return bool(inside(space.array(u + leeway.max() * inward)))

    return Cone(name, space, point, normal, inward, contains, units, express)


def inequalities(slack, multipliers):
    def express(u, restated):
        return [cp.min(u) >= 0] if restated else [u >= 0]

    space, inward = spaces.real(len(slack)), np.ones(len(slack))
    return Cone("rows", space, slack, multipliers, inward, lambda u, by: (u >= -by).all(), space.units, express)


def rows(rng):
    n = rng.integers(1, 6)
    active = np.r_[True, rng.random(n - 1) < 0.4]
    # A few active rows have no multiplier, so that complementarity is not strict.
    priced = active & np.r_[True, rng.random(n - 1) < 0.85]
    return inequalities(~active * rng.uniform(0.2, 2, n), priced * rng.uniform(0.3, 1.5, n))


def equalities(rng, n):
    def express(u, restated):
        return [u >= 0, u <= 0] if restated else [u == 0]

    space, zero = spaces.real(n), np.zeros(n)
    normal = rng.normal(size=n)
    return Cone("equalities", space, zero, normal, zero, lambda u, by: (abs(u) <= by).all(), space.units, express)


def _second_order(rng, name, space, units, express):
    """Each column is a cone, with its height on top."""
    tail = rng.normal(size=(space.shape[0] - 1, space.size // space.shape[0]))
    height = np.linalg.norm(tail, axis=0)
    point, normal = np.vstack([height, tail]), np.vstack([height, -tail]) / height
    inward = np.vstack([np.ones_like(height), 0 * tail])
    if rng.random() < 0.1:  # the apex
        point, normal = 0 * point, normal + inward

    def inside(U):
        return np.all(np.linalg.norm(U[1:], axis=0) <= U[0])

    return _curved(name, space, point.ravel(), normal.ravel(), inward.ravel(), inside, units, express)


def soc(rng):
    def express(u, restated):
        return [cp.norm(u[1:]) <= u[0] if restated else cp.SOC(u[0], u[1:])]

    n = int(rng.integers(3, 5))
    return _second_order(rng, "SOC", spaces.real(n), lambda draw: np.full(n, draw(1)), express)


def complex_soc(rng):
    def express(u, restated):
        tail = u[1:3] + 1j * u[3:]
        return [cp.norm(tail) <= u[0] if restated else cp.SOC(u[0], tail)]

    return _second_order(rng, "complex SOC", spaces.real(5), lambda draw: np.full(5, draw(1)), express)


def socs(rng):
    def express(U, restated):
        return [cp.norm(U[1:], axis=0) <= U[0] if restated else cp.SOC(U[0], U[1:], axis=0)]

    n = int(rng.integers(2, 4))
    return _second_order(rng, "SOCs", spaces.real(3, n), lambda draw: np.tile(draw(n), (3, 1)), express)


def _semidefinite(rng, name, space):
    def express(U, restated):
        return [cp.lambda_min(U) >= 0 if restated else U >> 0]

    def inside(U):
        return np.linalg.eigvalsh(U)[0] >= 0

    n = space.shape[0]
    kept, sizes = np.arange(n) < rng.integers(1, n), rng.uniform(0.5, 2, n)
    point, normal = spaces.with_eigenvalues(rng, space, kept * sizes, ~kept * sizes)
    normal *= np.abs(space.basis).sum(0)  # a coordinate off the diagonal counts twice in trace(normal @ U)
    return _curved(name, space, point, normal, space.coordinates(np.eye(n)), inside, space.units, express)


def psd(rng):
    return _semidefinite(rng, "PSD", spaces.symmetric(int(rng.choice([2, 3, 3, 4]))))


def hermitian_psd(rng):
    return _semidefinite(rng, "Hermitian PSD", spaces.hermitian(int(rng.choice([2, 2, 3]))))


def exponential(rng):
    def express(u, restated):
        return [cp.rel_entr(u[1], u[2]) <= -u[0] if restated else cp.ExpCone(u[0], u[1], u[2])]

    def inside(u):
        return u[1] > 0 and u[2] > 0 and u[0] <= u[1] * np.log(u[2] / u[1])

    r = rng.uniform(-1, 1)
    point, normal = rng.uniform(0.5, 1.5) * np.array([r, 1, np.exp(r)]), np.array([-1, r - 1, np.exp(-r)])
    inward = np.array([-1.0, 1, 1])
    return _curved("ExpCone", spaces.real(3), point, normal, inward, inside, lambda draw: np.full(3, draw(1)), express)


def power(rng):
    alpha, side, (x, y) = float(rng.choice([0.25, 0.5, 0.7])), rng.choice([-1, 1]), rng.uniform(0.5, 2, 2)

    def mean(x, y):
        return x**alpha * y ** (1 - alpha)

    def express(u, restated):
        return [cp.geo_mean(u[:2], [alpha, 1 - alpha]) >= cp.abs(u[2]) if restated else cp.PowCone3D(*u, alpha)]

    def inside(u):
        return min(u[:2]) >= 0 and mean(*u[:2]) >= abs(u[2])

    def units(draw):
        pair = draw(2)
        return np.r_[pair, mean(*pair)]

    top = mean(x, y)
    point, normal = np.array([x, y, side * top]), np.array([alpha * top / x, (1 - alpha) * top / y, -side])
    return _curved("PowCone3D", spaces.real(3), point, normal, np.array([1.0, 1, 0]), inside, units, express)


REAL = [soc, socs, psd, psd, exponential, power]
COMPLEX = [complex_soc, hermitian_psd, hermitian_psd]
