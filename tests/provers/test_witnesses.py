"""The witnesses name the step that has been corrupted, even where the answer would have come out right."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from cvxratio import RatioProblem
from cvxratio._presolve import limits
from cvxratio._presolve.rewriting import spellings
from cvxratio._provers.blocks import pricing
from cvxratio._provers.spatial import planes
from cvxratio._provers.spatial.logarithms import Logarithms
from cvxratio._provers.spatial.relaxation import Relaxation
from cvxratio._tape import layers
from cvxratio._tape.program import Program
from cvxratio._verify.verdicts import SEAL, Bounds

from ..models import solve_quietly
from ..witnesses import Lost, witnessed
from . import claims, corruptions
from .corruptions import changing

PLANE = "a plane or a cone of the relaxation"


def on_a_square(objective, limit=lambda x: x[0] + x[1] <= 3.5):
    """A model on [0.5, 2]**2, with the feasible points of a grid."""

    def build():
        x = cp.Variable(2, bounds=[0.5, 2])
        constraint, points = limit(x), []
        for x.value in np.stack(np.meshgrid(*[np.linspace(0.5, 2, 5)] * 2), axis=-1).reshape(-1, 2):
            points += [{x: x.value}] * bool(constraint.violation() == 0)
        x.value = None
        return claims.Claim(RatioProblem(cp.Maximize(objective(x)), [constraint]), None, points)

    return build


def lowered(envelope):
    return [(slope, constant - 0.05) for slope, constant in envelope]


def tighter(planes):
    return planes[0], planes[1] - 0.05


def narrower(ends):
    return ends[0], ends[0] + 0.3 * (ends[1] - ends[0])


def raised(enclosure):
    return replace(enclosure, bounds=Bounds(enclosure.bounds.values + 10, SEAL))


ratios = on_a_square(lambda x: (3 * x[0] - x[1]) / (x[0] + 2 * x[1]) + (4 * x[1] - x[0]) / (3 * x[0] + x[1]))
rates = on_a_square(lambda x: cp.log1p(9 * x[0] / (0.2 + x[1])) + cp.log1p(8 * x[1] / (0.2 + x[0])))
product = on_a_square(lambda x: (x[0] - 1) * (x[1] - 1.2) - x[0] / 9)
bent = on_a_square(lambda x: cp.exp(x[0] - x[1]) - x[0] + 0.9 * x[1])
limited = on_a_square(lambda x: x[0] - x[1] / 3, lambda x: x[0] / x[1] <= 1)
above_a_curve = on_a_square(lambda x: x[1] - 2 * x[0], lambda x: cp.exp(x[0]) + x[1] >= 4)
one_ratio = on_a_square(lambda x: cp.sqrt(x[0]) / (x[0] + x[1]))
saturating = on_a_square(lambda x: cp.sqrt(x[0]) / (1 + cp.sqrt(x[0])) - x[0] / 8 + x[1])
apart = on_a_square(lambda x: cp.sum(x / (1 + cp.square(x))), lambda x: x[0] <= 2)

# The model, the corruption, and the step that must be named.
CORRUPTED = {
    "chord of a maximum": (claims.truncated_least_squares, corruptions.chord_that_ignores_an_endless_range, PLANE),
    "chord under options": (claims.call_options, corruptions.chord_that_ignores_an_endless_range, PLANE),
    "cut of a power cone": (claims.cobb_douglas, corruptions.cut_from_an_undefined_normal, "a cut of a cone"),
    "negative side": (claims.transmissibility, corruptions.convention_inside_squares, "a denominator's sign"),
    "planes of a ratio": (ratios, changing(planes.Products, "coefficients", tighter), PLANE),
    "chord of a rate": (rates, changing(Logarithms, "coefficients", tighter), PLANE),
    "planes of a product": (product, changing(layers.Product, "envelope", lowered), PLANE),
    "chord of exp": (bent, changing(layers.Exp, "envelope", lowered), PLANE),
    "range of exp": (bent, changing(layers.Exp, "interval", narrower), "the range of a slot"),
    "range of a ratio": (ratios, changing(layers.Ratio, "interval", narrower), "the range of a slot"),
    "preimage": (
        above_a_curve,
        changing(layers.Exp, "preimage", lambda ends: (ends[0] + 0.5, ends[1])),
        "the range of a slot",
    ),
    "tightening": (
        product,
        changing(Relaxation, "minimise", lambda it: replace(it, bound=it.bound.rescaled(1.0, 0.3))),
        "a range that a solve has tightened",
    ),
    "cleared limit": (
        limited,
        changing(limits, "_push", lambda found: (found[0].plus(-0.1), *found[1:])),
        "a cleared constraint",
    ),
    "rewrite": (
        saturating,
        changing(spellings._Speller, "_ratio", lambda terms: {slot: 1.01 * value for slot, value in terms.items()}),
        "a rewrite or a change of coordinates",
    ),
    "change of variables": (
        one_ratio,
        changing(Program, "homogenised", lambda it: replace(it, offset=1.01 * it.offset)),
        "a program that is divided by a denominator",
    ),
    "bound of a block": (apart, changing(pricing, "bound_on_boxes", raised), "the bound of a block"),
}


def solve(claim):
    with witnessed(claim.problem, claim.points, high_cutoff=True) as audit:
        solve_quietly(claim.problem, "global", max_nodes=80)
    return audit


@pytest.mark.parametrize("name", CORRUPTED)
def test_the_corrupted_step_is_named(name, monkeypatch):
    model, corrupt, step = CORRUPTED[name]
    corrupt(monkeypatch)
    with pytest.raises(Lost) as lost:
        solve(model())
    assert lost.value.step == step


@pytest.mark.parametrize("name", CORRUPTED)
def test_the_same_step_passes_when_it_is_sound(name):
    model, _, step = CORRUPTED[name]
    assert solve(model()).passed[step]
