"""Choose the units of a proof. They follow the best point, unless that would blur everything nearer."""

import numpy as np

from .._model.model import Model
from .._model.points import Point, judge, magnitude
from .._scaling.sizes import Frame, point_frame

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
    return _with_visible_ratios(model, point_frame(model.tape, model.frame, z))


def _with_visible_ratios(model: Model, frame: Frame) -> Frame:
    """A ratio that is tiny here may be large elsewhere. If it has no limit, its slope must not pass for noise."""
    ratios, box, z = model.ratios, model.box, frame.center
    slots = ratios.slots
    chosen = (ratios.convex & np.isinf(box.lower[slots])) | (ratios.concave & np.isinf(box.upper[slots]))
    if len(endless := slots[chosen]):
        matters = max(magnitude(model, z), 1e-3 * model.typical) / np.abs(model.tape.gradient(model.cost, z)[endless])
        # A slope may vanish by chance, as a square's does. The data's own size then keeps the guess in check.
        most = model.frame.size[endless] * np.where(ratios.convex & ratios.concave, 1.0, 1e4)[chosen]
        frame.size[endless] = np.maximum(
            frame.size[endless], np.where(matters < np.inf, np.minimum(1e-2 * matters, most), model.frame.size[endless])
        )
    return frame


def may_divide(model: Model, frame: Frame) -> bool:
    """Dividing through by a denominator swaps near and far. From a remote frame, the data would vanish."""
    return model.reach(frame.center) <= _REMOTE


def is_beyond_proof(model: Model, frame: Frame) -> bool:
    """So far out, the data are lost in rounding."""
    return model.reach(frame.center) > _BEYOND_PROOF
