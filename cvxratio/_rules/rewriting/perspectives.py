"""Perspectives: for an affine h > 0, h * g(f / h) has the curvature of g."""

from collections.abc import Iterator

from ..._tape.layers import Abs, Exp, Log, Max, Norm, PerspectiveOf, Power, QuadOverLin, Ratio, RelEntr, Squares
from .formulas import Atom, Formulas, Sum, added, multiple, scaled

_HOMOGENEOUS = Max, Abs, Norm, QuadOverLin, RelEntr


class Perspectives:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas = formulas

    def denominators(self, terms: Sum) -> Iterator[Sum]:
        """Those of the outermost ratios in a sum."""
        waiting, seen = [terms], set()
        while waiting:
            for slot in waiting.pop():
                if slot >= self.formulas.inputs and slot not in seen:
                    seen.add(slot)
                    atom = self.formulas.atoms[slot]
                    if atom.kind is Ratio:
                        yield atom.parts()[1]
                    else:
                        waiting += atom.parts()

    def times(self, h: Sum, terms: Sum) -> Sum | None:
        """h * terms with no product in it, if all the variables in the terms are divided by h."""
        parts = []
        for slot, factor in terms.items():
            atom = self.formulas.atoms.get(slot)
            part = h if slot == 0 else None if atom is None else self._times_atom(h, atom)
            if part is None:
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
        parts = [found for part in atom.parts() if (found := self.times(h, part)) is not None]
        if len(parts) < len(atom.parts()):
            return None
        if atom.kind in _HOMOGENEOUS:
            return make(atom.kind, parts) if atom.second is None else make(atom.kind, parts[:-1], parts[-1])
        if atom.kind is Log:
            return scaled(make(RelEntr, [h], parts[0]), -1.0)
        return make(QuadOverLin, parts, h) if atom.kind is Squares else make(PerspectiveOf, parts, h, atom.data)
