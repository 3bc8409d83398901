"""Linear inequalities that hold on a box, and close in on the model as the box shrinks."""

import numpy as np

from .._convex.cones import denominator_sizes
from .._convex.region import Region
from .._model.model import Model
from .._scaling.sizes import usable
from .._tape.factors import shortened
from .._tape.intervals import Box
from .._tape.layers import Layer, Norm, quotient_range
from .._tape.rows import Array, Rows, find_parallel
from .._verify.tolerances import ROUNDING

_WIDEST = 1e6  # sizes; a wider range counts as this wide
_WIDTH_WEIGHT = 1e-3  # so that a range is worth splitting even where z is at its end


class Products:
    """Each nonconvex ratio r gets slots s = h and t = f. McCormick's planes stand in for t = r * s.

    `terms` is the pattern of the planes, sorted; `coefficients` gives their numbers on a box.
    """

    def __init__(self, model: Model, region: Region) -> None:
        ratios, self.index = model.ratios, model.nonconvex
        self.r, f, self.h = ratios.slots[self.index], ratios.f.take(self.index), ratios.h.take(self.index)
        self.minimised, self.maximised = ratios.convex[self.index], ratios.concave[self.index]
        self.f, count = f, len(self.r)
        match, factor = find_parallel(self.h, self.h)
        constants = self.h.constants()
        same = (factor == 1) & (constants == constants[match]) & (ratios.side[self.index] == 0)
        distinct, shared = np.unique(np.where(same, match, np.arange(count)), return_inverse=True)
        h_size = denominator_sizes(region)[self.index]
        f_size = usable(np.minimum(h_size * region.size[self.r], 10 * f.magnitude(region.size)))
        own = self.h.take(distinct)
        s = region.fresh(h_size[distinct], own.dot(region.center))
        self.s, self.t = s[shared], region.fresh(f_size, f.dot(region.center))
        self.definitions = Rows.stack([own, f])
        self.defined = np.concatenate([s, self.t])

        # The planes on the side that the model does not push against help only if f and h cannot float.
        rigid = ~(f.any_term(f.col >= model.tape.inputs) | self.h.any_term(self.h.col >= model.tape.inputs))
        above, below = (self.minimised | rigid).nonzero()[0], (self.maximised | rigid).nonzero()[0]
        self.owner = np.concatenate([above, above, below, below])
        lengths = [len(above)] * 2 + [len(below)] * 2
        self._r_high, self._s_high = (
            np.repeat([True, False, False, True], lengths),
            np.repeat([False, True, False, True], lengths),
        )
        self._sign = np.repeat([-1.0, -1.0, 1.0, 1.0], lengths)
        self._r, self._s = self.r[self.owner], self.s[self.owner]
        col = np.column_stack([self._r, self._s, self.t[self.owner]]).ravel()
        self.terms = Rows(len(self.owner), np.arange(len(self.owner)).repeat(3), col, np.ones(len(col)))

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        """At a corner (a, b) of the box, (r - a) * (s - b) has a known sign."""
        a = np.where(self._r_high, box.upper[self._r], box.lower[self._r])
        b = np.where(self._s_high, box.upper[self._s], box.lower[self._s])
        values = np.empty((len(a), 3))
        values[:, 0], values[:, 1], values[:, 2] = -self._sign * b, -self._sign * a, self._sign
        return values.ravel(), self._sign * a * b

    def limit_denominators(self, box: Box) -> None:
        """s = t / r, wherever those cannot be zero."""
        for near, far, sign in ((box.lower, box.upper, 1.0), (box.upper, box.lower, -1.0)):
            t, r = ((sign * near[slots], sign * far[slots]) for slots in (self.t, self.r))
            known, (lower, upper) = (t[0] > 0) | (r[0] > 0), quotient_range(t, r)
            box.restrict(self.s[known], (1 - ROUNDING) * lower[known], (1 + ROUNDING) * upper[known])


class Chords:
    """Planes that hold the atoms of a curved denominator from their other side.

    An atom's cone lets a denominator float away from its true value. That is harmless unless the
    numerator has the wrong sign, as a Sharpe ratio's may. Then each argument e of the atom gets a
    slot, the atom is held by its chord over the range of e, and the search branches on e too.
    """

    def __init__(self, model: Model, region: Region, products: Products) -> None:
        tape, self.wrong_sign = model.tape, model.ratios.wrong_sign[products.index]
        wanted = tape.upstream(products.h.take(may_have_wrong_sign(model).nonzero()[0]))
        self._parts: list[tuple[Layer, Array, Array, Array]] = []
        definitions, terms = [], []
        for layer in tape.layers:
            outputs = wanted[layer.out].nonzero()[0]
            if not len(outputs) or not (layer.has_curvature and layer.has_envelope):
                continue
            rows, owner = layer.envelope_arguments(outputs)
            if isinstance(layer, Norm):
                rows, owner = shortened(rows, owner)
            e = region.fresh(usable(rows.magnitude(region.size)), rows.dot(region.center))
            self._parts.append((layer, layer.slots[outputs], e, owner))
            definitions.append(rows)
            terms.append(Rows.of(layer.slots[outputs]) + Rows.of(e).moved(owner, len(outputs)))
        self.definitions = Rows.stack(definitions).tidy()
        self.defined = np.concatenate([np.zeros(0, dtype=np.int64), *(e for _, _, e, _ in self._parts)])
        unsorted = Rows.stack(terms)
        self._order = np.lexsort((unsorted.col, unsorted.row))
        self.terms = unsorted.where(self._order)

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        values, constants = [np.zeros(0)], [np.zeros(0)]
        for layer, out, e, owner in self._parts:
            (side,) = layer.envelope_sides
            ((slope, constant),) = layer.envelope(box.lower[e], box.upper[e], owner, len(out))
            values += [np.full(len(out), side), -side * slope]
            constants.append(-side * constant)
        return np.concatenate(values)[self._order], np.concatenate(constants)

    def looseness(self, box: Box, z: Array, size: Array) -> Array:
        """For each e, how much splitting its range at z would help."""
        e = self.defined
        widest = _WIDEST * size[e]
        room = np.minimum(z[e] - box.lower[e], widest) * np.minimum(box.upper[e] - z[e], widest)
        scale = np.concatenate(
            [np.zeros(0), *(np.bincount(owner, size[own])[owner] for _, _, own, owner in self._parts)]
        )
        return (room + _WIDTH_WEIGHT * np.minimum(box.upper[e] - box.lower[e], widest) ** 2) / scale**2


def may_have_wrong_sign(model: Model) -> Array:
    """For each nonconvex ratio: might its numerator have the sign that rewards a floating denominator?"""
    sign, (lower, upper) = model.ratios.wrong_sign, model.box.range_of(model.ratios.f)
    return np.where(sign > 0, upper > 0, (sign < 0) & (lower < 0))[model.nonconvex]
