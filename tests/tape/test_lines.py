"""A model on a half-line has the values that the model itself has there."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio._tape.lines import on_line

from ..verify.helpers import tape_of

_P = 0.5 * np.eye(30) + 0.5
FORMULAS = {
    "equal squares": lambda x: x[0] ** 2 - (x[0] - 2) ** 2,
    "a curved argument": lambda x: x[0] ** 2 - (x[0] - x[1] / (x[1] + 1)) ** 2,
    "a kinked argument": lambda x: x[0] ** 2 - x[0] * (x[0] - cp.minimum(x[0], 2)),
    "a product": lambda x: x[0] * (x[0] + x[1]) - x[0] ** 2,
    "large forms": lambda x: cp.quad_form(x, _P) - cp.quad_form(x - np.linspace(0, 1, 30), _P),
    "norms": lambda x: cp.norm(x[:2]) - cp.norm(x[:3] - 1) + cp.abs(x[0] - x[1]),
}


@pytest.mark.parametrize("name", FORMULAS)
@np.errstate(all="ignore")
def test_the_values_agree(name):
    x, rng = cp.Variable(30), np.random.default_rng(0)
    tape = tape_of(FORMULAS[name](x) + 0 * cp.sum(x), [])
    for _ in range(12):
        base, direction = np.r_[1.0, rng.choice([0.0, 1.0, 0.3], 30)], np.r_[0.0, rng.choice([0.0, 1.0, 1.0, 2.5], 30)]
        line = on_line(tape, base, direction)
        for t in (0.0, 0.7, 40.0):
            found = line.objective.dot(line.evaluate(np.r_[1.0, t, np.zeros(29)]))
            assert found == pytest.approx(tape.objective.dot(tape.evaluate(base + t * direction)), rel=1e-9, abs=1e-8)
