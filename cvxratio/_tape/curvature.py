"""The rules of DCP, with a ratio counted as having the curvature of its numerator."""

import numpy as np

from .layers import Interval, Layer, Ratio
from .rows import Array, Rows


class Curvature:
    """What each slot counts as. Filled in layer by layer, from the variables up."""

    def __init__(self, width: int) -> None:
        self.convex, self.concave, self.affine = (np.ones(width, dtype=bool) for _ in range(3))
        self.trends: list[tuple[Array, Array]] = []

    def of(self, rows: Rows) -> tuple[Array, Array, Array]:
        """Is each row convex, concave, affine?"""
        curved = ~self.affine[rows.col]
        if not curved.any():
            yes = np.ones(rows.count, dtype=bool)
            return yes, yes, yes
        up, convex, concave = rows.val > 0, self.convex[rows.col], self.concave[rows.col]
        return (
            ~rows.any_term(~np.where(up, convex, concave)),
            ~rows.any_term(~np.where(up, concave, convex)),
            ~rows.any_term(curved),
        )

    def name(self, rows: Rows) -> str:
        convex, concave, affine = (flags.all() for flags in self.of(rows))
        if not rows.col.any():
            return "constant"
        return "affine" if affine else "convex" if convex else "concave" if concave else "neither convex nor concave"

    def add(self, layer: Layer, main_range: Interval) -> None:
        none = np.zeros(layer.main.count, dtype=bool)
        rising, falling = (none | flags for flags in layer.trend(main_range))
        self.trends.append((rising, falling))
        convex, concave, affine = self.of(layer.main)
        second = self.of(layer.second)
        if isinstance(layer, Ratio):
            regular = second[0] | second[1]
            self.convex[layer.out], self.concave[layer.out] = convex & regular, concave & regular
            self.affine[layer.out] = affine & second[2]
            return
        same, opposite = (convex, concave) if layer.convex else (concave, convex)
        fits = np.bincount(layer.group, ~(affine | (same & rising) | (opposite & falling)), layer.count) == 0
        if layer.second.count:
            fits &= second[1] & layer.has_curvature
        self.convex[layer.out], self.concave[layer.out] = fits & layer.convex, fits & (not layer.convex)
        self.affine[layer.out] = False
