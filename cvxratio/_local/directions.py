"""Rays on which to look for a start, in models with squares on the wrong side."""

from collections.abc import Callable

import numpy as np

from .._model.model import Model
from .._model.points import Point, evaluate, row_violations
from .._scaling.sizes import usable
from .._settings import VANISHING
from .._tape.layers import Norm, Squares
from .._tape.rows import Array, uneven

_LENGTHS = 3.0 * 0.5 ** np.arange(12)  # in sizes


def matched_filters(model: Model, shares: Callable[[Array], Array], generator: np.random.Generator | None) -> Array:
    """A move that raises each nonconvex sum of squares. `shares` sets its length for each, from its slope.

    Without a generator, the phases are the same on every call.
    """
    tape = model.tape
    move = np.zeros(tape.width)
    for layer in tape.layers:
        if isinstance(layer, Squares | Norm) and (chosen := model.nonconvex_atoms[layer.out]).any():
            rows = layer.main.where(chosen[layer.group][layer.main.row] & (layer.main.col > 0))
            weights = 1 + uneven(rows.count) / 2 if generator is None else generator.normal(size=rows.count)
            squares = rows.sum_terms(rows.val**2)
            slopes, lengths = (np.sqrt(np.bincount(layer.group, factor * squares)) for factor in (1, weights**2))
            move += rows.weighted_sum(weights * (shares(slopes) / usable(lengths))[layer.group], tape.width)
    return move[: tape.inputs]


def has_silent_gain(model: Model, z: Array) -> bool:
    """Has a descent switched off one of several gains? It cannot switch it on again, because zero is stationary."""
    gains = z[model.nonconvex_atoms & model.tape.made_by(Squares)]
    return bool(len(gains) and gains.min() < VANISHING * gains.max())


def farthest_admissible(model: Model, base: Array, direction: Array) -> Point | None:
    """A point of the ray that meets the convex constraints, near their boundary or a few sizes out."""
    for length in _LENGTHS:
        z = model.tape.evaluate(base + length * direction)
        if not row_violations(model, z)[~model.is_soft].any() and (point := evaluate(model, z)).admissible:
            return point
    return None
