"""Accept a bound on a sum of squared quotients, from the geometry at one point. No solver is needed.

Let F be the value at the point, r the residuals there, and y a move. Residual i changes by d_i = a_i y / (1 + c_i y).
In projective coordinates, the c_i may be taken less their mean. Measure y in the norm |a y|, and let

    kappa = max |c_i|,   rho = max |r * (c y)| / |y|,   gamma = |r' a|.

Since d = a y - d * (c y), the value rises by at least |d|**2 - 2 rho |d| |y| - 2 gamma |y|. A point that is no worse
has |d| <= 2 sqrt(F), and so |y| <= L |d| with L = 1 / (1 - 2 kappa sqrt(F)). Then no point is below

    F - (gamma L)**2 / (1 - 2 rho L),

provided that both divisors are positive. At a local minimum gamma is zero. The idea that small residuals confine the
optimum to a region where it is unique is Hartley and Kahl's (2007).
"""

import numpy as np

from .._tape.partition import Members, Stack
from .._tape.residuals import residuals_of
from .._tape.rows import Array, Rows
from .tolerances import BOUND_MARGIN, MOST_UNKNOWNS, ROUNDING
from .verdicts import SEAL, Bounds


def bound_least_squares(stack: Stack, x: Array) -> Bounds:
    """A bound on each copy's objective. The inputs x may be anything; near a minimum, the bound is tight."""
    found, count = residuals_of(stack), stack.count
    inputs = Members(np.r_[-1, stack.owner[1 : stack.tape.inputs]], count)
    usable = found.complete & (inputs.counts <= MOST_UNKNOWNS)
    chosen = usable[found.owner].nonzero()[0]
    if not len(chosen):
        return Bounds(np.full(count, -np.inf), SEAL)
    top, bottom, owner = found.top.take(chosen), found.bottom.take(chosen), found.owner[chosen]
    order = int(inputs.counts[usable].max())

    def slopes(rows: Rows) -> Array:
        terms = rows.linear_part()
        return np.bincount(terms.row * order + inputs.rank[terms.col], terms.val, rows.count * order).reshape(-1, order)

    def total(values: Array) -> Array:
        sums = np.zeros((count, *values.shape[1:]))
        np.add.at(sums, owner, values)
        return sums

    depth = np.where(bottom.dot_cancelled(x) > 0, bottom.dot(x), np.nan)
    r, c = top.dot(x) / depth, slopes(bottom) / depth[:, None]
    a = slopes(top) / depth[:, None] - r[:, None] * c
    noise = np.sqrt(
        total((ROUNDING * (top.magnitude(np.abs(x)) + np.abs(r) * bottom.magnitude(np.abs(x))) / depth) ** 2)
    )
    unused = total(np.abs(a) + np.abs(c)) == 0
    c = c - (total(c) / total(np.ones_like(c)))[owner]
    whitening = _whitening(total(a[:, :, None] * a[:, None, :]) + unused[:, None] * np.eye(order))
    a, c = (np.einsum("ti,tij->tj", part, whitening[owner]) for part in (a, c))

    length = np.sqrt(total(r * r))
    kappa = np.zeros(count)
    np.maximum.at(kappa, owner, np.nan_to_num(np.linalg.norm(c, axis=1), nan=np.inf))
    rho = np.sqrt(total((r * r) * (c * c).sum(axis=1)))  # Frobenius's norm bounds the spectral one
    gamma = np.linalg.norm(total(r[:, None] * a), axis=1) + noise
    shrink = 1 - 2 * kappa * (length + noise)
    loss = gamma**2 / (shrink * (shrink - 2 * rho))
    least = np.maximum(length - noise, 0.0) ** 2 * (1 - BOUND_MARGIN) - loss
    return Bounds(np.where(usable & (shrink > 2 * rho), least, -np.inf), SEAL)


def _whitening(gram: Array) -> Array:
    """For each matrix G, a W with W W' at least its inverse; NaN if it is singular to rounding."""
    root = np.sqrt(np.diagonal(gram, axis1=1, axis2=2))
    scaled = gram / root[:, :, None] / root[:, None, :]
    is_finite = np.isfinite(scaled).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(is_finite[:, None, None], scaled, 0.0))
    values = values - BOUND_MARGIN * gram.shape[1]
    return vectors / root[:, :, None] / np.sqrt(np.where(values > 0, values, np.nan))[:, None, :]
