"""Accept a bound from a quadratic that is nowhere positive, as in the S-procedure.

Add the constraints, with multipliers, to rows that are positive wherever the objective is below a level. If the
matrix of that sum is negative semidefinite, no feasible point is below the level. For one quotient of quadratic
forms, this says that the level is beyond its generalised eigenvalues.
"""

from dataclasses import dataclass

import numpy as np

from .._tape.factors import is_definite
from .._tape.quadratics import as_quadratics, matrix_of
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .tolerances import ROUNDING
from .verdicts import SEAL, UNKNOWN, Bound


@dataclass
class Multipliers:
    of_rows: Array  # of the level's rows, the tape's inequalities and its equalities, as quadratics
    of_linear: Array  # for each linear equality, an affine function of the inputs to multiply it by


def linear_equalities(tape: Tape) -> Array:
    rows = tape.equalities
    return rows.take((~rows.any_term(rows.col >= tape.inputs)).nonzero()[0]).matrix(tape.inputs).toarray()


def bound_by_quadratics(tape: Tape, level: float, below: Rows, multipliers: Multipliers) -> Bound:
    """`below` holds the rows that are positive below the level. The multipliers may be anything."""
    rows, is_quadratic = as_quadratics(tape, Rows.stack([below, tape.inequalities, tape.equalities]))
    y = np.where(is_quadratic, multipliers.of_rows, 0.0)
    if (y[: rows.count - tape.equalities.count] < 0).any() or not y[: below.count].any():
        return UNKNOWN
    equalities, factors = linear_equalities(tape), multipliers.of_linear
    product, size = equalities.T @ factors, np.abs(equalities.T) @ np.abs(factors)
    matrix = matrix_of(tape, rows.weighted_sum(y, tape.width)) + product + product.T
    terms = rows.with_values(np.abs(rows.val)).weighted_sum(np.abs(y), tape.width)
    return (
        Bound(level, SEAL) if _is_negative(matrix, matrix_of(tape, terms, absolute=True) + size + size.T) else UNKNOWN
    )


def _is_negative(matrix: Array, terms: Array) -> bool:
    """Is it definite by more than the rounding of its terms, in the variables that it holds?"""
    used = np.ix_(*[terms.any(axis=0)] * 2)
    matrix, terms = -matrix[used], terms[used]
    if not matrix.size or not np.isfinite(terms).all() or not (matrix.diagonal() > 0).all():
        return False
    unit = np.outer(*[np.sqrt(matrix.diagonal())] * 2)
    # By Gershgorin's theorem, lowering the diagonal by these sums covers any errors beside it.
    return is_definite(matrix / unit - np.diag(ROUNDING * (terms / unit + 1).sum(axis=1)))
