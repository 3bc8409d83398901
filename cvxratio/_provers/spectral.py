"""Proofs by eigenvalues, at any size, where the level sets are quadratic.

They are exact for one quotient of quadratics, and for a quadratic on a ball or a sphere. With more constraints they
succeed if the semidefinite relaxation is tight.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import lsq_linear

from .._convex.solver import SOLVE_WORK, Solvers
from .._local.method import Runs
from .._model.model import Limits, Model
from .._model.points import evaluate
from .._model.repair import restored
from .._presolve.limits import clear_ratios
from .._run.options import Options
from .._run.task import Findings, Progress, State, Task, until_better
from .._scaling.sizes import usable
from .._settings import GAP_SHARE, MOST_ROUNDS, VANISHING
from .._tape.layers import Norm
from .._tape.quadratics import as_quadratics, matrix_of
from .._tape.rows import Array, Rows
from .._verify.quadratics import Multipliers, bound_by_quadratics, linear_equalities

_MOST_INPUTS = 3000
_LAST = 3  # eigenvectors, which are tried as points beside the first
_FIRST_STEP, _GROWTH = 1e-5, 10.0  # of the factor, as it moves up from 1
_EIGEN_WORK = 1e-4
_BINDING = 1e-5  # of a row's terms


class Eigenvalues(Task):
    name, proves, phase = "eigenvalues", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        suits = model.tape.inputs <= _MOST_INPUTS and model.nonconvex_atoms.any()
        return cls() if suits and model.why_unprovable is None else None

    def steps(self, state: State) -> Findings:
        while True:
            yield from _lower_the_level(state)
            yield from until_better(state)


def _lower_the_level(state: State) -> Findings:
    model = state.model
    for _ in range(MOST_ROUNDS):
        if state.best is None or state.claim:
            return
        level = state.value - GAP_SHARE * state.tolerance
        if (below := _rows_below(model, level)) is None:
            return
        z, vectors = state.best.z, []
        for multipliers, vector in _candidates(model, below, z, state.solvers):
            if vector is not None:
                vectors.append(vector)
            elif (bound := bound_by_quadratics(model.tape, level, below, multipliers)) > -np.inf:
                yield bound
                yield Progress("proof")
                return
            yield None
        # Where the quadratic is most positive, the objective may be below the level.
        guesses = (evaluate(model, _as_inputs(model, vector, z)) for vector in vectors[:1] + vectors[1:][-_LAST:])
        points = [point for guess in guesses if (point := restored(model, guess)).feasible]
        for point in sorted(points, key=lambda point: point.value)[:2]:
            if state.value >= level:
                yield point
                yield from state.shared(Runs).descend(point)
        if state.value >= level:
            return


def _rows_below(model: Model, level: float) -> Rows | None:
    """Rows that are positive wherever the objective is below the level, if they are quadratic."""
    tape, every = model.tape, np.arange(model.tape.width) >= model.tape.inputs
    rows = clear_ratios(tape, Limits.of((-tape.objective).plus(level).tidy()), every).rows
    return rows if as_quadratics(tape, rows)[1].all() else None


def _candidates(model: Model, below: Rows, z: Array, solvers: Solvers) -> Iterator[tuple[Multipliers, Array | None]]:
    """Multipliers to try, each with a vector on which its matrix is positive, if there is one.

    Those of the constraints are a factor times the ones at z. The top eigenvalue is convex in that factor, and
    Kelley's cutting planes minimise it. With one constraint, that finds a certificate whenever there is one.
    """
    tape, n = model.tape, model.tape.inputs
    rows, is_quadratic = as_quadratics(tape, Rows.stack([below, tape.inequalities, tape.equalities]))
    y = _stationary_multipliers(model, rows, is_quadratic, below.count, z)
    own = np.where(np.arange(rows.count) < below.count, y, 0.0)
    (base, base_factors), (rest, rest_factors) = (_on_the_equalities(model, rows, part) for part in (own, y - own))
    used = np.ix_(*[base.any(axis=0) | rest.any(axis=0)] * 2)
    tangents: dict[bool, tuple[float, float]] = {}  # the last on each side of the minimum
    factor = 0.0
    for cut in range(MOST_ROUNDS if base.any() and np.isfinite(base.sum() + rest.sum()) else 0):
        solvers.spend(SOLVE_WORK + _EIGEN_WORK * n**3)
        matrix, vector = (base + factor * rest)[used], np.zeros(n)
        (top,), found = eigh(matrix, subset_by_index=[len(matrix) - 1] * 2)
        vector[used[1].ravel()] = found.ravel()
        multipliers = Multipliers(own + factor * (y - own), base_factors + factor * rest_factors)
        yield multipliers, vector if top > 0 else None
        slope = float(vector @ rest @ vector)
        tangents[slope < 0] = top - slope * factor, slope
        if True not in tangents:
            return
        if False not in tangents:
            factor = 1 + _FIRST_STEP * (_GROWTH**cut - 1)
            continue
        (left, falling), (right, rising) = tangents[True], tangents[False]
        factor = (left - right) / (rising - falling)
        if left + falling * factor > 0:
            return


def _stationary_multipliers(model: Model, rows: Rows, is_quadratic: Array, levels: int, z: Array) -> Array:
    """Multipliers under which the binding rows' slopes cancel at z."""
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
    return y


def _on_the_equalities(model: Model, rows: Rows, y: Array) -> tuple[Array, Array]:
    """The matrix of y @ rows, in the variables' sizes, and the factors of the linear equalities that are in it.

    It need only be negative where those equalities hold. Their multiples make it so elsewhere.
    """
    tape = model.tape
    size, equalities = model.scaling.size[: tape.inputs], linear_equalities(tape)
    matrix = matrix_of(tape, rows.weighted_sum(y, tape.width)) * np.outer(size, size)
    if not len(equalities):
        return matrix, equalities
    inverse = np.linalg.pinv(equalities * size)
    across = inverse @ (equalities * size)  # the projection onto their normals
    half = across @ matrix @ across / 2 - across @ matrix - np.abs(matrix).max() * across / 2
    return matrix + half + half.T, inverse.T @ half / size


def _as_inputs(model: Model, vector: Array, z: Array) -> Array:
    """A vector with no first entry is a direction, and gets the length of z."""
    n, size = model.tape.inputs, model.scaling.size[: model.tape.inputs]
    if abs(vector[0]) > VANISHING:
        return size * vector / vector[0]
    scaled = (z[:n] / size)[1:]
    return np.r_[1.0, size[1:] * vector[1:] * np.copysign(np.linalg.norm(scaled), scaled @ vector[1:])]
