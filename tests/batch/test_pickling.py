"""A problem pickles and deep-copies, before and after a solve."""

import copy
import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem

COPIERS = {"pickle": lambda problem: pickle.loads(pickle.dumps(problem)), "deepcopy": copy.deepcopy}
each_copier = pytest.mark.parametrize("copier", COPIERS.values(), ids=COPIERS)


# Each model has one Parameter p, whose value is 1, and comes with its optimum as a function of p.
def curved():
    x, p = cp.Variable(), cp.Parameter(pos=True, value=1)
    return RatioProblem(cp.Maximize(x / (cp.square(x) + p)), [x >= 0, x <= 9]), lambda p: 0.5 / np.sqrt(p)


def linear():
    x, p = cp.Variable(), cp.Parameter(pos=True, value=1)
    objective = cp.Minimize(x / (x + p) + 2 * (1 - x) / (2 - x))
    return RatioProblem(objective, [x >= 0, x <= 1]), lambda p: 1 / (1 + p)


def integer():
    n, p = cp.Variable(integer=True), cp.Parameter(pos=True, value=1)
    return RatioProblem(cp.Maximize(n / (n + p)), [n >= 0, n <= 3.5]), lambda p: 3 / (3 + p)


def no_ratio():
    x, y, p = cp.Variable(2), cp.Variable(2), cp.Parameter(pos=True, value=1)
    objective = cp.Minimize(cp.norm(x, 1) + cp.norm(y) + cp.max(x))
    return RatioProblem(objective, [x >= p, y[0] >= 2 * p]), lambda p: 5 * p


def uncommon_atom():
    x, p = cp.Variable(2), cp.Parameter(pos=True, value=1)
    objective = cp.Minimize(cp.sum_largest(x, 1) / cp.sum(x) + cp.lambda_max(cp.diag(x)))
    return RatioProblem(objective, [x >= p, x <= 9]), lambda p: 0.5 + p


each_model = pytest.mark.parametrize("model", [curved, linear, integer, no_ratio, uncommon_atom])


@each_copier
@each_model
@pytest.mark.parametrize("solved", [False, True], ids=["unsolved", "solved"])
def test_a_copy_solves_on_its_own(model, copier, solved):
    problem, optimum = model()
    if solved:
        problem.solve()
    before = problem.status, problem.value, problem.bound, problem.gap, problem.history
    point = [copy.deepcopy(variable.value) for variable in problem.variables()]

    twin = copier(problem)
    assert (twin.status, twin.value, twin.bound, twin.gap, twin.history) == before
    np.testing.assert_equal([variable.value for variable in twin.variables()], point)
    twin.parameters()[0].value = 4
    assert twin.solve() == pytest.approx(optimum(4), rel=1e-4)
    assert twin.status == "optimal"

    assert (problem.status, problem.value, problem.bound, problem.gap, problem.history) == before
    np.testing.assert_equal([variable.value for variable in problem.variables()], point)
    assert problem.solve() == pytest.approx(optimum(1), rel=1e-4)


@each_copier
@pytest.mark.parametrize("model", [linear, no_ratio])
@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_after_a_named_solver(model, copier, solver):
    problem, optimum = model()
    problem.solve(solver=solver)
    assert copier(problem).solve(solver=solver) == pytest.approx(optimum(1), rel=1e-4)


@each_copier
def test_duals_are_kept(copier):
    x = cp.Variable()
    problem = RatioProblem(cp.Maximize(x / (x + 1)), [x <= 1, x >= 0])
    problem.solve()
    assert copier(problem).constraints[0].dual_value == pytest.approx(0.25, rel=1e-4)


@each_copier
@pytest.mark.parametrize("second", COPIERS.values(), ids=COPIERS)
def test_copies_of_copies_and_of_a_copied_original(copier, second):
    problem, optimum = curved()
    twin = copier(problem)
    assert second(twin).solve() == pytest.approx(optimum(1), rel=1e-4)
    assert second(problem).solve() == pytest.approx(optimum(1), rel=1e-4)


@each_copier
def test_variables_copied_alongside_belong_to_the_copy(copier):
    problem, _ = curved()
    twin, (x,) = copier((problem, problem.variables()))
    twin.solve()
    assert x.value == pytest.approx(1, abs=1e-2)


@each_copier
def test_an_objective_summed_in_a_long_loop(copier):
    x, total = cp.Variable(), 0
    for k in range(1200):
        total += x / (x + (k + 1))
    twin = copier(RatioProblem(cp.Maximize(total), [x >= 0, x <= 1]))
    assert twin.solve(method="MN") == pytest.approx((1 / np.arange(2, 1202)).sum(), rel=1e-6)


@each_copier
def test_a_deeply_nested_objective(copier):
    x, total = cp.Variable(), 0
    for _ in range(95):  # two levels a turn, which is just within the limit of 200
        total = 0.9 * total + x / (x + 1)
    twin = copier(RatioProblem(cp.Maximize(total), [x >= 0, x <= 1]))
    assert twin.solve(method="MN") == pytest.approx(5 * (1 - 0.9**95), rel=1e-6)


def test_in_a_fresh_process_new_ids_do_not_collide_with_loaded_ones():
    """CVXPY numbers its objects from 1 in each process, and takes two Variables with one number for the same."""

    def run(code, given=b""):
        head = "import pickle, sys, cvxpy as cp, cvxratio\n"
        done = subprocess.run([sys.executable, "-c", head + code], input=given, capture_output=True, timeout=120)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    saved = run(
        "x, *others = [cp.Variable() for _ in range(40)]\n"
        "constraints = [cp.hstack(others) >= 2, cp.hstack(others) <= 5]\n"
        "problem = cvxratio.RatioProblem(cp.Minimize(cp.abs(x - 1) + 3), constraints)\n"
        "sys.stdout.buffer.write(pickle.dumps(problem))"
    )
    answer = run(
        "p = pickle.load(sys.stdin.buffer)\n"
        "print(cp.Variable().id > max(v.id for v in p.variables()), p.solve(), p.status)",
        saved,
    )
    is_new, value, status = answer.split()
    assert (is_new, status) == (b"True", b"optimal")
    assert float(value) == pytest.approx(3, rel=1e-6)
