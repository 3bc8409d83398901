"""One ratio over a convex set: a single convex solve mostly finds the optimum and proves it."""

from typing import Self

import numpy as np

from .._convex.schaible import is_one_ratio, solve_divided
from .._local.method import Runs
from .._local.step import Step
from .._model.model import Model
from .._run.options import Options
from .._run.task import Findings, Start, State, Task
from ..result import STATIONARY


class OneRatio(Task):
    name, proves, phase = "one ratio", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if options.safeguard and is_one_ratio(model) else None

    def steps(self, state: State) -> Findings:
        solution, runs = solve_divided(state.model, state.solvers), state.shared(Runs)
        if (point := solution.point) is None or point.value == np.inf or not runs.starts.is_ordinary(point):
            return
        if point.value < state.value:  # where the solve falls short, the local method goes on from here
            yield Start(point.z[: state.model.tape.inputs])
        if point.feasible and abs(point.value - solution.bound) <= state.options.tol * abs(point.value):
            yield from runs.follow(iter([Step("convex", point, 0.0, 1.0, STATIONARY, solution)]))
