"""What to tell the user about how a solve ended, and what to try next."""

import numpy as np

from .._model.model import Model
from .._presolve.monotonicity import without_envelope
from .._reading.text import show
from .._reading.variables import Layout
from .._settings import MINOR
from .._tape.rows import Array
from .._tape.tape import Tape
from .._verify.verdicts import Unbounded
from ..result import STALLED, STATIONARY, USER_LIMIT
from .options import LOCAL_METHODS
from .record import Record

_BOUND_THEM = "bound the variables, and keep the denominators away from zero"


def warning_for(status: str, record: Record, reason: str, lacked: str | None) -> str | None:
    """`reason` says which limit was reached, if one was, and `lacked` why there is no proof."""
    kept = "No feasible point was found." if record.state.best is None else "The best feasible point is kept."
    searched = record.options.method == "global"
    if status == USER_LIMIT:
        return f"The solve stopped early, because {reason}. {kept}"
    if status == STALLED:
        advice = f"another start, {_BOUND_THEM}" if searched else "another start, starts=10, or method='global'"
        advice = advice if record.options.safeguard else "safeguard=True"
        return f"The solve stalled: {record.state.why_unprovable or 'no step made progress'}. {kept} Try {advice}."
    if status == STATIONARY and searched:
        bound = "No bound was found" if record.reported_bound() is None else "The bound is still true"
        return f"The gap could not be closed, because {lacked}. {bound}."
    return None


def why_unbounded(model: Model, layout: Layout, evidence: Unbounded) -> str:
    names = _moving(model, layout, evidence.direction)
    fact = "The problem is unbounded: the objective improves without limit as"
    if not evidence.is_pole:
        return f"{fact} {names} runs off to infinity. Add the budget or the bound that is missing."
    at_pole, at_start = (model.tape.evaluate(evidence.base + step * evidence.direction) for step in (0.0, 1.0))
    shares = np.nan_to_num(model.ratios.h.dot(at_pole) / model.ratios.h.dot(at_start), nan=np.inf)
    if shares.min() > MINOR:
        return f"{fact} {names} nears the edge of an atom's domain. Add a constraint that keeps it away from there."
    term = show(model.tape.source(model.ratios.slots[shares.argmin()])[0])
    inside = model.tape.upstream(model.ratios.h.take(np.array([shares.argmin()])))[: model.tape.inputs]
    return (
        f"{fact} {_moving(model, layout, evidence.direction * inside)} takes the denominator of {term} to zero. "
        "Add a constraint that keeps the denominator above a positive number."
    )


def why_far_out(model: Model, layout: Layout, direction: Array) -> str:
    return (
        f"The optimum may lie at infinity: {_moving(model, layout, direction)} can grow without limit, and the "
        "objective gets no worse. The point is one on the way there. Add the budget or the bound that is missing."
    )


def why_negative(tape: Tape, sides: Array) -> str:
    term = show(tape.source(int(sides.argmin()))[0])
    return (
        f"No feasible point makes every concave denominator positive, so the model is solved where that of {term} is "
        "negative. If only positive ones are meant, add the constraint denominator >= 0, and the model is infeasible."
    )


def _moving(model: Model, layout: Layout, direction: Array) -> str:
    tape = model.tape
    move = direction * (np.abs(direction) > MINOR * model.distance(direction) * model.scaling.size[: tape.inputs])
    return layout.names((move if tape.basis is None else tape.basis @ move) != 0) or "a sum of the variables"


def what_the_proof_lacked(record: Record, layout: Layout, out_of_work: bool) -> str:
    """The reason as a clause, with what to try if anything may help."""
    model = record.model
    assert model is not None
    if record.state.why_unprovable is not None:
        return record.state.why_unprovable
    if len(slots := without_envelope(model.tape, model.nonconvex_atoms)):
        return f"the term {show(model.tape.source(slots[0])[0])} curves the wrong way, and has no envelope to bound it"
    if record.options.method in LOCAL_METHODS:
        return f"method={record.options.method!r} does not search for one; try solve() with the default method"
    if out_of_work:
        return "it needs more work than method='auto' allows; try method='global' with a time_limit"
    if names := layout.names(np.isinf(model.box.upper - model.box.lower)):
        return f"no certificate was found for the unbounded range of {names}; try to bound the variables"
    if (model.ratios.h_range.lower <= 0).any():
        return "a denominator may reach zero; try to keep it away with a constraint"
    return "the solvers' accuracy ran out; try a larger gap_rel or gap_abs"
