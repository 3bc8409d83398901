"""Each plane and each range that is derived from a cone holds on all of the cone."""

import numpy as np
import pytest

from cvxratio._model.supports import touching_planes
from cvxratio._tape.cones import Cone, to_triangles
from cvxratio._tape.intervals import Box
from cvxratio._tape.rows import Rows

SHAPES = {"soc": 3, "rotated": 4, "exp": 3, "pow": 0.3, "psd": 2}


def members(kind, rng, count=300):
    """A column for each point of one cone. Many lie on its boundary or on its faces."""
    p, q = 10 ** rng.uniform(-2, 2, (2, count)) * (rng.random((2, count)) < 0.9)
    turn, share = rng.uniform(0, 2 * np.pi, count), np.minimum(rng.uniform(0, 2, count), 1)
    circle = share * np.array([np.cos(turn), np.sin(turn)])
    if kind == "soc":
        return np.vstack([p, p * circle])
    if kind == "rotated":
        return np.vstack([p, q, np.sqrt(p * q) * circle])
    if kind == "pow":
        return np.array([p, q, np.sign(circle[0]) * share * p**0.3 * q**0.7])
    if kind == "exp":
        slope = rng.uniform(-8, 8, count)
        return np.array([np.where(p > 0, p * slope, -q), p, p * np.exp(slope) / share + q * (p == 0)])
    beside = np.sqrt(p * q) * share * np.sign(circle[0])
    return to_triangles(np.array([[p, beside], [beside, q]]).transpose(2, 0, 1)).T


@pytest.mark.parametrize("kind", SHAPES)
@np.errstate(all="ignore")
def test_planes_hold_on_the_cone_wherever_they_are_taken(kind):
    rng = np.random.default_rng(0)
    inside, found = members(kind, rng), 0
    for _ in range(400):
        s = rng.choice([0.0, 0.0, -1e-12, 1e-12, -1.0, 0.4, 1.0, 7.0, 1e200, np.inf], len(inside))
        planes = touching_planes(kind, np.array([SHAPES[kind]]), s)
        assert np.isfinite(planes.val).all()
        if kind == "psd":  # all but the first are for Newton's method, which holds them at zero
            planes = planes.take(np.arange(min(planes.count, 1)))
        terms = planes.with_values(np.abs(planes.val)).dot(np.abs(inside))
        assert (planes.dot(inside) >= -1e-12 * terms).all(), s
        found += planes.count
    assert found > 50


@pytest.mark.parametrize("kind", SHAPES)
@np.errstate(all="ignore")
def test_a_cone_confines_a_box_to_no_less_than_itself(kind):
    rng = np.random.default_rng(1)
    for s in members(kind, rng, 100).T:
        room = rng.choice([0.0, 0.5, np.inf], (2, len(s)))
        box = Box(np.r_[1.0, s - room[0]], np.r_[1.0, s + room[1]])
        box.confine(Cone(kind, Rows.of(1 + np.arange(len(s))), np.array([SHAPES[kind]])))
        assert (box.lower[1:] <= s).all() and (s <= box.upper[1:]).all()
