"""Solvers take p * q >= |x|**2 as the second-order cone on ((p + q) / 2, (p - q) / 2, x).

Programs keep p and q apart, because a certificate must cancel each against its own terms.
"""

from dataclasses import replace

import numpy as np

from .._tape.program import Program, same_cones, same_pattern
from .._tape.rows import NO_INDEX, Array, Rows


class Rotation:
    """Rotates a series of programs. Whatever one shares with the last, its rotation shares too."""

    def __init__(self) -> None:
        self._last: tuple[Program, Program] | None = None

    def forward(self, program: Program) -> Program:
        if not any(kind == "rotated" for kind, _, _ in program.cones):
            self._last = None
            return program
        before, after = self._last or (None, None)
        if before is None or not (same_cones(before, program) and same_pattern(before.matrix, program.matrix)):
            self._plan(program)
            before = None
        if before is not None and after is not None and program.matrix is before.matrix:
            matrix = after.matrix
        else:
            terms = program.matrix.val[self._source] * self._factor
            matrix = self._pattern.with_values(np.bincount(self._position, terms, len(self._pattern.row)))
        self._last = program, replace(program, matrix=matrix, offset=self._mix.dot(program.offset), cones=self._cones)
        return self._last[1]

    def dual(self, dual: Array | None) -> Array | None:
        """The multipliers of the last program's own rows."""
        return dual if dual is None or self._last is None else self._mix.dot(dual)  # the map is symmetric

    def _plan(self, program: Program) -> None:
        runs = (rows.start + shape.cumsum() - shape for kind, rows, shape in program.runs() if kind == "rotated")
        p, matrix, width = np.concatenate([NO_INDEX, *runs]), program.matrix, len(program.cost)
        diagonal = np.ones(matrix.count)
        diagonal[p], diagonal[p + 1] = 0.5, -0.5
        across = Rows(matrix.count, np.r_[p, p + 1], np.r_[p + 1, p], np.full(2 * len(p), 0.5))
        self._mix = Rows.of(np.arange(matrix.count), diagonal) + across
        sources = Rows(matrix.count, matrix.row, np.arange(len(matrix.row)), np.ones(len(matrix.row))).take(
            self._mix.col
        )
        self._source, self._factor = sources.col, self._mix.val[sources.row]
        places, self._position = np.unique(
            self._mix.row[sources.row] * width + matrix.col[sources.col], return_inverse=True
        )
        self._pattern = Rows(matrix.count, places // width, places % width, np.zeros(len(places)))
        self._cones = tuple(
            ("soc" if kind == "rotated" else kind, count, shape) for kind, count, shape in program.cones
        )
