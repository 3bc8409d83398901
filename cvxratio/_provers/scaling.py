"""Choose the units of a proof. They follow the best point, unless that would blur everything nearer."""

import numpy as np

from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import evaluate
from .._scaling.sizes import Scaling, point_scaling
from .._verify.verdicts import Feasible

# Distances, in the sizes that the data suggest.
_NEARER, _REMOTE = 1e3, 1e5
_LEVELLED_OFF = 0.05  # of the objective's terms
_SMALL_OBJECTIVE = 0.1  # of its size
_AT_POLE = 1e-6  # of a denominator's size


def scaling_for(model: Model, best: Feasible | None) -> Scaling:
    """Where the objective has levelled off on the way to infinity, a nearer point sets the units."""
    if best is None:
        return model.scaling
    z, h = best.z, model.ratios.h
    if (h.dot(z) < _AT_POLE * model.denominator_sizes).any():
        return model.scaling  # seen from a pole, every ordinary point is remote
    if (distance := model.distance(z)) > _REMOTE:
        far = np.abs(z) > _NEARER * model.scaling.size
        nearer = evaluate(model, np.where(far, z * _NEARER / distance, z))
        if abs(nearer.value - best.value) <= _LEVELLED_OFF * max(
            magnitude(model, z), _SMALL_OBJECTIVE * model.objective_scale
        ):
            z = nearer.z
    return point_scaling(model.tape, model.scaling, z)


def may_divide(model: Model, scaling: Scaling) -> bool:
    """Dividing through by a denominator swaps near and far. From a remote scaling, the data would vanish."""
    return model.distance(scaling.center) <= _REMOTE
