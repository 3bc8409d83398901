"""Find the phases that a model leaves free, as that of a beam is if only moduli such as |h @ w| see it."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._model.model import Phases
from .._tape.layers import Abs, Layer, Norm, Quadratic, Squares
from .._tape.rows import NO_INDEX, Array, Rows, uneven
from .._tape.tape import Tape
from .._verify.tolerances import PARALLEL


def free_phases(tape: Tape, quarter_turn: Rows, nonconvex: Array) -> Phases | None:
    """The groups of variables that the model cannot tell from their rotations.

    `quarter_turn` multiplies the complex inputs by 1j, and has an empty row for each real one.
    """
    if not any(nonconvex[layer.out].any() for layer in tape.layers if _is_modulus(layer)):
        return None
    n = tape.inputs
    roots, owner = moduli(tape)
    linear = ~roots.any_term((roots.col == 0) | (roots.col >= n))
    others = [tape.objective, tape.inequalities, tape.equalities, *(part.rows for part in tape.memberships)]
    others += [rows for layer in tape.layers if not _is_modulus(layer) for rows in (layer.main, layer.second)]
    fixed = np.zeros(tape.width, dtype=bool)
    for rows in (*others, roots.where(~linear[roots.row])):
        fixed[rows.col] = True
    roots = roots.where(linear[roots.row])
    is_complex = quarter_turn.any_term(quarter_turn.col > 0)
    fixed[_sensitive(roots, owner, quarter_turn, is_complex)] = True

    group = _groups(roots, quarter_turn)
    size, complex_members = np.bincount(group), np.bincount(group, is_complex)
    free = (np.bincount(group, fixed[:n] | tape.integer) == 0) & ((complex_members == 0) | (complex_members == size))

    # An atom can fix a group's phase if it is one real row of that group, or the two parts of one complex row.
    row_group = np.full(roots.count, -1)
    row_group[roots.row] = group[roots.col]
    used = (((row_group >= 0) | ~linear) & nonconvex[owner]).nonzero()[0]
    chosen: dict[int, int] = {}
    for members in np.split(used, np.diff(owner[used]).nonzero()[0] + 1) if len(used) else ():
        own = int(row_group[members[0]])
        if own >= 0 and free[own] and row_group[members].tolist() == [own] * (2 if complex_members[own] else 1):
            chosen.setdefault(own, members[0])
    order = [
        *chosen,
        *(own for own in np.unique(row_group[row_group >= 0]).tolist() if free[own] and own not in chosen),
    ]
    if not order:
        return None
    number, first = np.full(len(size), -1), np.array(list(chosen.values()), dtype=np.int64)
    number[order] = np.arange(len(order))
    # Up to its sign, an atom's second row is its first one times 1j. Taking it so settles that sign.
    real = roots.take(first)
    return Phases(owner[first], real, -quarter_turn.mixed_by(real).tidy(), number[group], quarter_turn)


def _is_modulus(layer: Layer) -> bool:
    return isinstance(layer, Squares | Norm) or (isinstance(layer, Abs) and layer.main.count == 2 * layer.count)


def moduli(tape: Tape) -> tuple[Rows, Array]:
    """The rows whose absolute values the model sees, and the slot that each feeds, in the order of the slots."""
    parts, owners = [], [NO_INDEX]
    for layer in filter(_is_modulus, tape.layers):
        every = np.arange(layer.count)
        rows, owner = layer.roots(every) if isinstance(layer, Quadratic) else layer.members(every)
        if isinstance(layer, Abs):  # each row comes with its negative
            rows, owner = rows.take(2 * every), every
        parts.append(rows)
        owners.append(layer.slots[owner])
    return Rows.stack(parts), np.concatenate(owners)


def _groups(roots: Rows, quarter_turn: Rows) -> Array:
    """A label for each input. Those in one row go together, as do the two parts of a complex number."""
    leader = np.zeros(roots.count, dtype=np.int64)
    leader[roots.row] = roots.col
    first, second = np.r_[roots.col, quarter_turn.row], np.r_[leader[roots.row], quarter_turn.col]
    graph = sp.coo_array((np.ones(len(first)), (first, second)), shape=(quarter_turn.count,) * 2)
    return connected_components(graph, directed=False)[1]


def _sensitive(roots: Rows, owner: Array, quarter_turn: Rows, is_complex: Array) -> Array:
    """The complex inputs at which some atom's matrix A'A does not commute with the turn J.

    Each atom gets a copy of the inputs, in units that give its matrix a unit diagonal, and tests A'A J x = J A'A x.
    """
    n, terms = quarter_turn.count, roots.where(is_complex[roots.col])
    partner, sign = np.zeros(n, dtype=np.int64), np.zeros(n)
    partner[quarter_turn.row], sign[quarter_turn.row] = quarter_turn.col, quarter_turn.val
    pairs, pair = np.unique(owner[terms.row] * n + np.minimum(terms.col, partner[terms.col]), return_inverse=True)
    unit = np.sqrt(np.bincount(pair, terms.val**2))[pair]
    copies = Rows(terms.count, terms.row, 2 * pair + (sign[terms.col] > 0), terms.val / unit)

    def gram(x: Array) -> Array:
        return copies.weighted_sum(copies.dot(x.view(float)), 2 * len(x)).view(complex)

    probe = (uneven(2 * len(pairs)) + np.sin(np.arange(2.0 * len(pairs)) ** 2)).view(complex)
    gross = np.bincount(pair, np.abs(copies.val) * copies.magnitude(np.abs(probe).repeat(2))[copies.row], len(pairs))
    return (pairs % n)[np.abs(gram(1j * probe) - 1j * gram(probe)) > PARALLEL * gross]
