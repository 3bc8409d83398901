"""A checked model: what the local methods and the proof work on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._scaling.sizes import Scaling
from .._tape.intervals import Box
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .._verify.tolerances import ROUNDING

# The objective's size is at most this many times its terms at the origin, unless those are only rounding.
_ABOVE_ORIGIN = 100.0
_LAYER_WORK, _SLOT_WORK, _TERM_WORK = 30, 0.2, 0.005
STEP_PASSES = 20  # in a local step or a round of a search, to set it up and to try its point


@dataclass
class Limits:
    """Constraint rows that remember where they came from, so that their duals can be traced back.

    Raising the constant of row `origin` by one raises this row by `gain` times the denominators of all the ratios
    that were `cleared` from it. The origin of a row that the user did not write is -1.
    """

    rows: Rows
    origin: Array
    gain: Array
    cleared: Rows  # for each row, a term of 1 in the slot of each such ratio

    @staticmethod
    def of(rows: Rows, own: bool = True) -> "Limits":
        origin = np.arange(rows.count) if own else np.full(rows.count, -1)
        return Limits(rows, origin, np.ones(rows.count), Rows.zeros(rows.count))

    @staticmethod
    def stack(parts: list["Limits"]) -> "Limits":
        if len(parts) == 1:
            return parts[0]
        rows, cleared = (Rows.stack([getattr(part, name) for part in parts]) for name in ("rows", "cleared"))
        origin, gain = (np.concatenate([getattr(part, name) for part in parts]) for name in ("origin", "gain"))
        return Limits(rows, origin, gain, cleared)

    def take(self, index: Array) -> "Limits":
        cleared = self.cleared.take(index) if len(self.cleared.col) else Rows.zeros(len(index))
        return Limits(self.rows.take(index), self.origin[index], self.gain[index], cleared)


@dataclass
class Disguises:
    """For each listed ratio, sign * (f / h - offset) = (sum of the squares of its `roots`) / h, with h concave."""

    ratio: Array  # positions among the model's ratios
    sign: Array
    offset: Array
    roots: Rows
    owner: Array  # for each root, a position in `ratio`


@dataclass
class Ratios:
    """The ratios f / h, with h > 0."""

    slots: Array
    f: Rows
    h: Rows
    convex: Array  # the model gains when the ratio falls, so it must count as convex
    concave: Array
    side: Array  # 1 where h is convex, -1 where it is concave, 0 where it is affine
    h_range: Box

    @property
    def wrong_sign(self) -> Array:
        """The sign of f for which -beta * h has the wrong curvature; 0 where there is none."""
        return self.side * np.where(self.convex, 1, -1)


@dataclass
class Phases:
    """Groups of variables that can each be rotated by a common phase, or negated if they are real, at no cost.

    So for one expression e of a group, it loses nothing to ask that real(e) >= 0 and imag(e) = 0. The groups in which
    a nonconvex atom has such an argument come first.
    """

    slots: Array  # of the atoms |e| or |e|**2
    real: Rows
    imag: Rows  # a row is empty for a real group
    group: Array  # for each input, its group or -1
    quarter_turn: Rows  # the inputs times 1j

    def aligned(self, x: Array) -> Array:
        """The inputs that are as good as x and meet those conditions."""
        angles = np.zeros(self.group.max() + 2)
        angles[: self.real.count] = np.angle(self.real.dot(x) + 1j * self.imag.dot(x))
        phase = np.exp(-1j * angles[self.group])
        return np.where(np.isfinite(phase) & (phase != 1), phase.real * x + phase.imag * self.quarter_turn.dot(x), x)


@dataclass
class Nonconvexity:
    """What a model holds beyond the rule."""

    nonconvex_atoms: Array  # marks the products, and the atoms that curve the wrong way
    minimised: Array  # marks the slots that the model gains by lowering
    maximised: Array
    concave_rows: Array  # marks the inequalities that follow the rule
    phases: Callable[[], Phases | None] = lambda: None  # finds those that are free


@dataclass
class Model:
    tape: Tape
    scaling: Scaling  # sizes from the data
    bounds: Box  # what the constraints say outright about single variables
    bound_rows: Limits  # those constraints
    inequalities: Limits  # the others, and the domains
    equalities: Limits
    box: Box  # a range for every slot, true of every feasible point
    ratios: Ratios
    disguises: Disguises | None  # None keeps the ratios as written
    why_unprovable: str | None = None  # why no bound may be reported, if none may
    nonconvexity: Nonconvexity | None = None  # None under the rule
    fixed_phases: Phases | None = None  # those that the constraints have been made to fix

    def distance(self, z: Array) -> float:
        """The largest of the inputs of z, measured in their sizes."""
        n = self.tape.inputs
        return float(np.abs(z[:n] / self.scaling.size[:n]).max())

    def sizes_at(self, z: Array) -> Array:
        """The size of each input near z."""
        n = self.tape.inputs
        return np.maximum(np.abs(z[:n]), self.scaling.size[:n])

    @cached_property
    def exact(self) -> Array:
        """For each ratio: is its disguise the curvature that the model needs?"""
        exact = np.zeros(len(self.ratios.slots), dtype=bool)
        if (found := self.disguises) is not None:
            convex, concave = self.ratios.convex[found.ratio], self.ratios.concave[found.ratio]
            exact[found.ratio] = (convex | concave) & ~(convex & (found.sign < 0)) & ~(concave & (found.sign > 0))
        return exact

    @cached_property
    def nonconvex_ratios(self) -> Array:
        """The positions of the ratios that must be linearised or branched on."""
        return ((self.ratios.convex | self.ratios.concave) & ~self.exact).nonzero()[0]

    @cached_property
    def nonconvex_atoms(self) -> Array:
        """Marks the slots, other than ratios, that must be linearised or branched on."""
        return np.zeros(self.tape.width, dtype=bool) if self.nonconvexity is None else self.nonconvexity.nonconvex_atoms

    @cached_property
    def is_convex(self) -> bool:
        return not len(self.nonconvex_ratios) and not self.nonconvex_atoms.any()

    @cached_property
    def after_nonconvex(self) -> Array:
        """Marks the slots that depend on a nonconvex ratio or a nonconvex atom."""
        return (
            self._after_ratios | self.tape.downstream(self.nonconvex_atoms)
            if self.nonconvex_atoms.any()
            else self._after_ratios
        )

    @cached_property
    def _after_ratios(self) -> Array:
        marked = np.zeros(self.tape.width, dtype=bool)
        marked[self.ratios.slots[self.nonconvex_ratios]] = True
        return self.tape.downstream(marked)

    @cached_property
    def soft(self) -> tuple[Array, Array]:
        """Marks the inequalities and the equalities that are not convex."""
        first, second = (
            part.rows.any_term(self.after_nonconvex[part.rows.col]) for part in (self.inequalities, self.equalities)
        )
        if self.nonconvexity is not None:  # an atom that is nonconvex elsewhere may be convex here
            rows = self.inequalities.rows
            first &= ~self.nonconvexity.concave_rows | rows.any_term(self._after_ratios[rows.col])
        return first, second

    @cached_property
    def is_soft(self) -> Array:
        """The same, for `constraint_rows`."""
        return np.concatenate(self.soft)

    @cached_property
    def soft_rows(self) -> list[Rows]:
        """Those inequalities and those equalities. The local methods put a penalty on them."""
        parts = zip((self.inequalities, self.equalities), self.soft, strict=True)
        return [limits.rows.take(soft.nonzero()[0]) for limits, soft in parts]

    @cached_property
    def cost(self) -> Array:
        """The objective's coefficient on each slot."""
        return self.tape.objective.weighted_sum(np.ones(1), self.tape.width)

    @cached_property
    def objective_scale(self) -> float:
        """The size of the objective, evaluated from the data, and from its terms at the origin if those are smaller."""
        guess, n = float(np.abs(self.cost[1:]) @ self.scaling.size[1:]) or 1.0, self.tape.inputs
        z = self.tape.evaluate(np.clip(0.0, self.bounds.lower[:n], self.bounds.upper[:n]))
        at_origin = float(np.abs(self.cost[1:]) @ np.abs(z[1:]))
        return min(guess, _ABOVE_ORIGIN * at_origin) if at_origin > ROUNDING * guess else guess

    @cached_property
    def pass_work(self) -> float:
        """The work of one evaluation with its gradient. The work outside the solvers is counted in such passes."""
        tape = self.tape
        return _LAYER_WORK * (3 + len(tape.layers)) + _SLOT_WORK * tape.width + _TERM_WORK * tape.count_terms()

    @cached_property
    def denominator_sizes(self) -> Array:
        return self.ratios.h.magnitude(self.scaling.size)

    @cached_property
    def exact_slots(self) -> Array:
        """Marks the constant and the integers."""
        marked = np.zeros(self.tape.width, dtype=bool)
        marked[0], marked[1 : self.tape.inputs] = True, self.tape.integer[1:]
        return marked

    @cached_property
    def constraint_rows(self) -> Rows:
        """The inequalities, then the equalities."""
        return Rows.stack([self.inequalities.rows, self.equalities.rows])

    @cached_property
    def linear_rows(self) -> Rows:
        """The constraints on the variables alone, as rows >= 0."""
        rows = Rows.stack([self.inequalities.rows, self.equalities.rows, -self.equalities.rows])
        return rows.where(~rows.any_term(rows.col >= self.tape.inputs)[rows.row])

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.tape.integer.any())
