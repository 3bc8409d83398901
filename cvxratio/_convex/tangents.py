"""Rows that tie slots to the tangents of their atoms."""

import numpy as np

from .._settings import SOLVER_TOLERANCE
from .._tape.rows import Array, Rows
from .._tape.tape import Tape, arguments


def tangent_rows(tape: Tape, chosen: Array, z: Array, size: Array) -> Rows:
    """Each is zero where a chosen slot equals its first-order model at z, in the atom's own arguments."""
    parts = []
    for layer in tape.layers:
        if len(outputs := chosen[layer.out].nonzero()[0]):
            a, b = arguments(layer, z)
            # At the edge of its domain, a root has no tangent.
            near = np.maximum(a, SOLVER_TOLERANCE * layer.main.magnitude(size)) if layer.restricts_main else a
            main, second = (np.nan_to_num(it, posinf=0, neginf=0) for it in layer.slopes(near, b, z[layer.out]))
            members = chosen[layer.out][layer.group][layer.main.row]
            change = layer.main.where(members).times(main).moved(layer.group, layer.count)
            if layer.second.count:
                change = change + layer.second.times(second)
            parts.append((change.plus(z[layer.out] - change.dot(z)) - Rows.of(layer.slots)).take(outputs))
    return Rows.stack(parts).merged()
