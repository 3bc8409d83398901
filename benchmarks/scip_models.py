"""The families as SCIP models, each in the formulations that a practised user would try.

A builder takes an empty model and the family's data, and returns the variables that stand for CVXPY's.
SCIP's tolerances are absolute, so models in SI units are rescaled for it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyscipopt as scip

from .families import BANDWIDTH_HERTZ, LEAST_DEPTH, NOISE_WATTS, Array, Data

Variables = list[scip.Variable]
Builder = Callable[[scip.Model, Data], Variables]
Summation = Callable[[scip.Model, list[Any], list[Any], str], None]


def by_division(model: scip.Model, numerators: list[Any], denominators: list[Any], sense: str) -> None:
    """One variable per quotient, since SCIP takes only a linear objective."""
    ratios = _nonnegative(model, len(numerators))
    for ratio, f, h in zip(ratios, numerators, denominators, strict=True):
        model.addCons(f / h <= ratio if sense == "min" else f / h >= ratio)
    _optimise(model, scip.quicksum(ratios), sense)


def by_products(model: scip.Model, numerators: list[Any], denominators: list[Any], sense: str) -> None:
    """Variables t and s for each numerator and denominator, tied to the ratio by a bilinear constraint."""
    ratios = _nonnegative(model, len(numerators))
    for ratio, f, h in zip(ratios, numerators, denominators, strict=True):
        t, s = _nonnegative(model, 2)
        model.addCons(s == h)
        model.addCons(f <= t if sense == "min" else f >= t)
        model.addCons(t <= ratio * s if sense == "min" else t >= ratio * s)
    _optimise(model, scip.quicksum(ratios), sense)


def linear(model: scip.Model, data: Data, summation: Summation, sense: str) -> Variables:
    C, c, D, d, A, b = data
    x = _nonnegative(model, C.shape[1])
    for slack in _affine(-A, x, b):
        model.addCons(slack >= 0)
    summation(model, _affine(C, x, c), _affine(D, x, d), sense)
    return x


def quadratic(model: scip.Model, data: Data, summation: Summation) -> Variables:
    P, Q, C, A, b = data
    x = [model.addVar(lb=1, ub=5) for _ in range(Q.shape[1])]
    for slack in _affine(-A, x, b):
        model.addCons(slack >= 0)
    numerators = [
        scip.quicksum(v * g for v, g in zip(x, _affine(M / 2, x, q), strict=True)) for M, q in zip(P, Q, strict=True)
    ]
    summation(model, numerators, _affine(C, x), "min")
    return x


def efficiency(model: scip.Model, data: Data, summation: Summation) -> Variables:
    """The objective is in units of `EFFICIENCY_UNIT`."""
    gain, circuit, weight, budget = data
    p = _nonnegative(model, len(gain))
    model.addCons(scip.quicksum(p) <= budget)
    rates = [float(w) * scip.log(1 + float(g / NOISE_WATTS) * v) for w, g, v in zip(weight, gain, p, strict=True)]
    summation(model, rates, _affine(4 * np.eye(len(p)) + 0.01, p, circuit), "max")
    return p


def sum_rate(model: scip.Model, data: Data, as_difference: bool) -> Variables:
    direct, cross, noise = data
    p, rates = [model.addVar(ub=1) for _ in direct], _nonnegative(model, len(direct))
    signals, floors = _affine(np.diag(direct / noise), p), _affine(cross / noise, p, np.ones(len(p)))
    for rate, f, h in zip(rates, signals, floors, strict=True):
        model.addCons(rate <= (scip.log(f + h) - scip.log(h) if as_difference else scip.log(1 + f / h)))
    _optimise(model, scip.quicksum(rates), "max")
    return p


def triangulation_by_division(model: scip.Model, data: Data) -> Variables:
    X, views = _scene(model, data)
    costs = _nonnegative(model, len(views))
    for cost, (errors, depth) in zip(costs, views, strict=True):
        model.addCons(scip.quicksum((error / depth) ** 2 for error in errors) <= cost)
    _optimise(model, scip.quicksum(costs), "min")
    return X


def triangulation_by_squares(model: scip.Model, data: Data) -> Variables:
    """A variable for each pixel error, tied to the point by a bilinear equation."""
    X, views = _scene(model, data)
    pixels = []
    for errors, depth in views:
        s = model.addVar(lb=LEAST_DEPTH)
        model.addCons(s == depth)
        for error in errors:
            pixels.append(model.addVar(lb=None))
            model.addCons(pixels[-1] * s == error)
    cost = model.addVar()
    model.addCons(scip.quicksum(pixel**2 for pixel in pixels) <= cost)
    _optimise(model, cost, "min")
    return X


def assortment(model: scip.Model, data: Data, summation: Summation) -> Variables:
    price, appeal, _ = data
    x = _shelf(model, data)
    summation(model, _affine(appeal * price / len(appeal), x), _affine(appeal, x, np.ones(len(appeal))), "max")
    return x


def assortment_as_milp(model: scip.Model, data: Data) -> Variables:
    """The textbook linear model: y is the chance of no purchase, and z = x * y exactly for a boolean x."""
    price, appeal, _ = data
    x, revenues = _shelf(model, data), []
    for taste in appeal:
        y, z = model.addVar(ub=1), _nonnegative(model, len(x))
        model.addCons(y + _dot(taste, z) == 1)
        for x_j, z_j, taste_j in zip(x, z, taste, strict=True):
            model.addCons(z_j <= y)
            model.addCons(float(1 + taste_j) * z_j <= x_j)
            model.addCons(y - z_j <= 1 - x_j)
        revenues.append(_dot(taste * price / len(appeal), z))
    _optimise(model, scip.quicksum(revenues), "max")
    return x


def both_ways(builder: Callable[..., Variables], **settings: str) -> dict[str, Builder]:
    ways = {"products": by_products, "division": by_division}
    return {name: partial(builder, summation=summation, **settings) for name, summation in ways.items()}


EFFICIENCY_UNIT = BANDWIDTH_HERTZ / np.log(2)
SUM_RATE: dict[str, Builder] = {
    "difference": partial(sum_rate, as_difference=True),
    "division": partial(sum_rate, as_difference=False),
}
TRIANGULATION: dict[str, Builder] = {"squares": triangulation_by_squares, "division": triangulation_by_division}
ASSORTMENT: dict[str, Builder] = {**both_ways(assortment), "MILP": assortment_as_milp}


def _scene(model: scip.Model, data: Data) -> tuple[Variables, list[tuple[list[scip.Expr], scip.Expr]]]:
    R, d = data
    X = [model.addVar(lb=None) for _ in range(3)]
    depths = _affine(d[:, :3], X, d[:, 3])
    for depth in depths:
        model.addCons(depth >= LEAST_DEPTH)
    return X, [(_affine(Ri[:, :3], X, Ri[:, 3]), depth) for Ri, depth in zip(R, depths, strict=True)]


def _shelf(model: scip.Model, data: Data) -> Variables:
    price, _, shelf = data
    x = [model.addVar(vtype="B") for _ in price]
    model.addCons(scip.quicksum(x) <= shelf)
    return x


def _nonnegative(model: scip.Model, count: int) -> Variables:
    return [model.addVar(lb=0) for _ in range(count)]


def _dot(coefficients: Array, x: Sequence[scip.Variable]) -> scip.Expr:
    return scip.quicksum(float(a) * v for a, v in zip(coefficients, x, strict=True) if a)


def _affine(matrix: Array, x: Variables, offsets: Array | None = None) -> list[scip.Expr]:
    offsets = np.zeros(len(matrix)) if offsets is None else offsets
    return [_dot(line, x) + float(offset) for line, offset in zip(matrix, offsets, strict=True)]


def _optimise(model: scip.Model, objective: scip.Expr, sense: str) -> None:
    model.setObjective(objective, {"min": "minimize", "max": "maximize"}[sense])
