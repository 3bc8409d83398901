"""A slice of the campaign on models that invite a false claim, and proof that its judge can find fault."""

from itertools import product

import numpy as np
import pytest

from .answer import Answer
from .model import Constraint
from .pitfalls import integers
from .pitfalls.case import Case, grid, on_box
from .pitfalls.verdict import FAMILIES, examine, judge


@pytest.mark.parametrize("seed", range(60, 60 + len(FAMILIES)))
def test_no_claim_contradicts_a_candidate(seed):
    assert not examine(seed).faults, f"Run: python -m tests.fuzz.pitfalls --show {seed}"


def maximise(objective, lower, upper, constraints=(), **fields):
    model = on_box(np.random.default_rng(0), [lower], [upper], "Maximize", objective, constraints, **fields)
    model.options = {"method": "global"}
    return Case(model, grid(model, [1]))


def faults(case, status, x=None, value=None, bound=None):
    return set(judge(case, Answer(status, value, bound, None if x is None else np.array([x]))).faults)


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        (("optimal", 1.0, 0.5, 0.5), set()),
        (("optimal", 0.0, 0.0, 0.0), {"false optimal", "false bound"}),
        (("optimal", 1.6e14, 1.0, 1.0), {"infeasible point"}),
        (("stationary", 1.0, 0.4), {"wrong value"}),
        (("stationary",), {"no point"}),
        (("unbounded",), {"false unbounded"}),
        (("infeasible",), {"false infeasible"}),
    ],
)
def test_falsified_answers_are_caught(answer, expected):
    limit = Constraint("cp.maximum(-4, 2 - 2 * x[0])", ">=", "0", typed="cp.abs(x[0] - 3) >= x[0] + 1")
    assert faults(maximise("x[0] / (x[0] + 1)", 0, np.inf, [limit]), *answer) == expected


def test_a_ray_and_a_pole_are_unbounded():
    assert not faults(maximise("cp.pos(-x[0])", -np.inf, 3), "unbounded")
    assert not faults(maximise("1 / (1 - x[0])", 0, 3), "unbounded")


def test_the_negative_side_counts_only_if_the_positive_side_is_empty():
    def from_(lower):
        return maximise("x[0]", lower, 3, poles=["1 - cp.square(x[0])"])

    assert not faults(from_(0), "optimal", 1.0, 1.0, 1.0)
    assert faults(from_(2), "infeasible") == {"false infeasible"}
    assert faults(from_(2), "optimal", 2.0, 2.0, 2.0) == {"false optimal", "false bound"}


def test_dynamic_programming_agrees_with_enumeration():
    revenues, costs = np.random.default_rng(0).integers(1, 20, (2, 4, 5)) * (np.arange(5) > 0)
    plants = np.arange(4)
    best = max(revenues[plants, plan].sum() for plan in product(range(5), repeat=4) if costs[plants, plan].sum() <= 17)
    plan = integers._best_plan(revenues, costs, 17)
    assert revenues[plants, plan].sum() == best and costs[plants, plan].sum() <= 17
