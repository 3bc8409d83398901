"""Accept a point, by evaluating the model there."""

import numpy as np

from .._tape.rows import Array
from .._tape.tape import Tape, arguments
from .cones import contains
from .tolerances import DENOMINATOR_CHANGE, FEASIBLE, NOISE, ROUNDING
from .verdicts import SEAL, Feasible

_NO_SHAPE = np.zeros(0)


def accept_point(tape: Tape, x: Array, at_most: Array | float = np.inf) -> Feasible | None:
    """The verdict on the inputs x, or None.

    Each scalar row and each single cone must hold within the change that a small move of the continuous variables
    would make to it. `at_most` limits those moves further; with 0, only rounding is excused.
    """
    z = tape.evaluate(x)
    whole = z[: tape.inputs][tape.integer]
    if z[0] != 1 or (whole != np.round(whole)).any() or not is_in_domain(tape, z):
        return None
    if not (
        meets_constraints(tape, z, ROUNDING * np.abs(z))  # the cheap test, which most points pass
        or meets_constraints(tape, z, _tolerated_errors(tape, z, at_most))
    ):
        return None
    return Feasible(z, float(tape.objective.dot(z)[0]), SEAL)


def is_in_domain(tape: Tape, z: Array) -> bool:
    """Does every atom have a value, and is every denominator positive by more than rounding?"""
    denominators = (layer.second for layer in tape.ratio_layers())
    return bool(np.isfinite(z).all()) and all((h.dot_cancelled(z) > 0).all() for h in denominators)


def meets_constraints(tape: Tape, z: Array, errors: Array) -> bool:
    """Does each row and each cone hold, given this error in each slot?"""
    parts = [("nonneg", tape.inequalities, _NO_SHAPE), ("zero", tape.equalities, _NO_SHAPE)]
    parts += [(cone.kind, cone.rows, cone.shape) for cone in tape.cones]
    return all(contains(kind, shape, rows.dot(z), rows.magnitude(errors)) for kind, rows, shape in parts if rows.count)


def propagated_errors(tape: Tape, z: Array, moves: Array | float = 0.0) -> Array:
    """How far each slot changes by rounding, and when the inputs move by this much.

    Atoms are evaluated at the moved arguments. Their slopes would excuse anything where they are infinite.
    """
    errors = ROUNDING * np.abs(z)
    errors[: tape.inputs] += moves
    for layer in tape.layers:
        (a, b), da, db = arguments(layer, z), layer.main.magnitude(errors), layer.second.magnitude(errors)
        for moved in ((a + da, b - db), (a - da, b + db), (a + np.copysign(da, a), b - db)):
            change = np.abs(layer.value(*moved) - z[layer.out])
            errors[layer.out] = np.maximum(errors[layer.out], np.where(np.isfinite(change), change, 0.0))
    return errors


def _tolerated_errors(tape: Tape, z: Array, at_most: Array | float) -> Array:
    size = np.abs(z[: tape.inputs])
    size[0] = 0.0
    moves = np.minimum(FEASIBLE * size + NOISE * size.max(), at_most)
    moves[0] = moves[tape.integer] = 0.0  # so the M of a big-M row excuses nothing
    errors = propagated_errors(tape, z, moves)
    denominators = [layer.second for layer in tape.ratio_layers()]
    change = max([(h.magnitude(errors) / h.dot(z)).max() for h in denominators], default=0.0)
    if change > DENOMINATOR_CHANGE:
        return propagated_errors(tape, z, moves * (DENOMINATOR_CHANGE / change) ** 2)  # a root magnifies moves
    return errors
