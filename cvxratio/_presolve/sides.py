"""Which denominators may have their sign as their domain, so that it needs no proof.

Released programs rely on one convention: a denominator that is concave as typed, and is not inside a square or a norm,
counts only where it is positive. It is never the reason for "infeasible", because the other sides are then solved too.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .._reading.lowering import Lowered
from .._tape.layers import Abs, Layer
from .._tape.rows import Array
from .._tape.tape import Tape


def under_the_convention(tape: Tape, lowered: Lowered) -> Array:
    """On a tape as it was read, marks the ratios that it covers if their denominators are concave."""
    squared = tape.upstream(*(layer.main for layer in tape.layers if _takes_either_sign(layer)))
    covered = tape.is_ratio & ~squared
    for node, _, slots in tape.ratio_nodes() if lowered.graph.flattened else ():
        covered[slots] &= node.first not in lowered.graph.flattened
    return covered


def _takes_either_sign(layer: Layer) -> bool:
    """Is it a square, a norm or the like, which falls to its least value and then rises?"""
    if not (layer.has_curvature and layer.convex) or layer.restricts_main:
        return False
    rises, falls = layer.trend((np.full(layer.main.count, -np.inf), np.full(layer.main.count, np.inf)))
    return isinstance(layer, Abs) or not np.any(rises | falls)


def carried_over(old: Tape, assumed: Array, unsettled: Array, new: Tape) -> Array:
    """Marks the ratios of a rewritten tape whose denominators are positive because those of the old tape were."""
    if not unsettled.any():  # a rewrite divides only by an old denominator, or by what an atom's domain makes positive
        return new.is_ratio

    def names(tape: Tape) -> Iterator[tuple[tuple[int, int], int]]:
        for node, entries, slots in tape.ratio_nodes():
            yield from zip(((node.first, entry) for entry in entries.tolist()), slots.tolist(), strict=True)

    kept, marked = {name for name, slot in names(old) if assumed[slot]}, np.zeros(new.width, dtype=bool)
    marked[[slot for name, slot in names(new) if name in kept]] = True
    return marked & new.is_ratio


def other_sides(sides: Array) -> Iterator[Array]:
    """Every other choice of the signs that are not zero, beginning with all of them reversed."""
    slots = sides.nonzero()[0]
    for factors in product((-1, 1), repeat=len(slots)):
        if -1 in factors:
            other = sides.copy()
            other[slots] *= factors
            yield other
