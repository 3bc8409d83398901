"""Judge a candidate point by evaluating the model itself. No solver's word is taken for feasibility."""

from dataclasses import dataclass

import numpy as np

from .._reading.lowering import Block
from .._reading.templates import Cone
from .._tape.intervals import Box
from .._tape.rows import Array, Rows, uneven
from .model import Model

# A row may be violated by this share of its terms at the point, plus this share of their natural size.
RELATIVE, NATURAL = 5e-8, 3e-9
# A denominator below this share of its terms is zero but for rounding.
POLE = 1e-11
_FAR = 1e2  # sizes
_MOST_CANCELLATION = 1e9
_RESOLVED = 1e-8


@dataclass(slots=True, eq=False)
class Point:
    z: Array
    value: float  # of the objective, as minimised; inf outside the domain
    excess: float  # the worst violation of a convex constraint, in tolerances
    shortfall: Array  # the violation of each nonconvex constraint
    violation: float  # the worst violation of any constraint, in tolerances
    zero: bool | None = None  # see `is_zero`

    @property
    def feasible(self) -> bool:
        return self.violation <= 1

    @property
    def admissible(self) -> bool:
        """Is it in the domain, and does it meet the convex constraints?"""
        return self.excess <= 1


def judge(model: Model, x: Array) -> Point:
    """The point nearest to x within the variables' bounds, with integers rounded."""
    tape, n = model.tape, model.tape.inputs
    x = np.minimum(np.maximum(x[:n], model.bounds.lower[:n]), model.bounds.upper[:n])
    z = tape.evaluate(np.where(tape.integer, np.round(x) + 0.0, x) if model.has_integers else x)
    value = float(model.cost @ z)
    if not np.isfinite(z).all() or not np.isfinite(value) or is_out_of_digits(model, z):
        return Point(z, np.inf, np.inf, np.zeros(0), np.inf)
    size, h = np.abs(z), model.ratios.h
    denominators = h.dot(z)
    # Near 0 / 0 a tiny violation changes a ratio entirely, so there the natural sizes excuse nothing.
    nearness = min(1.0, 100 * (denominators / h.magnitude(model.frame.size)).min(initial=1.0))
    suspect = nearness < 0.1 or (size[:n] > 1e8 * model.frame.size[:n]).any()
    if (denominators <= POLE * h.magnitude(size)).any() or (suspect and has_pole(model, z, POLE)):
        return Point(z, np.inf, np.inf, np.zeros(0), np.inf)
    # Where a denominator's terms cancel, a violation that is small beside them still changes the ratio.
    relative = min(RELATIVE, max(1e-4 * (denominators / h.magnitude(size)).min(initial=1.0), 1e-14))
    excess, soft_excess, shortfall = 0.0, 0.0, []
    for limits, soft, equal in zip((model.inequalities, model.equalities), model.soft, (False, True), strict=True):
        if limits.rows.count:
            values = limits.rows.dot(z)
            violation = np.abs(values) if equal else np.maximum(-values, 0.0)
            tolerances = (
                violation / (_allowance(model, limits.rows, z, nearness, relative) + 1e-300)
                if violation.any()
                else violation
            )
            excess = max(excess, tolerances.max(initial=0.0, where=~soft))
            soft_excess = max(soft_excess, tolerances.max(initial=0.0, where=soft))
            shortfall.append(violation[soft])
    if nearness < 0.1:  # multiplied out by a denominator near zero, a limit on a ratio says nothing
        for rows, equal in ((tape.inequalities, False), (tape.equalities, True)):
            limits = model.equalities if equal else model.inequalities
            written = limits.origin[(limits.cleared > 0) & (limits.origin >= 0)]
            violation = np.abs(rows.dot(z)) if equal else -rows.dot(z)
            allowed = 2e-7 * rows.magnitude(np.maximum(size, model.frame.size)) + 1e-300
            excess = max(excess, (violation / allowed)[written].max(initial=0.0))
    for block in tape.memberships:
        allowed = relative * size + NATURAL * nearness * model.frame.size
        excess = max(excess, _outside(block, z) / (block.rows.magnitude(allowed).max() + 1e-300))
    return Point(z, value, excess, np.concatenate([np.zeros(0), *shortfall]), float(max(excess, soft_excess)))


def _allowance(model: Model, rows: Rows, z: Array, nearness: float, relative: float) -> Array:
    """How far each row may be violated."""
    size, terms = np.abs(z), rows.magnitude(np.abs(z))
    natural = nearness * model.frame.size
    if model.has_integers:
        # Integers are exact, so the M of a big-M row excuses nothing. It joins the constant.
        exact = model.exact_slots[rows.col]
        natural = natural * ~model.exact_slots
        mixed = np.abs(rows.sum_terms(rows.val * z[rows.col] * exact)) + rows.magnitude(size * ~model.exact_slots)
        whole = ~rows.any_term(~exact | (rows.val != np.round(rows.val)))
        terms = np.where(rows.any_term(~exact), mixed + 1e-7 * terms, terms * ~whole)
    # A size is only a guess. Terms that are clearly not zero show what is small for this row.
    shown = rows.magnitude(size * (size > 1e-4 * model.frame.size) * (np.arange(len(z)) > 0))
    guess = NATURAL * rows.magnitude(natural)
    return relative * terms + np.where(shown > 0, np.clip(1e-6 * shown, 1e-5 * guess, guess), guess)


def has_pole(model: Model, z: Array, share: float) -> bool:
    """Would changing the variables by this share of their values take a denominator to zero?"""
    h = model.ratios.h
    return not (h.dot(z) > share * model.tape.tangent(h, z).magnitude(np.abs(z))).all()


def magnitude(model: Model, z: Array) -> float:
    """The sum of the absolute values of the objective's terms.

    Integers, and variables at a bound, count only if nothing else does: a penalty M * (1 - b) may be exactly zero.
    """
    terms, n = np.abs(model.cost * z[: len(model.cost)]), model.tape.inputs
    if not (linear := terms[1:n]).any():
        return float(terms[n:].sum())
    x, bounds = z[1:n], model.bounds
    slack = np.minimum(x - bounds.lower[1:n], bounds.upper[1:n] - x)
    exact = model.tape.integer[1:] | (slack <= 1e-7 * np.abs(x))
    return float(terms[n:].sum() + linear[~exact].sum()) or float(linear.sum())


def value_scale(model: Model, value: float) -> float:
    """What an error in a value is measured against."""
    return max(abs(value), 1e-2 * model.typical)


def is_out_of_digits(model: Model, z: Array) -> bool:
    """Far out, terms may cancel so completely that rounding decides the objective's value."""
    if model.reach(z) < _FAR:
        return False
    value, n = float(model.cost @ z), model.tape.inputs
    most = _MOST_CANCELLATION * value_scale(model, value)
    nudge = 1e-13 * z[:n] * uneven(n)  # the terms inside an atom's argument may cancel too
    changes = (abs(model.cost @ model.tape.evaluate(z[:n] + side * nudge) - value) for side in (1, -1))
    return magnitude(model, z) > most or any(1e-13 * most < change < np.inf for change in changes)


def resolution(model: Model, z: Array) -> float:
    """A change in the objective that solvers cannot see."""
    near, n = _nearby(model, z, _RESOLVED), model.tape.inputs
    blur = np.where(model.cost == 0, 0.0, np.abs(model.cost) * (near.upper - near.lower))
    # Beside ratios and atoms, a steep linear term is a penalty, and must not drown them.
    total = blur[n:].sum() if model.cost[n:].any() else blur.sum()
    return float(max(np.fmin(total, _RESOLVED * model.typical), 1e-14 * model.typical))


def is_zero(model: Model, point: Point) -> bool:
    """Is each term of the objective too small to tell from zero?"""
    if point.zero is None:
        point.zero = abs(point.value) <= _RESOLVED * model.typical and abs(point.value) <= resolution(model, point.z)
        if point.zero:
            near = _nearby(model, point.z, 20 * _RESOLVED)
            lasting = np.maximum(near.lower, -near.upper) > 0
            point.zero = np.abs(model.cost * point.z)[1:] @ lasting[1:] <= min(1e-13 * model.typical, 1e-9)
    return point.zero


def _nearby(model: Model, z: Array, share: float) -> Box:
    """The range of each slot when the continuous variables move by this share of their sizes."""
    box, n = Box.everything(model.tape.width), model.tape.inputs
    value, size = np.abs(z[1:n]), model.frame.size[1:n]
    # A size is only a guess. A variable that is clearly not zero shows its own.
    move = share * np.where(value > 1e-7 * size, np.clip(size, value, 10 * value), size) * ~model.tape.integer[1:]
    box.restrict(slice(1, n), z[1:n] - move, z[1:n] + move)
    box.propagate(model.tape)
    return box


def _outside(block: Block, z: Array) -> float:
    assert block.template is not None
    values = block.rows.dot(z)
    cones, extra = block.template.conic_form()
    if extra:
        return max(float(np.max(constraint.violation())) for constraint in block.template.constraints_at(values))
    return max((_distance(cone, cone.rows.dot(np.r_[1.0, values])) for cone in cones), default=0.0)


def _distance(cone: Cone, s: Array) -> float:
    """How far s is from the cone, at most."""
    if cone.kind in ("zero", "nonneg"):
        return float((np.abs(s) if cone.kind == "zero" else -s).max(initial=0.0))
    if cone.kind == "soc":
        heads = np.cumsum(cone.shape) - cone.shape
        squares = s * s
        squares[heads] = 0.0
        return float((np.sqrt(np.add.reduceat(squares, heads)) - s[heads]).max())
    if cone.kind == "psd":
        order = int(cone.shape[0])
        return -float(np.linalg.eigvalsh(triangle_to_matrix(order).dot(s).reshape(order, order))[0])
    x, y, w = s.reshape(-1, 3).T
    if cone.kind == "pow":
        nudge = 1e-9 * np.abs(s).max()  # the boundary is infinitely steep at zero
        mean = (np.maximum(x, 0) + nudge) ** cone.shape * (np.maximum(y, 0) + nudge) ** (1 - cone.shape)
        return float(np.maximum.reduce([-x, -y, np.abs(w) - mean]).max())
    curved = np.fmin(y * np.exp(x / y) - w, x - y * np.log(w / y))
    flat = np.maximum.reduce([x, np.abs(y), -w])
    return float(np.where(y > 0, np.fmin(curved, flat), flat).max())


def triangle_to_matrix(order: int) -> Rows:
    """The map from the rows of a "psd" cone to the entries of its matrix."""
    i, j = np.divmod(np.arange(order * order), order)
    low, high = np.minimum(i, j), np.maximum(i, j)
    return Rows.of(high * (high + 1) // 2 + low, np.where(i == j, 1.0, np.sqrt(0.5)))
