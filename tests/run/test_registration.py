"""The registered methods leave a `cvxpy.Problem` as CVXPY's own solve would."""

import cvxpy as cp
import numpy as np
import pytest

import cvxratio  # noqa: F401

CONES = {
    "linear": lambda X: X <= 1,
    "soc": lambda X: cp.SOC(np.array([1.0, 2.0]), X),
    "soc by rows": lambda X: cp.SOC(np.array([1.0, 2.0, 1.5]), X, axis=1),
    "exp": lambda X: cp.ExpCone(*X),
    "power": lambda X: cp.PowCone3D(*X, 0.3),
    "long power": lambda X: cp.PowConeND(X[:2], X[2], np.full((2, 2), 0.5)),
}


@pytest.mark.parametrize("name", CONES)
def test_the_solution_is_that_of_cvxpy(name):
    X, target = cp.Variable((3, 2)), cp.Parameter((3, 2), value=np.array([[2.0, 3], [1, 2], [4, 5]]))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X - target)), [limit := CONES[name](X)])
    problem.solve(solver="CLARABEL")
    theirs = problem.solution
    target.value = target.value + 1
    problem.solve(solver="CLARABEL")
    target.value = target.value - 1
    problem.solve(method="ratio")
    ours = problem.solution
    assert (ours.status, ours.opt_val) == ("optimal", pytest.approx(theirs.opt_val, rel=1e-5))
    assert ours.primal_vars[X.id] == pytest.approx(theirs.primal_vars[X.id], abs=1e-2)
    assert ours.dual_vars[limit.id] == pytest.approx(theirs.dual_vars[limit.id], abs=1e-2)


def test_an_infeasible_problem_has_no_values():
    x = cp.Variable()
    (problem := cp.Problem(cp.Maximize(x), [x <= 0, x >= 1])).solve(method="MN")
    solution = problem.solution
    assert (solution.status, solution.opt_val, solution.primal_vars) == ("infeasible", -np.inf, {})


def test_a_refused_solve_leaves_the_earlier_result():
    x = cp.Variable()
    (problem := cp.Problem(cp.Maximize(x), [x <= 2])).solve(solver="CLARABEL")
    with pytest.raises(ValueError, match="tol"):
        problem.solve(method="ratio", tol=-1)
    assert problem.value == problem.solution.opt_val == pytest.approx(2)
