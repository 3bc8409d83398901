"""The rows of `problem.ratios`."""

import numpy as np

from .._convex.solver import Solvers
from .._presolve.preparation import Preparation
from .._reading.text import show
from .._tape.tape import arguments
from ..result import RatioRow


@np.errstate(all="ignore")
def ratio_rows(preparation: Preparation) -> list[RatioRow]:
    preparation.require_values()
    compiled, tape = preparation.read(Solvers())
    z, (f, h) = compiled.point(), np.zeros((2, tape.width))
    z = np.pad(z, (0, tape.width - len(z)))
    for layer in tape.layers:
        a, b = arguments(layer, z)
        if tape.is_ratio[layer.out].any():  # as in the paper, a denominator is positive
            a, b = f[layer.out], h[layer.out] = np.where(b < 0, -a, a), np.abs(b)
        z[layer.out] = layer.value(a, b)
    rows = []
    for node, entries, slots in tape.ratio_nodes():
        text, shape = show(node.source), node.source.shape if node.source.size == node.count else (node.count,)
        for entry, slot in zip(entries, slots, strict=True):
            name = f"({text})[{', '.join(map(str, np.unravel_index(entry, shape)))}]" if node.count > 1 else text
            numbers = f[slot], h[slot], f[slot] / h[slot], 1 / h[slot]
            rows.append(RatioRow(name, *(None if np.isnan(number) else float(number) for number in numbers)))
    return rows
