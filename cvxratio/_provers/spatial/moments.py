"""The semidefinite relaxation, for small groups of variables whose phase is free.

The model sees such a group x only through X = x x', and its sums of squares are linear in X. Relaxing that to
X >= x x' often loses nothing, as in beamforming. Then the search need not branch on x at all.
"""

import numpy as np

from ..._convex.region import Region
from ..._model.model import Model, Phases
from ..._presolve.phases import moduli
from ..._tape.cones import to_triangles
from ..._tape.intervals import Box
from ..._tape.layers import Squares, product_range
from ..._tape.rows import NO_INDEX, Array, Rows
from .parts import Part
from .planes import Products

_LARGEST_GROUP, _MOST_ENTRIES = 16, 1200  # real variables, and slots for all the matrices


class Moments(Part):
    """A slot for each product x[i] * x[j] within a group, with i <= j."""

    def __init__(self, model: Model, region: Region, products: Products) -> None:
        phases = None if model.nonconvexity is None else model.nonconvexity.phases()
        if phases is not None:  # each point has a rotation that meets these
            region.linear(phases.real)
            region.linear(phases.imag.take(np.unique(phases.imag.row)), equal=True)
        self._model, self._phases, self._groups = model, phases, _small_groups(model, phases)
        pairs = [np.array(np.tril_indices(len(group)))[::-1] for group in self._groups]
        self._i, self._j = np.hstack([[NO_INDEX] * 2, *(x[pair] for x, pair in zip(self._groups, pairs, strict=True))])
        self.slots = region.fresh(region.size[self._i] * region.size[self._j])
        self._matrices = []  # the slots of each group, as a symmetric matrix
        for group, (i, j), own in zip(
            self._groups, pairs, np.split(self.slots, np.cumsum([pair.shape[1] for pair in pairs])), strict=False
        ):
            matrix = np.zeros((len(group) + 1,) * 2, dtype=np.int64)
            matrix[0, 1:] = matrix[1:, 0] = group
            matrix[i + 1, j + 1] = matrix[j + 1, i + 1] = own
            self._matrices.append(matrix[1:, 1:])
            entries = matrix[np.tril_indices(len(matrix))]
            weights = to_triangles(1 / region.size[matrix])
            region.cone("psd", Rows.of(entries, weights), np.array([len(matrix)]))
        if self._groups:
            self._define_atoms(region)

    def limit(self, box: Box) -> None:
        ranges = ((box.lower[slots], box.upper[slots]) for slots in (self._i, self._j))
        box.restrict(self.slots, *product_range(*ranges))

    def suggestion(self, z: Array) -> Array | None:
        """The inputs of z, with each group set to the x whose x x' is nearest to its matrix. None without groups."""
        if self._phases is None or not self._groups:
            return None
        n = self._model.tape.inputs
        x = z[:n].copy()
        for group, matrix in zip(self._groups, self._matrices, strict=True):
            turn = self._phases.quarter_turn.take(group).matrix(n).toarray()[:, group]
            values, vectors = np.linalg.eigh(np.nan_to_num(z[matrix] + turn @ z[matrix] @ turn.T))
            x[group] = np.sqrt(max(values[-1], 0.0)) * vectors[:, -1]
        return self._phases.aligned(x)

    def _define_atoms(self, region: Region) -> None:
        """A sum of squares is its value in X, plus its other squares. A norm is the root of that."""
        model, tape = self._model, self._model.tape
        roots, owner = moduli(tape)
        lifted, in_x = self._squares_in_x(roots, owner)
        atoms = np.unique(owner[lifted])
        others = (~lifted & np.isin(owner, atoms)).nonzero()[0]
        squares, whole, is_square = in_x.take(atoms), ~np.isin(atoms, owner[others]), tape.made_by(Squares)[atoms]
        size = region.size[atoms] ** np.where(is_square, 1, 2)

        # With an upper end u, the square of a norm y is at most u * y.
        box = model.box.copy()
        box.tighten(Rows.stack([model.constraint_rows, -model.equalities.rows]))
        factor = np.where(is_square, 1.0, box.upper[atoms])
        room = (Rows.of(atoms, factor) - squares).times(1 / size)
        region.linear(room.take((whole & is_square).nonzero()[0]), equal=True)
        region.linear(room.take((whole & ~is_square & (factor < np.inf)).nonzero()[0]))
        if len(mixed := (~whole & (factor < np.inf)).nonzero()[0]):
            others = others[np.isin(owner[others], atoms[mixed])]
            place = atoms[mixed].searchsorted(owner[others])
            tails = roots.take(others).times(size[mixed][place] ** -0.5)
            region.rotated(room.take(mixed), Rows.fixed(np.ones(len(mixed))), tails, place)
        if len(norms := (whole & ~is_square).nonzero()[0]):
            one, unit = Rows.fixed(np.ones(len(norms))), 1 / size[norms]
            region.rotated(squares.take(norms).times(unit), one, Rows.of(atoms[norms], np.sqrt(unit)))

    def _squares_in_x(self, roots: Rows, owner: Array) -> tuple[Array, Rows]:
        """Marks the roots that lie in a group; and for each slot, the sum of the squares of those that it owns."""
        width, lifted, parts = self._model.tape.width, np.zeros(roots.count, dtype=bool), []
        for group, matrix in zip(self._groups, self._matrices, strict=True):
            lifted |= (own := roots.any_term(np.isin(roots.col, group)))
            dense = roots.take(own.nonzero()[0]).matrix(width).toarray()[:, group]
            products = (dense[:, :, None] * dense[:, None, :]).ravel()
            parts.append(Rows(width, owner[own].repeat(matrix.size), np.tile(matrix.ravel(), len(dense)), products))
        return lifted, Rows.total(parts).tidy()


def _small_groups(model: Model, phases: Phases | None) -> list[Array]:
    """Those with finite ranges, over which a certificate's errors can be charged. One variable gains nothing."""
    if phases is None:
        return []
    bounded = np.isfinite(model.box.upper - model.box.lower)
    groups = [(phases.group == k).nonzero()[0] for k in range(phases.group.max() + 1)]
    groups = [group for group in groups if 1 < len(group) <= _LARGEST_GROUP and bounded[group].all()]
    return groups if sum(len(group) ** 2 / 2 for group in groups) <= _MOST_ENTRIES else []
