"""The verifier alone, on rays and poles that are real, and on ones that only look so."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio._tape.intervals import Box
from cvxratio._verify.points import accept_point
from cvxratio._verify.unbounded import accept_pole, accept_ray

from .helpers import inputs, tape_of

# What is maximised, the constraints, and the direction from x = (1, 1, 1).
RAYS = {
    "linear": (lambda x: (x[0], [x[0] == 2 * x[1] - 1]), [2, 1, 0]),
    "logarithm": (lambda x: (cp.log(x[0]), []), [1, 0, 0]),
    "denominator that stays": (lambda x: (x[0] / (1 + x[0] - x[1]), [x[0] >= x[1]]), [1, 1, 0]),
}
NO_RAYS = {
    "distant knee": (lambda x: (x[0] / (x[0] + 1e60), []), [1, 0, 0]),
    "distant limit": (lambda x: (x[0], [x[0] + x[1] <= 1e300]), [1, 0, 0]),
    "slow approach": (lambda x: (-(x[0] ** -0.01), []), [1, 0, 0]),
    "nearly a ray": (lambda x: (x[0], [x[0] <= x[1] + 1, x[1] <= (1 - 1e-11) * x[0] + 1]), [1, 1, 0]),
    "growth that hides in rounding": (lambda x: (x[2], [x[2] <= x[1] - x[0] + 2, x[1] <= x[0]]), [1, 1, 1e-16]),
    "gain from rounding": (lambda x: (cp.square(x[0]) / (x[0] + 1) - x[0], []), [1, 0, 0]),
    "Schur complement": (lambda x: (x[1] - x[0] / 1e4, [cp.bmat([[x[0], x[1]], [x[1], 1]]) >> 0]), [1, 1e-3, 0]),
    "no direction": (lambda x: (x[0], []), [0, 0, 0]),
}
# What is maximised, and the end of the segment from x = (1, 1, 1).
POLES = {
    "at zero": (lambda x: (1 / x[0], []), [0, 1, 1]),
    "where terms cancel": (lambda x: (1 / (x[0] - 0.1 * x[1] - 0.2), []), [0.3, 1, 1]),
    "logarithmic": (lambda x: (cp.log(1 + x[1] / x[0]), []), [0, 1, 1]),
}
NO_POLES = {
    "guarded": (lambda x: (1 / (cp.norm(x - 2) + 1e-20), []), [2, 2, 2]),
    "capped": (lambda x: (cp.minimum(1 / x[0], 1e30), []), [0, 1, 1]),
    "zero over zero": (lambda x: (x[0] / (x[0] + x[1]), []), [0, 0, 1]),
    "outside the constraints": (lambda x: (1 / x[0], [x[0] + x[1] >= 1 + 1e-10]), [0, 1, 1]),
}


def verdict(accept, model, vector):
    objective, constraints = model(cp.Variable(3))
    tape = tape_of(cp.Maximize(objective), constraints)
    return accept(tape, Box.everything(tape.width), accept_point(tape, inputs(1, 1, 1)), inputs(*vector))


@pytest.mark.parametrize("name", RAYS | NO_RAYS)
def test_ray(name):
    assert bool(verdict(accept_ray, *(RAYS | NO_RAYS)[name])) == (name in RAYS)


@pytest.mark.parametrize("name", POLES | NO_POLES)
def test_pole(name):
    assert bool(verdict(accept_pole, *(POLES | NO_POLES)[name])) == (name in POLES)


def test_integers_move_by_whole_steps():
    n = cp.Variable(integer=True)
    tape = tape_of(-n)
    rays = [
        accept_ray(tape, Box.everything(2), accept_point(tape, inputs(0)), np.array([0, step])) for step in (1, 0.5)
    ]
    assert list(map(bool, rays)) == [True, False]
