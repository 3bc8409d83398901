"""A linear function over a long 2-norm, solved as a quadratic program. That is the usual form of a Sharpe ratio.

On a cone, the minimum of c @ d + |A @ d|**2 / 2 lies on the ray along which c @ d / |A @ d| is least. Solvers factor
the Hessian A'A much faster than the cone on A. The multipliers are mapped back, and verified on the conic program.
"""

from dataclasses import replace

import numpy as np

from .._settings import RESOLUTION
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .answer import Answer, Status
from .correction import proved_bound
from .solver import Session

_LONG = 5000  # terms; a shorter cone is solved fast enough, and squaring it would cost digits
_SPARSEST = 0.2  # the share of A that must be filled, because A'A is formed densely


def solve_by_squaring(session: Session, program: Program) -> Answer | None:
    """None if that gives no bound. The first row must fix the scale, and be the only one with a constant."""
    if (found := _the_norm(program)) is None:
        return None
    head, norm, slope = found
    matrix, width = program.matrix, len(program.cost)
    scale = matrix.take(np.arange(1)).weighted_sum(np.ones(1), width)
    is_minimised = bool(program.cost[norm])
    A = matrix.take(np.arange(head + 1, matrix.count)).matrix(width)
    hessian, unit = _unit_gram(A.toarray())
    cost, ranges = -scale if is_minimised else program.cost, program.ranges()
    one_sided = 1.0 * np.isfinite(ranges.lower) - np.isfinite(ranges.upper)
    one_sided[norm] = 0.0
    # A surplus is left in each reduced cost, so that the solver's errors cannot give it the wrong sign.
    squared = replace(
        program,
        matrix=matrix.take(np.arange(1, head)),
        offset=program.offset[1:head],
        zero=program.zero - 1,
        cones=program.cones[:-1],
        cost=cost - RESOLUTION * one_sided,
        hessian=hessian,
    )
    answer = session.solve(squared, lambda answer: answer.status is not Status.FAILED)
    if answer.status is not Status.SOLVED or answer.point is None or answer.dual is None:
        return None
    d, tail = answer.point / unit, A @ answer.point / unit
    length = float(np.linalg.norm(tail))
    d[norm], dual = length / slope, np.r_[answer.dual, length, -tail]
    if is_minimised:
        dual = np.r_[1.0, dual] * program.cost[norm] / (length * slope * (1 + RESOLUTION))
    else:
        dual = np.r_[-length * slope * (1 + RESOLUTION) / scale[norm], dual]
    d /= scale @ d
    bound, reduced = proved_bound(program, d, dual)
    return Answer(Status.SOLVED, d, dual, bound=bound, reduced=reduced) if bound > -np.inf else None


def _unit_gram(A: Array) -> tuple[Rows, float]:
    """A'A over its largest entry, and that entry."""
    gram = A.T @ A
    (row, col), unit = gram.nonzero(), float(gram.max())
    return Rows(len(gram), row.astype(np.int32), col.astype(np.int32), gram[row, col] / unit), unit


def _the_norm(program: Program) -> tuple[int, int, float] | None:
    """The row, the column and the coefficient of the last cone's head, if that alone is the cost or the scale."""
    if not program.cones or program.cones[-1][0] != "soc" or len(program.cones[-1][2]) > 1:
        return None
    matrix, length = program.matrix, program.cones[-1][1]
    head = matrix.count - length
    terms, top = int((matrix.row > head).sum()), matrix.where(matrix.row == head)
    if terms < max(_LONG, _SPARSEST * max(length, len(program.cost)) * len(program.cost)) or len(top.col) != 1:
        return None
    norm, slope = int(top.col[0]), float(top.val[0])
    uses, costs = matrix.row[matrix.col == norm].tolist(), program.cost.nonzero()[0].tolist()
    is_cost = uses == [head] and costs == [norm] and program.cost[norm] > 0
    is_scale = uses == [0, head] and (matrix.row == 0).sum() == 1 and norm not in costs
    return (head, norm, slope) if is_cost or is_scale else None
