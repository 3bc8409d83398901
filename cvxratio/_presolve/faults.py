"""Sentences that say which rule a model breaks, where, and what to try."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._reading.coefficients import dense
from .._reading.lowering import Lowered
from .._reading.text import show
from .._settings import SOLVER_TOLERANCE
from .._tape.curvature import Curvature
from .._tape.layers import Layer, Product, Ratio
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .demands import Demands

_RULE = (
    "Under the rule, a minimised ratio must be convex / concave and a maximised one concave / convex; "
    "a negative weight swaps the two, and affine counts as both."
)
_MOST_VARIABLES, _MOST_ENTRIES = 4, 8  # in a point that is shown, and in each of its variables

# A sentence that is written only if it is needed. Printing an expression can take longer than solving the model.
Sentence = Callable[[], str]


class Describer:
    def __init__(self, lowered: Lowered | None, tape: Tape, curvature: Curvature) -> None:
        self._lowered, self.tape, self.curvature = lowered, tape, curvature

    @property
    def lowered(self) -> Lowered:
        assert self._lowered is not None
        return self._lowered

    def term(self, slot: int) -> str:
        source, entry = self.tape.source(slot)
        return show(source) if entry is None else f"{show(source)} (entry {entry})"

    def point(self, z: Array, rows: Rows) -> str:
        """The values of the variables that the rows depend on."""
        layout, used = self.lowered.layout, self.tape.upstream(rows)
        z = self.tape.variables(z)
        rounded = np.where(np.abs(z) < SOLVER_TOLERANCE * np.abs(z).max(), 0.0, z)
        found = zip(layout.variables, layout.entries, layout.values(rounded), strict=True)
        shown = [f"{it.name()} = {_brief(value)}" for it, entries, value in found if used[entries.col].any()]
        return ", ".join(shown[:_MOST_VARIABLES] + ["..."] * (len(shown) > _MOST_VARIABLES))

    def ratio(self, slot: int, problem: str, advice: str) -> str:
        return f"In the ratio {self.term(slot)}, {problem}.\n{advice}".strip()

    def wrong_denominator(self, slot: int, is_convex: bool) -> str:
        found, needed, role = ("convex", "concave", "minimised") if is_convex else ("concave", "convex", "maximised")
        return self.ratio(
            slot, f"the denominator is {found}, but it must be {needed} because the ratio is {role}", _RULE
        )

    def restricted_power(self, slot: int) -> str:
        return (
            f"In CVXPY, {self.term(slot)} is defined only where its argument is not negative, so other points are "
            "left out. For the polynomial, write e * e**2 in place of e**3. If the limit is meant, add e >= 0."
        )

    def curved_cone(self, constraint: Any) -> str:
        return (
            f"The constraint {show(constraint)} has an argument that is not affine.\n"
            "Put a new variable t in its place, and add the constraint t == argument."
        )

    def broken_demand(self, demands: Demands, slot: int, convex: bool, root: Callable[[int], tuple[Any, Rows]]) -> str:
        """Follow the demand up to the nearest ratio, or else to its root: a constraint, or None for the objective."""
        term, at = self.term(slot), slot
        if isinstance(self._layer(slot), Product):
            return f"The term {term} is a product of two non-constant expressions.\nThe rule has no products."
        if isinstance(self._layer(slot), Ratio):
            problem = (
                "the denominator is not affine, but it must be, because the model needs this ratio to count as affine"
            )
            rule = "Under the rule, only affine / affine can stand in an equality, or in a square or norm."
            return self.ratio(slot, problem, rule)
        while (asker := int((demands.convex if convex else demands.concave)[at])) >= 0:
            parent, is_second = divmod(asker, 2)
            layer = self._layer(parent)
            if isinstance(layer, Ratio):
                rows = (layer.second if is_second else layer.main).take(np.array([parent - layer.out.start]))
                needed = "convex" if (rows.val[rows.col == at][0] > 0) == convex else "concave"
                if demands.convex[parent] != -1 != demands.concave[parent]:
                    needed = "affine"
                part = "denominator" if is_second else "numerator"
                problem = f"the {part} is {self.curvature.name(rows)} because of {term}, but it must be {needed}"
                return self.ratio(parent, problem, _RULE)
            at, convex = parent, layer.convex
        inside = "" if at == slot else f", inside {self.term(at)},"
        constraint, rows = root(-2 - asker)
        if constraint is None:
            needed = "convex to be minimised" if self.lowered.sign > 0 else "concave to be maximised"
            found = self.curvature.name(rows.times(self.lowered.sign))
            return (
                f"The objective must count as {needed}, but the term {term}{inside} makes it {found}.\n"
                "Under the rule, CVXPY's DCP rules apply around the ratios."
            )
        return (
            f"The constraint {show(constraint)} is not convex: the term {term}{inside} curves the wrong way.\n"
            "Under the rule, a constraint must be convex <= concave or affine == affine, "
            "where a ratio counts as its numerator if its denominator curves the opposite way."
        )

    def _layer(self, slot: int) -> Layer:
        return next(layer for layer in self.tape.layers if slot < layer.out.stop)


def _brief(value: Any) -> str:
    entries = dense(value)
    with np.printoptions(precision=6, threshold=_MOST_ENTRIES, linewidth=np.iinfo(int).max):
        return str(entries.ravel() if entries.ndim else entries)
