"""The curvature that the modelling rule demands of each slot."""

from dataclasses import dataclass

import numpy as np

from .._tape.curvature import Curvature
from .._tape.layers import Product, Ratio
from .._tape.rows import Array, Rows
from .._tape.tape import Tape

NOBODY = -1


@dataclass
class Demands:
    """Which slots must count as convex and which as concave, and who asks for it.

    The asker is NOBODY, 2 * slot for a main argument of that slot, 2 * slot + 1 for its second
    argument, or -2 - i for row i of the roots.
    """

    convex: Array
    concave: Array
    broken: list[tuple[int, bool]]  # slots that cannot meet a demand, and whether it was for convexity

    def ask(self, rows: Rows, convex: Array, concave: Array, asker: Array) -> None:
        up, who = rows.val > 0, asker[rows.row]
        convex, concave = convex[rows.row], concave[rows.row]
        for asked, wanted in (
            (self.convex, np.where(up, convex, concave)),
            (self.concave, np.where(up, concave, convex)),
        ):
            asked[rows.col[wanted]] = who[wanted]


def find_demands(tape: Tape, curvature: Curvature, roots: Rows, convex: Array, concave: Array) -> Demands:
    """Pass the demands on the root rows down to every slot."""
    demands = Demands(np.full(tape.width, NOBODY), np.full(tape.width, NOBODY), [])
    demands.ask(roots, convex, concave, -2 - np.arange(roots.count))
    for layer, (rising, falling) in zip(reversed(tape.layers), reversed(curvature.trends), strict=True):
        convex, concave = demands.convex[layer.out] != NOBODY, demands.concave[layer.out] != NOBODY
        if isinstance(layer, Ratio):
            demands.ask(layer.main, convex, concave, 2 * layer.slots)
            side, used = denominator_side(curvature, layer.second, convex), convex | concave
            demands.ask(layer.second, used & (side >= 0), used & (side <= 0), 2 * layer.slots + 1)
            demands.broken += [(slot, True) for slot in layer.slots[convex & concave & (side != 0)]]
            continue
        if isinstance(layer, Product):
            demands.broken += [
                (slot, wanted)
                for slot, wanted in zip(layer.slots[convex | concave], convex[convex | concave], strict=True)
            ]
            continue
        used, wrong = (convex, concave) if layer.convex else (concave, convex)
        demands.broken += [(slot, not layer.convex) for slot in layer.slots[wrong]]
        used_rows = used[layer.group]
        same, opposite = used_rows & ~falling, used_rows & ~rising
        demands.ask(layer.main, *((same, opposite) if layer.convex else (opposite, same)), 2 * layer.slots[layer.group])
        if layer.second.count:
            demands.ask(layer.second, np.zeros_like(used), used, 2 * layer.slots + 1)
    return demands


def denominator_side(curvature: Curvature, denominators: Rows, minimised: Array) -> Array:
    """1 for a convex denominator, -1 for a concave one, 0 for an affine one. If it is neither: what it should be."""
    convex, concave, affine = curvature.of(denominators)
    return np.where(affine, 0, np.where(convex == concave, np.where(minimised, -1, 1), np.where(convex, 1, -1)))
