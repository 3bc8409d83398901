"""Choose where to split a box."""

from dataclasses import dataclass

import numpy as np

from .._convex.integer import INTEGRALITY
from .._model.points import evaluate, row_violations
from .._tape.intervals import Box
from .._tape.rows import Array
from .relaxation import Relaxation

# Ranges narrower than this share of their size are beyond what the solvers resolve.
_NARROWEST, _FARTHEST = 1e-8, 1e10
_AT_POLE, _NO_ERROR = 1e-9, 1e-10  # beside the size of a denominator, and of the objective
_LEAST_WEIGHT = 0.01  # of an even share, for a ratio whose slope vanishes
_DECADES, _VAST_SPREAD = 100, 1e3  # factors between a range's ends: cut by magnitude, and cut though no ratio cheats
_MET = 1e-9  # of a constraint's terms
_NEARLY_FEASIBLE = 1e3  # tolerances
_NEAR_ZERO = 1e-6  # of a range's upper end


@dataclass
class Errors:
    """By how much each ratio lets the relaxation cheat at its minimum, in the objective's units."""

    product: Array  # because t is not r * s
    floating: Array  # because s is not h
    bent: Array  # for each argument of the envelopes: because its atoms do not have their values

    def largest(self) -> float:
        return float(max(self.product.max(initial=0.0), self.bent.max(initial=0.0)))


def measure_errors(relaxation: Relaxation, z: Array, box: Box, root: Box) -> Errors:
    model, products, size = relaxation.model, relaxation.products, relaxation.size
    bent = np.zeros(0)
    if len(relaxation.envelopes.arguments):
        # An atom does not cheat if the point that the semidefinite relaxation stands for gives it that value.
        twin = None if (x := relaxation.moments.rank_one(z)) is None else evaluate(model, x)
        others = [twin.z] if twin is not None and twin.excess < _NEARLY_FEASIBLE else []
        bent = relaxation.envelopes.errors(z, others, _worth(relaxation, z), box, root, size)
    z = relaxation.logarithms.without_floating(z)
    r, s, t = z[products.r], np.maximum(z[products.s], _AT_POLE * size[products.s]), z[products.t]
    weight = np.abs(model.cost[products.r])
    if not weight.all():  # some ratios count only through atoms or constraints
        weight = np.where(weight > 0, weight, _worth(relaxation, z)[products.r])
    excess = t / s - r
    product = weight * np.maximum(np.maximum(excess * products.minimised, -excess * products.maximised), 0.0)
    floating = np.zeros(len(r))
    if len(relaxation.chords.defined):
        h = products.h.dot(model.tape.evaluate(z))
        floating = np.nan_to_num(weight * np.abs(t / s - t / h) * (t * relaxation.chords.wrong_sign > 0))
    return Errors(product, floating, bent)


def _worth(relaxation: Relaxation, z: Array) -> Array:
    """What a unit of each slot of the tape adds to the objective. It is a guess if only constraints see the slot."""
    model, size, tape = relaxation.model, relaxation.size, relaxation.model.tape
    guess = size[relaxation.goal] / size[: tape.width] / (len(model.nonconvex) + model.bent.sum())
    slope = np.nan_to_num(np.abs(tape.gradient(model.cost, z[: tape.width])), posinf=0.0)
    if model.beyond is None:
        return np.where(slope > 0, slope + _LEAST_WEIGHT * guess, guess)
    # In a constraint that the point truly meets, a slot may float far from its value and do no harm.
    rows, true = model.constraint_rows, tape.evaluate(z)
    broken = ~(row_violations(model, true) <= _MET * rows.magnitude(np.abs(true))) & model.is_soft
    return slope + guess * np.where(tape.upstream(rows.where(broken[rows.row])), 1.0, _LEAST_WEIGHT**2)


def split(relaxation: Relaxation, box: Box, root: Box, z: Array | None, errors: Errors | None) -> list[Box]:
    """Smaller boxes that cover the feasible points of this one, or none if it cannot be split any further."""
    # Tightening leaves an integer with ends such as [0, 0.76], and the cuts below count on whole ones.
    whole = box.copy()
    whole.round_inward(relaxation.model.tape.integer)
    has_shrunk = bool((whole.lower > box.lower).any() or (whole.upper < box.upper).any())
    return _split_whole(relaxation, whole, root, z, errors) or [whole] * has_shrunk


def _split_whole(relaxation: Relaxation, box: Box, root: Box, z: Array | None, errors: Errors | None) -> list[Box]:
    integer = relaxation.model.tape.integer.nonzero()[0]
    if z is not None and len(integer):
        x = np.clip(z[integer], box.lower[integer], box.upper[integer])
        distance = np.abs(x - np.round(x))
        if distance.max() > INTEGRALITY:
            k = int(distance.argmax())
            return _halves(box, integer[k], np.floor(x[k]), np.ceil(x[k]))
        # A big-M row, or one with vast coefficients, is broken by a rounding that the solver does not see.
        # And where all variables are yes or no, splitting them is sure to end, whatever the solver sees.
        free = box.lower[integer] < box.upper[integer]
        enumerable = relaxation.model.tape.integer[1:].all() and (box.upper - box.lower)[integer].max() == 1
        if free.any() and (enumerable or 1 < evaluate(relaxation.model, z).excess < np.inf):
            k = int(np.where(free, distance, -1.0).argmax())
            cut = np.clip(np.floor(x[k]), box.lower[integer[k]], box.upper[integer[k]] - 1)
            return _halves(box, integer[k], cut, cut + 1)
    for slot in _candidates(relaxation, box, root, z, errors):
        if (
            cut := _cut(box.lower[slot], box.upper[slot], None if z is None else z[slot], relaxation.size[slot])
        ) is not None:
            return _halves(box, slot, cut, cut)
    for slot in integer[box.upper[integer] > box.lower[integer]][:1]:
        cut = np.clip(0.0 if z is None else np.round(z[slot]), box.lower[slot], box.upper[slot] - 1)
        if abs(cut) < _FARTHEST and np.isfinite(box.upper[slot] - box.lower[slot]):
            return _halves(box, slot, cut, cut + 1)
    return []


def _candidates(relaxation: Relaxation, box: Box, root: Box, z: Array | None, errors: Errors | None) -> list[int]:
    products, size, arguments = relaxation.products, relaxation.size, relaxation.envelopes.arguments
    r, s = products.r, products.s
    width = box.upper - box.lower
    if z is None or errors is None:
        every = np.concatenate([r, arguments])
        return every[np.argsort(-width[every] / size[every], kind="stable")].tolist()
    slots = []
    if errors.floating.max(initial=0.0) > errors.largest():
        slots.append(int(relaxation.chords.defined[relaxation.chords.looseness(box, z, size).argmax()]))
    share = np.nan_to_num(width / (root.upper - root.lower), nan=np.inf)
    error = np.concatenate([errors.product, errors.bent])
    order = np.argsort(-error, kind="stable")
    for k in order[error[order] > _NO_ERROR * size[relaxation.goal]]:
        if k >= len(r):
            slots.append(arguments[k - len(r)])
            continue
        # Splitting r always converges. Splitting s does too, but only while s stays away from zero and infinity.
        prefer_s = relaxation.logarithms.holds(k, box) or (
            np.isfinite(width[r[k]] + width[s[k]]) and box.lower[s[k]] > 0 and share[s[k]] > min(share[r[k]], 1.0)
        )
        slots += [s[k], r[k]] if prefer_s else [r[k]]
    # Where no ratio cheats, it is the certificate that is weak: it pays for its errors over vast ranges.
    spread = np.nan_to_num(box.upper[s] / box.lower[s], posinf=0.0)
    return slots + ([s[spread.argmax()]] if spread.max(initial=0.0) > _VAST_SPREAD else [])


def _cut(lower: float, upper: float, value: float | None, size: float) -> float | None:
    value = (
        float(np.clip(0.0 if value is None else value, lower, upper))
        if value is not None or np.isinf(upper - lower)
        else (lower + upper) / 2
    )
    room = 10 * max(size, abs(value))
    if upper - lower > _DECADES * room:  # a vast range is first cut down to one around the point
        cut = value + room if upper - value > value - lower else value - room
        return cut if abs(cut) < _FARTHEST * size or upper - lower < np.inf else None
    if upper - lower <= _NARROWEST * max(size, abs(value)):
        return None
    if (
        lower >= 0 and upper > _DECADES * lower and value > _NEAR_ZERO * upper
    ):  # orders of magnitude are halved, not lengths
        return float(np.sqrt(value * np.sqrt(max(lower, value / _DECADES) * upper)))
    return (value + (np.sqrt(lower * upper) if lower > 0 else (lower + upper) / 2)) / 2


def _halves(box: Box, slot: int, left_end: float, right_start: float) -> list[Box]:
    left, right = box.copy(), box.copy()
    left.upper[slot], right.lower[slot] = left_end, right_start
    return [left, right]
