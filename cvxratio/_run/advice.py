"""What to tell the user when a solve ends short of what was asked."""

from ..result import STALLED, STATIONARY, USER_LIMIT
from .monitor import Monitor

_BOUND_THEM = "bound the variables, and keep the denominators away from zero"


def warning_for(status: str, monitor: Monitor, reason: str) -> str | None:
    """`reason` says which limit was reached, if one was."""
    kept = "No feasible point was found." if monitor.best is None else "The best feasible point is kept."
    searched = monitor.options.method == "global"
    if status == USER_LIMIT:
        return f"The solve stopped early, because {reason}. {kept}"
    if status == STALLED:
        advice = f"another start, {_BOUND_THEM}" if searched else "another start, starts=10, or method='global'"
        advice = advice if monitor.options.safeguard else "safeguard=True"
        return f"The solve stalled: no step made progress. {kept} Try {advice}."
    if status == STATIONARY and searched:
        bound = "no bound was found" if monitor.reported_bound() is None else "the bound is still true"
        return (
            f"The gap could not be closed within the solvers' accuracy; {bound}. "
            f"Try a larger gap_rel or gap_abs, {_BOUND_THEM}."
        )
    return None
