"""Solve a seed's problem, and judge the answer against what was planted."""

import traceback
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from cvxratio import DFPError

from ...witnesses import Lost
from ..answer import HANG_SECONDS, _alarm, _Hang, has_failed
from ..witnessing import watched
from .samples import samples
from .statement import build

OPTIONS = {"max_nodes": 6, "max_iters": 40}  # counted limits, so that a verdict does not depend on the machine
GAP_REL, GAP_ABS = 1e-4, 1e-6  # the second in the user's units
BOUND_REL = 1e-5
SLIGHT = "point slightly infeasible"  # a soft outcome


@dataclass
class Answer:
    status: str  # the product's, or "refused", "traceback", "hang" or "lost by" a step
    value: float | None = None  # in the user's units and sense, as is the bound
    bound: float | None = None
    z: np.ndarray | None = None  # in natural units
    asymmetry: float = 0.0
    message: str = ""
    passed: Counter = field(default_factory=Counter)  # the witnesses' checks, by step


@dataclass
class Verdict:
    """`faults` and `soft` map a kind to its evidence."""

    family: str
    answer: Answer
    faults: dict = field(default_factory=dict)
    soft: dict = field(default_factory=dict)


def solve(statement, hang_seconds=HANG_SECONDS, points=(), seed=0, **options):
    """With Parameters, solve at their decoy values first: the answer that counts is the second.

    `points` are feasible values of z, which witness that solve.
    """
    problem, options, passed = statement.problem, OPTIONS | options, Counter()
    try:
        with _alarm(hang_seconds), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if statement.parameters:
                statement.set_decoys()
                with suppress(DFPError):  # decoys may break a sign rule
                    problem.solve(**options)
                statement.set_true_values()
            with watched(problem, [statement.values_at(z) for z in points], seed, passed):
                problem.solve(**options)
    except DFPError as error:
        return Answer("refused", message=str(error), passed=passed)
    except Lost as lost:
        return Answer(f"lost by {lost.step}", message=str(lost), passed=passed)
    except _Hang:
        return Answer("hang", message=traceback.format_exc())
    except KeyboardInterrupt:
        raise
    except BaseException:  # a panic in Clarabel is no Exception
        return Answer("traceback", message=traceback.format_exc(limit=-6))
    return Answer(problem.status, problem.value, problem.bound, *statement.read(), passed=passed)


def _leeway(statement, z):
    """How far each entry may be off: 20 times what the manual allows, or twice for the part due to a shift."""
    return 1e-6 * (1 + np.abs(z)) + 1e-7 * np.abs(statement.shift)


def _point_flaws(statement, answer):
    model, z = statement.model, answer.z
    if not np.isfinite(z).all():
        yield "infeasible point", "it is not finite"
        return
    leeway = _leeway(statement, z)
    broken = model.broken(z, leeway) + ["symmetry"] * bool(answer.asymmetry > 1e-6)
    if broken:
        # Where one cone mixes units, the manual's tolerance cannot be told from the natural one so finely.
        mixed = {"mix units", "scale rows"} & statement.transformations
        slight = mixed and answer.asymmetry < 1e-4 and not model.broken(z, leeway + 1e-4 * (1 + np.abs(z)))
        yield SLIGHT if slight else "infeasible point", f"it violates {', '.join(broken)}"
        return
    # Bounds on single variables must hold exactly, which here means up to the rounding of the change of units.
    single = np.concatenate([block.index for block in model.blocks if not block.owned])
    excess = (np.maximum(model.lower - z, z - model.upper) - 1e-14 * (np.abs(z) + np.abs(statement.shift)))[single]
    if excess.max() > 0:
        yield "point just outside its bounds", f"by {excess.max():.3g} in natural units"
    actual = statement.scale * model.objective(z, leeway)
    allowed = abs(statement.scale) * model.leeway(z, 1e-7 * (1 + np.abs(z)) + 1e-12 * np.abs(statement.shift))
    if answer.value is None or not np.isfinite(actual) or not abs(answer.value - actual) <= allowed:
        yield "wrong value", f"{answer.value} is reported, but the objective at the point is {actual}"


def _tolerances(statement):
    """In natural units: the gap, the error of the planted value itself, and what feasibility's leeway is worth."""
    model = statement.model
    if not np.isfinite(model.value):
        return 0.0, 0.0, 0.0
    z = model.point
    noise = model.leeway(z, 1e-9 * (1 + np.abs(z)) + 1e-13 * np.abs(statement.shift))
    gap = max(GAP_REL * abs(model.value), GAP_ABS / abs(statement.scale))
    return 1.001 * gap + noise, noise, model.leeway(z, _leeway(statement, z))


def judge(statement, answer):
    model, status = statement.model, answer.status
    verdict = Verdict(model.family, answer)
    faults, soft = verdict.faults, verdict.soft
    if status == "refused" or has_failed(status):
        (soft if status == "refused" else faults)[status] = answer.message
        return verdict

    planted, (gap, noise, worth) = model.value, _tolerances(statement)
    value, bound = (None if v is None else v / statement.scale for v in (answer.value, answer.bound))
    evidence = f"{status}, value {answer.value}, bound {answer.bound}; planted {model.truth} {statement.value}"
    if status in ("infeasible", "unbounded"):
        if status != model.truth:
            faults[f"false {status}"] = evidence
        return verdict

    slack = BOUND_REL * abs(planted) + 10 * noise if np.isfinite(planted) else 0.0
    if bound is not None and not bound <= planted + slack:
        faults["false bound"] = evidence
    if answer.z is not None:
        with np.errstate(all="ignore"):
            for kind, flaw in _point_flaws(statement, answer):
                (soft if kind == SLIGHT else faults)[kind] = flaw
    elif status in ("optimal", "stationary") or value is not None:
        faults["missing point"] = evidence
    short = value is not None and value > planted + gap
    if status == "optimal" and (short or model.truth == "infeasible"):
        faults["false optimal"] = evidence
    if model.truth == "optimum" and value is not None and value < planted - gap - worth:
        faults["beats the optimum"] = evidence

    if model.truth in ("infeasible", "unbounded"):
        soft[f"{model.truth} not reported"] = evidence
    elif answer.z is None:
        soft["no point found"] = evidence
    elif status != "optimal":
        soft["short of the optimum" if short and model.one_basin else "not proved"] = evidence
    return verdict


def examine(seed, transformations=None, **options):
    """The seed's Verdict. The options go to `solve`, above."""
    statement = build(seed, transformations)
    return judge(statement, solve(statement, points=samples(statement), seed=seed, **options))
