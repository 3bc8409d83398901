"""Long histories in a few variables are read at a cost in proportion to their length."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex.solver import Solvers

RISKS = {
    "std": (cp.std, np.std),
    "centred": (lambda r: cp.norm(r - cp.mean(r)), lambda r: np.linalg.norm(r - r.mean())),
    "drawdown": (
        lambda r: cp.max(cp.cummax(cp.cumsum(r)) - cp.cumsum(r)),
        lambda r: np.max(np.maximum.accumulate(r.cumsum()) - r.cumsum()),
    ),
}


def read(expression):
    return RatioProblem(cp.Minimize(expression))._preparation.compiled(Solvers()).tape()


def value(tape, x):
    return tape.objective.dot(tape.evaluate(np.r_[1.0, x]))[0]


@pytest.mark.parametrize("name", RISKS)
def test_a_risk_takes_a_few_terms_for_each_number(name):
    (typed, risk), r = RISKS[name], np.random.default_rng(0)
    returns, weights = r.normal(size=(1500, 4)), r.random(4)
    tape = read(typed(returns @ cp.Variable(4)))
    assert tape.count_terms() <= 5 * returns.size
    assert value(tape, weights) == pytest.approx(risk(returns @ weights))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("length", [1, 2, 3, 6, 7, 8, 37])
def test_running_totals_and_maxima_along_an_axis(length, axis):
    r = np.random.default_rng(length)
    (slopes, offsets, weights), x = r.normal(size=(3, length, 11)), cp.Variable()
    tape = read(cp.sum(cp.multiply(np.abs(weights), cp.cummax(cp.cumsum(slopes * x + offsets, axis), axis))))
    peaks = np.maximum.accumulate((0.3 * slopes + offsets).cumsum(axis), axis)
    assert value(tape, 0.3) == pytest.approx(np.sum(np.abs(weights) * peaks))
