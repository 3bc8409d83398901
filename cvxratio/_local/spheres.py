"""Constraints that rescaling can meet exactly: power limits, unit spheres and unit moduli.

A descent that rescales its variables onto them has no such constraint left, and needs no penalty for it.
"""

from itertools import pairwise

import numpy as np

from .._model.model import Model
from .._tape.intervals import Box
from .._tape.layers import Norm, Squares
from .._tape.rows import NO_INDEX, Array, Rows, single_slots


class Spheres:
    """The rows of the form c - k * |A x|**2, or c - k * |A x|, whose variables no other such row has.

    Those that are `held` are met with equality.
    """

    def __init__(self, model: Model, box: Box) -> None:
        tape, n = model.tape, model.tape.inputs
        slot, a, c = single_slots(model.constraint_rows)
        is_equality = np.arange(len(slot)) >= model.inequalities.rows.count
        # Rescaling keeps a variable within its bounds only if they are zero or infinite.
        available = ((box.lower == 0) | (box.lower == -np.inf)) & ((box.upper == 0) | (box.upper == np.inf))
        self._group = np.full(n, -1)
        rows: list[int] = []
        roots, degrees = [], []
        for layer in tape.layers:
            if isinstance(layer, Squares | Norm):
                inside = (slot >= layer.out.start) & (slot < layer.out.stop) & (a * c < 0) & (is_equality | (a < 0))
                outputs = slot[inside] - layer.out.start
                members, owner = layer.roots(outputs) if isinstance(layer, Squares) else layer.members(outputs)
                members, starts = members.in_order(), owner.searchsorted(np.arange(len(outputs) + 1))
                for k, (first, end) in zip(inside.nonzero()[0].tolist(), pairwise(starts), strict=True):
                    own = members.take(np.arange(first, end))
                    if len(own.col) and own.col.max() < n and available[own.col].all():
                        available[own.col], self._group[own.col] = False, len(rows)
                        rows.append(k)
                        roots.append(own)
                        degrees.append(1 if isinstance(layer, Norm) else 2)
        self.rows = np.array(rows, dtype=np.int64)
        self._roots, self._is_equality = Rows.stack(roots), is_equality[self.rows]
        self._owner = np.concatenate([NO_INDEX, *(np.full(own.count, k) for k, own in enumerate(roots))])
        self._radius_squared = (-c / a)[self.rows] ** (2 / np.array(degrees))
        self._growth = -c[self.rows] * degrees  # of each row on its sphere, as its variables grow by a share
        self.held = np.ones(len(rows), dtype=bool)
        self._factors = np.ones(len(rows) + 1)  # the last is for the inputs on no sphere

    def extents(self) -> Array:
        """For each input, a move that is as long as all the held spheres' radii together; NaN if it is on none."""
        weights = np.bincount(self._roots.col, self._roots.val**2, len(self._group))
        return np.sqrt(
            np.append(np.where(self.held, self._radius_squared * self.held.sum(), np.nan), np.nan)[self._group]
            / weights
        )

    def onto(self, x: Array) -> tuple[Array, Array]:
        """The rescaled inputs, and the factor of each."""
        lengths = np.bincount(self._owner, self._roots.dot(x) ** 2, len(self.rows))
        np.sqrt(self._radius_squared / lengths, out=self._factors[:-1], where=self.held)
        factors = self._factors[self._group]
        return factors * x, factors

    def along(self, gradient: Array, x: Array) -> Array:
        """For x on the spheres: the gradient, less its part across each."""
        outward = self._outward(gradient, x) / self._radius_squared
        return gradient - self._roots.weighted_sum(self._roots.dot(x) * outward[self._owner], len(x))

    def multipliers(self, gradient: Array, x: Array) -> Array:
        return self._outward(gradient, x) / self._growth

    def release(self, gradient: Array, x: Array) -> bool:
        """Let go of the inequalities that the gradient pulls away from. Returns whether there were any."""
        slack = self.held & ~self._is_equality & ~(self.multipliers(gradient, x) >= 0)
        self.held[slack], self._factors[:-1][slack] = False, 1.0
        return bool(slack.any())

    def _outward(self, gradient: Array, x: Array) -> Array:
        return np.bincount(self._group + 1, gradient * x, len(self.rows) + 1)[1:] * self.held
