"""The lines of `explain()` that say how each term of a model is treated."""

from typing import Any

import numpy as np

from .._presolve.checker import Checked
from .._presolve.monotonicity import without_envelope
from .._tape.layers import Product
from .._tape.rows import Array, Rows
from .._tape.tape import Tape


def by_source(tape: Tape, chosen: Array) -> list[tuple[Any, Array]]:
    """The user's expressions in the order in which they were read, each with its chosen slots."""
    found: dict[int, tuple[int, Any, list[int]]] = {}
    first = tape.inputs
    for node, entries in tape.nodes:
        if len(slots := first + chosen[first : first + len(entries)].nonzero()[0]):
            found.setdefault(id(node.source), (node.first, node.source, []))[2].extend(slots.tolist())
        first += len(entries)
    return [(source, np.array(slots)) for _, source, slots in sorted(found.values(), key=lambda it: it[0])]


def describe_ratios(checked: Checked, slots: Array) -> list[str]:
    model, curvature = checked.model, checked.describer.curvature
    ratios = model.ratios
    members = ratios.slots.searchsorted(slots)
    f, h = ratios.f.take(members), ratios.h.take(members)
    lower, upper = model.box.range_of(f)
    f_sign = (
        "nonnegative" if (lower >= 0).all() else "nonpositive" if (upper <= 0).all() else "not known to keep one sign"
    )
    h_sign = "positive" if not checked.doubtful[slots].any() else "NOT positive"
    convex, concave, exact = ratios.convex[members], ratios.concave[members], model.exact[members]
    of_rows = Rows.stack([model.inequalities.cleared, model.equalities.cleared])
    cleared, nonconvex = np.isin(slots, of_rows.col), np.isin(slots, of_rows.col[model.is_soft[of_rows.row]])
    notes = {
        "negative denominator, so both parts are negated": checked.flipped[slots],
        "must count as convex (it is minimised)": convex & ~concave,
        "must count as concave (it is maximised)": concave & ~convex,
        "must count as affine": convex & concave,
        "convex in disguise: solved exactly, with no branching": exact & convex,
        "concave in disguise: solved exactly, with no branching": exact & ~convex,
        "compared with a constant: multiplied out into a convex constraint": cleared & ~nonconvex,
        "compared with a constant: multiplied out, which is exact": nonconvex,
        "nonconvex: a local step linearises it": (convex | concave) & ~exact,
        "exact: it has been rewritten away, and only its denominator must stay positive": ~(convex | concave | cleared),
    }
    lines = [f"  numerator:   {curvature.name(f)}, {f_sign}", f"  denominator: {curvature.name(h)}, {h_sign}"]
    return lines + _applicable(notes)


def atoms_in_use(checked: Checked) -> Array:
    """Marks the slots, other than ratios, of a model beyond the rule that something depends on."""
    model = checked.model
    used = model.tape.upstream(model.tape.objective, model.constraint_rows)
    return used & ~model.tape.is_ratio & bool(checked.faults)


def describe_atoms(checked: Checked, slots: Array) -> list[str]:
    model = checked.model
    nonconvex, is_product = model.nonconvex_atoms[slots], model.tape.made_by(Product)[slots]
    unbounded = np.isin(slots, without_envelope(model.tape, model.nonconvex_atoms))
    notes = {
        "exact: it curves the way that the model needs": ~nonconvex,
        "a product: a local step linearises it": nonconvex & is_product,
        "on the wrong side: a local step linearises it": nonconvex & ~is_product & ~unbounded,
        "on the wrong side, and without an envelope, so there can be no proof": unbounded,
    }
    return _applicable(notes)


def _applicable(notes: dict[str, Array]) -> list[str]:
    return [
        f"  {note}" + ("" if flags.all() else f" ({flags.sum()} of them)")
        for note, flags in notes.items()
        if flags.any()
    ]
