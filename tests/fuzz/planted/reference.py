"""Check a planted answer with plain CVXPY in natural units, so that the campaign invents no fault."""

import warnings

import cvxpy as cp
import numpy as np

from .statement import build


def _least(objective, constraints):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def discrepancy(seed):
    """The relative distance of CVXPY's optimum from the planted one, or None for a model that it cannot check."""
    statement = build(seed, transformations=[])
    model, constraints = statement.model, statement.constraints
    if model.truth == "witness" or model.family == "integer":
        return None
    if model.truth == "infeasible":
        return 0.0 if _least(0, constraints) == np.inf else np.inf
    if model.truth == "unbounded":
        # Solvers cannot follow a shallow or a logarithmic ray.
        if "steep ray" not in model.features:
            return None
        return 0.0 if _least(statement.function(model.ratios[0].numerator), constraints) == -np.inf else np.inf
    if np.abs(model.point).max() > 1e3:  # too distant for a solver without help
        return None
    # Dinkelbach: a ratio's least value is `level` if that of numerator - level * denominator is 0.
    excesses = []
    for ratio in model.ratios:
        level = ratio(model.point)
        below = statement.function(ratio.denominator, level) if ratio.denominator else level
        excesses.append(statement.function(ratio.numerator) - below)
    if model.greatest:
        excesses = [cp.maximum(*excesses)]
    return max(abs(_least(excess, constraints)) for excess in excesses) / max(1, abs(model.value))
