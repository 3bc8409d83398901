"""Sentences that say which rule a model breaks, where, and what to try."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._reading.lowering import Lowered
from .._reading.text import show
from .._tape.layers import Layer, Ratio
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .curvature import Curvature, Demands

_RULE = (
    "A minimised ratio must be convex / concave and a maximised one concave / convex; a negative weight swaps "
    "the two, and affine counts as both."
)
_NLP = "For a local answer without this rule, try CVXPY's problem.solve(nlp=True)."


class Describer:
    def __init__(self, lowered: Lowered, tape: Tape, curvature: Curvature) -> None:
        self.lowered, self.tape, self.curvature = lowered, tape, curvature

    def term(self, slot: int) -> str:
        source, entry = self.tape.source(slot)
        return show(source) if entry is None else f"{show(source)} (entry {entry})"

    def point(self, z: Array, rows: Rows) -> str:
        """The values of the variables that the rows depend on."""
        layout, used = self.lowered.layout, self.tape.upstream(rows)
        z = self.tape.variables(z)
        rounded = np.where(np.abs(z) < 1e-9 * np.abs(z).max(), 0.0, z)
        found = zip(layout.variables, layout.entries, layout.values(rounded), strict=True)
        with np.printoptions(precision=6, threshold=12):
            return ", ".join(
                f"{variable.name()} = {value}" for variable, entries, value in found if used[entries.col].any()
            )

    def ratio(self, slot: int, problem: str, advice: str) -> str:
        return f"In the ratio {self.term(slot)}, {problem}.\n{advice}"

    def wrong_denominator(self, slot: int, is_convex: bool) -> str:
        found, needed, role = ("convex", "concave", "minimised") if is_convex else ("concave", "convex", "maximised")
        advice = f"{_RULE} Try a new variable that bounds the denominator, or the reciprocal ratio. {_NLP}"
        return self.ratio(
            slot, f"the denominator is {found}, but it must be {needed} because the ratio is {role}", advice
        )

    def ratio_in_cone(self, constraint: Any) -> str:
        return (
            f"The constraint {show(constraint)} has a ratio among its arguments, which must be affine.\n"
            "Put a new variable t in its place, and add the constraint t == ratio or t >= ratio."
        )

    def broken_demand(self, demands: Demands, slot: int, convex: bool, root: Callable[[int], tuple[Any, Rows]]) -> str:
        """Follow the demand up to the nearest ratio, or else to its root: a constraint, or None for the objective."""
        term, at = self.term(slot), slot
        if isinstance(self._layer(slot), Ratio):
            problem = (
                "the denominator is not affine, but it must be, because the model needs this ratio to count as affine"
            )
            return self.ratio(slot, problem, "Only affine / affine can stand in an equality, or in a square or norm.")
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
                return self.ratio(parent, problem, f"{_RULE} Try to rewrite that term. {_NLP}")
            at, convex = parent, layer.convex
        inside = "" if at == slot else f", inside {self.term(at)},"
        constraint, rows = root(-2 - asker)
        if constraint is None:
            needed = "convex to be minimised" if self.lowered.sign > 0 else "concave to be maximised"
            found = self.curvature.name(rows.times(self.lowered.sign))
            return (
                f"The objective must count as {needed}, but the term {term}{inside} makes it {found}.\n"
                f"Around the ratios, CVXPY's DCP rules apply. Try to rewrite that term. {_NLP}"
            )
        return (
            f"The constraint {show(constraint)} is not convex: the term {term}{inside} curves the wrong way.\n"
            "A constraint must be convex <= concave or affine == affine, where a ratio counts as its numerator "
            f"if its denominator curves the opposite way. Try to rewrite or relax it. {_NLP}"
        )

    def _layer(self, slot: int) -> Layer:
        return next(layer for layer in self.tape.layers if slot < layer.out.stop)
