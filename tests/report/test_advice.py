"""Each tip in a message or in docs/troubleshooting.md is followed here, and must lead to the right optimum."""

import re
from functools import reduce

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import DFPError, RatioProblem

from ..models import assert_solves, branching_problem, grid_min, paper_problem_2
from ..tasks import shrink_budgets


def refusal(objective, constraints=()):
    with pytest.raises(DFPError) as error:
        RatioProblem(objective, constraints).solve()
    return str(error.value)


def test_solve_each_side_of_a_pole():
    x = cp.Variable(bounds=[-2, 3])
    objective = cp.Minimize(cp.square(2 / x) + cp.square(x - 1))
    assert "solve each side separately" in refusal(objective)
    for side, ends in ((x >= 0, (0.1, 3)), (x <= 0, (-2, -0.1))):
        assert_solves(RatioProblem(objective, [side]), grid_min(lambda a: 4 / a**2 + (a - 1) ** 2, [ends]))


def test_an_integer_for_ceil():
    x, n = cp.Variable(bounds=[0, 5]), cp.Variable(integer=True)
    assert re.search("jumps.*\n.*n >= e", refusal(cp.Minimize((cp.ceil(x) + 1) / (x + 0.5))))
    assert_solves(RatioProblem(cp.Minimize((n + 1) / (x + 0.5)), [n >= x]), 6 / 5.5)


def test_an_integer_for_floor():
    x, n = cp.Variable(bounds=[0, 4.5]), cp.Variable(integer=True)
    assert re.search("jumps.*\n.*n <= e", refusal(cp.Maximize(cp.floor(x) / (x + 1))))
    assert_solves(RatioProblem(cp.Maximize(n / (x + 1)), [n <= x]), 0.8)


def test_two_solves_for_sign():
    x = cp.Variable(bounds=[-2, 2])
    assert re.search("jumps.*\n.*once with e >= 0", refusal(cp.Minimize(cp.sign(x) + cp.square(x + 1) / (x + 3))))
    for sign, side, optimum in ((1, x >= 0, 4 / 3), (-1, x <= 0, -1.0)):
        assert_solves(RatioProblem(cp.Minimize(sign + cp.square(x + 1) / (x + 3)), [side]), optimum)


def test_a_variable_for_the_argument_of_a_cone():
    x, t = cp.Variable(2, bounds=[0, 4]), cp.Variable()
    assert "t == argument" in refusal(cp.Minimize(cp.sum(x)), [cp.SOC(x[0] * x[1], cp.Constant([3.0, 4.0]))])
    assert_solves(RatioProblem(cp.Minimize(cp.sum(x)), [cp.SOC(t, cp.Constant([3.0, 4.0])), t == x[0] * x[1]]), 20**0.5)


def test_a_number_for_an_exponent():
    x = cp.Variable(bounds=[1, 2])
    assert "Use a number" in refusal(cp.Minimize(cp.power(x, cp.Parameter(value=2.0)) / (x + 1)))
    assert_solves(RatioProblem(cp.Minimize(cp.power(x, 2.0) / (x + 1))), 0.5)


def test_a_product_for_an_odd_power():
    x = cp.Variable(bounds=[-2, 1])
    with pytest.warns(UserWarning, match=r"not negative.*e \* e\*\*2.*add e >= 0"):
        RatioProblem(cp.Maximize(x**3 - 2 * x)).solve()
    assert_solves(RatioProblem(cp.Maximize(x * x**2 - 2 * x)), 4 / 3 * (2 / 3) ** 0.5)
    assert_solves(RatioProblem(cp.Maximize(x**3 - 2 * x + 1), [x >= 0]), 1.0)


def test_state_the_sign_of_a_denominator():
    x = cp.Variable(bounds=[-2, 2])
    objective = cp.Maximize((x + 3) / (x**4 - x**2 + 1))
    with pytest.warns(UserWarning, match="not proved to keep one sign; add the constraint denominator >= 0"):
        RatioProblem(objective).solve("global")
    optimum = -grid_min(lambda a: -(a + 3) / (a**4 - a**2 + 1), [(-2, 2)])
    assert_solves(RatioProblem(objective, [x**4 - x**2 + 1 >= 0]), optimum)


def test_the_default_method_and_then_global(monkeypatch):
    problem = branching_problem()
    problem.solve("local")
    assert "try solve() with the default method" in problem.explain()
    with monkeypatch.context() as patch:
        shrink_budgets(patch, 1e6)
        problem.solve()
        assert "try method='global'" in problem.explain()
        problem.solve("global", time_limit=600)
    assert_solves(branching_problem(), problem.value)
    assert problem.status == "optimal"


def test_bound_the_variables():
    x = cp.Variable(2)
    objective = cp.Minimize(x[0] * x[1] + cp.sum(x**4) - cp.sum(cp.abs(x)))
    optimum = grid_min(lambda a, b: a * b + a**4 + b**4 - abs(a) - abs(b), [(-3, 3)] * 2)
    with pytest.warns(UserWarning, match="unbounded range.*bound the variables"):
        RatioProblem(objective).solve("global")
    assert_solves(RatioProblem(objective, [cp.abs(x) <= 10]), optimum)


def test_keep_a_denominator_from_zero():
    x = cp.Variable(2, bounds=[-1, 1])
    objective = cp.Maximize((x[0] * x[1] + x[0] ** 2) / cp.sum_squares(x) + x[0] / 100)
    problem = RatioProblem(objective)
    with pytest.warns(UserWarning, match="denominator may reach zero"):
        problem.solve("global")
    optimum = (1 + 2**0.5) / 2 + 0.01
    assert_solves(RatioProblem(objective, [cp.sum_squares(x) >= 0.1]), optimum)


def test_a_larger_gap():
    problem = paper_problem_2()
    with pytest.warns(UserWarning, match="try a larger gap_rel"):
        problem.solve("global", gap_rel=0, gap_abs=0)
    assert_solves(problem, 0.8, "global", gap_rel=1e-6)


def test_clip_the_eigenvalues():
    x, P = cp.Variable(2, bounds=[-1, 1]), np.diag([1.0, -1e-12])
    with pytest.warns(UserWarning, match="clip its eigenvalues"):
        RatioProblem(cp.Minimize((cp.quad_form(x, P) + 1) / (x[1] + 2))).solve("global")
    assert_solves(RatioProblem(cp.Minimize((cp.quad_form(x, P.clip(0)) + 1) / (x[1] + 2))), 1 / 3)


def test_messages_show_shapes_and_not_numbers():
    H = np.random.default_rng(0).normal(size=(40, 30, 2)) @ [1, 1j]
    w, x = cp.Variable(30, complex=True, name="w"), cp.Variable((20, 20), bounds=[-1, 1], name="x")
    with pytest.raises(DFPError, match=r"<40x30 array> @ w") as error:
        RatioProblem(cp.Maximize(cp.sum_squares(H @ w)), [cp.norm(w) <= 1]).solve("MN")
    for message in (str(error.value), refusal(cp.Minimize(1 / cp.sum(cp.multiply(H.real[:20, :20], x))))):
        assert len(message) < 600 and message.count("\n") <= 2


def test_more_starts_and_a_fresh_start():
    x = cp.Variable(bounds=[0, 1], value=0.0)
    problem = RatioProblem(cp.Minimize(x / (x + 1) + 2 * (1 - x) / (2 - x)))
    assert problem.solve("MN") == pytest.approx(1.0)
    assert problem.solve("MN", starts=10) == pytest.approx(0.5)
    afresh = problem.solve("MN", warm_start=False)
    x.value = None
    assert problem.solve("MN") == afresh


def test_a_lower_tol_for_a_more_accurate_point():
    x = cp.Variable(2, bounds=[-2, 2], value=[-1.0, 1.0])
    problem = RatioProblem(cp.Minimize(1 + 10 * cp.square(x[1] - x[0] ** 2) + cp.square(1 - x[0])))
    problem.solve("local", tol=1e-12)
    assert x.value == pytest.approx([1, 1], abs=1e-5)


def test_centre_and_scale_calendar_years():
    years, y = np.arange(2000.0, 2021), np.cos(np.arange(21))

    def fit(t):
        return RatioProblem(cp.Minimize(cp.sum_squares(np.vander(t, 5) @ cp.Variable(5) - y)))

    with pytest.warns(UserWarning, match="centre and scale"):
        fit(years).solve("global")
    assert_solves(fit((years - 2010) / 10), np.polyfit((years - 2010) / 10, y, 4, full=True)[1][0])


def test_subtract_an_offset():
    def schedule(offset):
        t = cp.Variable(2, bounds=[offset, offset + 1])
        return RatioProblem(cp.Minimize((t[0] - offset + 1) / (t[1] - offset + 1)), [0.3 * t[1] <= 0.3 * t[0] + 0.15])

    with pytest.warns(UserWarning, match="subtract their offset"):
        schedule(2.0**38).solve("global")
    assert_solves(schedule(0.0), 2 / 3)


def test_round_a_row_of_noise_or_scale_it():
    x, data = cp.Variable(2, bounds=[-1, 1]), np.sin(np.pi * np.array([1, 2]))
    objective = cp.Maximize((x[0] + 2) / (x[1] + 2))
    with pytest.warns(UserWarning, match=r"np.round\(data, 12\).*multiply the row by 1e16"):
        RatioProblem(objective, [data @ x == 0]).solve()
    assert_solves(RatioProblem(objective, [np.round(data, 12) @ x == 0]), 3.0)
    assert_solves(RatioProblem(objective, [(1e16 * data) @ x == 0]), 1.2)  # x[0] == 2 * x[1]


def test_collect_nested_terms():
    x = cp.Variable(bounds=[0, 1])
    terms = [(x + k) / (x + 100) for k in range(250)]
    with pytest.raises(ValueError, match=r"cp.max\(cp.hstack\(terms\)\)"):
        RatioProblem(cp.Minimize(reduce(cp.maximum, terms))).solve()
    assert_solves(RatioProblem(cp.Minimize(cp.max(cp.hstack(terms)))), 250 / 101)


def test_an_atom_that_allows_a_switch_to_be_off():
    b, p, on = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    limits, received = [b <= on, cp.sum(on) <= 1, cp.sum(p) <= 1], cp.multiply([5, 1], p)
    with pytest.warns(UserWarning, match=r"switch is always on.*rel_entr\(b, b \+ p\)"):
        RatioProblem(cp.Maximize(b @ cp.log1p(received / b)), limits).solve()
    assert_solves(RatioProblem(cp.Maximize(-cp.sum(cp.rel_entr(b, b + received))), limits), np.log(6))


def test_the_negative_side_of_a_concave_denominator():
    x, y = cp.Variable(bounds=[0.1, 3]), cp.Variable(bounds=[1, 2])
    with pytest.warns(UserWarning, match="denominator <= 0 for the other side"):
        RatioProblem(cp.Minimize(y / cp.log(x)), [x * y <= 2]).solve("local")
    assert_solves(RatioProblem(cp.Minimize(y / cp.log(x)), [x * y <= 0.5, cp.log(x) <= 0]), 1 / np.log(0.5))
