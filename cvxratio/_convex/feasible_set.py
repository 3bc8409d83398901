"""A model's constraints as a region, and their duals on the way back."""

from dataclasses import dataclass
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from .._model.model import Limits, Model
from .._reading.borrowing import unpack
from .._reading.lowering import Block, Lowered
from .._scaling.sizes import Scaling
from .._tape.program import Program
from .._tape.rows import Array, Rows, single_slots
from .answer import Answer
from .cones import add_atoms, add_disguises, add_memberships
from .correction import reduced_costs
from .region import Region


@dataclass
class Placed:
    """Where some of the model's constraint rows went in a region."""

    equal: bool
    index: Array
    handle: int


class FeasibleSet:
    """The convex constraints. The atoms in their `rows` are free until `define` is called."""

    def __init__(self, model: Model, scaling: Scaling) -> None:
        self.model, self.region = model, Region(model.tape, scaling)
        self.placed = []
        self.rows = []
        for limits, soft, equal in zip((model.inequalities, model.equalities), model.soft, (False, True), strict=True):
            if len(index := (~soft).nonzero()[0]):
                self.rows.append(limits.rows.take(index) if soft.any() else limits.rows)
                self.placed.append(Placed(equal, index, self.region.linear(self.rows[-1], equal)))
        self._memberships = add_memberships(self.region)

    def define(self, slots: Array) -> None:
        """Add the cones of these atoms and disguised ratios."""
        add_atoms(self.region, slots)
        add_disguises(self.region, self.model, self.model.exact & slots[self.model.ratios.slots])

    def duals(
        self, region: Region, placed: list[Placed], program: Program, answer: Answer, unit: float, z: Array
    ) -> "Duals":
        model, dual, n = self.model, answer.dual, self.model.tape.inputs
        assert dual is not None and answer.point is not None
        multipliers = np.zeros(model.constraint_rows.count)
        for part in placed:
            multipliers[part.index + part.equal * model.inequalities.rows.count] = region.duals(part.handle, dual)
        reduced = np.r_[0.0, (reduced_costs(program, answer.point, dual) / program.space.size)[: n - 1]]
        found = Duals.of(model, unit * multipliers, unit * reduced, z)
        of_cones = (scale.weighted_sum(region.duals(handle, dual), scale.count) for handle, scale in self._memberships)
        for membership in model.tape.memberships:
            width = 1 + membership.rows.count
            parts = [cone.rows.weighted_sum(next(of_cones), width) for cone in membership.form.cones]
            found.memberships.append(unit * sum(parts, np.zeros(width))[1:])
        return found


class HasDuals(Protocol):
    def by_constraint(self, lowered: Lowered) -> dict[int, list[Any]]: ...


@dataclass
class Duals:
    """Multipliers of the tape's rows."""

    inequalities: Array
    equalities: Array
    memberships: list[Array]

    @staticmethod
    def of(model: Model, multipliers: Array, reduced: Array, z: Array) -> "Duals":
        """From the multipliers of the model's `constraint_rows`, and the reduced cost of each input."""
        tape, count = model.tape, model.inequalities.rows.count
        found = Duals(np.zeros(tape.inequalities.count), np.zeros(tape.equalities.count), [])
        denominator = np.ones(tape.width)
        denominator[model.ratios.slots] = model.ratios.h.dot(z)

        def credit(limits: Limits, values: Array, target: Array) -> None:
            own, gain = limits.origin >= 0, limits.gain.copy()
            np.multiply.at(gain, limits.cleared.row, denominator[limits.cleared.col])
            np.add.at(target, limits.origin[own], (values * gain)[own])

        credit(model.inequalities, multipliers[:count], found.inequalities)
        credit(model.equalities, multipliers[count:], found.equalities)
        # A bound's dual is its variable's reduced cost. It goes to the first constraint that sets the bound.
        slot, a, b = single_slots(model.bound_rows.rows)
        values, end = reduced[slot] / a, np.where(a > 0, model.bounds.lower[slot], model.bounds.upper[slot])
        binding = ((values > 0) & (-b / a == end)).nonzero()[0]
        binding = binding[np.unique(slot[binding], return_index=True)[1]]
        credit(model.bound_rows.take(binding), values[binding], found.inequalities)
        if tape.divisors is not None:
            found.inequalities /= tape.divisors.dot(z)
        return found

    def by_constraint(self, lowered: Lowered) -> dict[int, list[Any]]:
        """For each constraint's id(), a value for each of its dual variables."""
        found = {}
        for blocks, values in ((lowered.inequalities, self.inequalities), (lowered.equalities, self.equalities)):
            start = 0
            for block in blocks:
                if isinstance(block.source, cp.Constraint):
                    found[id(block.source)] = [_shaped(block, values[start : start + block.rows.count])]
                start += block.rows.count
        for cone, values in zip(lowered.memberships, self.memberships, strict=True):
            duals = found[id(cone.source)] = unpack(values, cone.signature)
            if isinstance(cone.source, cp.SOC) and duals[1].ndim == 1:  # CVXPY's shape for a single cone
                duals[1] = duals[1][:, None] if cone.source.axis == 0 else duals[1][None]
        return found


def _shaped(block: Block, values: Array) -> Any:
    shape, size = block.source.shape, block.source.size
    if len(values) == 2 * size:
        values = values[:size] + 1j * values[size:]
    return values.reshape(shape) if shape else values[0]


def used_slots(model: Model, *rows: Rows, through_ratios: bool) -> Array:
    """The slots that the rows depend on. A disguised ratio depends on its denominator alone."""
    tape, ratios = model.tape, model.ratios
    opaque = np.zeros(tape.width, dtype=bool)
    opaque[ratios.slots] = True
    if through_ratios:
        opaque[ratios.slots[model.nonconvex_ratios]] = False
    used = tape.upstream(*rows, opaque=opaque)
    if len(exact := (model.exact & used[ratios.slots]).nonzero()[0]):
        used |= tape.upstream(ratios.h.take(exact))
    return used
