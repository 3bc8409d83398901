"""The passes that take a model from its reading to the form that is solved. Each ends with a check."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Protocol

import numpy as np

from .._model.model import Model
from .._reading.variables import Layout
from .._scaling import coordinates
from .._tape.layers import Abs, Norm, Power, Product, Squares
from .._tape.quadratics import as_quadratics
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .checker import Checked
from .levels import level_set, may_have_convex_levels
from .phases import free_phases
from .rewriting import spellings
from .rewriting.fixed_phases import with_fixed_phases
from .rewriting.means import as_powers_of_means
from .sides import carried_over


class Check(Protocol):
    def __call__(self, tape: Tape, *, sides: Array | None = None) -> Checked: ...


_LOST_DIGITS = "the variables are so far from zero that rounding in the data outweighs the gap; subtract their offset"
_ILL_CONDITIONED = "the data are so ill-conditioned that their rounding outweighs the gap; centre and scale them"


def as_read(tape: Tape, check: Check, may_move: bool) -> Checked:
    """With `may_move`, the coordinates may change. The tape stays as it is."""

    def fresh() -> Tape:  # a check negates the parts of some ratios in place
        return coordinates.with_centred_ratios(coordinates.recentred(tape.copy()))

    checked = _in_best_coordinates(fresh, check) if may_move else check(tape.copy())
    if checked.faults and np.any(checked.model.tape.origin) and _has_squares_about_zero(tape):
        return _in_best_coordinates(tape.copy, check)
    return checked


def _after(old: Checked, check: Check, tape: Tape) -> Check:
    """The check of a rewritten tape. Its denominators are no longer as typed, so it may assume nothing new."""
    return partial(check, sides=1 * carried_over(old.model.tape, old.assumed, old.unsettled, tape))


def respelled(checked: Checked, check: Check, may_move: bool, tick: Callable[[], None]) -> Checked:
    """After the exact rewrites, which need the signs that the first check found."""
    assert checked.facts is not None
    tape, rewrites = spellings.respelled(checked.model.tape, checked.facts, tick)
    if tape is checked.model.tape:
        return checked
    check = _after(checked, check, tape)
    again = _in_best_coordinates(tape.copy, check) if may_move else check(tape)
    if checked.model.why_unprovable == _LOST_DIGITS:
        again.model.why_unprovable = _LOST_DIGITS
    return replace(again, rewrites=rewrites)


def with_real_phases(checked: Checked, layout: Layout, check: Check, tick: Callable[[], None]) -> Checked:
    """Free phases are fixed if that makes the model convex, or its level sets. Otherwise only a search fixes them."""
    model, tape = checked.model, checked.model.tape
    assert model.nonconvexity is not None
    model.nonconvexity.phases = cache(
        lambda: free_phases(tape, layout.quarter_turn(tape.inputs), model.nonconvex_atoms)
    )
    if _is_eigenvalue_problem(model):
        return checked
    in_the_way = _nonconvex_in_levels(model)
    if not tape.made_by(Squares, Norm, Abs)[in_the_way].all() or (phases := model.nonconvexity.phases()) is None:
        return checked
    if not (len(in_the_way) and np.isin(in_the_way, phases.slots).all()):
        return checked
    tape = with_fixed_phases(tape, phases, tick)
    if (again := _after(checked, check, tape)(tape)).refusals:
        return checked
    again.model.fixed_phases, again.model.why_unprovable = phases, model.why_unprovable or again.model.why_unprovable
    return _with_notes(again, checked, phases.slots, "its phase is free, so it is made real and nonnegative")


def with_means(checked: Checked, check: Check, tick: Callable[[], None]) -> Checked:
    """Products that the model pushes up become powers of geometric means, if that makes its level sets convex."""
    model, tape, facts = checked.model, checked.model.tape, checked.facts
    if facts is None or model.fixed_phases is not None:
        return checked
    chosen, products = facts.nonnegative & facts.maximised & ~facts.minimised, tape.made_by(Product)
    for layer in tape.layers:
        chosen[layer.out] &= not (isinstance(layer, Power) and layer.p < 0)
    if not (products & model.nonconvex_atoms).any() or not chosen[model.nonconvex_atoms].all():
        return checked
    tape = as_powers_of_means(tape, chosen, tick)
    again = _after(checked, check, tape)(tape)
    if again.refusals or len(_nonconvex_in_levels(again.model)):
        return checked
    again.model.why_unprovable = model.why_unprovable or again.model.why_unprovable
    how = "a product of nonnegative factors, read as a power of their geometric mean"
    return _with_notes(again, checked, (products & model.nonconvex_atoms).nonzero()[0], how)


def _is_eigenvalue_problem(model: Model) -> bool:
    """One ratio of quadratics under at most one quadratic constraint. Eigenvalues prove it better than cones."""
    tape = model.tape
    if len(model.nonconvex_ratios) != 1 or model.is_soft.any() or tape.memberships or tape.inequalities.count > 1:
        return False
    rows = Rows.stack([level_set(model, _any_level(model)).rows, tape.inequalities, tape.equalities])
    return rows.count <= 2 and bool(as_quadratics(tape, rows)[1].all())


def _any_level(model: Model) -> float:
    return float(model.cost @ model.scaling.size)


def _with_notes(new: Checked, old: Checked, slots: Array, how: str) -> Checked:
    """These routes are no spellings, so the faults against the rule stand."""
    sources = {id(source := old.model.tape.source(slot)[0]): (source, how) for slot in slots.tolist()}
    return replace(new, faults=old.faults, warnings=old.warnings, rewrites=[*old.rewrites, *sources.values()])


def _has_squares_about_zero(tape: Tape) -> bool:
    """Spheres and free phases are centred on the user's zero, and a shift would hide them."""
    roots = Rows.stack([layer.main for layer in tape.layers if isinstance(layer, Squares | Norm)])
    return not roots.any_term((roots.col == 0) | (roots.col >= tape.inputs)).all()


def _nonconvex_in_levels(model: Model) -> Array:
    """The nonconvex slots that are left in the constraints and in a level set, once the ratios are multiplied out."""
    rows = Rows.stack([model.tape.objective, *model.soft_rows])
    if may_have_convex_levels(model):
        rows = level_set(model, _any_level(model)).rows
    return rows.col[model.after_nonconvex[rows.col]]


def _in_best_coordinates(fresh: Callable[[], Tape], check: Check) -> Checked:
    """The first check finds the ranges, which show whether other coordinates are needed."""
    checked = check(tape := fresh())
    model = checked.model
    if (corner := coordinates.distant_corner(tape, model.box, model.bounds)) is not None:
        checked = check(tape := coordinates.shifted(fresh(), corner))
        if not coordinates.keeps_its_digits(tape, checked.model.scaling.size):
            checked.model.why_unprovable = _LOST_DIGITS
    elif not checked.faults and (valley := coordinates.valley_basis(tape, model.box)):
        again = check(coordinates.in_basis(fresh(), valley[0]))
        checked = checked if again.faults else again  # the signs may have rested on the variables' own bounds
        if not valley[1]:
            checked.model.why_unprovable = _ILL_CONDITIONED
    return checked
