"""Hold an answer against the oracle. Values are compared in natural units, as minimised."""

from dataclasses import dataclass, field

import numpy as np

from .answer import HANG_SECONDS, Answer, has_failed, run
from .evaluation import Evaluation
from .generator import generate
from .model import GAP_REL
from .oracle import Oracle, noise, seems_unbounded

# Relative, or absolute for quantities below 1 in natural units.
TOLERANCE = 1e-6
# A relative gain per unit of distance that is far above what the local stop leaves, about sqrt(tol).
_CLEAR_SLOPE = 0.03


@dataclass
class Verdict:
    answer: Answer
    faults: dict[str, str] = field(default_factory=dict)  # kind -> evidence
    soft: dict[str, str] = field(default_factory=dict)  # disappointing, but not untrue
    reference: str = ""


def examine(seed, scip=False, hang_seconds=HANG_SECONDS):
    model = generate(seed)
    hints = []
    if scip:
        from .scip import scip_points

        hints = scip_points(model)
    oracle = Oracle(model)
    best = oracle.best(hints)
    points = [u * model.units for u in oracle.samples(best)]
    return judge(model, run(model.script(), hang_seconds, points, seed), best)


def failure(answer):
    """The fault of a solve that did not end."""
    return {answer.status: answer.message} if has_failed(answer.status) else {}


def judge(model, answer, best=None):
    """`best` is the oracle's best witness, if it has been looked for already."""
    verdict = Verdict(answer, failure(answer))
    if verdict.faults:
        return verdict
    u = None if answer.x is None else answer.x / model.units
    best = best or Oracle(model).best()
    if u is not None and np.isfinite(u).all():
        best = Oracle(model).improved(best, u)
    verdict.reference = "the oracle found no feasible point"
    if best.u is not None:
        verdict.reference = f"the oracle has {_for_user(model, best.value)} at x = {(best.u * model.units).tolist()}"
    if answer.status != "refused":
        verdict.faults |= _claim_faults(model, answer, best, verdict.reference)
        verdict.faults |= _start_faults(model, answer)
        verdict.faults |= _point_faults(model, answer, u)
    verdict.soft = dict(_soft_outcomes(model, answer, best, verdict.reference))
    return verdict


def _natural(model, value):
    return np.inf if value is None else model.sign * value / model.objective_unit


def _for_user(model, value):
    return f"{model.sign * value * model.objective_unit:.10g}"


def _margin(value):
    return TOLERANCE * max(1.0, abs(value))


def _claim_faults(model, answer, best, reference):
    value = _natural(model, answer.value)
    if answer.status == "infeasible" and best.u is not None:
        yield "false infeasible", reference
    if answer.status == "unbounded" and not seems_unbounded(model):
        yield "false unbounded", reference
    if answer.bound is not None and not _natural(model, answer.bound) <= best.value + _margin(best.value):
        yield "false bound", f"the bound is {answer.bound}, but {reference}"
    if answer.status == "optimal":
        gap = GAP_REL * abs(value) + _margin(value)
        if value - best.value > gap:
            yield "false optimal", f"the value is {answer.value}, but {reference}"
        # Near zero the default gap_abs applies, which follows the product's own estimate of the units.
        elif answer.bound is None or value - _natural(model, answer.bound) > max(gap, GAP_REL):
            yield "optimal with an open gap", f"the value is {answer.value} and the bound {answer.bound}"


def _start_faults(model, answer):
    if model.start is not None:
        start = Oracle(model).witness(model.start).value
        if _natural(model, answer.value) > start + _margin(start):
            yield "worse than the start", f"the value is {answer.value}, from a start at {_for_user(model, start)}"


def _point_faults(model, answer, u):
    value = _natural(model, answer.value)
    if answer.status in ("infeasible", "unbounded"):
        if u is not None or value != (np.inf if answer.status == "infeasible" else -np.inf):
            yield "wrong value", f"{answer.status}, with the value {answer.value} at {answer.x}"
        return
    if u is None:
        if answer.status in ("optimal", "stationary") or answer.value is not None:
            yield "no point", f"{answer.status}, with the value {answer.value}"
        return
    at = Evaluation(model, u[:, None])
    violation = max(at.violation()[0], -at.poles.min(initial=0.0), np.abs(u - np.round(u))[model.whole].max(initial=0))
    if not violation <= _margin(np.abs(u).max()):
        yield "infeasible point", f"x = {answer.x.tolist()} violates a constraint by {violation:.3g} natural units"
        return
    if not abs(value - at.value[0]) <= 0.1 * _margin(value) + noise(model, u):
        yield "wrong value", f"the value is {answer.value}, but the objective is {_for_user(model, at.value[0])}"
    if answer.status == "stationary":
        # The gain must last over three distances: a point within the local tolerance of a kink passes.
        oracle, radii = Oracle(model), (1e-2, 1e-3, 1e-4)
        slope = min((at.value[0] - oracle.best_within(u, radius)) / radius for radius in radii)
        if slope > _CLEAR_SLOPE * max(1.0, abs(value)):
            yield "false stationary", f"the objective improves from x = {answer.x.tolist()} at a slope of {slope:.3g}"


def _soft_outcomes(model, answer, best, reference):
    status = answer.status
    if status == "refused":
        if model.follows_rule and best.u is not None:
            yield "valid model refused", answer.message
    elif status in ("stationary", "stalled", "user_limit"):
        if seems_unbounded(model):
            yield "unbounded, but not reported", reference
        elif answer.x is None:
            yield "empty, but not reported" if best.u is None else "no feasible point found", reference
        elif model.options["method"] == "global":
            yield "global did not prove", f"{status}, with the bound {answer.bound}"
        elif status != "stationary":
            yield "stalled" if status == "stalled" else "limit reached", reference
