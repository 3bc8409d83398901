"""Memory stays flat over re-solves, and follows the size of sparse data."""

import gc
import tracemalloc
import weakref
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from cvxratio import RatioProblem

from ..models import paper_problem_1, solve_quietly


@contextmanager
def tracing():
    tracemalloc.start()
    try:
        yield
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("method", "solver"), [("auto", None), ("MN", "SCS")])
def test_re_solves_leave_no_objects_behind(method, solver):
    x, shift = cp.Variable(2, bounds=[0, 3]), cp.Parameter()
    problem = RatioProblem(cp.Minimize((cp.sum_squares(x - shift) + 1) / (x[0] + shift) + x[1] / (x[0] + 1)))

    def objects_after(shifts):
        for shift.value in shifts:
            solve_quietly(problem, method, solver=solver, gap_rel=0.1, tol=1e-3)
        gc.collect()
        return len(gc.get_objects())

    objects_after([1.0, 1.5])
    before = objects_after([1.0, 1.5])
    assert objects_after([*np.linspace(1, 1.5, 20), 1.0, 1.5]) - before < 20


def test_solved_problem_can_be_collected():
    problem = paper_problem_1.check("auto")
    references = [weakref.ref(problem), weakref.ref(problem.variables()[0])]
    del problem
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_sparse_data_makes_no_dense_matrix():
    n, count = 3000, 300
    groups = sp.kron(sp.eye_array(count), np.ones((1, n // count)), format="csr")
    x = cp.Variable(n, bounds=[0, 1])
    penalty = cp.quad_form(x - 1, sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsc())
    problem = RatioProblem(cp.Minimize(cp.sum((groups @ x + 20) / (2 * groups @ x + 1)) + penalty))
    with tracing():
        value = solve_quietly(problem, "MN")
        peak = tracemalloc.get_traced_memory()[1]
    assert value == pytest.approx(count * 30 / 21, rel=1e-5)
    assert peak < 8 * n * n / 4
