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
    bend, is_affine = np.zeros(tape.width), np.arange(tape.width) < tape.inputs
    is_quadratic = is_affine.copy()  # such a slot is start + slope * t + bend * t**2
    for layer in tape.layers:
        a, b = ((rows.dot_cancelled(start), rows.dot_cancelled(slope)) for rows in (layer.main, layer.second))
        found, has_affine_arguments = layer.on_ray(a, b), ~layer.depends_on(~is_affine)
        is_quadratic[layer.out] = is_affine[layer.out] = np.isfinite(found).all(axis=0) & has_affine_arguments
        if layer.is_quadratic:
            terms = layer.polynomial_on_ray(a, b)
            found, is_quadratic[layer.out] = terms[:2], has_affine_arguments
            bend[layer.out] = np.where(has_affine_arguments, terms[2], 0.0)
        start[layer.out], slope[layer.out] = np.where(is_quadratic[layer.out], found, 0.0)

    def change(rows: Rows) -> Rows:
        """Squares are written out only where their bends cancel, as in x**2 == y**2."""
        is_flat = rows.dot_cancelled(bend) == 0
        is_written = is_affine[rows.col] | (is_quadratic[rows.col] & is_flat[rows.row])
        written = rows.where(is_written)
        slopes = Rows.of(np.ones(rows.count, dtype=np.int64), written.dot_cancelled(slope))
        return rows.where(~is_written).plus(written.dot_cancelled(start)) + slopes

    return replace(tape.rewritten(change), integer=np.zeros(tape.inputs, dtype=bool))


def are_concave(line: Tape, rows: Rows) -> Array:
    """Marks the rows that are concave in t by the rules of DCP."""
    box, curvature = Box.everything(line.width), Curvature(line.width)
    box.lower[1] = 0.0
    for layer in line.layers:
        box.forward(layer)
        curvature.add(layer, box.range_of(layer.main))
    return curvature.of(rows)[1] & ~rows.any_term(line.downstream(line.is_ratio)[rows.col])
