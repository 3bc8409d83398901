"""What to tell the user when a solve ends short of what was asked."""

import numpy as np

from .._reading.text import show
from .._reading.variables import Layout
from .._rules.pressure import without_envelope
from ..result import STALLED, STATIONARY, USER_LIMIT
from .monitor import Monitor

_BOUND_THEM = "bound the variables, and keep the denominators away from zero"
_MOST_NAMED = 5


def warning_for(status: str, monitor: Monitor, reason: str, lacked: str | None) -> str | None:
    """`reason` says which limit was reached, if one was, and `lacked` why there is no proof."""
    kept = "No feasible point was found." if monitor.best is None else "The best feasible point is kept."
    searched = monitor.options.method == "global"
    if status == USER_LIMIT:
        return f"The solve stopped early, because {reason}. {kept}"
    if status == STALLED:
        advice = f"another start, {_BOUND_THEM}" if searched else "another start, starts=10, or method='global'"
        advice = advice if monitor.options.safeguard else "safeguard=True"
        return f"The solve stalled: {monitor.obstacle or 'no step made progress'}. {kept} Try {advice}."
    if status == STATIONARY and searched:
        bound = "No bound was found" if monitor.reported_bound() is None else "The bound is still true"
        return f"The gap could not be closed, because {lacked}. {bound}."
    return None


def what_the_proof_lacked(monitor: Monitor, layout: Layout, out_of_work: bool) -> str:
    model = monitor.model
    assert model is not None
    if monitor.obstacle is not None:
        return monitor.obstacle
    if len(slots := without_envelope(model.tape, model.bent)):
        return f"the term {show(model.tape.source(slots[0])[0])} curves the wrong way, and has no envelope to bound it"
    if monitor.options.method not in ("auto", "global"):
        return f"method={monitor.options.method!r} does not search for one; try solve() with the default method"
    if out_of_work:
        return "it needs more work than method='auto' allows; try method='global' with a time_limit"
    endless = np.isinf(model.box.upper - model.box.lower)
    names = [it.name() for it, rows in zip(layout.variables, layout.entries, strict=True) if endless[rows.col].any()]
    if names:
        listed = ", ".join(names[:_MOST_NAMED])
        return f"no certificate was found that holds over the endless range of {listed}; try to bound the variables"
    if (model.ratios.h_range.lower <= 0).any():
        return "a denominator may reach zero; try to keep it away with a constraint"
    return "the solvers' accuracy ran out; try a larger gap_rel or gap_abs"
