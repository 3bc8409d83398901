"""Feasible points besides the planted one, as NumPy judges them."""

import numpy as np

from ..witnessing import varied

_RAYS, _HALVINGS = 6, 10
_STEPS = 1e4, 30.0, 3.0, 0.3, 0.03, 1e-3  # relative to the point
_LARGEST_VALUE = 1e15


@np.errstate(all="ignore")
def samples(statement):
    """The planted point first. The set is convex, so each ray from a point inside it is followed to its end."""
    model, rng = statement.model, np.random.default_rng(0)
    if model.truth == "infeasible":
        return []

    def is_feasible(z):
        within = (np.abs(statement.units * (z + statement.shift)) <= statement.vast).all()
        within &= ((model.lower <= z) & (z <= model.upper)).all()
        return within and not model.broken(z, 1e-14 * (1 + np.abs(z))) and abs(model.objective(z)) < _LARGEST_VALUE

    if model.family == "integer":
        points = [model.point, *filter(is_feasible, rng.integers(model.upper + 1, size=(24, len(model.point))) + 0.0)]
        return varied(np.transpose(points), np.array([model.objective(z) for z in points]))

    rows = [c.argument.matrix for c in model.constraints if c.name == "equalities"]
    equalities = np.vstack([np.zeros(len(model.point)), *rows])
    across, is_loose = np.linalg.pinv(equalities) @ equalities, ~equalities.any(axis=0)

    def farthest(start, direction, halvings):
        def at(step):
            z = start + step * direction  # it slides along the bounds that it meets, and so comes to corners
            return np.where(is_loose, np.clip(z, model.lower, model.upper), z)

        beyond = None
        for step in _STEPS:
            if is_feasible(at(step)):
                break
            beyond = step
        else:
            return start
        for _ in range(halvings if beyond else 0):
            middle = np.sqrt(step * beyond)
            step, beyond = (middle, beyond) if is_feasible(at(middle)) else (step, middle)
        return at(step)

    end = farthest(model.point, model.inward, 0)
    inside = model.point + (end - model.point) / max(2.0, np.abs(end - model.point).max())
    points = [model.point, end]
    for k in range(_RAYS):
        direction = rng.normal(size=len(end)) * (1 + np.abs(model.point))
        points.append(farthest(inside, direction - across @ direction, _HALVINGS * (k % 2)))
    distinct = {z.tobytes(): z for z in points if z is model.point or is_feasible(z)}
    return list(distinct.values())
