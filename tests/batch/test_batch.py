"""`solve_many`: order, isolation of cases, failures, interruption, and joblib's backends."""

import copy
import os
import pickle
import re
import signal
import subprocess
import sys
import warnings
from concurrent.futures import BrokenExecutor

import cvxpy as cp
import joblib
import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from nbclient import NotebookClient

from cvxratio import DFPError, RatioProblem, solve_many
from cvxratio._batch import worker
from cvxratio._convex.solver import Solvers
from cvxratio._presolve import preparation as _preparation
from tests.seeds import slow
from tests.signals import ctrl_c_enabled


class Hump:
    """scale * x / (x^2 + p) is greatest at x = sqrt(p)."""

    def __init__(self):
        self.x = cp.Variable(name="x")
        self.p, self.scale = cp.Parameter(name="p", pos=True, value=1), cp.Parameter(name="scale", pos=True, value=1)
        self.top = cp.Parameter(name="top", value=20)
        ratio = self.scale * self.x / (cp.square(self.x) + self.p)
        self.problem = RatioProblem(cp.Maximize(ratio), [self.x >= 0, self.x <= self.top])

    def cases(self, values):
        return [{self.p: p} for p in values]

    def check(self, results, values):
        assert [result.status for result in results] == ["optimal"] * len(values)
        for result, p in zip(results, values, strict=True):
            assert result.value == pytest.approx(0.5 / np.sqrt(p), rel=1e-5)
            assert result[self.x] == pytest.approx(np.sqrt(p), rel=1e-2)
            assert result.bound >= 0.5 / np.sqrt(p) * (1 - 1e-9)
            assert result.gap <= 1e-4
            assert result.error is None


@pytest.fixture
def hump():
    return Hump()


def many_optima():
    """Linear ratios, for which the start and the course of the search both show in the answer."""
    r = np.random.default_rng(0)
    x, C, D = cp.Variable(6, nonneg=True), cp.Parameter((3, 6)), cp.Parameter((3, 6))
    problem = RatioProblem(cp.Minimize(cp.sum((C @ x + 0.5) / (D @ x + 0.2))), [cp.sum(x) <= 1])
    cases = [{P: r.uniform(0, 10, P.shape) * (r.random(P.shape) < 0.5) for P in (C, D)} for _ in range(5)]
    return problem, x, cases


def bits(result, x):
    return result.status, result.value, result.bound, result.gap, result[x].tobytes()


def test_results_come_in_order(hump, n_jobs):
    values = np.random.default_rng(0).uniform(0.5, 50, 12)
    hump.check(solve_many(hump.problem, hump.cases(values), n_jobs=n_jobs), values)


def test_no_cases_and_no_parameters():
    x = cp.Variable()
    problem = RatioProblem(cp.Maximize(x / (x + 1)), [x >= 0, x <= 1])
    assert solve_many(problem, []) == []
    assert [result.value for result in solve_many(problem, [{}, {}])] == pytest.approx([0.5, 0.5])


def test_a_generator_may_refill_one_dict_and_one_array(hump):
    def cases():
        case = {hump.p: np.zeros(())}
        for p in (1, 4, 9):
            case[hump.p][...] = p
            yield case

    hump.check(solve_many(hump.problem, cases()), [1, 4, 9])


def test_an_omitted_parameter_has_the_callers_value(hump):
    hump.scale.value = 2
    results = solve_many(hump.problem, [{hump.p: 4, hump.scale: 12}, {hump.p: 4}, {}])
    assert [result.value for result in results] == pytest.approx([3, 0.5, 1], rel=1e-5)


@pytest.mark.parametrize(("start", "expected"), [(0.0, 1.0), (1.0, 0.5)])
def test_every_case_starts_from_the_callers_point(start, expected):
    """Both ends are local minima. The first case is forced to the other end."""
    x, low, high = cp.Variable(value=start), cp.Parameter(value=0), cp.Parameter(value=1)
    problem = RatioProblem(cp.Minimize(x / (x + 1) + 2 * (1 - x) / (2 - x)), [x >= low, x <= high])
    results = solve_many(problem, [{low: 1 - start, high: 1 - start}, {}], method="MN", safeguard=False)
    assert [result.value for result in results] == pytest.approx([1.5 - expected, expected])


@pytest.mark.parametrize(
    ("options", "n_jobs"),
    [
        slow({}, "one process"),
        ({}, "threading"),
        slow({}, "loky"),
        ({}, "dask"),
        slow({"method": "MN", "starts": 3}, "one process"),
        slow({"method": "MN", "starts": 3}, "threading"),
        ({"method": "MN", "starts": 3}, "loky"),
        slow({"method": "MN", "starts": 3}, "dask"),
        ({"method": "MN", "solver": "SCS"}, "one process"),
        ({"method": "MN", "solver": "SCS"}, "threading"),
        slow({"method": "MN", "solver": "SCS"}, "loky"),
        slow({"method": "MN", "solver": "SCS"}, "dask"),
    ],
    indirect=["n_jobs"],
    ids=str,
)
def test_each_result_is_bitwise_that_of_a_fresh_solve(options, n_jobs):
    problem, x, cases = many_optima()
    alone = [bits(solve_many(problem, [case], **options)[0], x) for case in cases]
    order = [3, 3, 0, 4, 1, 1, 2, 3]
    results = solve_many(problem, [cases[k] for k in order], n_jobs=n_jobs, **options)
    assert [bits(result, x) for result in results] == [alone[k] for k in order]

    for parameter, value in cases[0].items():
        parameter.value = value
    problem.solve(**options)
    assert (problem.status, problem.value, problem.bound, problem.gap, x.value.tobytes()) == alone[0]


@pytest.mark.parametrize("solved", [False, True])
def test_the_callers_objects_are_untouched(hump, n_jobs, solved):
    def state():
        problem = hump.problem
        duals = [constraint.dual_value for constraint in problem.constraints]
        return problem.status, problem.value, problem.history, hump.x.value, hump.p.value, duals, warnings.filters

    if solved:
        hump.problem.solve()
    before = copy.deepcopy(state())
    hump.check(solve_many(hump.problem, hump.cases([4, 9, 16]), n_jobs=n_jobs), [4, 9, 16])
    assert state() == before


@pytest.mark.parametrize("workers", [1, 2])
def test_each_worker_compiles_once(hump, monkeypatch, workers):
    calls, compiled = [], _preparation.Compiled
    monkeypatch.setattr(_preparation, "Compiled", lambda *args: calls.append(1) or compiled(*args))
    with joblib.parallel_config(backend="threading"):
        hump.check(solve_many(hump.problem, hump.cases(range(1, 9)), n_jobs=workers), range(1, 9))
    assert 1 <= len(calls) <= workers


def test_workers_do_not_reuse_the_last_batchs_problem(hump, n_jobs):
    for scale in (1, 3):
        hump.scale.value = scale
        results = solve_many(hump.problem, hump.cases([1] * 4), n_jobs=n_jobs)
        assert [result.value for result in results] == pytest.approx([scale / 2] * 4, rel=1e-5)


def test_failures_do_not_lose_the_other_cases(hump, n_jobs):
    bad = hump.cases([-1, np.nan, [1, 2], "one", None, lambda: 1])
    cases = [{hump.p: 4}, {hump.top: -1}, *bad, {hump.p: 9}]
    first, infeasible, *failed, last = solve_many(hump.problem, cases, n_jobs=n_jobs)
    hump.check([first, last], [4, 9])
    assert (infeasible.status, infeasible.value, infeasible.error) == ("infeasible", -np.inf, None)
    assert infeasible[hump.x] is None
    for result in failed:
        assert (result.status, result.value, result.bound, result[hump.x]) == ("error", None, None, None)
        assert isinstance(result.error, Exception)
    assert re.search("Parameter p.*positive", str(failed[0].error))
    assert "p has no value" in str(failed[4].error)


def test_a_case_that_breaks_a_rule_keeps_its_error(n_jobs):
    x, shift = cp.Variable(), cp.Parameter()
    problem = RatioProblem(cp.Maximize(x / (x + shift)), [x >= 0, x <= 1])
    results = solve_many(problem, [{shift: 1}, {shift: -0.5}, {shift: 3}], n_jobs=n_jobs)
    assert [result.value for result in results] == [pytest.approx(0.5), None, pytest.approx(0.25)]
    assert isinstance(results[1].error, DFPError)


def test_an_error_that_does_not_pickle_is_kept_as_text(hump):
    class Odd(Exception):
        pass

    def callback(row):
        raise Odd("out of paper")

    (result,) = pickle.loads(pickle.dumps(solve_many(hump.problem, [{}], callback=callback)))
    assert (result.status, str(result.error)) == ("error", "Odd: out of paper")


def test_a_worker_that_dies_loses_only_its_case(hump):
    def die_on_large_values(row):
        if (row.value or 0) > 10:
            os._exit(1)

    cases = [*hump.cases([1, 4]), {hump.scale: 1000}, *hump.cases([9, 16, 25, 36, 49])]
    results = solve_many(hump.problem, cases, n_jobs=2, callback=die_on_large_values)
    dead = results.pop(2)
    assert dead.status == "error"
    assert isinstance(dead.error, BrokenExecutor)
    hump.check(results, [1, 4, 9, 16, 25, 36, 49])


def test_a_limit_holds_for_each_case_and_is_reported_without_a_warning(hump):
    with warnings.catch_warnings(action="error"):
        results = solve_many(hump.problem, hump.cases([4, 9]), method="MN", max_iters=1)
    for result in results:
        assert result.status == "user_limit"
        assert "max_iters" in result.warning
        assert result.error is None


def test_no_point_is_none_and_not_the_start(hump):
    hump.x.value = -5
    (result,) = solve_many(hump.problem, [{}], time_limit=0)
    assert (result.status, result.value, result[hump.x]) == ("user_limit", None, None)


def test_mistakes_are_raised_before_anything_is_solved(hump):
    rows = []
    for cases, options, error, message in [
        ([{}], {"gap_rell": 1e-3}, TypeError, "Did you mean 'gap_rel'"),
        ([], {"njobs": 2}, TypeError, "njobs"),
        ([{}], {"method": "mn"}, ValueError, "Did you mean 'MN'"),
        ([{}, {cp.Parameter(name="q"): 1}], {}, ValueError, "Case 1 sets the Parameter q, which is not in the problem"),
        ([{}, {hump.x: 1}], {}, TypeError, "must be Parameters"),
        ([{"p": 1}], {}, TypeError, "must be Parameters"),
        ([{}, 4.0], {}, TypeError, "Case 1 must be a dict"),
        ({hump.p: [1, 4]}, {}, TypeError, "iterable of dicts"),
        ([{}], {"n_jobs": 0}, ValueError, "n_jobs"),
    ]:
        with pytest.raises(error, match=message):
            solve_many(hump.problem, cases, callback=rows.append, **options)
    assert rows == []
    with pytest.raises(TypeError, match="must be a RatioProblem"):
        solve_many(cp.Problem(cp.Minimize(0)), [{}])
    with pytest.raises(ValueError, match="CallbackParam"):
        solve_many(RatioProblem(cp.Minimize(hump.x), [hump.x >= cp.CallbackParam(lambda: 1.0)]), [{}])


def test_matrices_sparse_parameters_and_parameters_in_bounds():
    top, W = cp.Parameter(value=1), cp.Parameter((2, 2), sparsity=[(0, 1), (0, 1)])
    W.value_sparse = sp.coo_array(np.eye(2))
    X = cp.Variable((2, 2), bounds=[0, top])
    problem = RatioProblem(cp.Maximize(cp.sum(cp.multiply(W, X)) / (1 + cp.sum(X))))
    results = solve_many(problem, [{W: sp.diags_array([1.0, 9.0])}, {top: 2}])
    assert [result.value for result in results] == pytest.approx([4.5, 0.8], rel=1e-5)
    np.testing.assert_allclose([result[X] for result in results], [np.diag([0, 1]), 2 * np.eye(2)], atol=1e-4)


def test_large_data(n_jobs):
    """joblib maps or scatters arrays of this size, and does not copy them."""
    r = np.random.default_rng(0)
    A, x, b = r.random((200_000, 2)), cp.Variable(2), cp.Parameter(200_000)
    problem = RatioProblem(cp.Maximize(cp.sum(A @ x + b) / (1 + cp.sum(x))), [x >= 0, x <= 1])
    results = solve_many(problem, ({b: np.full(b.size, k)} for k in (1.0, 2.0, 3.0)), n_jobs=n_jobs)
    assert [result.value for result in results] == pytest.approx([2e5, 4e5, 6e5], rel=1e-6)


def test_a_deeply_nested_objective(n_jobs):
    x, p, total = cp.Variable(), cp.Parameter(pos=True), 0
    for _ in range(95):
        total = 0.9 * total + x / (x + p)
    results = solve_many(
        RatioProblem(cp.Maximize(total), [x >= 0, x <= 1]), [{p: 1}, {p: 3}], n_jobs=n_jobs, method="MN"
    )
    assert [result.value for result in results] == pytest.approx(np.array([5, 2.5]) * (1 - 0.9**95), rel=1e-6)


def test_a_model_with_no_ratio(n_jobs):
    x, y, p = cp.Variable(), cp.Variable(), cp.Parameter(value=1)
    problem = RatioProblem(cp.Minimize(cp.abs(x - 1) + p), [y >= 2, y <= 5])
    problem.solve()
    results = solve_many(problem, [{p: 3}, {p: 4}], n_jobs=n_jobs)
    assert [result.value for result in results] == pytest.approx([3, 4], rel=1e-6)


def test_results_pickle_and_tabulate(hump):
    results = solve_many(hump.problem, hump.cases([1, 4]))
    hump.check(pickle.loads(pickle.dumps(results)), [1, 4])
    hump.check(copy.deepcopy(results), [1, 4])
    twin, twins_results = pickle.loads(pickle.dumps((hump, results)))
    twin.check(twins_results, [1, 4])
    assert list(pd.DataFrame(results)) == ["status", "value", "bound", "gap", "error", "warning", "time"]


def test_a_result_knows_only_the_problems_variables(hump):
    (result,) = solve_many(hump.problem, [{}])
    assert hump.x in result
    with pytest.raises(KeyError, match="not in the problem"):
        result[cp.Variable(name="x")]
    with pytest.raises(TypeError, match="indexed by a Variable"):
        result[2 * hump.x]


class PressCtrlC:
    """A callback that interrupts the caller in the first case with a large value."""

    def __init__(self):
        self.caller, self.pressed = os.getpid(), False

    def __call__(self, row):
        if (row.value or 0) > 10 and not self.pressed:
            self.pressed = True
            os.kill(self.caller, signal.SIGINT)


@pytest.mark.parametrize(
    ("backend", "workers"),
    [
        ("loky", 1),
        ("sequential", 1),
        ("multiprocessing", 1),
        ("loky", 2),
        ("threading", 2),
        ("multiprocessing", 2),
        ("dask", 2),
    ],
)
@pytest.mark.filterwarnings("ignore:.*use of fork", "ignore:.*tasks.* (not used|cancelled)")
def test_ctrl_c_keeps_the_finished_results(hump, backend, workers, request):
    if backend == "dask":
        request.getfixturevalue("client")
    cases = [*hump.cases([4] * 40), {hump.scale: 1000}, *hump.cases([4] * 2000)]
    with ctrl_c_enabled(), joblib.parallel_config(backend), pytest.warns(UserWarning, match="interrupted"):
        results = solve_many(hump.problem, cases, n_jobs=workers, callback=PressCtrlC())
    assert len(results) == len(cases)
    finished = [result for result in results[:40] if result.error is None]
    assert len(finished) >= (40 if workers == 1 else 1)
    hump.check(finished, [4] * len(finished))
    assert (results[-1].status, results[-1].value, results[-1][hump.x]) == ("user_limit", None, None)
    assert isinstance(results[-1].error, KeyboardInterrupt)


@pytest.mark.parametrize("error", [TypeError, RuntimeError, type("PanicException", (BaseException,), {})])
def test_a_solvers_exception_spoils_only_its_own_case_in_a_stack(hump, monkeypatch, error):
    run, pose, posed = Solvers.run, worker._Copy._pose, []

    def failing(self, name, solve):
        if 9 in posed[-1].values():  # the last case, and so its whole stack too
            raise error
        return run(self, name, solve)

    monkeypatch.setattr(worker._Copy, "_pose", lambda self, case: (posed.append(case), pose(self, case)))
    monkeypatch.setattr(Solvers, "run", failing)
    results = solve_many(hump.problem, hump.cases([1, 4, 9]), stack=True)
    hump.check(results[:2], [1, 4])
    assert results[2].status == "error"


def test_dask_runs_the_cases_on_the_cluster(hump, client):
    def tell_process(row):
        raise RuntimeError(os.getpid())

    with joblib.parallel_config(backend="dask"):
        results = solve_many(hump.problem, [{}] * 4, n_jobs=-1, callback=tell_process)
    assert {result.error.args[0] for result in results} <= set(client.run(os.getpid).values()) - {os.getpid()}


def test_a_backend_that_cannot_stream_results():
    script = (
        "import cvxpy as cp, cvxratio, joblib\n"
        "x, p = cp.Variable(), cp.Parameter(pos=True)\n"
        "problem = cvxratio.RatioProblem(cp.Maximize(x / (x + p)), [x >= 0, x <= 1])\n"
        "with joblib.parallel_config(backend='multiprocessing'):\n"
        "    print(*(result.value for result in cvxratio.solve_many(problem, [{p: 1}, {p: 3}], n_jobs=2)))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120, check=True).stdout
    assert list(map(float, printed.split())) == pytest.approx([0.5, 0.25])


def test_nothing_is_printed_unless_asked(hump, capsys):
    solve_many(hump.problem, [{}])
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_redraws_one_line_only_in_a_terminal(hump, capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    solve_many(hump.problem, iter(hump.cases([1, -1, 4])), progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert re.search(r"\[-+\] 0/3 cases.*\[#+\] 3/3 cases, [\d:]+, 1 failed *\n$", err, re.DOTALL)
    assert ("\r" in err) == (err.count("\n") == 1) == terminal


def test_progress_is_one_output_in_jupyter():
    cell = nbformat.v4.new_code_cell(
        "import cvxpy as cp, cvxratio\n"
        "x = cp.Variable(bounds=[0, 1])\n"
        "results = cvxratio.solve_many(cvxratio.RatioProblem(cp.Maximize(x / (x + 1))), [{}] * 3, progress=True)"
    )
    (output,) = NotebookClient(nbformat.v4.new_notebook(cells=[cell]), timeout=120).execute().cells[0].outputs
    assert output.data["text/html"].startswith('<progress value="3" max="3">')
