"""Proofs by eigenvalues, at any size, where the level sets are quadratic.

They are exact for one quotient of quadratics, and for a quadratic on a ball or a sphere. With more constraints they
succeed if the semidefinite relaxation is tight.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear

from .._local.loop import Local
from .._model.model import Limits, Model
from .._model.points import evaluate
from .._model.repair import restored
from .._rules.limits import clear_ratios
from .._run.monitor import Monitor
from .._scaling.sizes import usable
from .._tape.layers import Norm
from .._tape.quadratics import as_quadratics, matrix_of
from .._tape.rows import Array, Rows
from .._verify.quadratics import Multipliers, bound_by_quadratics, linear_equalities

_MOST_INPUTS = 3000
_MOST_ROUNDS = 20
_GAP_SHARES = 0.05, 0.9
_BINDING = 1e-5  # of a row's terms
_AT_INFINITY = 1e-6  # an eigenvector's first entry, below which only its direction counts


def prove_by_eigenvalues(model: Model, monitor: Monitor, local: Local) -> None:
    if model.tape.inputs > _MOST_INPUTS or not model.bent.any():
        return
    for _ in range(_MOST_ROUNDS):
        if monitor.best is None or monitor.claim:
            return
        z = monitor.best.z
        for share in _GAP_SHARES:
            level = monitor.value - share * monitor.tolerance
            if (below := _rows_below(model, level)) is None:
                return
            matrices: list[Array] = []
            for multipliers, matrix in _candidates(model, below, z):
                monitor.solvers.clock.check()
                monitor.raise_bound(bound_by_quadratics(model.tape, level, below, multipliers))
                if monitor.claim:
                    monitor.record("proof")
                    return
                matrices.append(matrix)
        points = [restored(model, evaluate(model, _top_eigenvector(model, matrix, z))) for matrix in matrices[:2]]
        if not any(point.value < level and local.offer(point) for point in points):
            return


def _rows_below(model: Model, level: float) -> Rows | None:
    """Rows that are positive wherever the objective is below the level, if they are quadratic."""
    tape, every = model.tape, np.arange(model.tape.width) >= model.tape.inputs
    rows = clear_ratios(tape, Limits.of((-tape.objective).plus(level).tidy()), every).rows
    return rows if as_quadratics(tape, rows)[1].all() else None


def _candidates(model: Model, below: Rows, z: Array) -> Iterator[tuple[Multipliers, Array]]:
    """Multipliers to try, each with its matrix: none on the constraints, and then those of the point z."""
    tape = model.tape
    rows, is_quadratic = as_quadratics(tape, Rows.stack([below, tape.inequalities, tape.equalities]))
    is_level = np.arange(rows.count) < below.count
    if below.count == 1:
        yield _on_the_equalities(model, rows, 1.0 * is_level)
    y, slack = _stationary_multipliers(model, rows, is_quadratic, below.count, z)
    if not (constant := abs((y * ~is_level) @ rows.constants())) and below.count == 1 and not y[1:].any():
        return
    # At the exact multipliers the matrix is singular along z. Half of the slack is spent on moving them off.
    for change in (0.0, 0.5, -0.5)[: 3 if constant else 1]:
        yield _on_the_equalities(model, rows, np.where(is_level, y, y * (1 + change * min(slack / (constant or 1), 1))))


def _stationary_multipliers(
    model: Model, rows: Rows, is_quadratic: Array, levels: int, z: Array
) -> tuple[Array, float]:
    """Multipliers under which the binding rows' slopes cancel at z, and how far below zero their sum is there."""
    tape, n = model.tape, model.tape.inputs
    is_norm = tape.made_by(Norm)
    stretched = rows.with_values(rows.val * np.where(is_norm, 2 * z, 1.0)[rows.col])
    at = np.where(is_norm, z * z, z)
    values, terms = rows.dot(at), usable(rows.magnitude(np.abs(at)))
    every = np.arange(rows.count)
    nearest = (values / terms)[:levels].min()
    binds = values / terms <= _BINDING + np.where(every < levels, nearest, 0.0)
    chosen = (is_quadratic & binds).nonzero()[0]
    slopes = tape.tangent(stretched.take(chosen), z).matrix(n).toarray() * model.sizes_at(z) / terms[chosen, None]
    slopes[:, 0] = chosen < levels  # the level's multipliers add up to 1
    lower = np.where(chosen < rows.count - tape.equalities.count, 0.0, -np.inf)
    y = np.zeros(rows.count)
    found = lsq_linear(slopes.T, 1.0 * (np.arange(n) == 0), (lower, np.inf), "bvls").x
    y[chosen] = np.maximum(found, lower) / terms[chosen]
    return y, -float(y @ values)


def _on_the_equalities(model: Model, rows: Rows, y: Array) -> tuple[Multipliers, Array]:
    """The matrix need only be negative where the linear equalities hold. Multiples of them make it so elsewhere."""
    tape = model.tape
    size, equalities = model.scaling.size[: tape.inputs], linear_equalities(tape)
    matrix = matrix_of(tape, rows.weighted_sum(y, tape.width)) * np.outer(size, size)
    if not len(equalities):
        return Multipliers(y, equalities), matrix
    inverse = np.linalg.pinv(equalities * size)
    across = inverse @ (equalities * size)  # the projection onto their normals
    half = across @ matrix @ across / 2 - across @ matrix - np.abs(matrix).max() * across / 2
    return Multipliers(y, inverse.T @ half / size), matrix + half + half.T


def _top_eigenvector(model: Model, matrix: Array, z: Array) -> Array:
    """Where the quadratic is most positive, the objective may be below the level."""
    n, size = model.tape.inputs, model.scaling.size[: model.tape.inputs]
    v = eigh(np.nan_to_num(matrix), subset_by_index=[n - 1, n - 1])[1][:, 0]
    if abs(v[0]) > _AT_INFINITY:
        return size * v / v[0]
    scaled = (z[:n] / size)[1:]
    return np.r_[1.0, size[1:] * v[1:] * np.copysign(np.linalg.norm(scaled), scaled @ v[1:])]
