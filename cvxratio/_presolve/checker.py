"""Check a tape against the modelling rule, and build the model that the solvers use."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._convex.solver import Solvers
from .._model.model import Limits, Model, Nonconvexity, Ratios
from .._reading.lowering import Lowered, owner
from .._reading.text import show
from .._scaling.sizes import data_scaling
from .._settings import MOST_LISTED
from .._tape.curvature import Curvature
from .._tape.intervals import Box
from .._tape.layers import Interval, Layer, Power, Product, QuadOverLin, Ratio, RisingPower, Squares
from .._tape.rows import Array, Rows, single_slots
from .._tape.tape import Tape
from .._verify.bounds import bound_on_box
from .._verify.tolerances import ROUNDING
from .._verify.verdicts import UNKNOWN, Bound
from .big_m import shrunk
from .demands import NOBODY, Demands, denominator_side, find_demands
from .disguises import find_disguises
from .faults import Describer, Sentence
from .limits import clear_ratios, split_maxima
from .monotonicity import find_monotonicity
from .ratio_signs import RatioSigns
from .rewriting.spellings import Facts
from .sides import under_the_convention
from .signs import Signs

_ROUNDING_ADVICE = (
    "Its coefficients are about 1e-16 of the same variables' elsewhere, as np.sin(np.pi) is. If they are meant to "
    "be zero, round them with np.round(data, 12); if not, multiply the row by 1e16."
)


@dataclass
class Checked:
    model: Model
    faults: list[Sentence]  # against the rule; the most basic first
    describer: Describer
    flipped: Array  # marks the slots of ratios whose f and h were both negated
    doubtful: Array  # marks those that break a sign rule
    unproved: Array  # marks those whose denominator's sign is likely, but not proved
    assumed: Array  # marks those whose denominator counts only where it is positive
    bound: Bound  # infinite if the check has shown that there is no feasible point
    warnings: list[str]
    refusals: list[str]  # the faults for which no method takes the model
    facts: Facts | None  # for rewriting, if there are faults
    rewrites: list[tuple[Any, str]]  # expressions, each with a sentence on how it was read

    @property
    def unsettled(self) -> Array:
        return self.doubtful | self.unproved

    @property
    def sides(self) -> Array:
        """For each slot, the sign that its denominator must have to count, as it stood before the check; or 0."""
        return self.assumed * np.where(self.flipped, -1, 1)


def check(
    lowered: Lowered | None,
    tape: Tape,
    solvers: Solvers,
    disguises: bool,
    signs: bool = True,
    sides: Array | None = None,
) -> Checked:
    """With `disguises`, ratios that are convex in disguise are marked. Without `signs`, only curvature counts.

    `sides` gives the sign of each denominator that needs no proof, and 0 for the others. Without them the tape must
    be as it was read. A part of a model that has been checked needs no `lowered`, and can then name nothing.
    """
    nowhere = np.zeros(tape.width, dtype=bool)
    covered = under_the_convention(tape, lowered) if sides is None and lowered is not None else nowhere
    given, flipped = (nowhere, nowhere) if sides is None else (sides != 0, sides < 0)
    for layer in tape.ratio_layers() if flipped.any() else ():
        layer.negate(flipped[layer.out])
    first = _Checker(lowered, tape, solvers, signs, Rows.zeros(), covered, given)
    checked = first.run(disguises)
    if first.signs.unsettled.any() and (facts := first.cleared_constraints(checked.model)).count:
        # A denominator may owe its sign to a constraint on another ratio.
        flipped, assumed = flipped ^ checked.flipped, checked.assumed
        checked = _Checker(lowered, tape, solvers, signs, facts, covered & ~flipped, given | assumed).run(disguises)
        # The facts may rest on an assumed sign, and then seem to prove it.
        checked.assumed = checked.assumed | assumed
        checked.warnings = checked.warnings or first.ratio_signs.cut_warnings
    checked.flipped = checked.flipped ^ flipped
    return checked


class _Checker:
    def __init__(
        self,
        lowered: Lowered | None,
        tape: Tape,
        solvers: Solvers,
        with_signs: bool,
        facts: Rows,
        covered: Array,
        given: Array,
    ) -> None:
        self.lowered, self.tape = lowered, tape
        self.curvature = Curvature(tape.width)
        self.describer = Describer(lowered, tape, self.curvature)
        self.fractional = tape.downstream(tape.is_ratio)
        self.bounds, self.box = Box.everything(tape.width), Box.everything(tape.width)
        self.bound_rows: list[Limits] = []
        self.domains: list[Limits] = []
        self._cut_powers: list[int] = []  # slots such as x**3, where the constraints may allow a negative x
        self.inequalities = self._take_bounds(split_maxima(tape, Limits.of(tape.inequalities)))
        convex = (
            self._without_ratios(Rows.stack([self.inequalities.rows, facts])),
            self._without_ratios(tape.equalities),
        )
        self._tighten_box(Rows.stack([convex[0], convex[1], -convex[1]]))
        for cones in (
            [tape.cones] * 2 * bool(tape.cones)
        ):  # signs bound a diagonal by its trace, and that bounds the rest
            for cone in cones:
                self.box.confine(cone)
            self._tighten_box(Rows.stack([convex[0], convex[1], -convex[1]]))
        self._tighten_through_atoms(convex[0], convex[1])
        if tape.integer.any():
            self.inequalities.rows = shrunk(self.inequalities.rows, self.box, tape.integer)
        self.scaling = data_scaling(tape, self.box)
        self.signs = Signs(tape, self.scaling, self.bounds, self.box, convex, solvers)
        self.ratio_signs = RatioSigns(self.signs, self.curvature, self.describer, with_signs, covered, given)
        self._in_denominator = tape.upstream(*(layer.second for layer in tape.ratio_layers()))

    def run(self, disguises: bool) -> Checked:
        tape = self.tape
        for layer in tape.layers:  # the domains of atoms of plain variables, before any sign is asked for
            self._add_domain(layer, linear=True)
        h_ranges = [self._visit(layer) for layer in tape.layers]
        limits, signs = Limits.stack([self.inequalities, *self.domains]), self.ratio_signs
        movable = self.fractional | tape.made_by(RisingPower)
        movable = tape.downstream(movable) if (movable != self.fractional).any() else movable
        inequalities = clear_ratios(tape, limits, movable, curvature=self.curvature)
        equalities = clear_ratios(tape, Limits.of(tape.equalities), self.fractional, equal=True)
        inequalities = self._without_nonconvex_domains(inequalities)
        demands, faults = self._demands(inequalities, equalities)
        ratios = self._ratios(demands, [found for found in h_ranges if found is not None])
        if not faults:
            signs.check_numerators(ratios, tape.objective)
        refusals = [*signs.poles, *self._curved_cones()]
        faults += [partial(str, sentence) for sentence in (*refusals, *signs.faults)]
        nonconvexity = facts = None
        if faults:
            facts = self._facts()
            nonconvexity, ratios = self._nonconvexity(inequalities, equalities, ratios)
        found = None
        if disguises:
            plain = ~ratios.h.any_term(self.fractional[ratios.h.col]) & self.curvature.of(ratios.h)[1]
            found = find_disguises(tape, ratios.f, ratios.h, plain)
        domains = Rows.stack([limits.rows for limits in self.domains])
        undefined = (domains.constants() < 0) & ~domains.any_term(domains.col > 0)  # such as log(-1)
        self.bounds.restrict(slice(1), 1.0, -1.0 if undefined.any() else 1.0)
        bound = max(signs.emptiness, bound_on_box(self.bounds, tape.objective) if self.bounds.is_empty() else UNKNOWN)
        self.box.uncross()
        why_unprovable, warnings = (
            (self.lowered and self.lowered.graph.why_unprovable) or signs.why_unprovable,
            signs.warnings,
        )
        if nonconvexity is not None and self.lowered is not None:
            warnings = [*warnings, *map(self.describer.restricted_power, self._cut_powers[:1])]
        if tape.left_out:
            why_unprovable = f"a row of {show(tape.left_out[0])} looks like rounding, and is left out"
            warnings = [*warnings, f"No proof is attempted, because {why_unprovable}. {_ROUNDING_ADVICE}"]
        bound_rows = Limits.stack(self.bound_rows)
        model = Model(
            tape,
            self.scaling,
            self.bounds,
            bound_rows,
            inequalities,
            equalities,
            self.box,
            ratios,
            found,
            why_unprovable,
            nonconvexity,
        )
        return Checked(
            model,
            faults,
            self.describer,
            signs.flipped,
            signs.doubtful,
            signs.unproved,
            signs.assumed,
            bound,
            warnings,
            refusals,
            facts,
            [],
        )

    def cleared_constraints(self, model: Model) -> Rows:
        """The convex rows that came from constraints on ratios, if every denominator that was cleared has its sign."""
        parts = []
        for limits, signs in ((model.inequalities, [1]), (model.equalities, [1, -1])):
            cleared = limits.cleared
            sound = cleared.any_term(cleared.col > 0) & ~cleared.any_term(self.signs.unsettled[cleared.col])
            parts += [self._without_ratios(limits.rows.take(sound.nonzero()[0])).times(sign) for sign in signs]
        return Rows.stack(parts)

    def _visit(self, layer: Layer) -> Interval | None:
        self._add_domain(layer, linear=False)
        h_range = None
        if isinstance(layer, Ratio):
            h_range, domain = self.ratio_signs.make_positive(layer)
            self._restrict(domain)
        # The sign of a denominator may rest on that of a factor, which only a constraint shows.
        is_factor = layer.main.count == layer.count and self._in_denominator[layer.out].any()
        range_of = self.signs.range_of if is_factor else self.box.range_of
        self.signs.forward(layer, main := range_of(layer.main), h_range or range_of(layer.second))
        self.curvature.add(layer, main)
        return h_range

    def _add_domain(self, layer: Layer, linear: bool) -> None:
        for rows, restricted in ((layer.main, layer.restricts_main), (layer.second, layer.restricts_second)):
            if restricted and (chosen := rows.any_term(rows.col >= self.tape.inputs) != linear).any():
                rows = rows if chosen.all() else rows.take(chosen.nonzero()[0])
                cut = (self.signs.range_of(rows)[0] < 0).nonzero()[0]
                self._restrict(rows.take(cut))
                if type(layer) is Power and layer.p > 1 and layer.p.is_integer():
                    self._cut_powers += layer.slots[chosen][cut].tolist()

    def _restrict(self, rows: Rows) -> None:
        """Add the domain rows >= 0."""
        if rows.count:
            self.domains.append(self._take_bounds(Limits.of(rows, own=False)))
            convex = self._without_ratios(self.domains[-1].rows)
            self.signs.inequalities = Rows.stack([self.signs.inequalities, convex])
            self._tighten_box(convex)

    def _take_bounds(self, limits: Limits) -> Limits:
        """Turn the rows on a single variable into bounds, and return the rest."""
        slot, a, b = single_slots(limits.rows)
        alone = (slot > 0) & (slot < self.tape.inputs)
        self.bounds.restrict_by(slot, a * alone, b)
        self.bounds.round_inward(self.tape.integer, ROUNDING)
        self.bound_rows.append(limits.take(alone.nonzero()[0]))
        return limits.take((~alone).nonzero()[0])

    def _tighten_box(self, rows: Rows) -> None:
        self.box.restrict(slice(None), self.bounds.lower, self.bounds.upper)
        linear = rows.where(~rows.any_term(rows.col >= self.tape.inputs)[rows.row])
        self.box.tighten_repeatedly(linear)
        self.box.uncross()  # if it is empty, the first solve will say so

    def _tighten_through_atoms(self, rows: Rows, equalities: Rows) -> None:
        """A limit on a norm or a logarithm limits its argument."""
        if (equalities.col >= self.tape.inputs).any():
            rows = Rows.stack([rows, equalities, -equalities])
        if not (rows.col >= self.tape.inputs).any():
            return
        layers = [layer for layer in self.tape.layers if not self.fractional[layer.out].any()]
        box = self.box.copy()
        for layer in layers:
            box.forward(layer)
        box.tighten(rows)
        for layer in reversed(layers):
            box.backward(layer)
        if not box.is_empty():
            inputs = slice(0, self.tape.inputs)
            self.box.restrict(inputs, box.lower[inputs], box.upper[inputs])

    def _without_ratios(self, rows: Rows) -> Rows:
        fractional = rows.any_term(self.fractional[rows.col])
        return rows.take((~fractional).nonzero()[0]) if fractional.any() else rows

    def _without_nonconvex_domains(self, limits: Limits) -> Limits:
        """Such a domain cannot be imposed. Points outside it are rejected when they are evaluated."""
        dropped = (limits.origin < 0) & ~self.curvature.of(limits.rows)[1]
        return limits.take((~dropped).nonzero()[0]) if dropped.any() else limits

    def _demands(self, inequalities: Limits, equalities: Limits) -> tuple[Demands, list[Sentence]]:
        tape = self.tape
        roots = Rows.stack(
            [inequalities.rows, equalities.rows, *(block.rows for block in tape.memberships), tape.objective]
        )
        convex, concave = np.arange(roots.count) >= inequalities.rows.count, np.arange(roots.count) < roots.count - 1
        demands = find_demands(tape, self.curvature, roots, convex, concave)

        def root(row: int) -> tuple[Any, Rows]:
            rows, lowered = roots.take(np.array([row])), self.describer.lowered
            if row == roots.count - 1:
                return None, rows
            for limits, blocks in ((inequalities, lowered.inequalities), (equalities, lowered.equalities)):
                if row < limits.rows.count:
                    return owner(blocks, limits.origin[row]) if limits.origin[row] >= 0 else "on an atom's domain", rows
                row -= limits.rows.count
            return owner(tape.memberships, row), rows

        describe = partial(self.describer.broken_demand, demands, root=root)
        faults: list[Sentence] = [partial(describe, slot, side) for slot, side in demands.broken[:MOST_LISTED]]
        return demands, faults

    def _curved_cones(self) -> list[str]:
        curved = [block for block in self.tape.memberships if (block.rows.col >= self.tape.inputs).any()]
        return [self.describer.curved_cone(block.source) for block in curved]

    def _facts(self) -> Facts:
        tape, signs = self.tape, self.ratio_signs
        in_cones = Rows.stack([tape.equalities, *(block.rows for block in tape.memberships)])
        monotonicity = find_monotonicity(tape, self.curvature, self.signs, tape.inequalities, in_cones)
        positive = tape.is_ratio & ~signs.doubtful & ~signs.unproved
        nonnegative = np.zeros(tape.width, dtype=bool)
        for layer in tape.layers:
            if isinstance(layer, Product | Power | Squares):
                below = np.bincount(layer.group, self.signs.range_of(layer.main)[0] < 0, layer.count)
                if layer.second.count:
                    below += self.signs.range_of(layer.second)[0] < 0
                nonnegative[layer.out] = below == 0
            if isinstance(layer, QuadOverLin):
                positive[layer.out] = self.signs.strictly_positive(layer.second)
        return Facts(self.box, monotonicity.minimised, monotonicity.maximised, nonnegative, positive)

    def _nonconvexity(self, inequalities: Limits, equalities: Limits, ratios: Ratios) -> tuple[Nonconvexity, Ratios]:
        """Where a denominator does not curve as the rule asks, its own atoms answer for it."""
        found = find_monotonicity(self.tape, self.curvature, self.signs, inequalities.rows, equalities.rows)
        nonconvexity = Nonconvexity(
            found.nonconvex_atoms(self.tape), found.minimised, found.maximised, self.curvature.of(inequalities.rows)[1]
        )
        down, up = found.minimised[ratios.slots], found.maximised[ratios.slots]
        side = np.where(found.opposed[ratios.slots], np.where(up, 1, -1), 0)
        return nonconvexity, replace(ratios, convex=down, concave=up, side=side)

    def _ratios(self, demands: Demands, h_ranges: list[Interval]) -> Ratios:
        layers = self.tape.ratio_layers()
        slots = np.concatenate([np.zeros(0, dtype=np.int64), *(layer.slots for layer in layers)])
        f, h = Rows.stack([layer.main for layer in layers]), Rows.stack([layer.second for layer in layers])
        convex, concave = demands.convex[slots] != NOBODY, demands.concave[slots] != NOBODY
        h_range = Box(*(np.concatenate([np.zeros(0), *(ends[k] for ends in h_ranges)]) for k in (0, 1)))
        return Ratios(slots, f, h, convex, concave, denominator_side(self.curvature, h, convex), h_range)
