"""What a solve reports."""

from dataclasses import dataclass

OPTIMAL = "optimal"
STATIONARY = "stationary"
USER_LIMIT = "user_limit"
STALLED = "stalled"
INFEASIBLE = "infeasible"
UNBOUNDED = "unbounded"


@dataclass(frozen=True)
class HistoryRow:
    """One line of progress. Values and bounds are in the objective's own sense and units."""

    iteration: int
    phase: str
    """The local method's name, "safeguard" or "integer"; then "root", "search", "proof" and "polish"."""
    value: float | None
    """The objective at the iterate; in a proof, at the best point so far."""
    residual: float | None
    """The relative gain that the subproblem promised; with safeguard=False, the paper's norm of psi."""
    step: float | None
    bound: float | None
    gap: float | None
    nodes: int
    solves: int
    """Convex solves so far."""
    time: float
