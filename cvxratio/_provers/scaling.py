"""Choose the units of a proof. They follow the best point, unless that would blur everything nearer."""

import numpy as np

from .._model.model import Model
from .._model.objective import magnitude
from .._model.points import evaluate
from .._scaling.sizes import Scaling, point_scaling
from .._settings import FAR, VANISHING
from .._verify.verdicts import Feasible

_REMOTE = 1e5  # sizes
_LEVELLED_OFF = 0.05  # of the objective's terms
_SMALL_OBJECTIVE = 0.1  # of its size


def scaling_for(model: Model, best: Feasible | None) -> Scaling:
    """Where the objective has levelled off on the way to infinity, a nearer point sets the units."""
    if best is None:
        return model.scaling
    z, h = best.z, model.ratios.h
    if (h.dot(z) < VANISHING * model.denominator_sizes).any():
        return model.scaling  # seen from a pole, every ordinary point is remote
    if (distance := model.distance(z)) > _REMOTE:
        far = np.abs(z) > FAR * model.scaling.size
        nearer = evaluate(model, np.where(far, z * FAR / distance, z))
        if abs(nearer.value - best.value) <= _LEVELLED_OFF * max(
            magnitude(model, z), _SMALL_OBJECTIVE * model.objective_scale
        ):
            z = nearer.z
    return point_scaling(model.tape, model.scaling, z)


def may_divide(model: Model, scaling: Scaling) -> bool:
    """Dividing through by a denominator swaps near and far. From a remote scaling, the data would vanish."""
    return model.distance(scaling.center) <= _REMOTE
