"""Quadratics that were typed in pieces, as sums of squares."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ..._tape.factors import split
from ..._tape.layers import Product, Quadratic, Squares
from ..._tape.rows import Array
from ..._verify.tolerances import PARALLEL, ROUNDING
from .formulas import ONE, Formulas, Sum, added, as_rows, scaled

_MOST_ENTRIES = 1e7  # of a dense matrix
_Piece = tuple[int, float, Sum, Sum]  # a slot of the sum, and one term weight * left * right of it


def gathered(formulas: Formulas, terms: Sum) -> Sum:
    """The same sum, with each group of products that is convex or concave as squares."""
    if not any(formulas.is_a(slot, Product) for slot in terms):
        return terms
    for group in _groups(_pieces(formulas, terms)):
        slots = {slot for slot, *_ in group}
        products = [slot for slot in slots if formulas.is_a(slot, Product)]
        if products and (found := _completed(group, {})) is not None:
            sign, roots, rest = found
            formulas.note("a quadratic typed in pieces, read as a sum of squares", max(products))
            origin = formulas.atoms[max(products)].origin
            squares = scaled(formulas.make(Squares, roots, origin=origin), sign) if roots else {}
            others = {slot: value for slot, value in terms.items() if slot not in slots}
            terms = added(others, squares, rest)
    return terms


def square_roots(formulas: Formulas, terms: Sum) -> list[Sum] | None:
    """Sums whose squares add up to this one, if it is a quadratic that is never negative."""
    pieces = _pieces(formulas, terms)
    slots = {slot for slot, *_ in pieces}
    rest = {slot: value for slot, value in terms.items() if slot not in slots}
    if all(weight > 0 and left is right for _, weight, left, right in pieces) and not any(rest):
        roots = [scaled(left, weight**0.5) for _, weight, left, _ in pieces]
    elif pieces and (found := _completed(pieces, rest)) is not None and found[0] > 0:
        _, roots, rest = found
    else:
        return None
    if any(rest) or rest.get(0, 0.0) < 0:
        return None
    return roots + [scaled(ONE, value**0.5) for value in rest.values()]


def _pieces(formulas: Formulas, terms: Sum) -> list[_Piece]:
    pieces = []
    for slot, weight in terms.items():
        if formulas.is_a(slot, Product):
            left, right = formulas.atoms[slot].parts()
            pieces.append((slot, weight, left, right))
        elif formulas.is_a(slot, Squares, Quadratic):
            atom = formulas.atoms[slot]
            roots = atom.args
            if atom.kind is Quadratic:
                columns, matrix = _dense(roots)
                roots = _sparse(columns, split(atom.data[0])[0] @ matrix)
            pieces += [(slot, weight, root, root) for root in roots]
    return pieces


def _groups(pieces: list[_Piece]) -> list[list[_Piece]]:
    """Those that are tied by a variable, or belong to one atom."""
    links = as_rows([{**left, **right, slot: 1.0} for slot, _, left, right in pieces]).linear_part()
    size = links.count + links.col.max() + 1
    graph = sp.coo_array((np.ones(len(links.row)), (links.row, links.count + links.col)), shape=(size, size))
    groups: dict[int, list[_Piece]] = {}
    for label, piece in zip(connected_components(graph, directed=False)[1].tolist(), pieces, strict=False):
        groups.setdefault(label, []).append(piece)
    return list(groups.values())


def _completed(pieces: list[_Piece], linear: Sum) -> tuple[float, list[Sum], Sum] | None:
    """Complete the square: pieces + linear = sign * (the squares of some roots) + rest. None if it is indefinite."""
    sums = [linear, *(piece[2] for piece in pieces), *(piece[3] for piece in pieces)]
    width = len({0}.union(*sums))
    if max(len(sums), width) * width > _MOST_ENTRIES:
        return None
    columns, matrix = _dense(sums)
    left, right = np.split(matrix[1:], 2)
    left = left * np.array([piece[1] for piece in pieces])[:, None]
    form, gross = left.T @ right, np.abs(left.T) @ np.abs(right)
    form[0], gross[0] = form[0] + matrix[0], gross[0] + np.abs(matrix[0])
    form, gross = (form + form.T) / 2, (gross + gross.T) / 2
    form[np.abs(form) < ROUNDING * gross] = 0.0

    sign = -1.0 if form.diagonal()[1:].sum() < 0 else 1.0
    form *= sign
    scale = np.sqrt(form.diagonal()[1:])
    if not (used := scale > 0).any():
        return (
            None
            if form[1:, 1:].any()
            else (1.0, [], _sparse(columns, sign * np.r_[form[0, 0], 2 * form[0, 1:]][None])[0])
        )
    factor = split(form[1:, 1:])[0] * used
    factor = factor[factor.any(axis=1)]
    # `split` overlooks small negative eigenvalues. In a typed formula, they are meant.
    if not (np.abs(factor.T @ factor - form[1:, 1:]) <= PARALLEL * len(scale) * np.outer(scale, scale)).all():
        return None
    offset = np.linalg.lstsq((factor[:, used] / scale[used]).T, form[0, 1:][used] / scale[used])[0]
    roots = np.c_[offset, factor]
    rest = form[0] - offset @ roots
    rest[np.abs(rest) < PARALLEL * (gross[0] + np.abs(offset) @ np.abs(roots))] = 0.0
    rest[1:] *= 2
    return sign, _sparse(columns, roots), _sparse(columns, sign * rest[None])[0]


def _dense(sums: list[Sum]) -> tuple[Array, Array]:
    """The slots in use, the constant first, and the sums as a matrix on them."""
    rows = as_rows(sums)
    columns = np.union1d(rows.col, [0])
    matrix = np.zeros((rows.count, len(columns)))
    matrix[rows.row, columns.searchsorted(rows.col)] = rows.val
    return columns, matrix


def _sparse(columns: Array, matrix: Array) -> list[Sum]:
    return [dict(zip(columns[row != 0].tolist(), row[row != 0].tolist(), strict=True)) for row in matrix]
