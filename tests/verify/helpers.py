"""The verifier's inputs, built without a solve."""

import cvxpy as cp
import numpy as np

from cvxratio._reading.compiled import Compiled
from cvxratio._reading.graph import Reading
from cvxratio._tape.intervals import Box
from cvxratio._tape.program import Program, Space
from cvxratio._tape.rows import Rows


def tape_of(objective, constraints=()):
    objective = objective if isinstance(objective, cp.Minimize | cp.Maximize) else cp.Minimize(objective)
    return Compiled(objective, list(constraints), Reading.USUAL, lambda: None).tape()


def inputs(*values):
    return np.r_[1.0, *values]


def program_of(cost, matrix, offset, zero=0, cones=(), lower=-np.inf, upper=np.inf):
    """Minimise cost @ d, with matrix @ d + offset in `zero` equalities, then inequalities, then the cones."""
    matrix, n = np.array(matrix, dtype=float), len(cost)
    row, col = matrix.nonzero()
    space, bounds = Space(np.arange(n) + 1, np.zeros(n), np.ones(n), n + 1), Box(lower * np.ones(n), upper * np.ones(n))
    cones = tuple((kind, count, np.array(shape)) for kind, count, shape in cones)
    nonneg = len(matrix) - zero - sum(count for _, count, _ in cones)
    rows = Rows(len(matrix), row, col, matrix[row, col])
    return Program(space, rows, np.array(offset, dtype=float), zero, nonneg, cones, bounds, np.array(cost, dtype=float))
