"""Families that fall into blocks, as CVXPY and as SCIP models. Each user has its own ratio and variables."""

from functools import partial

import cvxpy as cp
import numpy as np
import pyscipopt as scip

from . import families, scip_models
from .families import LEAST_DEPTH, Data, Model
from .instances import Instance
from .scip_models import Summation, Variables, both_ways

POWER, BAND, SPEND = 0.005, 0.5, 0.1  # the budgets, for each user


def user_data(users: int, seed: int) -> Data:
    """A gain, a weight and an overhead for each."""
    r = np.random.default_rng(seed)
    return 1 + r.exponential(100, users), r.uniform(0.5, 2, users), r.uniform(0.05, 0.5, users)


def subcarrier_model(data: Data) -> Model:
    gain, weight, overhead = data
    p = cp.Variable(len(gain), nonneg=True)
    efficiency = cp.log1p(cp.multiply(gain, p)) / (4 * p + overhead)
    return Model(cp.Maximize(weight @ efficiency), [cp.sum(p) <= POWER * len(gain)])


def subcarrier_scip(model: scip.Model, data: Data, summation: Summation) -> Variables:
    gain, weight, overhead = (part.tolist() for part in data)
    p = [model.addVar(ub=POWER * len(gain)) for _ in gain]
    model.addCons(scip.quicksum(p) <= POWER * len(gain))
    rates = [w * scip.log(1 + g * v) for w, g, v in zip(weight, gain, p, strict=True)]
    summation(model, rates, [4 * v + c for v, c in zip(p, overhead, strict=True)], "max")
    return p


def offloading_model(data: Data) -> Model:
    """The energy of uploads that share a band."""
    gain, bits, overhead = data
    x = cp.Variable(2 * len(gain), nonneg=True)
    band, p = x[: len(gain)], x[len(gain) :]
    rate = -cp.rel_entr(band, band + cp.multiply(gain, p))
    return Model(cp.Minimize(bits @ ((p + overhead) / rate)), [p <= 1, cp.sum(band) <= BAND * len(gain)])


def offloading_scip(model: scip.Model, data: Data, summation: Summation) -> Variables:
    gain, bits, overhead = (part.tolist() for part in data)
    band, p = [model.addVar(lb=1e-4, ub=BAND * len(gain)) for _ in gain], [model.addVar(ub=1) for _ in gain]
    model.addCons(scip.quicksum(band) <= BAND * len(gain))
    rates = [model.addVar(lb=1e-4, ub=g) for g in gain]
    for rate, b, g, v in zip(rates, band, gain, p, strict=True):
        model.addCons(rate <= b * scip.log(1 + g * v / b))
    summation(model, [n * (v + c) for n, v, c in zip(bits, p, overhead, strict=True)], rates, "min")
    return band + p


def advertising_model(data: Data) -> Model:
    """S-shaped response curves."""
    _, top, half = data
    spend = cp.Variable(len(top), nonneg=True)
    return Model(cp.Maximize(top @ (spend**2 / (spend**2 + half**2))), [cp.sum(spend) <= SPEND * len(top)])


def advertising_scip(model: scip.Model, data: Data, summation: Summation) -> Variables:
    _, top, half = (part.tolist() for part in data)
    spend = [model.addVar(ub=SPEND * len(top)) for _ in top]
    model.addCons(scip.quicksum(spend) <= SPEND * len(top))
    gains = [t * s * s for t, s in zip(top, spend, strict=True)]
    summation(model, gains, [s * s + h * h for s, h in zip(spend, half, strict=True)], "max")
    return spend


def regions_model(data: Data) -> Model:
    """Small linear problems that share nothing."""
    x, costs, limits = cp.Variable(sum(region[0].shape[1] for region in data), nonneg=True), [], []
    for k, (C, c, D, d, A, b) in enumerate(data):
        own = x[k * C.shape[1] : (k + 1) * C.shape[1]]
        costs.append(cp.sum((C @ own + c) / (D @ own + d)))
        limits.append(A @ own <= b)
    return Model(cp.Minimize(sum(costs)), limits)


def scene_model(data: Data) -> Model:
    """The triangulation of many tracks, each a pair (R, d)."""
    point = np.concatenate([[k] * len(d) for k, (_, d) in enumerate(data)])
    R, d = (np.concatenate(part) for part in zip(*data, strict=True))
    x = cp.Variable(3 * len(data))
    X = cp.reshape(x, (len(data), 3), order="C")[point]
    u, v, depth = (cp.sum(cp.multiply(M[:, :3], X), axis=1) + M[:, 3] for M in (R[:, 0], R[:, 1], d))
    return Model(cp.Minimize(cp.sum_squares(u / depth) + cp.sum_squares(v / depth)), [depth >= LEAST_DEPTH])


def summed(builder: scip_models.Builder, model: scip.Model, data: Data) -> Variables:
    """One minimised SCIP model for each part of the data, with the objectives added."""
    variables, objectives = [], []
    for part in data:
        variables += builder(model, part)
        objectives.append(scip.quicksum(c * term[0] for term, c in model.getObjective().terms.items()))
    model.setObjective(scip.quicksum(objectives))
    return variables


def subcarriers(users: int, seed: int) -> Instance:
    return Instance("Subcarriers", f"{users:,}", user_data(users, seed), subcarrier_model, both_ways(subcarrier_scip))


def offloading(users: int, seed: int) -> Instance:
    return Instance("Offloading", f"{users:,}", user_data(users, seed), offloading_model, both_ways(offloading_scip))


def advertising(users: int, seed: int) -> Instance:
    data = user_data(users, seed)
    return Instance("Response curves", f"{users:,}", data, advertising_model, both_ways(advertising_scip))


def regions(count: int, seed: int) -> Instance:
    data = tuple(families.linear_data(6, 4, 4, seed + k, 0.7) for k in range(count))
    ways = {name: partial(summed, way) for name, way in both_ways(scip_models.linear, sense="min").items()}
    return Instance("Regions", f"{count:,}", data, regions_model, ways)


def scene(tracks: Data) -> Instance:
    ways = {name: partial(summed, way) for name, way in scip_models.TRIANGULATION.items()}
    return Instance("Model House", f"{len(tracks)}", tracks, scene_model, ways)
