"""Quadratics that were typed in pieces, as sums of squares."""

from ..._settings import MOST_COPIED_TERMS
from ..._tape.factors import split
from ..._tape.layers import Product, Quadratic, Squares
from .completion import Piece, as_dense, as_sums, completed
from .formulas import ONE, Formulas, Sum, added, scaled, without


def gathered(formulas: Formulas, terms: Sum) -> Sum:
    """The same sum, with each group of pieces that is convex or concave as squares."""
    if not _hiding_curvature(formulas, terms):
        return terms
    # A long sum of squares that many rows share is left whole, once it has been copied often.
    pieces = _pieces(
        formulas, {slot: value for slot, value in terms.items() if formulas.copied[slot] < MOST_COPIED_TERMS}
    )
    for slot, _, left, _ in pieces:
        formulas.copied[slot] += len(left) * (not formulas.is_a(slot, Product))
    parts, replaced = [], set()
    for group in formulas.timed(_groups(formulas, pieces)):
        slots = {slot for slot, *_ in group}
        hiding = _hiding_curvature(formulas, {slot: terms[slot] for slot in slots})
        if hiding and (found := completed(group, {}, formulas.tick)) is not None:
            sign, roots, rest = found
            formulas.note("a quadratic typed in pieces, read as a sum of squares", max(hiding))
            origin = formulas.atoms[max(hiding)].origin
            parts += [scaled(formulas.make(Squares, roots, origin=origin), sign) if roots else {}, rest]
            replaced |= slots
    return added(without(terms, replaced), *parts) if parts else terms


def _hiding_curvature(formulas: Formulas, terms: Sum) -> list[int]:
    """The products in a sum, or else its squares if they have both signs, as in |x - a|**2 - |x - b|**2."""
    squares = [slot for slot in terms if formulas.is_a(slot, Squares, Quadratic)]
    are_opposed = len({terms[slot] > 0 for slot in squares}) > 1
    return [slot for slot in terms if formulas.is_a(slot, Product)] or squares * are_opposed


def square_roots(formulas: Formulas, terms: Sum) -> list[Sum] | None:
    """Sums whose squares add up to this one, if it is a quadratic that is never negative."""
    pieces = _pieces(formulas, terms)
    rest = without(terms, {slot for slot, *_ in pieces})
    if all(weight > 0 and left is right for _, weight, left, right in pieces) and not any(rest):
        roots = [scaled(left, weight**0.5) for _, weight, left, _ in pieces]
    elif pieces and (found := completed(pieces, rest, formulas.tick)) is not None and found[0] > 0:
        _, roots, rest = found
    else:
        return None
    if any(rest) or rest.get(0, 0.0) < 0:
        return None
    return roots + [scaled(ONE, value**0.5) for value in rest.values()]


def _pieces(formulas: Formulas, terms: Sum) -> list[Piece]:
    pieces = []
    for slot, weight in terms.items():
        if formulas.is_a(slot, Product):
            left, right = formulas.atoms[slot].parts()
            pieces.append((slot, weight, left, right))
        elif formulas.is_a(slot, Squares, Quadratic):
            atom = formulas.atoms[slot]
            roots = atom.args
            if atom.kind is Quadratic:
                columns, matrix = as_dense(roots)
                roots = as_sums(columns, split(atom.data[0])[0] @ matrix)
            pieces += [(slot, weight, root, root) for root in roots]
    return pieces


def _groups(formulas: Formulas, pieces: list[Piece]) -> list[list[Piece]]:
    """Those that are tied by a variable, or belong to one atom."""
    parent: dict[int, int] = {}

    def leader(slot: int) -> int:
        while parent.setdefault(slot, slot) != slot:
            parent[slot] = parent[parent[slot]]
            slot = parent[slot]
        return slot

    for slot, _, left, right in formulas.timed(pieces):
        own = leader(slot)
        for other in filter(None, left.keys() | right.keys()):
            parent[leader(other)] = own
    groups: dict[int, list[Piece]] = {}
    for piece in pieces:
        groups.setdefault(leader(piece[0]), []).append(piece)
    return list(groups.values())
