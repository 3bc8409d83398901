"""Try points far along endless ranges, for a ray or a better basin."""

from .._local.method import Runs
from .._local.unbounded import ray_through, remote_points
from .._presolve.levels import may_have_convex_levels
from .._run.options import LOCAL_METHODS
from .._run.task import Findings, State, Task, Wait
from .._settings import OUT_OF_SIGHT
from ..result import STALLED


class Rays(Task):
    name = "rays"

    def steps(self, state: State) -> Findings:
        while (best := state.best) is None:
            yield Wait.FOR_A_NEW_POINT
        model, options = state.model, state.options
        # A local method that has converged is asked for no more, unless its level set has failed to prove it.
        has_stalled = state.status == STALLED and options.safeguard
        if options.method in LOCAL_METHODS and not has_stalled and not may_have_convex_levels(model):
            return
        level = state.value - state.tolerance
        points = [point for point in remote_points(model, best.z) if point.feasible and point.value < level]
        rays = (ray_through(model, best.z, point, beyond=OUT_OF_SIGHT) for point in points)
        if ray := next(filter(None, rays), None):
            yield ray
        else:
            yield from sorted(points, key=lambda point: point.value)
            if state.best is not best:
                yield from state.shared(Runs).polish("safeguard")
