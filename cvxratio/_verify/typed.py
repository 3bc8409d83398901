"""Check the point that is returned once more, in the user's own expressions. This catches a wrong reading."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._tape.rows import Array
from .._tape.tape import Tape
from .cones import contains
from .tolerances import FEASIBLE, NOISE, SAME_VALUE, SAMPLING_ALLOWANCE, SHIFT_NOISE

_SAMPLES = 6


@dataclass
class Condition:
    """The numbers that a constraint, or an atom's domain, needs to lie in a run of cones."""

    source: Any
    kind: str
    shape: Array
    values: Array
    terms: Array  # the sizes of the constraint's two sides


# Evaluates the objective and the conditions. Each node's value is perturbed by a random share of up to the first
# argument, and each variable also by up to the second, outright. The third is the seed.
Evaluation = Callable[[float, float, int], tuple[float, list[Condition]]]


@dataclass
class Comparison:
    value: float  # of the objective as it was typed
    same_value: bool
    violated: Any  # the first constraint that does not hold, or None


def compare_with_typed(evaluate: Evaluation, tape: Tape, z: Array, value: float) -> Comparison:
    """`value` is the objective at z according to the tape, in the user's sense."""
    typed, conditions = evaluate(0.0, 0.0, 0)
    doubts = [k for k, it in enumerate(conditions) if not contains(it.kind, it.shape, it.values, FEASIBLE * it.terms)]
    allowed = max(FEASIBLE * abs(value), SAME_VALUE)
    if not doubts and abs(typed - value) <= allowed:
        return Comparison(typed, True, None)
    # Terms may cancel anywhere inside an expression. Perturbing them shows how large they are.
    largest = np.abs(tape.variables(z)[1:]).max(initial=0.0)
    noise = max(NOISE * largest, min(NOISE * tape.largest_term(z), SHIFT_NOISE))
    samples = [evaluate(FEASIBLE, noise, seed) for seed in range(_SAMPLES)]
    values = np.array([sample[0] for sample in samples])
    if np.isnan(typed) and np.isfinite(values).any():  # 0 * (1 / 0) and quad_over_lin(0, 0) have a limit
        typed = float(np.median(values[np.isfinite(values)]))
    same_value = bool(abs(typed - value) <= allowed + _error(np.array(typed), list(values)))
    for k in doubts:
        it = conditions[k]
        error = _error(it.values, [sample[1][k].values for sample in samples]) + FEASIBLE * it.terms
        if not contains(it.kind, it.shape, it.values, error):
            return Comparison(typed, same_value, it.source)
    return Comparison(typed, same_value, None)


def _error(exact: Array, perturbed: list[Array]) -> Array:
    changes = np.abs(np.array(perturbed) - exact)
    return SAMPLING_ALLOWANCE * np.where(np.isfinite(changes), changes, 0.0).max(axis=0)
