"""Clear the ratios from constraints that compare them with a constant: f / h <= c is f - c h <= 0."""

import numpy as np

from .._model.model import Limits
from .._tape.curvature import Curvature
from .._tape.layers import Layer, Max, Ratio
from .._tape.rows import Array, Rows, as_round_numbers, single_slots
from .._tape.tape import Tape
from .._verify.tolerances import EPSILON, ROUNDING


def clear_ratios(
    tape: Tape, limits: Limits, fractional: Array, equal: bool = False, curvature: Curvature | None = None
) -> Limits:
    """Equivalent rows, with each limit on a ratio pushed through maxima and rising functions onto f and h.

    `fractional` marks the slots that depend on a ratio. Given the `curvature`, a limit stays as it is
    where its constant has the sign that would bend the denominator the wrong way.
    """
    if not fractional[limits.rows.col].any():
        return limits
    for layer in reversed(tape.layers):
        slot, a, b = single_slots(limits.rows)
        here = ((slot >= layer.out.start) & (slot < layer.out.stop) & fractional[slot]).nonzero()[0]
        if len(here) and curvature is not None and isinstance(layer, Ratio):
            convex, concave, _ = curvature.of(layer.second.take(slot[here] - layer.out.start).times(b[here]))
            here = here[concave | ~convex | (b[here] == 0)]
        if not len(here) or (equal and not isinstance(layer, Ratio)):
            continue
        pushed = _push(layer, slot[here] - layer.out.start, a[here], b[here])
        if pushed is not None:
            rows, parent, gain = pushed
            parent = here[parent]
            cleared = limits.cleared.take(parent)
            if isinstance(layer, Ratio):
                cleared += Rows.of(slot[parent])
            rest = np.setdiff1d(np.arange(len(slot)), parent)
            new = Limits(
                (rows if equal else _eased(rows, tape)).tidy(),
                limits.origin[parent],
                limits.gain[parent] * gain,
                cleared,
            )
            limits = Limits.stack([limits.take(rest), new])
    return limits


def split_maxima(tape: Tape, limits: Limits) -> Limits:
    """A limit on a maximum of affine rows is one on each of them. Apart, each is scaled in its own units."""
    plain = np.zeros(tape.width, dtype=bool)
    for layer in tape.layers:
        if isinstance(layer, Max):
            plain[layer.out] = np.bincount(layer.group, layer.main.any_term(layer.main.col >= tape.inputs)) == 0
    return clear_ratios(tape, limits, plain)


def _eased(rows: Rows, tape: Tape) -> Rows:
    """A row of integers gets back what its constants lose by cancelling, as it does when it is read."""
    if not tape.integer.any():
        return rows
    is_whole, net = np.pad(tape.integer, (0, tape.width - tape.inputs)), rows.constants()
    lost = rows.with_values(np.abs(rows.val)).constants() - np.abs(net)
    return rows.plus(EPSILON * lost * (net != net.round()) * ~rows.any_term((rows.col > 0) & ~is_whole[rows.col]))


def _push(layer: Layer, entry: Array, a: Array, b: Array) -> tuple[Rows, Array, Array | float] | None:
    """Rows on the arguments that say a * output + b >= 0, the limit that each stands for, and its gain."""
    if isinstance(layer, Ratio):
        rows = layer.main.take(entry).times(a) + layer.second.take(entry).times(b)
        terms, rows = rows.with_values(np.abs(rows.val)).merged(), rows.merged()
        rows = rows.with_values(as_round_numbers(rows.val, terms.val))  # n / (n + 1) >= 0.99999 is met by 99,999
        return rows.where(np.abs(rows.val) > ROUNDING * terms.val), np.arange(len(entry)), 1.0  # the rest is rounding
    if isinstance(layer, Max):
        upper_limits = (a < 0).nonzero()[0]
        rows, owner = layer.members(entry[upper_limits])
        parent = upper_limits[owner]
        return rows.times(a[parent]).plus(b[parent]), parent, 1.0
    if (inverse := layer.inverse(-b / a)) is None:
        return None
    parent = np.isfinite(inverse[0]).nonzero()[0]
    return layer.members(entry[parent])[0].plus(-inverse[0][parent]).times(a[parent]), parent, inverse[1][parent]
