"""A tighter hold on the logarithm of a ratio, such as a rate: log(c + a * t / s) = log(c * s + a * t) - log(s).

Only the last term is not concave, and its chord relaxes it. The error then depends on the range of s
alone, where that of McCormick's planes depends on the ratio's too, which may span many decades.
"""

import numpy as np

from ..._convex.region import Region
from ..._model.model import Model
from ..._scaling.sizes import usable
from ..._tape.cones import triples
from ..._tape.intervals import Box
from ..._tape.layers import Log
from ..._tape.rows import NO_INDEX, Array, Rows, single_slots
from .parts import Part
from .planes import Products


class Logarithms(Part):
    """Each y = log(c + a * r) that is the only use of its ratio gets a slot w = log(s), a cone, and a plane under w."""

    def __init__(self, model: Model, region: Region, products: Products) -> None:
        layers = [layer for layer in model.tape.layers if isinstance(layer, Log)]
        slot, a, c = single_slots(Rows.stack([layer.main for layer in layers]))
        chosen = np.isin(slot, products.r) & (_uses(model)[slot] == 1)
        self._y = np.concatenate([NO_INDEX, *(layer.slots for layer in layers)])[chosen]
        self._a, self._c = a[chosen], c[chosen]
        self._r, count = slot[chosen], len(self._y)
        index = products.r.searchsorted(self._r)
        self._s, products.is_in_a_logarithm[index] = products.s[index], True
        self._w = region.fresh(np.ones(count), np.log(region.size[self._s]))
        total = Rows.of(self._s, self._c) + Rows.of(products.t[index], self._a)
        size = usable(total.magnitude(region.size))
        log_total = (Rows.of(self._y) + Rows.of(self._w)).plus(-np.log(size))
        region.add(triples("exp", log_total, Rows.fixed(np.ones(count)), total.times(1 / size)))
        col = np.column_stack([self._s, self._w]).ravel()
        self.terms = Rows(count, np.arange(count).repeat(2), col, np.ones(len(col)))

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        slope, constant = Log.chord(box.lower[self._s], box.upper[self._s])
        return np.column_stack([-slope, np.ones(len(slope))]).ravel(), -constant

    def limit(self, box: Box) -> None:
        box.restrict(self._w, np.log(box.lower[self._s]), np.log(box.upper[self._s]))

    def settled(self, z: Array) -> Array:
        """z, with the ratios that would give the logarithms their values. Their own slots may float beyond those."""
        z = z.copy()
        z[self._r] = (np.exp(z[self._y]) - self._c) / self._a
        return z


def _uses(model: Model) -> Array:
    """In how many rows each slot appears."""
    tape = model.tape
    rows = [tape.objective, model.inequalities.rows, model.equalities.rows]
    rows += [part for layer in tape.layers for part in (layer.main, layer.second)]
    return np.bincount(np.concatenate([part.col for part in rows]), minlength=tape.width)
