"""Logarithms of ratios, such as rates under interference, which the proof holds by chords. Grids give the answers."""

from itertools import product
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

from cvxratio import RatioProblem

from ..models import assert_solves, assert_sound, grid_max
from ..seeds import seeds

NUMPY = SimpleNamespace(log=np.log, sqrt=np.sqrt, square=np.square)

# Each is maximised over the unit square. `g` holds four gains, and `m` is CVXPY or NumPy.
FORMS = {
    "rates": lambda m, g, a, b: m.log(1 + g[0] * a / (g[1] * b + 0.1)) + m.log(1 + g[2] * b / (g[3] * a + 0.1)),
    "no constant": lambda m, g, a, b: m.log((g[0] * a + 1) / (g[1] * b + 1)) + m.log((g[2] * b + 1) / (g[3] * a + 1)),
    "negative constant": lambda m, g, a, b: (
        m.log((g[0] * a + b + 2) / (b + 1) - 1) + m.log(1 + g[2] * b / (g[3] * a + 0.1))
    ),
    "minimised ratios": lambda m, g, a, b: (
        m.log(1.1 - b / (b + g[0] * a + 0.1)) + m.log(1.1 - a / (a + g[2] * b + 0.1))
    ),
    "curved": lambda m, g, a, b: (
        m.log(1 + g[0] * m.sqrt(a) / (g[1] * m.square(b) + 0.1)) + m.log(1 + g[2] * b / (g[3] * m.square(a) + 0.1))
    ),
    "one denominator": lambda m, g, a, b: (
        m.log(1 + g[0] * a / (a + g[1] * b + 0.1)) + m.log(1 + g[2] * b / (a + g[1] * b + 0.1))
    ),
    "ratio used twice": lambda m, g, a, b: (
        m.log(1 + (r := g[0] * a / (g[1] * b + 0.1))) + 0.01 * r + m.log(1 + g[2] * b / (g[3] * a + 0.1))
    ),
    "efficiency": lambda m, g, a, b: (
        m.log(1 + g[0] * a / (g[1] * b + 0.1)) / (4 * a + 1) + m.log(1 + g[2] * b / (g[3] * a + 0.1)) / (4 * b + 1)
    ),
}


@pytest.mark.filterwarnings("ignore:The solve stopped early")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_bounds_and_proof_agree_with_a_grid(form, seed):
    gains = 10 ** np.random.default_rng(seed).uniform(-1, 2, 4)
    optimum = grid_max(lambda a, b: FORMS[form](NUMPY, gains, a, b), [(0, 1)] * 2)
    x = cp.Variable(2, bounds=[0, 1])
    problem = RatioProblem(cp.Maximize(FORMS[form](cp, gains, x[0], x[1])))
    for corner in ([0, 1], [1, 0]):  # one of them is often a poor local optimum
        x.value = corner
        problem.solve("global", max_nodes=1)
        assert_sound(problem, optimum)
    assert_solves(problem, optimum, "global")


class Network:
    """Links scattered over a square kilometre, with gains relative to the noise."""

    def __init__(self, links, seed):
        rng = np.random.default_rng(seed)
        senders = rng.uniform(0, 1, (links, 2))
        distance = np.linalg.norm(senders[:, None] + rng.uniform(-0.15, 0.15, (links, 1, 2)) - senders, axis=2)
        gain = 4 * (distance + 0.01) ** -3.76 * rng.exponential(1, (links, links))
        self.direct, self.cross = np.diag(gain), gain - np.diag(np.diag(gain))
        self.corners = np.array(list(product([0.0, 1.0], repeat=links)))

    def rate(self, p):
        return np.log1p(self.direct * p / (p @ self.cross.T + 1)).sum(axis=-1)

    def problem(self, p):
        return RatioProblem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(self.direct, p) / (self.cross @ p + 1)))))


@pytest.mark.parametrize("seed", seeds(range(2), total=3))
def test_five_links_are_proved_within_the_default_budget(seed):
    network = Network(5, seed)
    found = (minimize(lambda p: -network.rate(p), start, bounds=[(0, 1)] * 5) for start in network.corners)
    assert_solves(network.problem(cp.Variable(5, bounds=[0, 1])), -min(result.fun for result in found))


@pytest.mark.parametrize("seed", range(3))
def test_links_that_are_on_or_off(seed):
    network = Network(6, seed)
    assert_solves(network.problem(cp.Variable(6, boolean=True)), network.rate(network.corners).max(), "global")


def test_neighbours_improve_a_point_that_cannot_be_proved():
    """The reference is the best choice of links to switch on."""
    G = np.random.default_rng(3).exponential(size=(12, 12))
    direct, cross, p = G.diagonal(), G - np.diag(G.diagonal()), cp.Variable(12, bounds=[0, 1])
    on = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
    switched = np.log1p(direct * on / (on @ cross.T + 0.01)).sum(axis=1).max()
    problem = RatioProblem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(direct, p) / (cross @ p + 0.01)))))
    assert problem.solve("MN") < 0.99 * switched
    assert problem.solve(gap_abs=np.float64(1e-2)) >= switched * (1 - 1e-6)  # options may be NumPy numbers
