"""Linear inequalities that hold on a box, and close in on the model as the box shrinks."""

import numpy as np

from ..._convex.cones import denominator_sizes
from ..._convex.region import Region
from ..._model.model import Model
from ..._scaling.sizes import usable
from ..._settings import FAR, SOLVER_TOLERANCE
from ..._tape.factors import shortened
from ..._tape.intervals import Box
from ..._tape.layers import Layer, Norm, quotient_range
from ..._tape.rows import NO_INDEX, Array, Rows, find_parallel
from ..._verify.tolerances import ROUNDING
from .parts import NO_ERROR, Error, Part, Probe, Quotient, looseness


class Products(Part):
    """Each nonconvex ratio r gets slots s = h and t = f. McCormick's planes stand in for t = r * s."""

    def __init__(self, model: Model, region: Region) -> None:
        ratios, self.index = model.ratios, model.nonconvex_ratios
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
        self.defined, self.arguments = np.concatenate([s, self.t]), self.s
        self.quotients = [
            Quotient(r, t, s, (1.0,) * down + (-1.0,) * up)
            for r, t, s, down, up in zip(
                *(it.tolist() for it in (self.r, self.t, self.s, self.minimised, self.maximised)), strict=True
            )
        ]
        self.is_in_a_logarithm = np.zeros(count, dtype=bool)  # a chord over s holds it, so its own range matters little
        self._cost = np.abs(model.cost[self.r])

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

    def limit(self, box: Box) -> None:
        box.restrict(self.r, *quotient_range(*((box.lower[slots], box.upper[slots]) for slots in (self.t, self.s))))

    def limit_arguments(self, box: Box) -> None:
        """s = t / r, wherever those cannot be zero."""
        for near, far, sign in ((box.lower, box.upper, 1.0), (box.upper, box.lower, -1.0)):
            t, r = ((sign * near[slots], sign * far[slots]) for slots in (self.t, self.r))
            known, (lower, upper) = (t[0] > 0) | (r[0] > 0), quotient_range(t, r)
            box.restrict(self.s[known], (1 - ROUNDING) * lower[known], (1 + ROUNDING) * upper[known])

    def errors(self, probe: Probe) -> list[Error]:
        """Because t is not r * s."""
        box, (weight, value) = probe.box, self.weights_and_values(probe)
        excess = value - probe.settled[self.r]
        sizes = weight * np.maximum(np.maximum(excess * self.minimised, -excess * self.maximised), 0.0)
        width, r, s = box.upper - box.lower, self.r, self.s
        share = np.nan_to_num(width / (probe.root.upper - probe.root.lower), nan=np.inf)
        # Splitting r always converges. Splitting s does too, but only while s stays away from zero and infinity.
        is_ordinary = (box.lower[s] > 0) & (box.upper[s] < np.inf)
        by_chord = is_ordinary & self.is_in_a_logarithm
        prefers_s = by_chord | (is_ordinary & np.isfinite(width[r]) & (share[s] > np.minimum(share[r], 1.0)))
        errors = [
            Error(size, [it.s, it.r] if s_first else [it.r], [it.s] if is_held else [it.s, it])
            for size, it, s_first, is_held in zip(sizes.tolist(), self.quotients, prefers_s, by_chord, strict=True)
        ]
        # Where no ratio is in error, it is the certificate that is weak: it pays for its errors over vast ranges.
        if (spread := np.nan_to_num(box.upper[s] / box.lower[s], posinf=0.0)).max(initial=0.0) > FAR:
            errors.append(Error(2 * NO_ERROR * probe.goal_size, [s[spread.argmax()]], []))
        return errors

    def weights_and_values(self, probe: Probe) -> tuple[Array, Array]:
        """What a unit of each ratio is worth, and its t / s."""
        weight = self._cost if self._cost.all() else np.where(self._cost > 0, self._cost, probe.worth()[self.r])
        return weight, probe.z[self.t] / np.maximum(probe.z[self.s], SOLVER_TOLERANCE * probe.size[self.s])


class Chords(Part):
    """Planes that hold the atoms of a curved denominator from their other side.

    An atom's cone lets a denominator float away from its true value. That is harmless unless the
    numerator has the wrong sign, as a Sharpe ratio's may. Then each argument e of the atom gets a
    slot, the atom is held by its chord over the range of e, and the search branches on e too.
    """

    def __init__(self, model: Model, region: Region, products: Products) -> None:
        tape, self._wrong_sign = model.tape, model.ratios.wrong_sign[products.index]
        self._tape, self._products = tape, products
        wanted = tape.upstream(products.h.take(may_have_wrong_sign(model).nonzero()[0]))
        self._atoms: list[tuple[Layer, Array, Array, Array]] = []
        definitions, terms = [], []
        for layer in tape.layers:
            outputs = wanted[layer.out].nonzero()[0]
            if not len(outputs) or not (layer.has_curvature and layer.has_envelope):
                continue
            rows, owner = layer.envelope_arguments(outputs)
            if isinstance(layer, Norm):
                rows, owner = shortened(rows, owner)
            e = region.fresh(usable(rows.magnitude(region.size)), rows.dot(region.center))
            self._atoms.append((layer, layer.slots[outputs], e, owner))
            definitions.append(rows)
            terms.append(Rows.of(layer.slots[outputs]) + Rows.of(e).moved(owner, len(outputs)))
        self.definitions = Rows.stack(definitions).tidy()
        self.defined = self.arguments = np.concatenate([NO_INDEX, *(e for _, _, e, _ in self._atoms)])
        unsorted = Rows.stack(terms)
        self._order = np.lexsort((unsorted.col, unsorted.row))
        self.terms = unsorted.where(self._order)

    def coefficients(self, box: Box) -> tuple[Array, Array]:
        values, constants = [np.zeros(0)], [np.zeros(0)]
        for layer, out, e, owner in self._atoms:
            (side,) = layer.envelope_sides
            ((slope, constant),) = layer.envelope(box.lower[e], box.upper[e], owner, len(out))
            values += [np.full(len(out), side), -side * slope]
            constants.append(-side * constant)
        return np.concatenate(values)[self._order], np.concatenate(constants)

    def errors(self, probe: Probe) -> list[Error]:
        """Because s is not h."""
        if not self._atoms:
            return []
        (weight, value), t = self._products.weights_and_values(probe), probe.z[self._products.t]
        true = t / self._products.h.dot(self._tape.evaluate(probe.z))
        size = np.nan_to_num(weight * np.abs(value - true) * (t * self._wrong_sign > 0)).max()
        scale = np.concatenate([np.bincount(owner, probe.size[e])[owner] for _, _, e, owner in self._atoms])
        loosest = (looseness(probe, self.defined) / scale**2).argmax()
        return [Error(float(size), [self.defined[loosest]], self.defined.tolist())]


def may_have_wrong_sign(model: Model) -> Array:
    """For each nonconvex ratio: might its numerator have the sign that rewards a floating denominator?"""
    sign, (lower, upper) = model.ratios.wrong_sign, model.box.range_of(model.ratios.f)
    return np.where(sign > 0, upper > 0, (sign < 0) & (lower < 0))[model.nonconvex_ratios]
