"""is_dfp(), explain() and the refusals of solve()."""

import re

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import DFPError, RatioProblem

from ..models import COV, MEAN, SUMS, assert_solves, grid_min, name_of, paper_problem_1, solve_quietly

INDEFINITE = np.array([[1.0, 3.0], [3.0, 1.0]])

# The objective and further constraints for 0 <= x <= 1, and what the message must say.
REFUSALS = {
    "concave_numerator_minimised": (
        lambda x: (cp.Minimize(x[0] / (x[1] + 1) + cp.log1p(x[1]) / (x[0] + 1)), []),
        r"log1p\(x\[1\]\).*numerator is concave.*must be convex",
    ),
    "convex_numerator_maximised": (
        lambda x: (cp.Maximize(cp.norm(x) / (x[0] + 1)), []),
        r"norm.*numerator is convex.*must be concave",
    ),
    "convex_over_convex": (
        lambda x: (cp.Minimize((cp.sum_squares(x) + 1) / cp.exp(x[0])), []),
        r"exp\(x\[0\]\).*denominator is convex.*must be concave",
    ),
    "concave_over_concave": (
        lambda x: (cp.Maximize(cp.sqrt(x[0]) / cp.log(2 + x[1])), []),
        r"log.*denominator is concave.*must be convex",
    ),
    "negative_weight": (
        lambda x: (cp.Minimize(-2 * (cp.exp(x[0]) / (x[1] + 1))), []),
        r"exp\(x\[0\]\).*numerator is convex.*must be concave",
    ),
    "numerator_of_no_curvature": (
        lambda x: (cp.Minimize((cp.exp(x[0]) + cp.sqrt(x[1])) / (x[1] + 1)), []),
        r"numerator.*must be convex",
    ),
    "indefinite_quad_form": (
        lambda x: (cp.Minimize(cp.quad_form(x, INDEFINITE) / (x[0] + 1)), []),
        r"(?i)quad_?form.*(semidefinite|must be convex)",
    ),
    "root_of_indefinite_quad_form": (
        lambda x: (cp.Maximize(x[0] / cp.sqrt(cp.quad_form(x, INDEFINITE))), [cp.sum(x) == 1]),
        r"(?i)quad_?form.*(semidefinite|must be convex)",
    ),
    "product": (lambda x: (cp.Minimize(x[0] * x[1] / (x[0] + 1)), []), r"x\[0\] \* x\[1\].*product"),
    "product_of_ratios": (
        lambda x: (cp.Minimize((x[0] / (x[1] + 1)) * (x[1] / (x[0] + 1))), []),
        r"product",
    ),
    "pole": (
        lambda x: (cp.Minimize((x[0] + 1) / (x[1] - 0.5)), []),
        r"x\[1\].*denominator changes sign.*at x = ",
    ),
    "pole_in_a_constraint": (
        lambda x: (cp.Minimize(x[0]), [(x[0] + 1) / (x[1] - 0.5) <= 3]),
        r"denominator changes sign",
    ),
    "pole_in_one_entry": (
        lambda x: (cp.Minimize(cp.sum((x + 1) / (x + np.array([1, -0.5])))), []),
        r"entry.*1.*denominator changes sign",
    ),
    "pole_of_a_convex_denominator": (
        lambda x: (cp.Maximize((x[0] + 1) / (cp.sum_squares(x) - 0.5)), []),
        r"denominator.*(positive|sign)",
    ),
    "denominator_always_zero": (
        lambda x: (cp.Minimize((x[0] + 1) / (x[0] - x[1])), [x[0] == x[1]]),
        r"denominator is zero",
    ),
    "negative_numerator_over_concave": (
        lambda x: (cp.Minimize((x[0] - 0.5) / cp.sqrt(x[1] + 1) + x[1] / (x[0] + 1)), []),
        r"numerator is negative at x = ",
    ),
    "every_return_negative": (
        lambda x: (cp.Maximize(np.array([-0.1, -0.2]) @ x / cp.norm(x)), [cp.sum(x) == 1]),
        r"negative.*every feasible point.*Sharpe",
    ),
    "maximised_maximum": (
        lambda x: (cp.Maximize(cp.max(x / (x[::-1] + 1))), []),
        r"objective must count as concave.*max",
    ),
    "minimised_log": (
        lambda x: (cp.Minimize(cp.sum(cp.log1p(x / (x[::-1] + 1)))), []),
        r"objective must count as convex.*log1p",
    ),
    "concave_added_term": (
        lambda x: (cp.Minimize(x[0] / (x[1] + 1) + cp.sqrt(x[0])), []),
        r"objective must count as convex",
    ),
    "nonconvex_constraint": (
        lambda x: (cp.Minimize(x[0] / (x[1] + 1)), [cp.norm(x) >= 0.5]),
        r"constraint.*norm.*not convex",
    ),
    "curved_ratio_in_an_equality": (
        lambda x: (cp.Minimize(x[0]), [cp.exp(x[0]) / (x[1] + 1) == x[1]]),
        r"numerator.*must be affine",
    ),
    "ratio_in_a_cone": (
        lambda x: (cp.Minimize(x[0]), [cp.SOC(cp.sqrt(x[0]) / (x[1] + 1), x)]),
        r"SOC.*argument that is not affine",
    ),
    "no_ratio_and_not_dcp": (lambda x: (cp.Maximize(cp.norm(x)), []), r"objective must count as concave"),
    "log_log_atom": (lambda x: (cp.Minimize(cp.prod(x) / (x[0] + 1)), []), r"(?i)prod"),
    "quasiconvex_atom": (lambda x: (cp.Minimize(cp.ceil(x[0]) / (x[1] + 1)), []), r"ceil"),
    "parameter_as_exponent": (
        lambda x: (cp.Minimize(cp.power(x[0], cp.Parameter(value=2.0)) / (x[1] + 1)), []),
        r"exponent",
    ),
}


def refused(name):
    x = cp.Variable(2, name="x")
    objective, constraints = REFUSALS[name][0](x)
    return RatioProblem(objective, [x >= 0, x <= 1, *constraints])


# Of those that only the published methods refuse. Each lies at a corner of the square, unless it has a comment.
OPTIMA = {
    "concave_numerator_minimised": 0.0,
    "convex_numerator_maximised": 1.0,
    "convex_over_convex": 2 / np.e,
    "concave_over_concave": 1 / np.log(2),
    "negative_weight": -2 * np.e,
    "numerator_of_no_curvature": 1.0,
    "indefinite_quad_form": 0.0,
    "root_of_indefinite_quad_form": 1.0,
    "product": 0.0,
    "product_of_ratios": 0.0,
    "negative_numerator_over_concave": -0.5,
    "every_return_negative": -0.1,
    "maximised_maximum": 1.0,
    "minimised_log": 0.0,
    "concave_added_term": 0.0,
    "nonconvex_constraint": 0.0,
    "curved_ratio_in_an_equality": 0.0,  # at x[1] = 0.618
    "no_ratio_and_not_dcp": 2**0.5,
    "log_log_atom": 0.0,
}
FOR_EVERY_METHOD = [name for name in REFUSALS if name not in OPTIMA]


@pytest.mark.parametrize("name", OPTIMA)
def test_the_default_method_takes_what_the_refusal_says_it_takes(name):
    problem = refused(name)
    with pytest.raises(DFPError, match=r"solve\(\) takes this model"):
        problem.solve("MN")
    assert_solves(problem, OPTIMA[name], gap_abs=1e-7)


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "MN") for name in REFUSALS), *((name, "auto") for name in FOR_EVERY_METHOD)]
)
def test_refusal_names_the_term_and_a_next_step(name, method):
    problem = refused(name)
    with pytest.raises(DFPError) as error:
        problem.solve(method)
    message = str(error.value)
    assert re.search(REFUSALS[name][1], message, re.DOTALL), message
    assert message.partition("\n")[2], "no advice"
    assert ("solve() takes" in message) == (name in OPTIMA)
    assert problem.status is None
    assert problem.variables()[0].value is None


@pytest.mark.parametrize("name", REFUSALS)
def test_is_dfp_and_explain_report_without_raising(name):
    problem = refused(name)
    assert problem.is_dfp() is False
    assert re.search("not DFP.*" + REFUSALS[name][1].removeprefix("(?i)"), problem.explain(), re.DOTALL | re.IGNORECASE)
    assert "not solved" in repr(problem)


def test_error_is_a_dcp_error():
    assert issubclass(DFPError, cp.error.DCPError)


@pytest.mark.parametrize("model", SUMS, ids=name_of)
def test_valid_model_follows_the_rules(model):
    problem = model()
    before = [variable.value for variable in problem.variables()]
    assert problem.is_dfp() is True
    assert "follows the rules" in problem.explain()
    assert [variable.value for variable in problem.variables()] == before
    assert problem.status is None


def test_explain_shows_each_ratio_with_curvature_and_signs():
    _, first, second, _ = paper_problem_1().explain().split("\n\n")
    assert re.search(r"x\[0\] /.*numerator: +affine, nonnegative.*denominator: convex, positive", first, re.DOTALL)
    assert re.search(r"x\[1\] /.*numerator: +affine, nonnegative.*denominator: affine, positive", second, re.DOTALL)


def test_explain_lists_every_broken_rule():
    x = cp.Variable(2, name="x", bounds=[0, 1])
    text = RatioProblem(cp.Minimize(cp.log1p(x[0]) / (x[1] + 1)), [cp.norm(x) >= 0.5]).explain()
    assert "numerator is concave" in text
    assert "is not convex" in text


def test_explain_works_before_parameters_are_set():
    x, gain = cp.Variable(nonneg=True), cp.Parameter(nonneg=True, name="gain")
    problem = RatioProblem(cp.Maximize(cp.log1p(gain * x) / (x + 1)))
    assert problem.is_dfp()
    assert "gain" in problem.explain().rpartition("Parameters")[2]
    gain.value = 1.0
    assert_solves(problem, 1 / np.e)


def test_point_shown_for_a_pole_is_one():
    x = cp.Variable(name="x", bounds=[0, 3])
    with pytest.raises(DFPError, match=r"pole\) at x = 1\.25"):
        RatioProblem(cp.Minimize(x / (4 * x - 5))).solve()


@pytest.mark.parametrize(
    "region",
    [
        lambda x: [x >= 0, x <= 2, x[0] >= x[1] + 1],
        lambda x: [cp.norm(x - [2, 1 - 2**0.5]) <= 1],
        lambda x: [cp.sqrt(x[0] - x[1] - 1) >= x[0] - 3, x[1] >= 0],
    ],
    ids=["linear", "ball", "domain"],
)
@pytest.mark.parametrize("flip", [1, -1])
def test_sign_of_a_denominator_follows_from_the_feasible_set(region, flip):
    """In each region the least value of x[0] - x[1] is 1."""
    x = cp.Variable(2)
    problem = RatioProblem(cp.Maximize(flip / (flip * (x[0] - x[1]))), region(x))
    assert_solves(problem, 1.0)
    assert ("negated" in problem.explain()) == (flip < 0)


def test_sign_follows_from_the_domain_of_the_numerator():
    x = cp.Variable()
    assert_solves(RatioProblem(cp.Maximize(cp.log(x) / x)), 1 / np.e)


def test_positivity_is_the_domain_of_a_concave_denominator():
    x, optimum = cp.Variable(bounds=[-3, 3]), grid_min(lambda a: (a + 4) / (1 - a**2), [(-0.99, 0.99)])
    problem = RatioProblem(cp.Minimize((x + 4) / (1 - x**2)))
    with pytest.warns(UserWarning, match="not positive are left out.*denominator >= 0"):
        assert problem.solve() == pytest.approx(optimum, rel=1e-4)
    assert problem.status == "optimal" and "left out" in problem.explain()
    assert_solves(RatioProblem(problem.objective, [1 - x**2 >= 0]), optimum)


def test_no_warning_where_a_concave_denominator_cuts_nothing_off():
    x = cp.Variable(2, nonneg=True)
    assert_solves(RatioProblem(cp.Minimize(1 / (1.5 - cp.sum_squares(x))), [cp.sum(x) == 1]), 1.0)


def test_negative_curved_denominator_is_flipped():
    x = cp.Variable(nonneg=True)
    assert_solves(RatioProblem(cp.Minimize(x / (-cp.square(x) - 1))), -0.5)


@pytest.mark.parametrize("method", ["MN", "QT", "global"])
def test_sharpe_from_a_start_with_a_negative_return(method):
    w = cp.Variable(4, value=[0, 0, 1, 0])
    problem = RatioProblem(cp.Maximize(MEAN @ w / cp.sqrt(cp.quad_form(w, COV))), [cp.sum(w) == 1])
    assert_solves(problem, np.sqrt(MEAN @ np.linalg.solve(COV, MEAN)), method, one_basin=True)


def test_sum_of_sharpe_ratios_where_one_is_negative_at_the_optimum():
    w = cp.Variable(2, nonneg=True)
    total = 5 * (np.array([1, -0.2]) @ w / cp.norm(w)) + np.array([-1, 0.2]) @ w / cp.norm(w + 1)
    optimum = -grid_min(lambda a: (0.2 - 1.2 * a) * (5 / np.hypot(a, 1 - a) - 1 / np.hypot(a + 1, 2 - a)), [(0, 1)])
    problem = RatioProblem(cp.Maximize(total), [cp.sum(w) == 1])
    assert_solves(problem, optimum, "MN", one_basin=True)


def test_large_semidefinite_matrices_are_checked():
    root = np.random.default_rng(0).normal(size=(40, 120))
    x = cp.Variable(120, nonneg=True)
    for shift, valid in [(0.0, True), (-1e-2, False)]:
        objective = cp.Minimize(cp.quad_form(x, root.T @ root + shift * np.eye(120)) / (cp.sum(x) + 1))
        assert RatioProblem(objective).is_dfp() is valid


def test_failed_solve_keeps_the_last_result():
    x, shift = cp.Variable(bounds=[0, 1]), cp.Parameter(value=1.0)
    problem = RatioProblem(cp.Minimize(1 / (x + shift)))
    solve_quietly(problem)
    shift.value = -0.5
    with pytest.raises(DFPError):
        problem.solve()
    assert x.value == pytest.approx(1.0)
