"""Ten times the size costs about ten times the work and the memory, and long rewrites look at the clock."""

import sys
import tracemalloc
from functools import partial
from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from benchmarks import growth
from cvxratio import RatioProblem
from cvxratio._convex.solver import Solvers
from cvxratio._presolve.preparation import Preparation
from cvxratio._presolve.rewriting import completion, spellings
from cvxratio._provers.blocks import master
from cvxratio._provers.blocks.separation import separate
from cvxratio._provers.blocks.symmetry import Symmetry
from cvxratio._tape.intervals import Box

from ..blocks.models import shared_total_optimum, subcarrier_optimum, subcarriers, users


def checked(model):
    with np.errstate(all="ignore"):
        return Preparation(*model).checked(Solvers(), disguises=True)[1]


def lines_run(model, monkeypatch):
    """The lines of Python that the rewrites have run, at each look at the clock and at their end."""
    counts, count, respelled = [0], 0, spellings.respelled

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    def traced(tape, facts, tick):
        previous = sys.gettrace()
        sys.settrace(trace)
        try:
            return respelled(tape, facts, lambda: counts.append(count))
        finally:
            sys.settrace(previous)
            counts.append(count)

    with monkeypatch.context() as patch:
        patch.setattr(spellings, "respelled", traced)
        assert not checked(model).faults
    return counts


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name", ["revenue", "quadratic in pieces", "one denominator", "entropy, in a loop", "long perspective"]
)
def test_rewrites_take_linear_work_and_look_at_the_clock(name, monkeypatch):
    small, large = (lines_run(growth.MODELS[name][0](n), monkeypatch) for n in (60, 600))
    assert large[-1] < 11 * small[-1]
    assert max(after - before for before, after in pairwise(large)) < 0.2 * large[-1]


@pytest.mark.parametrize("make", [growth.chain, growth.market])
def test_one_large_quadratic_takes_linear_memory(make):
    checked(make(100))
    small, large = (peak_bytes(lambda n=n: checked(make(n))) for n in (100, 1000))
    assert large < 15 * small


def solved(objective, constraints=()):
    problem = RatioProblem(objective, list(constraints))
    problem.solve()
    assert problem.status == "optimal"
    return problem.value


def test_revenue():
    r, price = np.random.default_rng(0), cp.Variable(2000, nonneg=True)
    a, b = r.uniform(5, 10, 2000), r.uniform(1, 2, 2000)
    assert solved(cp.Maximize(price @ (a - cp.multiply(b, price)))) == pytest.approx((a**2 / (4 * b)).sum())


def test_chain_too_long_for_a_dense_matrix():
    n = 4000
    matrix = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csc")
    assert solved(*growth.chain(n)) == pytest.approx(-spsolve(matrix, np.ones(n)).sum() / 4)


def test_flat_direction_of_a_sparse_quadratic_stays_flat():
    """A unit current through n - 1 unit resistors. Only the differences of the potentials count."""
    n = 500
    steps, x = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n)), cp.Variable(n)
    assert solved(cp.Minimize(x @ ((steps.T @ steps) @ x) - 2 * (x[0] - x[-1]))) == pytest.approx(1 - n)


@pytest.mark.parametrize(("ridge", "is_convex"), [(1e-10, True), (-1e-10, False)])
def test_slightly_indefinite_sparse_quadratic_is_not_called_convex(ridge, is_convex):
    x = cp.Variable(4000, bounds=[-1, 1])
    ring = (1 + ridge) * cp.sum_squares(x) - x @ x[np.roll(np.arange(4000), 1)]
    assert RatioProblem(cp.Minimize(ring)).is_dfp() == is_convex


def test_product_of_two_long_sums_is_not_factored(monkeypatch):
    monkeypatch.delattr(completion, "split")
    a, b, c = growth.pair(300)
    assert checked((cp.Minimize((c @ a) * cp.sum(b)), [])).faults


@pytest.mark.parametrize(("seed", "stride"), [(0, 2), (1, 2), (2, 3), (3, 3), (9, 1)])
@pytest.mark.parametrize("complete", [completion._by_sparse_factor, partial(completion._by_dense_factor, tick=list)])
def test_completed_squares_are_identities(seed, stride, complete):
    """Sparse pieces with constants, and multiples of two long sums. With a stride of 1, it is all but singular."""
    r, n, sign = np.random.default_rng(seed), 400, (-1.0) ** seed

    def random_sum(slots):
        return {0: r.normal(), **{int(slot): r.normal() for slot in slots}}

    def times(terms, factor):
        return {**{slot: factor * value for slot, value in terms.items()}, 0: r.normal()}

    u, v = random_sum(range(1, n)), random_sum(range(1, n, 2))
    short = [random_sum(range(k, k + 3)) for k in range(1, n - 3, stride)]
    pairs = [(it, times(it, r.uniform(1, 2))) for it in short] + [(u, times(u, 2)), (times(u, -1), v), (v, v)]
    pieces, linear = [(0, sign, left, right) for left, right in pairs], random_sum(range(1, n, 5))
    if stride == 1:  # no matrix keeps its weakest direction
        assert complete(pieces, linear) is None
        return
    found_sign, roots, rest = complete(pieces, linear)
    z = np.r_[1.0, r.normal(size=n)]

    def at(terms):
        return sum(value * z[slot] for slot, value in terms.items())

    typed = at(linear) + sign * sum(at(left) * at(right) for left, right in pairs)
    assert found_sign == sign
    assert sign * sum(at(root) ** 2 for root in roots) + at(rest) == pytest.approx(typed, rel=1e-10)


@pytest.mark.slow
def test_blocks_take_linear_memory():
    subcarriers(20).solve()
    small, large = (peak_bytes((problem := subcarriers(n)).solve) for n in (300, 3000))
    assert large < 15 * small
    assert problem.status == "optimal" and problem.value == pytest.approx(subcarrier_optimum(3000), rel=1e-4)


@pytest.mark.slow
def test_total_that_the_reading_names_takes_its_limit():
    n = 1500
    (gain, weight, overhead), p = users(n), cp.Variable(n, nonneg=True)
    rates = cp.log1p(cp.multiply(gain, p)) / (4 * p + overhead + cp.sum(p) / n)
    model = cp.Maximize(weight @ rates), [cp.sum(p) <= 0.005 * n]
    separable = separate(checked(model).model)
    assert separable.ties.count == 1 and separable.box.upper[separable.shared] == pytest.approx(0.005)
    assert solved(*model) == pytest.approx(shared_total_optimum(gain, weight, overhead, 0.005 * n, 1 / n), rel=1e-4)


@pytest.mark.parametrize(("ties", "are_twins"), [(1, False), (2, False), (1, True)])
def test_master_in_groups_finds_a_vertex_of_the_whole_program(ties, are_twins):
    r, points, blocks = np.random.default_rng(0), 4, 900
    shape = points, 1 if are_twins else blocks
    usage = -np.broadcast_to(r.random((*shape, ties)), (points, blocks, ties))
    values = usage.sum(axis=2) + 0.2 * r.random(shape)
    constants = -usage.mean(axis=0).sum(axis=0)
    found = master._master(values, usage, constants, Box(np.full(ties, -9.0), np.full(ties, 9.0)), Solvers())
    equalities = sp.vstack([sp.csr_array(usage.reshape(-1, ties).T), sp.hstack([sp.eye_array(blocks)] * points)])
    whole = linprog(values.ravel(), A_eq=equalities, b_eq=np.r_[-constants, np.ones(blocks)])
    assert found.value == pytest.approx(whole.fun) and (found.weights * values).sum() == pytest.approx(whole.fun)
    assert equalities @ found.weights.ravel() == pytest.approx(np.r_[-constants, np.ones(blocks)])
    assert (found.weights.max(axis=0) < 1 - 1e-9).sum() <= ties


@pytest.mark.parametrize("differs", ["upper", "tie", "cost", "argument", "limit", "integer"])
def test_block_that_differs_in_one_number_is_no_twin(differs):
    n = 8
    data = {name: np.ones(n) for name in ("upper", "tie", "cost", "argument", "limit")}
    data.get(differs, np.ones(n))[5] = 1.5
    x, y = cp.Variable(n, integer=[(5,)] if differs == "integer" else False), cp.Variable(n, bounds=[1, 2])
    gains = x**2 / (x**2 + cp.multiply(data["argument"], y))
    limits = [x >= 0, x <= 3 * data["upper"], data["tie"] @ x <= 9, x - y <= data["limit"]]
    with np.errstate(all="ignore"):
        separable = separate(checked((cp.Maximize(data["cost"] @ gains), limits)).model)
    assert Symmetry(separable)._are_alike(np.arange(n), 0).tolist() == [k != 5 for k in range(n)]
