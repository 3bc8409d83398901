"""Newton's steps for a stack of small cases, along the linear constraints that are active. They only suggest points."""

import numpy as np

from .._scaling.sizes import usable
from .._settings import DEPENDENT, DIFFERENCE_STEP, VANISHING
from .._tape.rows import Array, Rows
from .dense import dense
from .group import Group


class Newton:
    def __init__(self, group: Group) -> None:
        model, n = group.model, group.model.tape.inputs
        self._group, self._size = group, group.inputs(model.scaling.size)
        low, high = (np.isfinite(ends[1:n]).nonzero()[0] + 1 for ends in (model.bounds.lower, model.bounds.upper))
        edges = Rows.of(low).plus(-model.bounds.lower[low]), Rows.of(high, -1.0).plus(model.bounds.upper[high])
        rows = Rows.stack([model.constraint_rows, *edges]).tidy()
        rows = rows.take((rows.any_term(rows.col > 0) & ~rows.any_term(rows.col >= n)).nonzero()[0])
        table = dense(rows, group.cases_of(rows), *self._size.shape)
        length = usable(np.linalg.norm(table[..., 1:] * self._size[:, None], axis=2))
        self._offsets, self._normals = table[..., 0] / length, table[..., 1:] * self._size[:, None] / length[..., None]

    def step(self, x: Array) -> Array:
        """It goes downhill even where the curvature is negative, and ends at the first constraint that it meets."""
        slack = self._offsets + (self._normals @ (x / self._size)[..., None])[..., 0]
        is_active, identity = slack <= VANISHING, np.eye(x.shape[1])
        normals = self._normals * is_active[..., None]
        tangent = identity - np.linalg.pinv(normals) @ normals
        slope = self._slope(x)
        hessian = (
            np.stack([self._slope(x + DIFFERENCE_STEP * self._size * unit) - slope for unit in identity], axis=2)
            / DIFFERENCE_STEP
        )
        curvatures, axes = np.linalg.eigh(tangent @ (hessian + hessian.transpose(0, 2, 1)) / 2 @ tangent)
        curvatures = np.abs(curvatures) + DEPENDENT * usable(np.abs(curvatures).max(axis=1))[:, None]
        axes = tangent @ axes
        step = -axes @ (axes.transpose(0, 2, 1) @ slope[..., None] / curvatures[..., None])
        approach = -(self._normals @ step)[..., 0]
        room = np.where(~is_active & (approach > slack), slack / approach, 1.0).min(axis=1)
        return room[:, None] * step[..., 0] * self._size

    def _slope(self, x: Array) -> Array:
        model = self._group.model
        gradient = model.tape.gradient(model.cost, model.tape.evaluate(np.r_[1.0, x.ravel()]))
        return np.nan_to_num(self._group.inputs(gradient) * self._size, posinf=0, neginf=0)
