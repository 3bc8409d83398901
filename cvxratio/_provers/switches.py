"""A tighter cone for a norm of variables that booleans switch off, as when a portfolio may hold only a few assets.

Write t**2 = |G w|**2 + sum(D * w**2). Where z = 0 forces w = 0, w**2 equals w**2 / z, which is much larger at a
fractional z (Frangioni and Gentile). To keep that convex, z is multiplied by t, and so is each row on the z alone.
"""

import numpy as np

from .._convex.region import Region
from .._model.model import Model
from .._tape.intervals import Box
from .._tape.layers import Norm
from .._tape.rows import Array, Rows

_FEWEST, _MOST = 4, 300  # variables in the norm
_SHARE = 0.999  # of the largest diagonal that can be taken out
_LEAST_EIGENVALUE = 1e-3  # beside a unit diagonal; with less there is nothing to gain


def add_switched_norms(region: Region, model: Model, wanted: Array) -> tuple[Array, Box]:
    """Returns the wanted slots that still need their usual cones, and the ranges of all the region's slots."""
    wanted, box, switch = wanted.copy(), model.box.copy(), _switches(model)
    for layer in model.tape.layers:
        for k in wanted[layer.out].nonzero()[0] if isinstance(layer, Norm) and switch.any() else ():
            slot, rows = layer.slots[k], layer.members(np.array([k]))[0]
            w = np.unique(rows.col)
            if not (switch[w].all() and _FEWEST <= len(w) <= _MOST and box.upper[slot] < np.inf):
                continue
            A = rows.matrix(model.tape.width)[:, w].toarray()
            lengths = np.linalg.norm(A, axis=0)
            values, vectors = np.linalg.eigh((A / lengths).T @ (A / lengths))
            if values[0] > _LEAST_EIGENVALUE:
                G = np.linalg.qr(np.sqrt(values - _SHARE * values[0])[:, None] * vectors.T, mode="r") * lengths
                _add_cones(region, model, slot, w, switch[w], G, np.sqrt(_SHARE * values[0]) * lengths)
                added = len(region.size) - len(box.lower)  # each lies between zero and the norm
                box = Box(np.pad(box.lower, (0, added)), np.r_[box.upper, np.full(added, box.upper[slot])])
                wanted[slot] = False
    return wanted, box


def _add_cones(region: Region, model: Model, slot: int, w: Array, z: Array, G: Array, roots: Array) -> None:
    size, most = region.size[slot], model.box.upper[slot]
    booleans, own = np.unique(z, return_inverse=True)
    products, parts = region.fresh(np.full(len(booleans), size)), region.fresh(np.full(len(w) + 1, size))
    t, tz, on = Rows.of(np.full(len(booleans), slot)), Rows.of(products), Rows.of(booleans, most)

    times_t = np.zeros(model.tape.width, dtype=np.int64)
    times_t[0], times_t[booleans] = slot, products
    rows = model.linear_rows
    rows = rows.take((~rows.any_term(times_t[rows.col] == 0) & rows.any_term(rows.col > 0)).nonzero()[0])
    multiplied = Rows(rows.count, rows.row, times_t[rows.col], rows.val)
    total = Rows.of(np.array([slot])) - Rows.of(parts).moved(0 * parts, 1)
    region.linear(Rows.stack([t - tz, on - tz, (tz - t - on).plus(most), multiplied, total]))

    region.rotated(Rows.of(products[own], 1 / size), Rows.of(parts[1:], 1 / size), Rows.of(w, roots / size))
    row, col = G.nonzero()
    tails = Rows(len(G), row, w[col], G[row, col] / size)
    region.rotated(Rows.of(np.array([slot]), 1 / size), Rows.of(parts[:1], 1 / size), tails, 0 * w)


def _switches(model: Model) -> Array:
    """For each slot, a boolean whose zero forces it to zero; 0 if there is none."""
    n, box, rows = model.tape.inputs, model.box, model.linear_rows.tidy()
    is_boolean = model.tape.integer & (box.lower[:n] >= 0) & (box.upper[:n] <= 1)
    links = (rows.sum_terms(rows.col >= 0) == 2) & ~rows.any_term(rows.col == 0)
    links &= rows.sum_terms(is_boolean[rows.col]) == 1
    terms = rows.where(links[rows.row])
    z, w = terms.where(is_boolean[terms.col]), terms.where(~is_boolean[terms.col])
    from_above, from_below = np.zeros((2, model.tape.width), dtype=np.int64)
    from_above[w.col[w.val < 0]], from_below[w.col[w.val > 0]] = z.col[w.val < 0], z.col[w.val > 0]
    return np.where((box.lower >= 0) | (from_below == from_above), from_above, 0)
