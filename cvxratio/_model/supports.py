"""Supporting planes of cones, for Newton's method on a point or a dual vector that has left them."""

import numpy as np

from .._settings import NEAR_ROUNDING, SOLVER_ERROR
from .._tape.cones import split_heads, to_matrices, to_triangles
from .._tape.rows import NO_INDEX, TINY, Array, Rows

_MOST_ENTRIES = 2e6  # in the planes of one matrix; beyond it, the eigenvectors are taken one at a time
_STEEPEST = 50.0  # the largest exponent of a plane on the exponential cone


def touching_planes(kind: str, shape: Array, s: Array, touching: float = NEAR_ROUNDING) -> Rows:
    """Rows on s that are nonnegative on the whole run of cones, and that s violates or just meets."""
    every = np.arange(len(s))
    if kind == "zero":
        return Rows.of(every)
    if kind == "psd":
        size = len(s) // len(shape)
        parts = [_on_matrix(matrix) for matrix in to_matrices(s, int(shape[0]))]
        return Rows.stack([Rows(part.count, part.row, part.col + k * size, part.val) for k, part in enumerate(parts)])
    if kind == "nonneg":
        planes = Rows.of(every)
    else:
        normal, signs = _on_triples(kind, shape, s) if kind in ("exp", "pow") else _on_norms(kind, shape, s)
        owner = every // 3 if kind in ("exp", "pow") else np.arange(len(shape)).repeat(shape)
        # A normal that is not finite gives no plane. What is left of it would cut into the cone.
        is_defined = np.bincount(owner, ~np.isfinite(normal)) == 0
        planes = Rows.stack([Rows(len(shape), owner, every, normal).take(is_defined.nonzero()[0]), Rows.of(signs)])
    return planes.take((planes.dot(s) <= touching * planes.magnitude(np.abs(s))).nonzero()[0])


def _on_norms(kind: str, shape: Array, s: Array) -> tuple[Array, Array]:
    """The normal of each cone near s, and the entries that must not be negative."""
    first, tails, owner = split_heads(kind, shape)
    norm, normal = np.sqrt(np.bincount(owner, s[tails] ** 2, len(first))), np.ones(len(s))
    if kind == "soc":
        normal[tails] = -s[tails] / (norm + TINY)[owner]
        return normal, NO_INDEX
    larger = first + (s[first + 1] > s[first])  # the tangent of: the smaller head >= norm**2 / the larger
    divisor = np.where(s[larger] > 0, s[larger], norm + TINY)
    normal[larger], normal[tails] = (norm / divisor) ** 2, -2 * s[tails] / divisor[owner]
    return normal, larger


def _on_triples(kind: str, shape: Array, s: Array) -> tuple[Array, Array]:
    (x, y, z), every = s.reshape(-1, 3).T, np.arange(len(s))
    if kind == "exp":
        y = np.maximum(y, TINY)
        slope = np.clip(np.fmin(x / y, np.log(z / y)), -_STEEPEST, _STEEPEST)
        normal = np.column_stack([-np.exp(slope), np.exp(slope) * (slope - 1), np.ones(len(x))])
        return normal.ravel(), every[every % 3 > 0]
    # At the apex, every plane touches. Elsewhere the boundary is vertical at zero, so the plane touches where the
    # smaller base would suffice.
    at_apex = (x <= 0) & (y <= 0)
    x, y = (np.where(at_apex, np.maximum(np.abs(z), TINY), np.maximum(base, 0.0)) for base in (x, y))
    needed_x, needed_y = (np.abs(z) / y ** (1 - shape)) ** (1 / shape), (np.abs(z) / x**shape) ** (1 / (1 - shape))
    x, y = np.where(x < y, np.fmax(x, needed_x), x), np.where(x < y, y, np.fmax(y, needed_y))
    normal = np.column_stack([shape * (y / x) ** (1 - shape), (1 - shape) * (x / y) ** shape, -np.sign(z)])
    return normal.ravel(), every[every % 3 < 2]


def _on_matrix(matrix: Array) -> Rows:
    """With V the eigenvectors of the smallest eigenvalues, the entries of V' S V."""
    diagonal = matrix.diagonal()
    root = np.sqrt(np.maximum(np.abs(diagonal), np.where(diagonal > 0, matrix**2 / diagonal, 0.0).max(axis=1)))
    root[root == 0] = 1.0
    if not np.isfinite(root).all():
        return Rows.zeros()
    values, vectors = np.linalg.eigh(matrix / np.outer(root, root))
    if values[0] > NEAR_ROUNDING:
        return Rows.zeros()
    # Eigenvalues that are nearly zero move together.
    vectors = (vectors[:, values < max(SOLVER_ERROR, -values[0])] / root[:, None]).T
    pairs = (len(vectors) * len(matrix)) ** 2 / 4 <= _MOST_ENTRIES
    i, j = np.triu_indices(len(vectors)) if pairs else np.diag_indices(len(vectors))
    outer = vectors[i, :, None] * vectors[j, None, :]
    planes = to_triangles(outer + outer.transpose(0, 2, 1))
    row, col = planes.nonzero()
    return Rows(len(planes), row, col, planes[row, col])
