"""Linear maps that take a cone onto itself, and bring the entries of each single cone near 1."""

import numpy as np

from .._tape.cones import Cone, off_diagonals, split_heads
from .._tape.rows import Array, Rows
from .sizes import usable


def balancing(cone: Cone, size: Array) -> Rows:
    """The map, as rows on the cone's own rows. `size` is that of each slot."""
    entries, every = cone.rows.magnitude(size), np.arange(cone.rows.count)
    unit = usable(entries)
    if cone.kind == "soc":
        unit = usable(np.maximum.reduceat(entries, cone.shape.cumsum() - cone.shape)).repeat(cone.shape)
    elif cone.kind == "rotated":
        first, tails, owner = split_heads(cone.kind, cone.shape)
        unit[tails] = np.sqrt(unit[first] * unit[first + 1])[owner]
    elif cone.kind == "psd":
        beside, first, second = off_diagonals(cone.shape)
        unit[beside] = np.sqrt(unit[first] * unit[second])
    elif cone.kind == "pow":
        unit[2::3] = unit[::3] ** cone.shape * unit[1::3] ** (1 - cone.shape)
    elif cone.kind == "exp":  # dividing z by k takes y * log(k) from x
        unit[::3] = unit[1::3]
        shift = Rows(len(every), every[::3], every[1::3], np.log(unit[1::3] / unit[2::3]) / unit[1::3])
        return Rows.of(every, 1 / unit) + shift
    return Rows.of(every, 1 / unit)
