"""A model on a half-line. Constants survive there at any distance, where a point's coordinates would lose them."""

from dataclasses import replace

import numpy as np

from .curvature import Curvature
from .intervals import Box
from .rows import Array, Rows
from .tape import Tape


def on_line(tape: Tape, base: Array, direction: Array) -> Tape:
    """The model at base + t * direction, with t >= 0 in slot 1. An atom that is affine there is written out."""
    start, slope = (np.pad(part, (0, tape.width - tape.inputs)) for part in (base, direction))
    is_affine = np.arange(tape.width) < tape.inputs
    for layer in tape.layers:
        a, b = ((rows.dot_cancelled(start), rows.dot_cancelled(slope)) for rows in (layer.main, layer.second))
        found = layer.on_ray(a, b)
        is_affine[layer.out] = np.isfinite(found).all(axis=0) & ~layer.depends_on(~is_affine)
        start[layer.out], slope[layer.out] = np.where(is_affine[layer.out], found, 0.0)

    def change(rows: Rows) -> Rows:
        slopes = Rows.of(np.ones(rows.count, dtype=np.int64), rows.dot_cancelled(slope))
        return rows.where(~is_affine[rows.col]).plus(rows.dot_cancelled(start)) + slopes

    return replace(tape.rewritten(change), integer=np.zeros(tape.inputs, dtype=bool))


def are_concave(line: Tape, rows: Rows) -> Array:
    """Marks the rows that are concave in t by the rules of DCP."""
    box, curvature = Box.everything(line.width), Curvature(line.width)
    box.lower[1] = 0.0
    for layer in line.layers:
        box.forward(layer)
        curvature.add(layer, box.range_of(layer.main))
    return curvature.of(rows)[1] & ~rows.any_term(line.downstream(line.is_ratio)[rows.col])
