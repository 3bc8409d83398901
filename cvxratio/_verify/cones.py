"""Membership of cones, by their formulas. Each single cone is judged against its own entries."""

import numpy as np

from .._tape.cones import split_heads, to_matrices, to_triangles
from .._tape.rows import Array
from .tolerances import FEASIBLE, ROUNDING


def contains(kind: str, shape: Array, s: Array, error: Array) -> bool:
    """Would s lie in the run of cones if each entry moved by at most its error?"""
    if not np.isfinite(error).all() or np.isnan(s).any():
        return False
    raised, shrunk = s + error, np.maximum(np.abs(s) - error, 0.0)
    if kind in ("zero", "nonneg"):
        return bool((shrunk == 0).all() if kind == "zero" else (raised >= 0).all())
    if kind == "psd":
        return _semidefinite(to_matrices(s, int(shape[0])), to_matrices(error, int(shape[0])))
    if kind in ("soc", "rotated"):
        first, tails, owner = split_heads(kind, shape)
        radius = raised[first] if kind == "soc" else np.sqrt(raised[first]) * np.sqrt(raised[first + 1])
        return bool((_norms(shrunk[tails], owner, len(first)) <= radius).all())
    x, y, z = raised.reshape(-1, 3).T
    if kind == "pow":
        return bool((shrunk[2::3] <= x**shape * y ** (1 - shape)).all())
    x, least_y = (s - error)[::3], np.maximum((s - error)[1::3], 0.0)
    best_y = np.clip(z / np.e, least_y, y)  # where y * log(z / y) is largest
    return bool(((y >= 0) & (z >= 0) & (x <= np.where(best_y > 0, best_y * np.log(z / best_y), 0.0))).all())


def into_dual_cone(kind: str, shape: Array, dual: Array) -> Array:
    """A point of the dual cone: `dual` itself if it is one, and otherwise one near it."""
    y = dual.copy()
    if kind == "psd":
        matrices = to_matrices(y, int(shape[0]))
        scaled, root = _unit_diagonal(matrices, np.maximum(_diagonal(matrices), 0.0))
        lift = np.maximum(-np.linalg.eigvalsh(scaled)[:, :1, None], 0.0)
        scaled = (scaled + lift * np.eye(int(shape[0]))) / (1 + lift)
        return to_triangles(scaled * root[:, :, None] * root[:, None, :]).ravel()
    if kind in ("soc", "rotated"):
        first, tails, owner = split_heads(kind, shape)
        heads = first if kind == "soc" else np.concatenate([first, first + 1])
        y[heads] = np.maximum(y[heads], 0.0)
        radius = y[first] if kind == "soc" else 2 * np.sqrt(y[first]) * np.sqrt(y[first + 1])
        y[tails] *= np.fmin(radius / _norms(y[tails], owner, len(first)), 1.0)[owner]
        return y
    u, v, w = y.reshape(-1, 3).T
    if kind == "pow":
        u, v = np.maximum(u, 0.0), np.maximum(v, 0.0)
        radius = (u / shape) ** shape * (v / (1 - shape)) ** (1 - shape)
        return np.column_stack([u, v, np.clip(w, -radius, radius)]).ravel()
    u, w = np.where(w > 0, np.minimum(u, 0.0), 0.0), np.maximum(w, 0.0)
    return np.column_stack([u, np.maximum(v, np.where(u < 0, u * (1 + np.log(w) - np.log(-u)), 0.0)), w]).ravel()


def _semidefinite(matrices: Array, errors: Array) -> bool:
    """With a unit diagonal, a large entry cannot hide a violation among the small ones."""
    identity, diagonal = np.eye(matrices.shape[-1]), _diagonal(matrices + errors)
    matrices = np.where(np.abs(matrices) > errors, matrices, 0.0) * (1 - identity) + diagonal[:, None] * identity
    if not np.isfinite(matrices).all() or (diagonal < 0).any() or matrices[diagonal == 0].any():
        return False
    scaled = _unit_diagonal(matrices, diagonal)[0]
    # By Gershgorin's theorem, raising the diagonal by these sums covers any errors beside it.
    lift = (np.minimum(_unit_diagonal(errors, diagonal)[0], FEASIBLE) + ROUNDING).sum(axis=-1)
    return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled + lift[:, None] * identity) >= 0).all())


def _unit_diagonal(matrices: Array, diagonal: Array) -> tuple[Array, Array]:
    """The matrices divided by the roots of the diagonal on both sides, and those roots. Zero rows stay zero."""
    root = np.sqrt(diagonal)
    inverse = np.where(root > 0, 1 / root, 0.0)
    return matrices * inverse[:, :, None] * inverse[:, None, :], root


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def _norms(entries: Array, owner: Array, count: int) -> Array:
    return np.sqrt(np.bincount(owner, entries * entries, count))
