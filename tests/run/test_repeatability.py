"""The same input gives the same result, whatever else is going on."""

import itertools
import threading
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from cvxratio import RatioProblem
from cvxratio._convex import clock as _clock
from cvxratio._run import blas as _blas

from ..models import branching_problem, energy_efficiency, linear_problem, nonsmooth_over_concave, paper_problem_1


def record(problem, **options):
    problem.solve(**options)
    rows = [replace(row, time=0.0) for row in problem.history]
    return problem.status, problem.value, problem.bound, rows, [v.value.tolist() for v in problem.variables()]


@pytest.mark.parametrize("options", [{"method": "global"}, {"method": "QT", "starts": 3}, {"solver": "SCS"}], ids=str)
@pytest.mark.parametrize("make", [lambda: linear_problem(2, ratios=2), paper_problem_1], ids=["linear", "conic"])
def test_result_repeats_to_the_last_bit(make, options):
    problem = make()
    first = record(problem, **options)
    assert record(make(), **options) == first
    assert record(problem, warm_start=False, **options) == first


def blas_threads():
    return [library["num_threads"] for library in _blas._libraries().info()]


@pytest.mark.parametrize("seed", range(4))
def test_result_does_not_depend_on_the_number_of_blas_threads(seed):
    """SciPy's SLSQP, which searches the hull, rounds differently on two threads."""
    records = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            records.append(record(linear_problem(seed), method="MN", starts=3))
    assert records[0] == records[1]


def test_blas_threads_come_back_when_the_last_solve_ends():
    def fail_after_an_inner_solve(row):
        paper_problem_1().solve("MN")
        raise RuntimeError(f"at most {max(blas_threads(), default=1)} thread")

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(RuntimeError, match="at most 1 thread"):
            paper_problem_1().solve(callback=fail_after_an_inner_solve)
        assert blas_threads() == before


def test_earlier_parameter_values_leave_no_trace():
    x, shift = cp.Variable(2, bounds=[0, 3]), cp.Parameter(value=1.0)
    problem = RatioProblem(cp.Minimize(cp.sum((cp.square(x) + shift) / (x[::-1] + shift))))
    first = record(problem, warm_start=False)
    shift.value = 1e3
    problem.solve()
    shift.value = 1.0
    assert record(problem, warm_start=False) == first


def test_budget_of_auto_is_counted_and_not_timed(monkeypatch):
    first = record(branching_problem())
    hours = itertools.count(step=3600.0)
    monkeypatch.setattr(_clock, "time", types.SimpleNamespace(perf_counter=lambda: next(hours)))
    assert record(branching_problem()) == first


def test_two_threads_do_not_disturb_each_other():
    makers = [lambda: linear_problem(2), energy_efficiency, nonsmooth_over_concave, lambda: linear_problem(3, "max")]
    alone = [record(make()) for make in makers]
    both_running = threading.Barrier(2, timeout=60)

    def solve(problem):
        return record(problem, callback=lambda row: row.iteration == 1 and both_running.wait())

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solve, [make() for make in makers])) == alone


def test_threads_leave_the_warning_filters_alone():
    """warnings.catch_warnings is not thread-safe: two overlapping uses can leave every warning silenced."""
    before = list(warnings.filters)
    problems = [paper_problem_1() for _ in range(6)]
    with ThreadPoolExecutor(2) as pool:
        values = list(pool.map(lambda problem: problem.solve("MN", solver="SCS"), problems))
    assert values == pytest.approx([paper_problem_1.optimum] * 6, rel=1e-5)
    assert warnings.filters == before


def test_solve_leaves_the_model_and_numpy_as_they_were():
    data = np.array([[3.0, 1.0], [1.0, 4.0]])
    x, shift = cp.Variable(2, bounds=[0, 3]), cp.Parameter(2, value=[1.0, 2.0])
    problem = RatioProblem(cp.Minimize(cp.sum((data @ x + 1) / (-x - shift))), [cp.quad_form(x, data) <= 9])
    before = str(problem.objective), np.geterr(), np.get_printoptions()
    problem.solve()
    assert (str(problem.objective), np.geterr(), np.get_printoptions()) == before
    assert (data.tolist(), shift.value.tolist()) == ([[3, 1], [1, 4]], [1, 2])
