"""A linear program that holds a conic one, because each cone is replaced by some of its supporting planes."""

from dataclasses import replace

import numpy as np

from .._model.supports import touching_planes
from .._tape.program import Program
from .._tape.rows import Array, Rows
from .._verify.tolerances import WIDEST_MIP

_NEARLY_TOUCHING = 1e-5  # an interior-point method stops short of the boundary
_LONGEST_CONE = 4  # entries; a longer one needs too many planes


def has_small_cones(program: Program) -> bool:
    small = (kind != "psd" and shape.max() <= _LONGEST_CONE for kind, _, shape in program.cones)
    return bool(program.cones) and program.hessian is None and all(small)


class OuterApproximation:
    def __init__(self, program: Program) -> None:
        self._conic, linear = program, program.zero + program.nonneg
        self._rows, self._offsets = [program.matrix.take(np.arange(linear))], [program.offset[:linear]]

    def cut_at(self, d: Array) -> int:
        """Add a plane for each cone that d leaves or touches. Returns how many."""
        program, count = self._conic, 0
        s = program.matrix.dot(d) + program.offset
        for kind, run, shape in program.runs():
            planes = touching_planes(kind, shape, s[run], _NEARLY_TOUCHING)
            rows = program.matrix.take(np.arange(run.start, run.stop)).mixed_by(planes).tidy()
            largest = rows.largest_term(np.abs(rows.val))
            # With a plane whose coefficients span too many decades, the verifier would take no bound.
            kept = ((largest > 0) & ~rows.any_term(np.abs(rows.val) * WIDEST_MIP < largest[rows.row])).nonzero()[0]
            self._rows.append(rows.take(kept).times(1 / largest[kept]))
            self._offsets.append(planes.dot(program.offset[run])[kept] / largest[kept])
            count += len(kept)
        return count

    def program(self) -> Program:
        matrix = Rows.stack(self._rows).tidy()
        nonneg = matrix.count - self._conic.zero
        return replace(self._conic, matrix=matrix, offset=np.concatenate(self._offsets), nonneg=nonneg, cones=())
