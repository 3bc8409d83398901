"""A false bound that gets past everything else is withheld when a cheap point contradicts it."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._run.challenge import counterexample
from cvxratio._tape import layers

from ..tasks import keep_only, switch_off
from ..verify.helpers import tape_of
from . import claims, corruptions


@pytest.mark.refutes
def test_the_bound_is_withheld_and_the_better_point_kept(monkeypatch):
    corruptions.chord_that_ignores_an_endless_range(monkeypatch)
    switch_off(monkeypatch, "trivial points")
    problem = claims.call_options().problem
    with pytest.warns(UserWarning, match="A bound was false, and is withheld"):
        problem.solve()
    assert (problem.status, problem.value, problem.bound) == ("stalled", 16.0, None)


@pytest.mark.refutes
def test_a_false_infeasible_is_withheld(monkeypatch):
    corruptions.changing(layers.Product, "interval", lambda ends: (ends[0] - 9, ends[1] - 9))(monkeypatch)
    keep_only(monkeypatch, "spatial search")
    x = cp.Variable(2, bounds=[-1, 2])
    problem = RatioProblem(cp.Minimize(x[0]), [x[0] * x[1] >= 3])
    with pytest.warns(UserWarning, match="A bound was false, and is withheld"):
        problem.solve()
    assert problem.status == "stalled" and np.prod(x.value) >= 3


def test_in_tests_it_raises(monkeypatch):
    corruptions.chord_that_ignores_an_endless_range(monkeypatch)
    switch_off(monkeypatch, "trivial points")
    with pytest.raises(AssertionError, match="is contradicted"):
        claims.call_options().problem.solve()


@np.errstate(all="ignore")
def test_a_denominator_may_have_either_sign_unless_its_side_is_given():
    x = cp.Variable(bounds=[0, 3])
    tape = tape_of(1 / (1 - cp.square(x)))
    found = [counterexample(tape, side * tape.is_ratio, None, np.ones(2), 0.0) for side in (0, -1, 1)]
    assert [point is not None and point[1] > 1 for point in found] == [True, True, False]


@np.errstate(all="ignore")
def test_points_are_found_on_an_equality():
    x = cp.Variable(3, bounds=[0, 1])
    tape = tape_of(-x[0] * x[1], [cp.sum(x) == 1])
    found = [counterexample(tape, np.zeros(tape.width), None, np.ones(4), level) for level in (-0.15, -0.2501)]
    assert found[0][1:].sum() == pytest.approx(1) and found[0][1] * found[0][2] > 0.15 and found[1] is None
