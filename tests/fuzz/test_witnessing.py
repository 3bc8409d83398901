"""Every campaign gives its solves varied witnesses, and reports the step that loses one."""

import numpy as np
import pytest

from cvxratio._reading.compiled import Compiled

from . import planted, verdict, wide
from .beyond import verdict as beyond
from .pitfalls import verdict as pitfalls
from .witnessing import varied


def test_witnesses_are_feasible_and_hold_the_best_point_and_the_ends():
    x = np.arange(-20.0, 101.0)
    chosen = np.ravel(varied(x[None], np.where(x >= 0, np.abs(x - 7), np.inf)))
    assert chosen[0] == 7 and (chosen.min(), chosen.max()) == (0, 100) and len(set(chosen)) >= 6


@pytest.mark.parametrize(
    "status",
    [
        lambda: verdict.examine(1).answer.status,
        lambda: planted.examine(1).answer.status,
        lambda: beyond.examine(2)[0],
        lambda: pitfalls.examine(0).answer.status,
        lambda: wide.examine("sensors", 0).lower(),
    ],
    ids=["small", "planted", "beyond", "pitfalls", "wide"],
)
def test_a_misread_objective_is_reported_by_step(monkeypatch, status):
    read = Compiled.tape

    def misread(compiled):
        tape = read(compiled)
        tape.objective = tape.objective.times(np.array([2.0]))
        return tape

    monkeypatch.setattr(Compiled, "tape", misread)
    assert status() == "lost by the reading"
