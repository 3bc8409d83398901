"""Divide every numerator and denominator by the mean of the denominators.

No ratio changes, and by Charnes and Cooper's substitution the constraints stay convex. What the
denominators have in common drops out of their ranges, so McCormick's planes get much tighter. Points
at infinity become ordinary points, and 0 / 0 at the apex of a cone disappears.
"""

from dataclasses import dataclass

import numpy as np

from ..._convex.region import Region
from ..._model.model import Model
from ..._scaling.sizes import Scaling, usable
from ..._settings import RESOLUTION
from ..._tape.cones import Cone
from ..._tape.intervals import Box
from ..._tape.layers import Ratio
from ..._tape.rows import Array, Rows
from ..scaling import may_divide
from .planes import may_have_wrong_sign

# How closely, as a cosine, the denominators must point the way of their mean for this to pay.
_ALIKE = 0.6


@dataclass
class Perspective:
    """With tau = 1 / (weights @ h), slot z of the relaxation holds base + tau * (z - base)."""

    model: Model
    weights: Array
    base: Array

    @staticmethod
    def of(model: Model, scaling: Scaling) -> "Perspective | None":
        """None if the model does not allow it, or would not gain."""
        tape, h = model.tape, model.ratios.h.take(model.nonconvex_ratios)
        if (
            h.count < 2
            or model.nonconvex_atoms.any()
            or model.has_integers
            or not may_divide(model, scaling)
            or model.exact.any()
            or may_have_wrong_sign(model).any()
            or not _sees_only_ratios(model)
        ):
            return None
        weights = 1 / usable(h.magnitude(model.scaling.size))
        slopes = h.linear_part().times(weights)
        slopes = slopes.with_values(slopes.val * model.scaling.size[slopes.col])
        mean = slopes.weighted_sum(np.ones(h.count), tape.width)
        cosines = slopes.dot(mean) / usable(np.sqrt(slopes.sum_terms(slopes.val**2)) * np.linalg.norm(mean))
        if cosines.mean() < _ALIKE and (model.ratios.h_range.lower[model.nonconvex_ratios] > 0).all():
            return None
        # A variable that is measured from its bound keeps that bound; any other bound becomes a row.
        base = scaling.center.copy()
        for bound in (model.bounds.upper, model.bounds.lower):
            base = np.where(np.abs(bound - scaling.center) <= 2 * scaling.size, bound, base)
        level = weights @ h.dot(scaling.center) if scaling.center[1:].any() else h.count
        return Perspective(model, weights / level, base)

    def rows(self, rows: Rows, tau: int) -> Rows:
        """tau * rows, in the new slots."""
        base = np.zeros(tau)
        base[: len(self.base)] = self.base
        linear = rows.linear_part()
        return linear.plus(-linear.dot(base)) + Rows.of(np.full(rows.count, tau), rows.dot(base))

    def transform(self, region: Region) -> tuple[int, Box]:
        """Rewrite all that the region holds so far. Returns the slot of tau, and the bounds that remain."""
        bounds, kept = self.model.bounds, Box.everything(len(region.size) + 1)
        for sign, ends, remaining in ((1.0, bounds.lower, kept.lower), (-1.0, bounds.upper, kept.upper)):
            slots = np.isfinite(ends).nonzero()[0][1:]
            own = ends[slots] == self.base[slots]
            remaining[slots[own]] = ends[slots[own]]
            region.linear(Rows.of(slots[~own], sign).plus(-sign * ends[slots[~own]]))
        tau = int(region.fresh(np.ones(1), np.ones(1))[0])
        region.parts = [Cone(part.kind, self.rows(part.rows, tau).tidy(), part.shape) for part in region.parts]
        kept.lower[tau] = 0.0
        return tau, kept

    def convert(self, box: Box, s: Array, t: Array, tau: int) -> None:
        """Turn a box on the true slots into one on the new ones."""
        ends = 1 / (self.weights @ box.upper[s]), 1 / (self.weights @ box.lower[s])
        moved = np.concatenate([(~self.model.after_nonconvex).nonzero()[0][1:], np.unique(s), t])
        base = np.zeros(len(box.lower))
        base[: len(self.base)] = self.base
        lower, upper = box.lower[moved] - base[moved], box.upper[moved] - base[moved]
        box.lower[moved] = base[moved] + np.where(lower >= 0, lower * ends[0], lower * ends[1])
        box.upper[moved] = base[moved] + np.where(upper <= 0, upper * ends[0], upper * ends[1])
        box.restrict(s, 0.0, 1 / self.weights)
        box.restrict(np.array([tau]), *ends)

    def original(self, z: Array, tau: int, near: Array) -> Array:
        """The variables for a point of the relaxation. One at infinity is drawn in toward the feasible point `near`."""
        n = self.model.tape.inputs
        inward = RESOLUTION if z[tau] < RESOLUTION else 0.0
        return self.base[:n] + (z[:n] - self.base[:n] + inward * (near[:n] - self.base[:n])) / (
            max(z[tau], 0.0) + inward
        )


def _sees_only_ratios(model: Model) -> bool:
    """Do the objective and the nonconvex constraints see the variables only through ratios that are not nested?"""
    outer, ratios = model.after_nonconvex, model.ratios
    parts = [model.tape.objective]
    for limits, soft in zip((model.inequalities, model.equalities), model.soft, strict=True):
        parts.append(limits.rows.where(soft[limits.rows.row]))
    for layer in model.tape.layers:
        if not isinstance(layer, Ratio):
            above = outer[layer.out]
            parts += [layer.main.where(above[layer.group][layer.main.row]), layer.second.where(above[layer.second.row])]
    return not (outer[ratios.f.col].any() or outer[ratios.h.col].any()) and all(
        outer[part.linear_part().col].all() for part in parts
    )
