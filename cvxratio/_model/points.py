"""Evaluate a candidate point, as a guide for the local methods and the search. Only the verifier accepts one."""

from dataclasses import dataclass

import numpy as np

from .._settings import SOLVER_ERROR
from .._tape.cones import Cone
from .._tape.rows import TINY, Array
from .._tape.sensitivity import evaluate_watchfully, is_blinded_by_underflow
from .._verify.bounds import rounding_of_value
from .._verify.cones import contains
from .._verify.tolerances import EMPTY_MARGIN, ROUNDING
from .model import Model

# A solver's answer may be off by SOLVER_ERROR of each slot's value, plus this share of its size.
_ABSOLUTE = 3e-9
# A denominator is near a pole below this share of its size, and errors may change it by this share of its value.
_NEAR_POLE, _DENOMINATOR_CHANGE = 1e-2, 1e-4
POLE = 1e-11  # below this share of its terms, a denominator has too few digits left
_FAR, _VERY_FAR = 1e2, 1e8  # sizes
_SMALL_VALUE = 1e-2  # of the objective's size
_CONE_GRADES = 0.0, 0.01, 1.0  # the violations, in tolerances, that are told apart for a cone
_OUTSIDE_CONE = 1e3


@dataclass(slots=True, eq=False)
class Point:
    z: Array
    value: float  # of the objective, as minimised; inf outside the domain
    excess: float  # the worst violation of a convex constraint, in tolerances
    shortfall: Array  # the violation of each nonconvex constraint
    violation: float  # the worst violation of any constraint, in tolerances

    @property
    def feasible(self) -> bool:
        """Is it as feasible as a solver's answer can be?"""
        return self.violation <= 1

    @property
    def admissible(self) -> bool:
        """Is it in the domain, and does it meet the convex constraints?"""
        return self.excess <= 1


def evaluate(model: Model, x: Array) -> Point:
    """The point nearest to x within the variables' bounds, with integers rounded."""
    tape, n = model.tape, model.tape.inputs
    x = np.minimum(np.maximum(x[:n], model.bounds.lower[:n]), model.bounds.upper[:n])
    z, has_underflowed = evaluate_watchfully(
        tape, np.where(tape.integer, np.round(x) + 0.0, x) if model.has_integers else x
    )
    value = float(model.cost @ z)
    if model.has_integers and not np.isfinite(value):  # a switch that is off leaves noise where its atom needs a zero
        z = tape.evaluate(np.where(np.abs(x) < SOLVER_ERROR * model.scaling.size[:n], 0.0, z[:n]))
        value = float(model.cost @ z)
    if has_underflowed and is_blinded_by_underflow(tape, z):
        value = np.inf
    if not np.isfinite(value) or (errors := _solver_errors(model, z, value)) is None:
        return Point(z, np.inf, np.inf, np.zeros(0), np.inf)

    rows, soft = model.constraint_rows, model.is_soft
    violations = row_violations(model, z)
    graded = violations / (rows.magnitude(errors) + TINY) if violations.any() else violations
    excess = max([float(graded.max(initial=0.0, where=~soft)), *(_grade(cone, z, errors) for cone in tape.cones)])
    return Point(z, value, excess, violations[soft], float(graded.max(initial=excess)))


def row_violations(model: Model, z: Array) -> Array:
    """For the inequalities, then the equalities."""
    values, count = model.constraint_rows.dot(z), model.inequalities.rows.count
    values[:count] = np.minimum(values[:count], 0.0)
    return np.abs(values)


def has_pole(model: Model, z: Array, share: float) -> bool:
    """Would changing the variables by this share of their values take a denominator to zero?"""
    h = model.ratios.h
    return not (h.dot(z) > share * model.tape.tangent(h, z).magnitude(np.abs(z))).all()


def _solver_errors(model: Model, z: Array, value: float) -> Array | None:
    """How far each slot may be off. None if rounding decides the value, at a pole or far out."""
    size, h, distance = np.abs(z), model.ratios.h, model.distance(z)
    denominators = h.dot(z)
    of_size = (denominators / model.denominator_sizes).min(initial=1.0)
    of_terms = (denominators / h.magnitude(size)).min(initial=1.0)
    may_vanish = of_size < _NEAR_POLE and (model.ratios.h_range.lower <= 0).any()
    if not of_terms > POLE or ((may_vanish or distance > _VERY_FAR) and has_pole(model, z, POLE)):
        return None
    scale = max(abs(value), _SMALL_VALUE * model.objective_scale)
    if (distance > _FAR or of_size < _NEAR_POLE) and rounding_of_value(model.tape, z) > SOLVER_ERROR * scale:
        return None
    # Near 0 / 0, and where a denominator's terms cancel, a small violation changes a ratio entirely.
    relative, absolute = min(SOLVER_ERROR, _DENOMINATOR_CHANGE * of_terms), _ABSOLUTE * min(1.0, of_size / _NEAR_POLE)
    # Integers have no error, but the coefficients of a multiplied-out n / (n + 1) >= 0.9995 have cancelled.
    errors = np.where(model.exact_slots, EMPTY_MARGIN * size, relative * size + absolute * model.scaling.size)
    return errors + ROUNDING * size


def _grade(cone: Cone, z: Array, errors: Array) -> float:
    s, rounding, error = cone.rows.dot(z), ROUNDING * cone.rows.magnitude(np.abs(z)), cone.rows.magnitude(errors)
    passed = (grade for grade in _CONE_GRADES if contains(cone.kind, cone.shape, s, rounding + grade * error))
    return next(passed, _OUTSIDE_CONE)
