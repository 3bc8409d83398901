"""Bad data and bad options get an error that names the cause."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxratio import RatioProblem

from ..models import paper_problem_1, solve_quietly

PLACES = {
    "numerator": lambda x, v: (cp.Minimize((v @ x + 1) / (x[0] + 1)), []),
    "denominator": lambda x, v: (cp.Minimize(cp.sum(x / (x + v))), []),
    "weight": lambda x, v: (cp.Minimize(v @ (x / (x + 1))), []),
    "inside_an_atom": lambda x, v: (cp.Minimize(cp.norm(x - v) / (x[0] + 1)), []),
    "inside_a_borrowed_atom": lambda x, v: (cp.Maximize(cp.geo_mean(x + v) / (x[0] + 1)), []),
    "quad_form": lambda x, v: (cp.Minimize(cp.quad_form(x, np.diag(v), assume_PSD=True) / (x[0] + 1)), []),
    "sparse": lambda x, v: (cp.Minimize(cp.sum(sp.diags_array(v) @ x) / (x[0] + 1)), []),
    "constraint": lambda x, v: (cp.Minimize(x[1] / (x[0] + 1)), [v @ x <= 1]),
    "equality": lambda x, v: (cp.Minimize(x[1] / (x[0] + 1)), [x == v]),
    "no_ratio": lambda x, v: (cp.Minimize(v @ x), []),
}


@pytest.mark.parametrize(("bad", "word"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "inf")])
@pytest.mark.parametrize("place", PLACES)
def test_data_that_is_not_finite(place, bad, word):
    problem = RatioProblem(*PLACES[place](cp.Variable(2, bounds=[0, 1]), np.array([1.0, bad])))
    with pytest.raises(ValueError, match=f"{word}.*finite"):
        solve_quietly(problem)


def test_infinite_parameter_is_named():
    x, price = cp.Variable(bounds=[0, 1]), cp.Parameter(name="price", value=np.inf)
    with pytest.raises(ValueError, match=r"price.*inf"):
        solve_quietly(RatioProblem(cp.Minimize(price * x / (x + 1))))


@pytest.mark.parametrize("zero", [0, cp.Parameter(value=0.0)], ids=["number", "parameter"])
def test_division_by_a_constant_zero(zero):
    x = cp.Variable(bounds=[1, 2])
    with pytest.raises((ValueError, cp.error.DCPError), match="zero"):
        solve_quietly(RatioProblem(cp.Minimize(x / zero + 1 / x)))


@pytest.mark.parametrize("place", ["objective", "constraint", "bounds", "no_ratio"])
def test_unset_parameter_is_named(place):
    price = cp.Parameter(name="price")
    x = cp.Variable(bounds=[0, price if place == "bounds" else 1])
    objective = {"objective": x / (x + price), "no_ratio": price * x}.get(place, x / (x + 1))
    problem = RatioProblem(cp.Minimize(objective), [x <= price] if place == "constraint" else [])
    with pytest.raises(cp.error.ParameterError, match="price"):
        problem.solve()
    price.value = 1.0
    assert solve_quietly(problem) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "error", "says"),
    [
        (lambda x: (x[0] / x[1],), TypeError, "cp.Minimize"),
        (lambda x: (None,), TypeError, "cp.Minimize"),
        (lambda x: (cp.Minimize(x[0]), x >= 0), TypeError, "must be a list"),
        (lambda x: (cp.Minimize(x[0]), [x >= 0, x]), TypeError, "Constraint 1"),
        (lambda x: (cp.Minimize(x[0]), [[x >= 0]]), TypeError, "Join lists"),
    ],
)
def test_bad_constructor_arguments(arguments, error, says):
    with pytest.raises(error, match=says):
        RatioProblem(*arguments(cp.Variable(2)))


@pytest.mark.parametrize(
    ("arguments", "keywords", "error", "says"),
    [
        (lambda x: ([], []), {}, ValueError, "empty"),
        (lambda x: ([x[0]], []), {}, ValueError, "denominators are empty"),
        (lambda x: ([x[0], x[1]], [x[0]]), {}, ValueError, "2 numerators but 1 denominators"),
        (lambda x: ([x[0], x[1]], x), {}, ValueError, "2 numerators but 3 denominators"),
        (lambda x: (x, x[:2]), {}, ValueError, r"\(3,\).*\(2,\)"),
        (lambda x: (x, x), {"weights": [1, 2]}, ValueError, "weights"),
        (lambda x: (x, x), {"weights": np.ones((3, 1))}, ValueError, "weights"),
        (lambda x: (list(x), list(x)), {"weights": [1, 2]}, ValueError, "weights"),
        (lambda x: (x, x), {"sense": "best"}, ValueError, "sense"),
        (lambda x: (x, None), {}, TypeError, "denominators"),
        (lambda x: ("x", x), {}, TypeError, "numerators"),
        (lambda x: ([x[0], None], [x[0], x[1]]), {}, TypeError, "numerators"),
    ],
)
def test_bad_ratio_lists(arguments, keywords, error, says):
    with pytest.raises(error, match=says):
        RatioProblem.from_ratios(*arguments(cp.Variable(3)), **keywords)


@pytest.mark.parametrize(("method", "says"), [("mn", "Did you mean 'MN'"), ("Newton", "'projection'"), (None, "None")])
def test_unknown_method(method, says):
    with pytest.raises(ValueError, match=f"Unknown method.*{says}"):
        paper_problem_1().solve(method)


@pytest.mark.parametrize("solver", [None, "CLARABEL", "HIGHS", "SCS"])
@pytest.mark.parametrize(("wrong", "right"), [("gap_rell", "gap_rel"), ("warmstart", "warm_start")])
def test_misspelt_option(wrong, right, solver):
    with pytest.raises(TypeError, match=f"{wrong}.*Did you mean '{right}'"):
        paper_problem_1().solve(solver=solver, **{wrong: 1})


@pytest.mark.parametrize("solver", [None, "SCS"])
def test_option_that_nobody_knows(solver):
    with pytest.raises((TypeError, ValueError), match="colour"):
        paper_problem_1().solve(solver=solver, colour="red")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("tol", value) for value in (0, -1, np.nan, np.inf, "1e-6", None)),
        *((name, value) for name in ("xi", "epsilon") for value in (0, 1)),
        *((name, value) for name in ("gap_rel", "gap_abs", "time_limit") for value in (-1, np.nan)),
        *((name, value) for name in ("max_iters", "starts") for value in (0, 2.5)),
        ("max_nodes", -1),
        ("seed", "a"),
    ],
)
def test_option_out_of_range(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        paper_problem_1().solve(**{name: value})


def test_numpy_scalars_serve_as_options():
    problem = paper_problem_1()
    solve_quietly(problem, tol=np.float32(1e-6), starts=np.int64(2), seed=np.uint8(1), time_limit=np.inf)
    assert problem.status == "optimal"


def test_callback_that_is_not_callable():
    with pytest.raises(TypeError, match="callback"):
        paper_problem_1().solve(callback=True)


def test_solver_that_is_not_installed():
    with pytest.raises(cp.SolverError, match=r"NO_SUCH.*not installed.*CLARABEL"):
        paper_problem_1().solve(solver="no_such")
