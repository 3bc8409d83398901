"""Solve models beyond the rule, and hold each claim against the best point that sampling and SLSQP find."""

import argparse
import time
import warnings
from collections import Counter
from functools import lru_cache

import numpy as np
from joblib import Parallel, delayed
from scipy.optimize import minimize

from cvxratio import DFPError

from ...witnesses import Lost
from ..command import run_command
from ..witnessing import print_checks, varied, watched
from . import formulas, quadratics

SAMPLES, PROJECTED, POLISHED, NODES, STEP = 10_000, 40, 4, 150, 1e-7
WITNESS_VIOLATION = 1e-10  # a witness of an equality may be off by this


def draw(seed):
    return (quadratics if seed % 4 == 3 else formulas).draw(np.random.default_rng(seed))


def witnesses(model, seed):
    """The least value at a feasible point that NumPy and SciPy find, or inf; and varied feasible points."""
    rng, lower, upper = np.random.default_rng(seed), model.lower, model.upper
    points = np.clip(lower + (upper - lower) * rng.uniform(-0.1, 1.1, (SAMPLES, len(lower))), lower, upper).T
    points *= 1 if model.is_boxed else rng.random(SAMPLES)
    points[model.integer] = points[model.integer].round()
    values, limits, equalities = model.evaluate(points)
    violation = np.maximum(limits, 0).sum(axis=0) + np.abs(equalities).sum(axis=0)
    starts = [*np.lexsort((values, violation))[:POLISHED], *np.argsort(values + 10 * violation)[:POLISHED]]
    points = np.c_[points, np.array([_polished(model, points[:, k]) for k in starts]).T]
    if model.equalities:
        points = np.c_[points, _onto_equalities(model, points[:, :PROJECTED])]
    values, limits, equalities = model.evaluate(points)
    feasible = (limits <= 0).all(axis=0) & (np.abs(equalities) <= WITNESS_VIOLATION).all(axis=0) & np.isfinite(values)
    return values[feasible].min(initial=np.inf), varied(points, np.where(feasible, values, np.inf))


def _onto_equalities(model, points):
    """Newton's method on every column at once, since no random point meets an equality."""
    for _ in range(10):
        residuals = model.evaluate(points)[2]
        slopes = [(model.evaluate(points + STEP * axis[:, None])[2] - residuals) / STEP for axis in np.eye(len(points))]
        steps = np.linalg.pinv(np.nan_to_num(slopes).T) @ np.nan_to_num(residuals).T[:, :, None]
        points = np.clip(points - steps[:, :, 0].T, model.lower[:, None], model.upper[:, None])
    return points


def _polished(model, start):
    bounds = np.c_[model.lower, model.upper]
    bounds[model.integer] = start[model.integer, None]
    steps = np.c_[np.zeros(len(start)), STEP * np.eye(len(start))]

    @lru_cache(maxsize=1)
    def near(*x):
        value, limits, equalities = model.evaluate(np.array(x)[:, None] + steps)
        parts = [np.nan_to_num(part, nan=1e9) for part in (value, -limits - 1e-9, equalities)]
        return [{"fun": part[..., 0], "jac": (part[..., 1:] - part[..., :1]) / STEP} for part in parts]

    objective, limits, equalities = (
        {"fun": lambda x, k=k: near(*x)[k]["fun"], "jac": lambda x, k=k: near(*x)[k]["jac"]} for k in range(3)
    )
    constraints = [{"type": "ineq", **limits}, {"type": "eq", **equalities}]
    options = {"ftol": 1e-11, "maxiter": 30}
    found = minimize(x0=start, method="SLSQP", bounds=bounds, constraints=constraints, options=options, **objective)
    return np.clip(found.x, *bounds.T)


def faults_of(model, problem, x, best):
    """`best` is the value of some feasible point, as minimised."""
    slack = 1e-6 * max(abs(best), 1e-2) if best < np.inf else 0.0
    if problem.status == "unbounded" or (problem.status == "infeasible" and best < np.inf):
        yield f"false {problem.status}; a point has the value {best}"
    if problem.bound is not None and model.sign * problem.bound / model.worth > best + slack:
        yield f"false bound {model.sign * problem.bound / model.worth}; a point has the value {best}"
    if x.value is None:
        return
    point = np.r_[x.value.real, x.value.imag] if model.is_complex else x.value
    (value,), limits, equalities = model.evaluate(point[:, None])
    if not np.isclose(value, model.sign * problem.value / model.worth, rtol=1e-6, atol=1e-7):
        yield f"the value at the point is {value}"
    if not max(limits.max(initial=0), np.abs(equalities).max(initial=0)) <= 1e-5:
        yield "the point is infeasible"
    if problem.status == "optimal" and value > best + 110 * slack:
        yield f"false optimal at {value}; a point has the value {best}"


def examine(seed, hang_seconds=20.0):
    """The status, the faults, whether the best known value was reached, and the checks that the witnesses passed."""
    model, passed = draw(seed), Counter()
    with warnings.catch_warnings(action="ignore"):
        (problem, x), (best, points) = model.problem(), witnesses(model, seed)
        points = [{x.variables()[0]: model.origin + model.unit * model.vector(point)} for point in points]
        try:
            with watched(problem, points, seed, passed):
                problem.solve("local" if seed % 5 == 0 else "global", max_nodes=NODES, time_limit=hang_seconds)
        except DFPError as error:
            return "refused", [f"a valid model is refused: {error}"], False, passed
        except Lost as lost:
            return f"lost by {lost.step}", [str(lost)], False, passed
        except Exception as error:
            return "traceback", [repr(error)], False, passed
    value = np.inf if x.value is None else model.sign * problem.value / model.worth
    return problem.status, list(faults_of(model, problem, x, best)), value <= best + 1e-3 * abs(best) + 1e-6, passed


def _timed(seed, **settings):
    start = time.process_time()
    return seed, *examine(seed, **settings), time.process_time() - start


def campaign(seeds, jobs=1, **settings):
    statuses, faulty, unproved, checks, seconds = Counter(), 0, [], {}, {}
    for seed, status, faults, reached, checks[seed], seconds[seed] in Parallel(jobs, return_as="generator")(
        delayed(_timed)(seed, **settings) for seed in seeds
    ):
        statuses["local" if seed % 5 == 0 else "global", status] += 1
        faulty += bool(faults)
        for fault in faults:
            print(f"seed {seed}: {fault[:300]}", flush=True)
        if seed % 5 and status not in ("optimal", "infeasible"):
            unproved.append(f"{seed}{'' if reached else '!'}")
    print(f"{len(seconds)} models in {sum(seconds.values()):.0f} s of processor time; {faulty} with a fault")
    print(*(f"{method}, {status}: {count}" for (method, status), count in sorted(statuses.items())), sep="\n")
    print("Unproved (with ! if a better point is known):", *unproved)
    print_checks(checks.values())
    print("Slowest:", *(f"{seed} ({seconds[seed]:.1f} s)" for seed in sorted(seconds, key=seconds.get)[-5:]))
    return faulty


def show(seed, **settings):
    status, faults, reached, _ = examine(seed, **settings)
    print(draw(seed), status, *faults, f"The best known value was {'' if reached else 'not '}reached.", sep="\n")
    return len(faults)


def main(arguments=None):
    return run_command(
        argparse.ArgumentParser(prog="python -m tests.fuzz.beyond", description=__doc__), arguments, show, campaign
    )
