"""Solve models that invite a false claim, and hold each answer against the best of their candidates."""

import argparse
from functools import partial

import numpy as np

from ..answer import HANG_SECONDS, run
from ..campaign import describe, tally
from ..command import run_command
from ..evaluation import Evaluation
from ..model import GAP_REL
from ..verdict import Verdict, failure
from ..witnessing import varied
from . import denominators, endless, integers, twins
from .case import FLOOR

# A seed's remainder chooses its family. Their number shares no factor with the period of the high cutoff.
FAMILIES = (
    endless.payoffs,
    endless.truncated_losses,
    endless.like_terms,
    endless.nearer_site,
    denominators.nested,
    denominators.squared,
    denominators.concave,
    integers.domain_edge,
    integers.cobb_douglas,
    twins.alike_blocks,
)
# The time limit is for descents that crawl toward infinity. It can cost a claim, but cannot make one false.
LIMITS, SECONDS = {"max_nodes": 40, "max_iters": 40}, 1.5
TOLERANCE = 1e-6
VIOLATION = 1e-5  # not relative to the point, which would excuse any that is far enough out


def draw(seed):
    family, rng = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    case = family(rng)
    case.model.features.add(family.__name__)
    case.model.options = {"method": "global" if rng.random() < 0.7 else "auto", **LIMITS}
    case.model.options["time_limit"] = SECONDS * (3 if case.is_exact else 1)  # outer approximation starts late
    return case


def examine(seed, hang_seconds=HANG_SECONDS):
    case = draw(seed)
    values, counts = case.values()
    points = varied(case.candidates, np.where(counts, values, np.inf))
    points += varied(case.candidates, np.where(counts, np.inf, values))[: 2 if points else None]
    return judge(case, run(case.model.script(), hang_seconds, points, seed))


def judge(case, answer):
    verdict, model = Verdict(answer, failure(answer)), case.model
    if verdict.faults:
        return verdict
    (values, counts), family = case.values(), ", ".join(model.features)
    at = None if answer.x is None else Evaluation(model, answer.x[:, None])
    # The negative side of a concave denominator counts once the product has found the positive side empty.
    counted = values if at is not None and (at.poles < 0).any() else np.where(counts, values, np.inf)
    best = counted.min()
    verdict.reference = f"no candidate is feasible ({family})"
    if (shown := counted if best < np.inf else values).min() < np.inf:
        x = case.candidates[:, shown.argmin()].tolist()
        verdict.reference = f"the objective is {model.sign * shown.min():.10g} at x = {x} ({family})"
    if answer.status == "refused":
        verdict.soft[f"refused, {family}"] = answer.message
        return verdict
    kinds = [*_false_claims(model, answer, best, values.min()), *_point_faults(case, answer, at, best)]
    verdict.faults = dict.fromkeys(kinds, f"value {answer.value}, bound {answer.bound}, but {verdict.reference}")
    if answer.status not in ("optimal", "infeasible", "unbounded") and model.options["method"] == "global":
        verdict.soft[f"not proved, {family}"] = verdict.reference
    return verdict


def _margin(value):
    return TOLERANCE * max(1.0, abs(value))


def _false_claims(model, answer, best, best_on_any_side):
    if answer.status == "infeasible" and best_on_any_side < np.inf:
        yield "false infeasible"
    if answer.status == "unbounded" and (best if best < np.inf else best_on_any_side) > FLOOR:
        yield "false unbounded"
    if answer.bound is not None and model.sign * answer.bound > best + _margin(best):
        yield "false bound"
    if answer.status == "optimal" and model.sign * answer.value > best + GAP_REL * abs(answer.value) + _margin(best):
        yield "false optimal"


def _point_faults(case, answer, at, best):
    if at is None:
        if answer.status in ("optimal", "stationary"):
            yield "no point"
        return
    value = case.model.sign * answer.value
    if not at.violation()[0] <= VIOLATION or (answer.x % 1)[case.model.whole].any():
        yield "infeasible point"
    elif not abs(value - at.value[0]) <= _margin(value):
        yield "wrong value"
    elif case.is_exact and value < best - 10 * _margin(value):
        yield "beats the optimum"


def show(seed, **settings):
    return describe(seed, draw(seed).model, partial(examine, **settings))


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz.pitfalls", description=__doc__)
    return run_command(parser, arguments, show, partial(tally, examine))
