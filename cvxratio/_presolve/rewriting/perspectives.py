"""Perspectives: for an affine h > 0, h * g(f / h) has the curvature of g."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import chain

from ..._tape.layers import Abs, Exp, Log, Max, Norm, PerspectiveOf, Power, QuadOverLin, Ratio, RelEntr, Squares
from .formulas import Atom, Formulas, Sum, added, key_of, multiple, scaled

_HOMOGENEOUS = Max, Abs, Norm, QuadOverLin, RelEntr


class Perspectives:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas = formulas
        # Both are kept, because a long atom may be part of many products.
        self._denominator: dict[int, Sum | None] = {}
        self._products: dict[tuple[Hashable, int], Sum | None] = {}

    def denominators(self, terms: Sum) -> Iterator[Sum]:
        """For each term, that of one of its outermost ratios. In a perspective, the others are multiples of it."""
        atoms, first = self.formulas.atoms, self.formulas.inputs
        for slot in range(first + len(self._denominator), first + len(atoms)):
            below = self._known_denominators(chain(*atoms[slot].parts()))
            self._denominator[slot] = atoms[slot].second if atoms[slot].kind is Ratio else next(below, None)
        return self._known_denominators(terms)

    def _known_denominators(self, slots: Iterable[int]) -> Iterator[Sum]:
        return filter(None, map(self._denominator.get, slots))

    def times(self, h: Sum, terms: Sum) -> Sum | None:
        """h * terms with no product in it, if all the variables in the terms are divided by h."""
        parts, key = [], key_of(h)
        for slot, factor in self.formulas.timed(terms.items()):
            if slot in self.formulas.atoms and (key, slot) not in self._products:
                self._products[key, slot] = self._times_atom(h, self.formulas.atoms[slot])
            if (part := self._products.get((key, slot)) if slot else h) is None:
                return None
            parts.append(scaled(part, factor))
        return added(*parts)

    def _times_atom(self, h: Sum, atom: Atom) -> Sum | None:
        make = self.formulas.make
        if atom.kind is Ratio:
            factor = multiple(h, atom.parts()[1])
            return None if factor is None else scaled(atom.args[0], factor)
        if atom.kind not in (Log, Exp, Power, Squares, *_HOMOGENEOUS):
            return None
        parts = []
        for part in atom.parts():
            if (found := self.times(h, part)) is None:
                return None
            parts.append(found)
        if atom.kind in _HOMOGENEOUS:
            return make(atom.kind, parts) if atom.second is None else make(atom.kind, parts[:-1], parts[-1])
        if atom.kind is Log:
            return scaled(make(RelEntr, [h], parts[0]), -1.0)
        return make(QuadOverLin, parts, h) if atom.kind is Squares else make(PerspectiveOf, parts, h, atom.data)
