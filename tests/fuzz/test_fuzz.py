"""A slice of the random-model campaign, and proof that its oracle can fail."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from ..seeds import seeds
from . import campaign
from .answer import Answer, run
from .evaluation import Evaluation
from .generator import generate
from .model import Constraint, Model
from .oracle import Oracle, noise, seems_unbounded
from .verdict import examine, judge


@pytest.mark.parametrize("seed", seeds(range(9), total=100))
def test_no_claim_contradicts_the_oracle(seed):
    assert not examine(seed).faults, f"Run: python -m tests.fuzz.campaign --show {seed}"


# These seeds keep their meaning only while the generator draws the same numbers.
HARD = {
    "best_point_far_out": 3378,
    "best_point_far_out_in_a_single_ratio": 3677,
    "noise_raises_the_penalty": 220,
    "integer_without_a_bound": 370,
    "constraints_that_cross": 363,
    "exp_about_to_overflow": 3575,
    "pole_capped_by_a_minimum": 4768,
    "zero_over_zero_is_no_pole": 5909,
    "integers_beside_a_stall": 8439,
    "constant_ratio_equals_a_constant": 8900,
    "pole_inside_an_atom": 625,
    "wide_range_divided_by_a_denominator": 21117,
    "contradiction_at_zero_over_zero": 22985,
    "singular_matrix_that_factors": 21607,
    "limit_of_zero_is_not_unbounded": 17244,
    "logarithm_of_a_negative_parameter": 17854,
    "valley_on_the_way_back_from_infinity": 31013,
    "corner_at_zero_over_zero_is_no_pole": 31905,
    "objective_that_underflows_at_the_best_point": 43572,
    "pole_between_points_of_two_programs": 53225,
    "terms_that_cancel_on_the_way_to_infinity": 54481,
    "objective_that_outruns_the_penalty": 54448,
    "integers_that_outrun_the_penalty": 53668,
    "equality_at_zero_over_zero": 52008,
    "argument_that_is_out_of_digits": 50259,
    "rows_so_far_out_that_highs_loops": 60507,
}
PROVABLE = {
    "ray_from_a_failed_solve": 1395,
    "ray_with_exponential_cones": 1753,
    "limit_of_the_wrong_sign": 489,
    "one_point_that_a_rounded_sum_pins_down": 80047,
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow
def test_hard_model(name):
    assert not examine(HARD[name]).faults


@pytest.mark.parametrize("name", PROVABLE)
def test_hard_model_is_proved(name):
    verdict = examine(PROVABLE[name])
    assert (verdict.answer.status, verdict.faults) == ("optimal", {})


def test_a_seed_repeats():
    assert generate(5).script() == generate(5).script() != generate(6).script()


@pytest.mark.parametrize("seed", seeds(range(24), total=40))
def test_numpy_and_cvxpy_read_the_same_objective(seed):
    model = generate(seed)
    model = replace(model, start=model.anchor, solved_before=False)
    scope = {}
    exec(model.script().rpartition("problem.solve")[0], scope)
    expected = model.sign * cp.sum(scope["problem"].objective.expr).value / model.objective_unit
    found = Evaluation(model, model.anchor[:, None]).value[0]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9 + noise(model, model.anchor))


def on_interval(objective, upper=1.0, kind="continuous", **fields):
    ends = [Constraint("x[0]", ">=", "0"), *([Constraint("x[0]", "<=", str(upper))] if upper < np.inf else [])]
    box = np.zeros(1), np.array([upper])
    return Model([kind], np.ones(1), *box, np.array([1.0]), objective=objective, constraints=ends, **fields)


def two_minima(**fields):
    """A local minimum of 1 at x = 0, and the global one of 0.5 at x = 1."""
    return on_interval("x[0] / (x[0] + 1) + 2 * (1 - x[0]) / (2 - x[0])", options={"method": "global"}, **fields)


def at(status, x, value, bound=None):
    return Answer(status, value, bound, np.array([x]))


@pytest.fixture(scope="module")
def best_of_two_minima():
    return Oracle(two_minima()).best()


@pytest.mark.parametrize(
    ("answer", "faults"),
    [
        (at("optimal", 1.0, 0.5, 0.49999), set()),
        (at("stationary", 0.0, 1.0, 0.4), set()),
        (at("optimal", 0.0, 1.0, 1.0), {"false optimal", "false bound"}),
        (at("stationary", 0.0, 1.0, 0.50001), {"false bound"}),
        (at("optimal", 1.0, 0.5, 0.49), {"optimal with an open gap"}),
        (at("stationary", 1.0, 0.49999), {"wrong value"}),
        (at("stationary", 1.0001, 0.4998), {"infeasible point"}),
        (at("stationary", 0.5, 1.0), {"false stationary"}),
        (Answer("stationary", 0.5), {"no point"}),
        (Answer("infeasible", np.inf), {"false infeasible"}),
        (Answer("unbounded", -np.inf), {"false unbounded"}),
    ],
)
def test_falsified_answers_are_caught(answer, faults, best_of_two_minima):
    assert set(judge(two_minima(), answer, best_of_two_minima).faults) == faults


def test_a_result_worse_than_its_start_is_caught():
    assert set(judge(two_minima(start=np.ones(1)), at("stationary", 0.0, 1.0)).faults) == {"worse than the start"}


def test_a_fractional_integer_is_caught():
    assert set(judge(two_minima(kind="integer"), at("user_limit", 0.5, 1.0)).faults) == {"infeasible point"}


def test_soft_outcomes_are_not_faults():
    for answer, kind in (
        (Answer("refused"), "valid model refused"),
        (at("stationary", 1.0, 0.5), "global did not prove"),
    ):
        verdict = judge(two_minima(), answer)
        assert not verdict.faults and set(verdict.soft) == {kind}


def test_a_traceback_and_a_hang_are_caught():
    assert set(judge(two_minima(), run("1 / 0")).faults) == {"traceback"}
    assert set(judge(two_minima(), run("while True: pass", hang_seconds=0.05)).faults) == {"hang"}


def test_the_oracle_finds_an_optimum_on_a_curved_equality():
    """The least of x + 2 y on y = 1 / (x + 1) is at x = sqrt(2) - 1."""
    model = Model(
        ["continuous"] * 2, np.ones(2), np.zeros(2), np.full(2, 3.0), np.array([1.0, 0.5]),
        objective="x[0] + 2 * x[1]", constraints=[Constraint("1 / (x[0] + 1)", "==", "x[1]")],
    )  # fmt: skip
    assert Oracle(model).best().value == pytest.approx(2 * np.sqrt(2) - 1, abs=1e-8)


@pytest.mark.parametrize(
    ("objective", "unbounded"),
    [("-cp.log(1 + x[0])", True), ("-1 / x[0]", True), ("1 / (1 + x[0])", False), ("1 / cp.sqrt(1 + x[0])", False)],
)
def test_the_oracle_tells_unbounded_from_unattained(objective, unbounded):
    assert seems_unbounded(on_interval(objective, upper=np.inf, poles=["x[0]"])) == unbounded


@pytest.mark.parametrize(("objective", "unbounded"), [("x[1]", True), ("1 / (1 + cp.square(x[1]))", False)])
def test_the_oracle_follows_a_ray_along_an_equality(objective, unbounded):
    model = Model(
        ["continuous"] * 2, np.ones(2), np.full(2, -np.inf), np.full(2, np.inf), np.array([0.54, 0.38]),
        objective=objective, constraints=[Constraint("2.13 - 1.9 * x[0] - 0.8 * x[1]", "==", "0.8")],
    )  # fmt: skip
    assert seems_unbounded(model) == unbounded


def test_a_shown_model_runs_on_its_own(capsys):
    campaign.main(["--show", "3"])
    assert run(capsys.readouterr().out).value == examine(3).answer.value


def test_the_campaign_tallies_a_fault(monkeypatch, capsys):
    monkeypatch.setattr(campaign, "examine", lambda *_, **__: judge(two_minima(), Answer("infeasible", np.inf)))
    assert campaign.main(["--first", "7", "--count", "2"]) == 1
    assert "false infeasible (2): 7 8" in capsys.readouterr().out
