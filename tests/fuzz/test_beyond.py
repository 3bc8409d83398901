"""A slice of the campaign on models beyond the rule, and a check that its judge can find fault."""

from types import SimpleNamespace

import numpy as np
import pytest

from ..seeds import seeds
from .beyond.model import Model
from .beyond.verdict import examine, faults_of, witnesses

SEEDS = seeds(range(20), total=24)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_claim_contradicts_the_witness(seed):
    assert examine(seed)[1] == []


@pytest.mark.parametrize(
    ("status", "x", "value", "bound", "fault"),
    [
        ("optimal", 1.0, -1.0, -1.0, "false optimal"),
        ("stationary", 1.0, -1.0, -3.9, "false bound"),
        ("stationary", 1.0, -2.0, None, "the value at the point"),
        ("stationary", 0.0, 0.0, None, "the point is infeasible"),
        ("infeasible", None, np.inf, None, "false infeasible"),
    ],
)
def test_the_judge_finds_fault(status, x, value, bound, fault):
    model = Model(1, "-x[0] * x[0]", ["0.5 - abs(x[0])"], [], np.array([-2.0]), np.array([1.0]))
    answer, point = SimpleNamespace(status=status, value=value, bound=bound), None if x is None else np.array([x])
    best, _ = witnesses(model, 0)
    assert any(fault in found for found in faults_of(model, answer, SimpleNamespace(value=point), best))
