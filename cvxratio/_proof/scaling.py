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
_SMALL_OBJECTIVE = 1e-3  # of its size
_VISIBLE, _MOST_GROWTH = 1e-2, 1e4  # a ratio gets this share of the size at which it would matter, within this factor
_AT_POLE = 1e-6  # of a denominator's size


def scaling_for(model: Model, best: Feasible | None) -> Scaling:
    """Where the objective has levelled off on the way to infinity, a nearer point sets the units."""
    if best is None:
        return model.scaling
    z, h = best.z, model.ratios.h
    if (h.dot(z) < _AT_POLE * h.magnitude(model.scaling.size)).any():
        return model.scaling  # seen from a pole, every ordinary point is remote
    if (distance := model.distance(z)) > _REMOTE:
        far = np.abs(z) > _NEARER * model.scaling.size
        nearer = evaluate(model, np.where(far, z * _NEARER / distance, z))
        if abs(nearer.value - best.value) <= _LEVELLED_OFF * max(magnitude(model, z), 0.1 * model.objective_scale):
            z = nearer.z
    return _with_visible_ratios(model, point_scaling(model.tape, model.scaling, z))


def _with_visible_ratios(model: Model, scaling: Scaling) -> Scaling:
    """A ratio that is tiny here may be large elsewhere. If it has no limit, its slope must not pass for noise."""
    ratios, box, z = model.ratios, model.box, scaling.center
    slots = ratios.slots
    chosen = (ratios.convex & np.isinf(box.lower[slots])) | (ratios.concave & np.isinf(box.upper[slots]))
    if len(endless := slots[chosen]):
        matters = max(magnitude(model, z), _SMALL_OBJECTIVE * model.objective_scale) / np.abs(
            model.tape.gradient(model.cost, z)[endless]
        )
        # A slope may vanish by chance, as a square's does. The data's own size then keeps the guess in check.
        most = model.scaling.size[endless] * np.where(ratios.convex & ratios.concave, 1.0, _MOST_GROWTH)[chosen]
        scaling.size[endless] = np.maximum(
            scaling.size[endless],
            np.where(matters < np.inf, np.minimum(_VISIBLE * matters, most), model.scaling.size[endless]),
        )
    return scaling


def may_divide(model: Model, scaling: Scaling) -> bool:
    """Dividing through by a denominator swaps near and far. From a remote scaling, the data would vanish."""
    return model.distance(scaling.center) <= _REMOTE
