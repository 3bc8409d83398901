"""Choose the units of a proof. They follow the best point, unless that would blur everything nearer."""

import numpy as np

from .._model.model import Model
from .._model.points import Point, judge, magnitude
from .._model.sizes import Frame, point_frame

# Distances, in the sizes that the data suggest.
_PULLED_IN, _REMOTE, _BEYOND_PROOF = 1e3, 1e5, 1e10
_AT_POLE = 1e-6  # of a denominator's size


def frame_for(model: Model, best: Point | None) -> Frame:
    """Where the objective has levelled off on the way to infinity, a nearer point sets the units."""
    if best is None:
        return model.frame
    z, h = best.z, model.ratios.h
    if (h.dot(z) < _AT_POLE * h.magnitude(model.frame.size)).any():
        return model.frame  # seen from a pole, every ordinary point is remote
    if (reach := model.reach(z)) > _REMOTE:
        far = np.abs(z) > _PULLED_IN * model.frame.size
        nearer = judge(model, np.where(far, z * _PULLED_IN / reach, z))
        if abs(nearer.value - best.value) <= 0.05 * max(magnitude(model, z), 0.1 * model.typical):
            z = nearer.z
    return point_frame(model.tape, model.frame, z)


def may_divide(model: Model, frame: Frame) -> bool:
    """Dividing through by a denominator swaps near and far. From a remote frame, the data would vanish."""
    return model.reach(frame.center) <= _REMOTE


def is_beyond_proof(model: Model, frame: Frame) -> bool:
    """So far out, the data are lost in rounding."""
    return model.reach(frame.center) > _BEYOND_PROOF
