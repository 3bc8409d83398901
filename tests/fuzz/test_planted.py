"""A slice of the campaign with planted answers, and proof that its plants are true and its checker can fail."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ..seeds import seeds
from .planted import build, campaign, examine
from .planted.families import FAMILIES, generate
from .planted.reference import discrepancy
from .planted.statement import TRANSFORMATIONS
from .planted.verdict import Answer, judge, solve


def first(family, transformations=(), where=lambda statement: True):
    """The first seed's statement that fits, so that no test depends on what a given seed draws."""
    statements = (build(seed, transformations) for seed in itertools.count() if generate(seed).family == family)
    return next(filter(where, statements))


def honest(statement, z=None):
    z = statement.model.point if z is None else z
    return Answer("optimal", statement.scale * statement.model.objective(z), statement.value, z)


def faults(statement, answer):
    return set(judge(statement, answer).faults)


def plant(statement):
    """Put the planted point into the Variables."""
    for variable, value in statement.values_at(statement.model.point).items():
        variable.save_value(value)


@pytest.mark.parametrize("seed", seeds(range(36), total=60))
def test_no_claim_contradicts_the_plant(seed):
    assert not examine(seed).faults, f"Run: python -m tests.fuzz.planted --show {seed}"


# ---- the plants are true


@pytest.mark.parametrize("seed", seeds(range(24), total=40))
def test_plain_cvxpy_finds_the_planted_answer(seed):
    assert (discrepancy(seed) or 0) < 1e-5


@pytest.mark.parametrize("seed", seeds(range(36), total=60))
def test_transformations_keep_the_planted_point_and_value(seed):
    statement = build(seed, TRANSFORMATIONS)
    plant(statement)
    assert statement.read()[0] == pytest.approx(statement.model.point, abs=1e-9)
    value = statement.problem.objective.value / statement.scale
    assert value == pytest.approx(statement.model.objective(statement.model.point), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("family", [family.__name__ for family in FAMILIES])
def test_planted_point_is_feasible(family):
    model = first(family).model
    assert bool(model.broken(model.point, 1e-12 * (1 + np.abs(model.point)))) == (family == "infeasible")


def test_a_seed_always_builds_the_same_problem():
    assert str(build(3).problem.objective) == str(build(3).problem.objective)


# ---- the checker can fail


@pytest.fixture(params=[[], ["maximise", "mix units", "shift"]], ids=["natural", "transformed"])
def statement(request):
    return first("single", request.param)


def test_true_answer_has_no_fault(statement):
    verdict = judge(statement, honest(statement))
    assert not verdict.faults and not verdict.soft


def test_false_bound_and_value(statement):
    answer = honest(statement)
    worse = statement.value + 1e-3 * abs(statement.value) * statement.scale
    assert faults(statement, replace(answer, bound=worse)) == {"false bound"}
    assert faults(statement, replace(answer, value=worse)) == {"wrong value", "false optimal"}
    assert "beats the optimum" in faults(statement, replace(answer, value=statement.value - statement.scale))
    assert faults(statement, replace(answer, z=None)) == {"missing point"}


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("family", ["single", "witness", "distant", "infeasible", "unbounded"])
def test_false_status(family, status):
    assert faults(first(family), Answer(status)) == (set() if family == status else {f"false {status}"})


def test_feasible_point_short_of_the_optimum():
    statement = first("spare", where=lambda s: s.value > 0)
    (spare,) = np.flatnonzero(statement.model.ratios[0].denominator.slope)
    z = statement.model.point.copy()
    z[spare] -= 1e-3
    assert faults(statement, honest(statement, z)) == {"false optimal"}
    verdict = judge(statement, replace(honest(statement, z), status="stationary"))
    assert not verdict.faults and set(verdict.soft) == {"short of the optimum"}
    z[spare] = 1 + 1e-10
    assert faults(statement, honest(statement, z)) == {"point just outside its bounds"}


def test_optimum_claimed_where_there_is_none():
    for family, expected in (("unbounded", "false bound"), ("infeasible", "infeasible point")):
        statement = first(family)
        answer = honest(statement)
        assert faults(statement, replace(answer, bound=answer.value)) == {"false optimal", expected}


@pytest.mark.parametrize("name", ["rows", "equalities", "SOC", "SOCs", "PSD", "Hermitian PSD", "ExpCone", "PowCone3D"])
def test_step_out_of_each_cone_is_seen(name):
    def active(model):
        return [c for c in model.constraints if c.name == name and c.cone.normal.any()]

    model = next(filter(active, map(generate, itertools.count())))
    constraint = active(model)[0]
    z = model.point - 1e-3 * constraint.cone.normal @ constraint.argument.matrix
    assert name in model.broken(z, np.full(len(z), 1e-6))


def test_point_outside_a_domain_or_not_symmetric():
    def definite(statement):
        return [t for t in statement.model.ratios[0].numerator.terms if t.atom.domain == "definite"]

    statement = first("plain", where=lambda s: any(term.argument.block for term in definite(s)))
    answer = honest(statement)
    assert faults(statement, replace(answer, asymmetry=1e-3)) == {"infeasible point"}
    assert "domain" in judge(statement, replace(answer, z=-answer.z)).faults["infeasible point"]


def test_fractional_integer():
    statement = first("integer")
    assert "integrality" in judge(statement, honest(statement, statement.model.point + 1e-9)).faults["infeasible point"]


def test_stale_parameters_are_seen(monkeypatch):
    statement = first("spare", ["parameters"], lambda s: len(s.parameters) > 3)
    monkeypatch.setattr(statement, "set_true_values", lambda: None)
    assert faults(statement, solve(statement))


def test_traceback_and_hang(monkeypatch):
    statement = first("plain")
    monkeypatch.setattr(type(statement.problem), "solve", lambda *_, **__: 1 / 0)
    assert faults(statement, solve(statement)) == {"traceback"}
    monkeypatch.setattr(type(statement.problem), "solve", lambda *_, **__: any(False for _ in itertools.count()))
    assert faults(statement, solve(statement, hang_seconds=0.05)) == {"hang"}


def test_command(capsys):
    assert campaign.main(["--first", "1", "--count", "2"]) == 0
    assert "2 models" in capsys.readouterr().out
    assert campaign.main(["--show", "1"]) == 0
    assert "No fault." in capsys.readouterr().out


@pytest.mark.parametrize("seed", [504180, 506005])
def test_a_witness_on_a_vertex_survives_a_change_of_coordinates(seed):
    assert not examine(seed).faults


def test_infeasible_rows_that_push_the_ranges_out_of_sight():
    assert examine(505833).answer.status == "infeasible"


@pytest.mark.slow
def test_steps_that_overflow_on_a_ray_raise_nothing():
    assert not examine(500450).faults


def test_bounds_hold_exactly_after_a_change_of_basis():
    assert not examine(402264).faults
