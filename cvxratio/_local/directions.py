"""Rays on which to look for a start, in models with squares on the wrong side."""

import numpy as np

from .._model.model import Model
from .._model.points import Point, evaluate
from .._scaling.sizes import usable
from .._tape.layers import Norm, Squares
from .._tape.rows import Array, uneven

_LONGEST, _SHRINKING, _SHRINKS = 3.0, 0.25, 6  # in sizes; and how the step is cut until it is admissible
_BISECTIONS = 4


def matched_filters(model: Model, generator: np.random.Generator | None) -> Array:
    """A move of the inputs that raises each bent sum of squares, by equal lengths or by random ones."""
    tape = model.tape
    move = np.zeros(tape.width)
    for layer in tape.layers:
        if isinstance(layer, Squares | Norm) and (chosen := model.bent[layer.out]).any():
            rows = layer.main.where(chosen[layer.group][layer.main.row] & (layer.main.col > 0))
            weights = 1 + uneven(rows.count) / 2 if generator is None else generator.normal(size=rows.count)
            lengths = np.sqrt(np.bincount(layer.group, weights**2 * rows.sum_terms(rows.val**2)))
            shares = np.ones(layer.count) if generator is None else generator.exponential(size=layer.count)
            move += rows.weighted_sum(weights * (shares / usable(lengths))[layer.group], tape.width)
    return move[: tape.inputs]


def farthest_admissible(model: Model, base: Array, direction: Array) -> Point | None:
    """A point of the ray that meets the convex constraints, near their boundary or a few sizes out."""
    outside = None
    for length in _LONGEST * _SHRINKING ** np.arange(_SHRINKS):
        if (point := evaluate(model, base + length * direction)).admissible:
            break
        outside = length
    else:
        return None
    for _ in range(_BISECTIONS if outside is not None else 0):
        middle = np.sqrt(length * outside)
        if (trial := evaluate(model, base + middle * direction)).admissible:
            point, length = trial, middle
        else:
            outside = middle
    return point
