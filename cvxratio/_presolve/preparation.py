"""Compile a model once, and check it once for each set of Parameter values."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np

from .._convex.cvxpy_backend import Cache
from .._convex.solver import Solvers
from .._reading.compiled import Compiled
from .._reading.graph import NegativeWeight, Reading
from .._reading.variables import value_of
from .._reading.walk import is_convex_model
from .._tape.rows import Array
from .._tape.tape import Tape
from ..errors import UnsetParameter
from .checker import Checked, check
from .passes import Check, as_read, respelled, with_means, with_real_phases


@dataclass
class FirstPass:
    """The reading that was chosen, before any rewrite of its tape."""

    compiled: Compiled
    tape: Tape  # as it was read
    checked: Checked


class Preparation:
    def __init__(self, objective: Any, constraints: list[Any]) -> None:
        self.objective, self.constraints = objective, constraints
        self.cache = Cache()
        self.subproblem: Any = None  # the user's view of (10), once it is asked for
        self._readings: dict[Reading, Compiled] = {}
        self._last: tuple[Any, FirstPass, Checked] | None = None

    @cached_property
    def convex(self) -> cp.Problem | None:
        """The model as a problem of CVXPY's, if CVXPY can solve it."""
        return (
            cp.Problem(self.objective, self.constraints) if is_convex_model(self.objective, self.constraints) else None
        )

    def compiled(self, solvers: Solvers, reading: Reading = Reading.USUAL) -> Compiled:
        if reading not in self._readings:
            self._readings[reading] = Compiled(self.objective, self.constraints, reading, solvers.clock.check)
        return self._readings[reading]

    def require_values(self) -> None:
        if unset := self.compiled(Solvers()).unset_parameters():
            names = ", ".join(parameter.name() for parameter in unset)
            raise UnsetParameter(f"The Parameter {names} has no value. Set its .value before you solve.")

    def read(self, solvers: Solvers) -> tuple[Compiled, Tape]:
        """The usual reading and its tape, or the literal one where the Parameters' values allow no other."""
        try:
            return self._read(solvers, Reading.USUAL)
        except NegativeWeight:
            return self._read(solvers, Reading.LITERAL)

    def checked(
        self, solvers: Solvers, disguises: bool, allow_unset: bool = False, rewrite: bool = True, routes: bool = False
    ) -> tuple[Compiled, Checked]:
        """With `allow_unset`, ones stand in for unset Parameters, and signs go unchecked.

        With `rewrite`, the coordinates may change. With `routes`, routes beyond the rule are looked for.
        """
        values = map(value_of, self.compiled(solvers).lowered.parameters)
        if not allow_unset:
            self.require_values()
        key = disguises, rewrite, routes, [None if value is None else value.tobytes() for value in values]
        if self._last is None or self._last[0] != key:
            first = self._first_pass(solvers, disguises, rewrite)
            self._last = key, first, self._rewritten(first, solvers, disguises, rewrite, routes)
        return self._last[1].compiled, self._last[2]

    @property
    def first_pass(self) -> FirstPass:
        """That of the last check."""
        assert self._last is not None
        return self._last[1]

    def on_sides(self, sides: Array, solvers: Solvers) -> Checked:
        """The last check again, with these signs as the domains of the denominators."""
        assert self._last is not None
        (disguises, rewrite, routes, _), first, _ = self._last
        check = partial(self._checker(first.compiled, solvers, disguises), sides=sides)
        first = replace(first, checked=as_read(first.tape, check, rewrite))
        return self._rewritten(first, solvers, disguises, rewrite, routes)

    def _read(self, solvers: Solvers, reading: Reading) -> tuple[Compiled, Tape]:
        compiled = self.compiled(solvers, reading)
        compiled.lowered.stand_ins.update({id(unset): _stand_in(unset) for unset in compiled.unset_parameters()})
        return compiled, compiled.tape()

    def _checker(self, compiled: Compiled, solvers: Solvers, disguises: bool) -> Check:
        signs = not compiled.unset_parameters()
        return partial(check, compiled.lowered, solvers=solvers, disguises=disguises, signs=signs)

    def _first_pass(self, solvers: Solvers, disguises: bool, rewrite: bool) -> FirstPass:
        def of(compiled: Compiled, tape: Tape) -> FirstPass:
            return FirstPass(compiled, tape, as_read(tape, self._checker(compiled, solvers, disguises), rewrite))

        first = of(*self.read(solvers))
        alternatives = first.compiled.lowered.graph.alternatives
        if first.checked.faults and Reading.MIRRORED in alternatives:
            with suppress(NegativeWeight):
                other = of(*self._read(solvers, Reading.MIRRORED))
                first = first if other.checked.faults or _is_open(other.checked) else other
        if _is_open(first.checked) and Reading.LITERAL in first.compiled.lowered.graph.alternatives:
            first = of(*self._read(solvers, Reading.LITERAL))
        return first

    def _rewritten(self, first: FirstPass, solvers: Solvers, disguises: bool, rewrite: bool, routes: bool) -> Checked:
        checked, check, tick = first.checked, self._checker(first.compiled, solvers, disguises), solvers.clock.check
        if checked.faults:
            checked = respelled(checked, check, rewrite, tick)
        if checked.faults and not checked.refusals and routes:
            checked = with_means(with_real_phases(checked, first.compiled.lowered.layout, check, tick), check, tick)
        return checked


def _is_open(checked: Checked) -> bool:
    """Was the sign of some denominator looked for, and not found?"""
    return bool(checked.refusals or (checked.unproved.any() and checked.model.why_unprovable))


def _stand_in(parameter: Any) -> Any:
    square = parameter.ndim == 2 and parameter.shape[0] == parameter.shape[1]
    sign = -1.0 if parameter.is_nonpos() or parameter.attributes["NSD"] else 1.0
    return sign * (np.eye(parameter.shape[0]) if square else np.ones(parameter.shape))
