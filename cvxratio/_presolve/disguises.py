"""Ratios that are convex or concave in disguise, and so need no linearising and no branching."""

import numpy as np

from .._model.model import Disguises
from .._tape.layers import Squares
from .._tape.rows import Array, Rows, multiples
from .._tape.tape import Tape


def find_disguises(tape: Tape, f: Rows, h: Rows, candidates: Array) -> Disguises:
    """Find f = offset * h + sign * (squares + a constant that is not negative)."""
    squared = np.zeros(tape.width, dtype=bool)
    for layer in tape.layers:
        if isinstance(layer, Squares):
            curved = layer.group[layer.main.any_term(layer.main.col >= tape.inputs)]
            squared[layer.out] = np.bincount(curved, None, layer.count) == 0
    in_squares = squared[f.col]
    rest = f.where(~in_squares)
    offset = multiples(rest, h)
    constant = rest.constants() - offset * h.constants()
    up = f.any_term(in_squares & (f.val > 0)) | (constant > 0)
    down = f.any_term(in_squares & (f.val < 0)) | (constant < 0)
    ratio = (candidates & np.isfinite(offset) & ~(up & down)).nonzero()[0]

    nonzero = constant[ratio].nonzero()[0]
    roots, owners = [Rows.fixed(np.sqrt(np.abs(constant[ratio][nonzero])))], [nonzero]
    squares = f.where(in_squares).take(ratio)
    for layer in tape.layers:
        terms = squares.where((squares.col >= layer.out.start) & (squares.col < layer.out.stop))
        if len(terms.col) and isinstance(layer, Squares):
            rows, term = layer.roots(terms.col - layer.out.start)
            roots.append(rows.times(np.sqrt(np.abs(terms.val))[term]))
            owners.append(terms.row[term])
    sign = np.where(down, -1.0, np.where(up, 1.0, 0.0))[ratio]
    return Disguises(ratio, sign, offset[ratio], Rows.stack(roots), np.concatenate(owners))
