"""Whole solves whose finders are sabotaged. They may lose a proof, but nothing false may come out."""

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._convex.solver import Solvers
from cvxratio._reading import atoms
from cvxratio._run.record import Record
from cvxratio._scaling import sizes
from cvxratio._verify.verdicts import UNKNOWN, Bound, Feasible, Unbounded

from ..fuzz.planted import examine
from ..models import SUMS, assert_sound, name_of, paper_problem_1
from ..seeds import seeds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FACTORS = {"too large": lambda n: 1e6, "too small": lambda n: 1e-6, "both": lambda n: 1e6 ** (-1.0) ** np.arange(n)}


def spoil_sizes(monkeypatch, factor):
    around = sizes.scaling_around
    monkeypatch.setattr(
        sizes, "scaling_around", lambda tape, size: around(tape, np.r_[1, (size * factor(len(size)))[1:]])
    )


@pytest.fixture(params=FACTORS)
def wrong_sizes(request, monkeypatch):
    spoil_sizes(monkeypatch, FACTORS[request.param])


@pytest.mark.parametrize("model", SUMS, ids=name_of)
def test_wrong_sizes_on_known_optima(wrong_sizes, model):
    problem = model()
    problem.solve(max_nodes=2, max_iters=10)
    assert_sound(problem, model.optimum)


@pytest.mark.parametrize("seed", seeds(range(0, 6, 2), total=12))
def test_wrong_sizes_on_planted_models(wrong_sizes, seed):
    faults = examine(seed, max_nodes=1, max_iters=5).faults
    assert not faults or "SolverError" in faults.get("traceback", "")


def test_the_sizes_really_are_wrong(monkeypatch):
    spoil_sizes(monkeypatch, FACTORS["too large"])
    assert paper_problem_1()._preparation.checked(Solvers(), True)[1].model.scaling.size[1:3].min() > 1e5


@pytest.mark.parametrize("place", ["objective", "constraint"])
def test_a_wrong_reading_is_caught_in_the_users_expressions(monkeypatch, place):
    exp = atoms.NONLINEAR["exp"]
    monkeypatch.setitem(atoms.NONLINEAR, "exp", lambda *args: exp(*args).times(0.99))
    x = cp.Variable(bounds=[0, 3])
    parts = (cp.Minimize(cp.exp(x) / (x + 0.5)), []) if place == "objective" else (cp.Maximize(x), [cp.exp(x) <= 2])
    with pytest.warns(UserWarning, match="CVXPY evaluates"):
        (problem := RatioProblem(*parts)).solve()
    assert (problem.status, problem.bound) == ("stalled", None)
    assert problem.value == (pytest.approx(problem.objective.value) if place == "objective" else None)


def test_verdicts_cannot_be_forged():
    z = np.ones(2)
    for forge in (lambda: Bound(1.0, object()), lambda: Feasible(z, 0.0, None), lambda: Unbounded(z, z, None)):
        with pytest.raises(TypeError, match="verifier"):
            forge()
    with pytest.raises(TypeError, match="verifier"):
        Record.raise_bound(None, UNKNOWN + 1.0)
