"""The sign rules: denominators are positive, and over a curved denominator the numerator's sign matters."""

from contextlib import suppress
from functools import cached_property

import cvxpy as cp
import numpy as np

from .._model.model import Limits, Ratios
from .._settings import MOST_LISTED, VANISHING
from .._tape.curvature import Curvature
from .._tape.intervals import Box
from .._tape.layers import Interval, Layer, Ratio
from .._tape.rows import Array, Rows, single_slots
from .._verify.bounds import bound_on_box, keeps_its_sign
from .._verify.verdicts import UNKNOWN
from .faults import Describer
from .limits import clear_ratios
from .signs import Empty, Extreme, Signs

_CHANGES_SIGN = "the denominator changes sign on the feasible set: it is {:.6g} at {} and {:.6g} at {}"
_KEEP_POSITIVE = (
    "Add a constraint that keeps the denominator positive, or negative; solve each side separately if both matter."
)


class RatioSigns:
    """`covered` marks the ratios that are under the convention of `sides`, and `given` those whose side is chosen."""

    def __init__(
        self, signs: Signs, curvature: Curvature, describer: Describer, enabled: bool, covered: Array, given: Array
    ) -> None:
        self.signs, self.curvature, self.describer, self.enabled = signs, curvature, describer, enabled
        self._covered, self._given = covered, given
        self.poles: list[str] = []  # denominators that no method takes
        self.faults: list[str] = []  # numerators that break the rule
        self.flipped, self.doubtful, self.unproved, self.assumed = np.zeros((4, signs.tape.width), dtype=bool)
        self.emptiness = UNKNOWN  # infinite once the constraints are known to have no solution
        self.why_unprovable: str | None = None  # a sign that is likely, but not proved
        self.warnings: list[str] = []
        self.cut_warnings: list[str] = []  # those of them that concern the convention

    def make_positive(self, layer: Ratio) -> tuple[Interval, Rows]:
        """Flip the negative denominators of a layer. Returns their ranges, and those whose sign is their domain."""
        lower, upper = self.signs.range_of(layer.second)
        negative, assumed = upper <= 0, self.assumed[layer.out]
        for k in ((lower >= 0) & negative).nonzero()[0]:
            self._always_zero(layer.slots[k])
        touching, unsure = ((lower == 0) & ~negative).nonzero()[0], ((lower < 0) & ~negative).nonzero()[0]
        if self.signs.equalities.count and len(touching):  # a parallel equality pins both ends
            for k in touching[self.signs.range_of(-layer.second.take(touching))[0] >= 0]:
                self._always_zero(layer.slots[k])
        if len(touching) and self.signs.tape.integer.any():
            self._warn_of_switches(layer, touching)
        self.unproved[layer.slots[unsure]] = not self.enabled
        if (len(unsure) or negative.any()) and self._may_solve():
            try:
                if negative.any():  # on an empty set the ranges may show any sign
                    with suppress(cp.SolverError):
                        self.signs.some_point()
                if len(unsure):
                    self._find_signs(layer, unsure, (lower, upper), negative)
            except Empty as empty:
                self.emptiness, assumed[:] = empty.bound, False
        negative &= self.emptiness < np.inf and not self.signs.bounds.is_empty()
        assumed |= negative & self._given[layer.out]
        if (assumed & (upper < 0)).any():  # the chosen side is empty, and no search is needed to show that
            self.emptiness = bound_on_box(Box(np.zeros(assumed.sum()), upper[assumed]), Rows.zeros(1))
        if (negative := negative & ~assumed).any():
            self.flipped[layer.out] = negative
            layer.negate(negative)
            lower, upper = np.where(negative, -upper, lower), np.where(negative, -lower, upper)
        if self.enabled:
            self.signs.unsettled[layer.out] = (self.doubtful | self.unproved)[layer.out]
        return (np.maximum(lower, 0.0), upper), layer.second.take(assumed.nonzero()[0])

    def check_numerators(self, ratios: Ratios, objective: Rows) -> None:
        if self._may_solve() and not self.poles:
            try:
                self._check_numerators(ratios, objective)
            except Empty as empty:
                self.emptiness = empty.bound
            except cp.SolverError:
                pass  # the methods and the proof are sound for a numerator of either sign

    def _find_signs(self, layer: Layer, unsure: Array, ends: Interval, negative: Array) -> None:
        (lower, upper), assumed = ends, self.assumed[layer.out]
        convex, concave, affine = self.curvature.of(layer.second)
        if len(open_ended := unsure[convex[unsure]]):
            self.signs.box_variables(layer.second.take(open_ended))
            lower[:], upper[:] = self.signs.range_of(layer.second)
            negative |= upper <= 0
            unsure = unsure[(lower[unsure] < 0) & ~negative[unsure]]
        # The rule counts a ratio as its numerator, which says nothing of its true curvature.
        is_nested = layer.second.any_term(self.signs.fractional[layer.second.col])
        is_concave = concave & ~convex & ~is_nested & (self._covered | self._given)[layer.out]
        is_convex = convex & ~is_nested
        curved = unsure[is_concave[unsure]]
        if len(curved):
            negative[curved] = self.signs.positive_only_by_rounding(layer.second.take(curved))
            upper[curved[negative[curved]]], curved = 0.0, curved[~negative[curved]]
        assumed[curved] = True  # unless it is positive nowhere
        curved = curved[~self._positive_somewhere(layer.second.take(curved))]
        for k, most in zip(curved, self._least(-layer.second, curved), strict=True):
            negative[k], assumed[k] = not most.negative, most.negative
            self._confirm(layer, k, most)
        self._warn_of_cuts(layer, assumed.nonzero()[0])
        irregular = unsure[~is_convex[unsure] & ~is_concave[unsure]]
        lows, highs = (self._least(rows, irregular) for rows in (layer.second, -layer.second))
        for k, low, high in zip(irregular, lows, highs, strict=True):
            lower[k], upper[k] = max(lower[k], low.bound), min(upper[k], -high.bound)
            negative[k] = self._is_negative(layer, k, low, high)
        unsure = unsure[is_convex[unsure]]
        least = dict(zip(unsure, self._least(layer.second, unsure), strict=True))
        lower[unsure] = np.fmax(lower[unsure], [low.bound for low in least.values()])
        for k, low in least.items():
            self._confirm(layer, k, low)
        below = np.array([k for k in unsure if least[k].negative], dtype=np.int64)
        touching = unsure[affine[unsure] & ~np.isin(unsure, below)]
        touching = touching[lower[touching] <= 0]
        touching = touching[~self._positive_somewhere(layer.second.take(touching))]
        for k, most in zip(touching, self._least(-layer.second, touching), strict=True):
            if not most.negative:
                self._always_zero(layer.slots[k])
        greatest = dict(zip(below[affine[below]], self._least(-layer.second, below[affine[below]]), strict=True))
        for k in below:
            if k in greatest and not greatest[k].negative:
                negative[k], upper[k] = True, -greatest[k].bound
                self._confirm(layer, k, greatest[k])
            elif not all(it.z is None or self.signs.holds_at(it.z) for it in (least[k], greatest.get(k, least[k]))):
                negative[k] = self._is_negative(layer, k, least[k], self._least(-layer.second, np.array([k]))[0])
            else:
                self._pole(layer, k, least[k], greatest.get(k))

    def _is_negative(self, layer: Layer, k: int, low: Extreme, high: Extreme) -> bool:
        """The sign of a denominator whose extremes are known only for a relaxation. Feasible points may yet show it."""
        row = tested = layer.second.take(np.array([k]))
        if low.negative and high.negative:  # 1 - a / b has the sign of b - a
            signs = self.signs
            cleared = clear_ratios(signs.tape, Limits.of(row), signs.tape.is_ratio & ~signs.unsettled, equal=True)
            if len(cleared.cleared.col):
                low, high = signs.least(Rows.stack([tested := cleared.rows, -tested]))
        if not (low.negative and high.negative):
            self._confirm(layer, k, high if low.negative else low, tested)
            return low.negative
        points = self.signs.feasible_samples([low.z, high.z, self._probe])
        values = np.array([0.0, *(row.dot_cancelled(z)[0] for z in points)])
        values[np.abs(values) < VANISHING * np.abs(values).max()] = 0.0  # the points are only nearly feasible
        least, most = values.min(), values.max()
        if least < 0 < most:
            where = [self.describer.point(points[place - 1], row) for place in (values.argmin(), values.argmax())]
            self._changes_sign(layer.slots[k], _CHANGES_SIGN.format(least, where[0], most, where[1]))
        else:
            self._leave_unproved(layer.slots[k])
        return bool(least < 0 == most)

    def _leave_unproved(self, slot: int) -> None:
        if self._given[slot]:
            self.assumed[slot] = True
            return
        self.unproved[slot] = True
        self.why_unprovable = (
            f"the denominator of {self.describer.term(slot)} is not proved to keep one sign; "
            "add the constraint denominator >= 0"
        )

    def _confirm(self, layer: Layer, k: int, least: Extreme, row: Rows | None = None) -> None:
        """That a solver found no point of the other sign is not enough: a search would leave out any that it missed.

        `row` is what was minimised, if that was not the denominator itself.
        """
        if least.negative or least.bound >= 0:
            return
        value = 0.0 if self._probe is None else (row or layer.second.take(np.array([k]))).dot(self._probe)[0]
        if not keeps_its_sign(least.bound, value):
            self._leave_unproved(layer.slots[k])

    def _warn_of_cuts(self, layer: Layer, concave: Array) -> None:
        """A concave denominator's positivity is the ratio's domain, which the user may not have meant."""
        rows = layer.second.take(concave)
        if rows.count and not self.warnings and (z := self.signs.negative_point(rows)) is not None:
            k = int(np.nanargmin(values := rows.dot(z)))
            problem = f"the denominator is {values[k]:.6g} at {self.describer.point(z, rows.take(np.array([k])))}"
            advice = (
                "Points where a concave denominator is not positive are left out, though they meet the constraints. "
                "Add the constraint denominator >= 0 to say that this is meant, or denominator <= 0 for the other side."
            )
            self.warnings.append(self.describer.ratio(layer.slots[concave[k]], problem, advice))
            self.cut_warnings.append(self.warnings[-1])

    def _warn_of_switches(self, layer: Layer, touching: Array) -> None:
        """In b * log(1 + p / b) with b <= z, the user means that z may be off, but then the ratio has no value."""
        tape, rows = self.signs.tape, self.signs.inequalities
        is_integer = np.pad(tape.integer, (0, tape.width - tape.inputs))
        links = (rows.sum_terms(rows.col >= 0) == 2) & rows.any_term(is_integer[rows.col] & (rows.val > 0))
        switched = is_integer.copy()
        switched[rows.col[links[rows.row] & (rows.val < 0) & (rows.col > 0)]] = True
        slot, _, constant = single_slots(layer.second.take(touching))
        lower, upper = self.signs.box.range_of(layer.main.take(touching))
        found = touching[switched[slot] & (constant == 0) & (lower <= 0) & (upper >= 0)]
        if len(found) and self.enabled and not self.warnings:
            advice = (
                "Those points are left out, so the switch is always on. These atoms allow 0 / 0: "
                "-cp.rel_entr(b, b + p) for b * log(1 + p / b), and cp.quad_over_lin(p, b) for p**2 / b."
            )
            problem = "the denominator is zero where an integer switches it off"
            self.warnings.append(self.describer.ratio(layer.slots[found[0]], problem, advice))

    def _always_zero(self, slot: int) -> None:
        self._refuse(slot, "the denominator is zero at every feasible point", "Check its data and the constraints.")

    def _pole(self, layer: Layer, k: int, low: Extreme, high: Extreme | None) -> None:
        row, tape = layer.second.take(np.array([k])), self.signs.tape
        problem = "the denominator could not be shown to keep one sign on the feasible set"
        if low.z is not None and (value := row.dot(tape.evaluate(low.z))[0]) < 0:
            problem = f"the denominator must be positive, but it is {value:.6g} at {self.describer.point(low.z, row)}"
            if high is not None and high.z is not None and (other := row.dot(tape.evaluate(high.z))[0]) > 0:
                pole = (other * low.z[: tape.inputs] - value * high.z[: tape.inputs]) / (other - value)
                where = [self.describer.point(z, row) for z in (low.z, high.z)]
                problem = _CHANGES_SIGN.format(value, where[0], other, where[1])
                if (row.col < tape.inputs).all() and self.signs.holds_at(pole) and not tape.integer[row.col].any():
                    problem += f", so it is zero (a pole) at {self.describer.point(pole, row)}"
        self._changes_sign(layer.slots[k], problem)

    def _check_numerators(self, ratios: Ratios, objective: Rows) -> None:
        curved = ((ratios.side != 0) & (ratios.convex != ratios.concave)).nonzero()[0]
        if not len(curved):
            return
        # As seen by a minimiser: g is the numerator of a minimised ratio, and minus that of a maximised one.
        minimised = ratios.convex[curved]
        g = ratios.f.take(curved).times(np.where(minimised, 1.0, -1.0))
        lower, upper = self.signs.range_of(g)
        slots, over_convex = ratios.slots[curved], ratios.side[curved] > 0
        # Over a convex denominator g must be negative where it matters, so at least somewhere.
        doubtful = (over_convex & (upper > 0)).nonzero()[0]
        doubtful = doubtful[~self._positive_somewhere(-g.take(doubtful))]
        # A solve for each would take quadratic time, and only the first faults are shown.
        if len(certain := doubtful[lower[doubtful] >= 0]) >= MOST_LISTED:
            doubtful = certain[:MOST_LISTED]
        never = [k for k, low in zip(doubtful, self._least(g, doubtful), strict=True) if not low.negative]
        for k in never:
            self._never_favourable(slots[k], minimised[k])
        # Over a concave one g must not be negative. Inside a maximum or a constraint, that need not matter.
        doubtful = (~over_convex & (lower < 0) & (np.isin(slots, objective.col) | ~minimised)).nonzero()[0]
        if len(certain := doubtful[self._positive_somewhere(-g.take(doubtful))]) >= MOST_LISTED:
            doubtful = certain[:MOST_LISTED]
        for k, low in zip(doubtful, self._least(g, doubtful), strict=True):
            if low.negative and not minimised[k]:
                self.faults.append(self.describer.wrong_denominator(slots[k], is_convex=False))
            elif low.negative:
                where = "" if low.z is None else f" at {self.describer.point(low.z, g.take(np.array([k])))}"
                problem = f"the numerator is negative{where}, but over a concave denominator it must be nonnegative"
                self.faults.append(self.describer.ratio(slots[k], problem, ""))

    def _never_favourable(self, slot: int, minimised: bool) -> None:
        if minimised:
            self.faults.append(self.describer.wrong_denominator(slot, is_convex=True))
            return
        problem = (
            "the numerator is negative or zero at every feasible point, but over a convex denominator it must be "
            "positive somewhere; otherwise the best ratio has the largest denominator"
        )
        advice = "For a Sharpe ratio, this means that no portfolio has a positive excess return."
        self.faults.append(self.describer.ratio(slot, problem, advice))

    def _least(self, rows: Rows, index: Array) -> list[Extreme]:
        return self.signs.least(rows.take(index)) if len(index) else []

    def _positive_somewhere(self, rows: Rows) -> Array:
        """A cheap first look, at one feasible point. It is not worth a solve for a single row."""
        if rows.count < 2 or self._probe is None:
            return np.zeros(rows.count, dtype=bool)
        return rows.dot(self._probe) > VANISHING * rows.magnitude(self.signs.scaling.size)

    @cached_property
    def _probe(self) -> Array | None:
        return self.signs.some_point()

    def _may_solve(self) -> bool:
        return self.enabled and self.emptiness < np.inf and not self.signs.bounds.is_empty()

    def _changes_sign(self, slot: int, problem: str) -> None:
        if self._given[slot]:
            self.assumed[slot] = True
        else:
            self._refuse(slot, problem, _KEEP_POSITIVE)

    def _refuse(self, slot: int, problem: str, advice: str) -> None:
        self.doubtful[slot] = True
        if self.enabled and len(self.poles) < MOST_LISTED:
            self.poles.append(self.describer.ratio(slot, problem, advice))
