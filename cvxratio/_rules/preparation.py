"""Compile a model once, and check it once for each set of Parameter values."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from .._convex.cvxpy_backend import Cache
from .._convex.solver import Solvers
from .._reading.compiled import Compiled
from .._reading.variables import value_of
from .._reading.walk import is_convex_model
from .._scaling.coordinates import (
    distant_corner,
    in_basis,
    keeps_its_digits,
    recentred,
    shifted,
    valley_basis,
    with_centred_ratios,
)
from .._tape.tape import Tape
from ..errors import UnsetParameter
from .checker import Checked, check

_LOST_DIGITS = "the variables are so far from zero that rounding in the data outweighs the gap; subtract their offset"
_ILL_CONDITIONED = "the data are so ill-conditioned that their rounding outweighs the gap; centre and scale them"


class Preparation:
    def __init__(self, objective: Any, constraints: list[Any]) -> None:
        self.objective, self.constraints = objective, constraints
        self.cache = Cache()
        self._readings: dict[bool, Compiled] = {}
        self._last: tuple[Any, Compiled, Checked] | None = None

    @cached_property
    def convex(self) -> cp.Problem | None:
        """The model as a problem of CVXPY's, if CVXPY can solve it."""
        return (
            cp.Problem(self.objective, self.constraints) if is_convex_model(self.objective, self.constraints) else None
        )

    def compiled(self, solvers: Solvers, mirrored: bool = False) -> Compiled:
        if mirrored not in self._readings:
            self._readings[mirrored] = Compiled(self.objective, self.constraints, mirrored, solvers.clock.check)
        return self._readings[mirrored]

    def checked(
        self, solvers: Solvers, disguises: bool, allow_unset: bool = False, rewrite: bool = True
    ) -> tuple[Compiled, Checked]:
        """With `allow_unset`, ones stand in for unset Parameters, and signs go unchecked.

        With `rewrite`, the coordinates may change.
        """
        compiled = self.compiled(solvers)
        values = [value_of(parameter) for parameter in compiled.lowered.parameters]
        unset = [
            parameter for parameter, value in zip(compiled.lowered.parameters, values, strict=True) if value is None
        ]
        if unset and not allow_unset:
            names = ", ".join(parameter.name() for parameter in unset)
            raise UnsetParameter(f"The Parameter {names} has no value. Set its .value before you solve.")
        key = disguises, rewrite, [None if value is None else value.tobytes() for value in values]
        if self._last is None or self._last[0] != key:

            def attempt(reading: Compiled) -> tuple[Compiled, Checked]:
                reading.lowered.stand_ins.update({id(parameter): _stand_in(parameter) for parameter in unset})
                run = partial(check, reading.lowered, solvers=solvers, disguises=disguises, signs=not unset)
                return reading, _in_best_coordinates(reading, run) if rewrite else run(reading.tape())

            found = attempt(compiled)
            if found[1].faults and compiled.lowered.graph.ambiguous:
                other = attempt(self.compiled(solvers, mirrored=True))
                found = found if other[1].faults else other
            self._last = key, *found
        return self._last[1:]


def _in_best_coordinates(reading: Compiled, run: Callable[[Tape], Checked]) -> Checked:
    """The first check finds the ranges, which show whether other coordinates are needed."""

    def fresh() -> Tape:  # a check negates the parts of some ratios in place
        return with_centred_ratios(recentred(reading.tape()))

    checked = run(tape := fresh())
    model = checked.model
    if (corner := distant_corner(tape, model.box, model.bounds)) is not None:
        checked = run(tape := shifted(fresh(), corner))
        if not keeps_its_digits(tape, checked.model.scaling.size):
            checked.model.obstacle = _LOST_DIGITS
    elif not checked.faults and (valley := valley_basis(tape, model.box)):
        again = run(in_basis(fresh(), valley[0]))
        checked = checked if again.faults else again  # the signs may have rested on the variables' own bounds
        if not valley[1]:
            checked.model.obstacle = _ILL_CONDITIONED
    return checked


def _stand_in(parameter: Any) -> Any:
    square = parameter.ndim == 2 and parameter.shape[0] == parameter.shape[1]
    sign = -1.0 if parameter.is_nonpos() or parameter.attributes["NSD"] else 1.0
    return sign * (np.eye(parameter.shape[0]) if square else np.ones(parameter.shape))
