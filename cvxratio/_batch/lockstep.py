"""The safeguarded iteration on many cases at once. One convex solve serves them all, but each takes its own step.

It handles the ordinary case only. Any other is given up, and is then solved on its own with every safeguard.
"""

import numpy as np

from .._convex.solver import Solvers
from .._convex.subproblem import Alpha, TapeSubproblem
from .._local.acceleration import STRICT
from .._presolve import passes
from .._presolve.checker import Checked, check
from .._scaling.coordinates import with_centred_ratios
from .._scaling.sizes import usable
from .._settings import FEW_ROUNDS, MOST_ROUNDS
from .._tape.partition import NO_BLOCK, Partition, spread_labels
from .._tape.rows import Array
from .._tape.tape import Tape
from .dense import MOST_VARIABLES
from .gauss_newton import fit
from .group import Group
from .newton import Newton

_FEWEST = 2  # cases; one is solved faster on its own
_PARTS = 4  # into which a stack is cut when its solve fails
_POLISH = 0.1  # of `tol`
_BACKTRACKS, _SHORTER = 4, 0.2
_SHRUNK = 0.7  # the model is built anew once only this share of its cases is still open


class Lockstep:
    """`x` holds a row of inputs for each case. Those of a case that `has_converged` are a stationary point."""

    def __init__(self, partition: Partition, solvers: Solvers, disguises: bool, tol: float) -> None:
        self._partition, self._solvers, self._disguises, self._tol = partition, solvers, disguises, tol
        self._cost = partition.tape.objective.weighted_sum(np.ones(1), partition.tape.width)
        shape = partition.count, (partition.tape.inputs - 1) // partition.count
        self.x, self.lower, self.upper, self.size = (np.full(shape, np.nan) for _ in range(4))
        self.has_converged = np.zeros(partition.count, dtype=bool)

    def run(self, given: Array, rounds: int | None) -> None:
        """`given` is the start of every case, or has NaN."""
        tape, label = self._partition.tape, self._partition.label
        with_constant_atoms = label[spread_labels(tape, label[: tape.inputs]) == NO_BLOCK]  # as a gain of zero makes
        if (group := self._ordinary(np.setdiff1d(np.arange(self._partition.count), with_constant_atoms))) is None:
            return
        n, model = group.model.tape.inputs, group.model
        for table, row in (self.lower, model.box.lower), (self.upper, model.box.upper), (self.size, model.scaling.size):
            table[group.cases] = row[1:n].reshape(len(group.cases), -1)
        if rounds is None:
            self._fit_least_squares(group, given)
        if len(left := group.cases[~self.has_converged[group.cases]]) >= _FEWEST:
            group = group if len(left) == len(group.cases) else self._group(left)
            self._start(group, given)
            self._iterate(group, range(min(rounds or MOST_ROUNDS, MOST_ROUNDS)))

    def _fit_least_squares(self, group: Group, given: Array) -> None:
        """A feasible point that is stationary without the constraints is so with them."""
        if (x := fit(self._partition.copies(group.cases, self._cost), given, _POLISH * self._tol)) is not None:
            z = group.evaluate(np.nan_to_num(x))
            done = np.isfinite(group.values(z, STRICT)) & (group.inputs(z) == x).all(axis=1)
            self.x[group.cases[done]], self.has_converged[group.cases[done]] = x[done], True

    def _iterate(self, group: Group, rounds: range) -> None:
        is_open = np.isfinite(self.x[group.cases]).all(axis=1)
        for round_ in rounds:
            if is_open.sum() < _FEWEST:
                return
            if is_open.mean() < _SHRUNK or not np.isfinite(self.x[group.cases]).all():
                group = self._group(group.cases[is_open])
                is_open = np.ones(len(group.cases), dtype=bool)
            if (going_on := self._step(group, is_open)) is None:
                # One case can spoil the solve, and so can a great many exponential cones.
                for part in _parts(group.cases[is_open]):
                    self._iterate(self._group(part), range(round_, rounds.stop))
                return
            is_open = going_on

    def _group(self, cases: Array) -> Group:
        def checker(tape: Tape, sides: Array | None = None) -> Checked:
            return check(None, tape, self._solvers, self._disguises, signs=False, sides=sides)

        checked = checker(with_centred_ratios(self._partition.copies(cases, self._cost).tape))
        if checked.faults:
            checked = passes.respelled(checked, checker, False, self._solvers.clock.check)
        return Group(cases, checked)

    def _ordinary(self, cases: Array) -> Group | None:
        """Those that follow the rule, with signs that show at once, and with convex constraints."""
        for _ in range(2):  # a case that breaks the rule changes how the others are checked
            if len(cases) < _FEWEST:
                return None
            group = self._group(cases)
            if (is_ordinary := group.is_ordinary()).all():
                return None if group.model.nonconvexity is not None else group
            cases = cases[is_ordinary]
        return None

    def _start(self, group: Group, given: Array) -> None:
        if np.isfinite(given).all():
            self._begin_at(group, group.evaluate(np.tile(given, (len(group.cases), 1))))
        else:
            self._suggest(group)

    def _begin_at(self, group: Group, z: Array) -> None:
        self.x[group.cases] = np.where(np.isfinite(group.values(z))[:, None], group.inputs(z), np.nan)

    def _suggest(self, group: Group) -> None:
        """The usual start, with beta = 0. One case with no solution spoils the solve, so parts are tried in turn."""
        subproblem, size = TapeSubproblem(group.model, self._solvers), group.model.scaling.size
        alpha = Alpha(np.zeros(len(subproblem.slots)), 1 / usable(subproblem.h.magnitude(size)))
        if (point := subproblem.solve(alpha, None).point) is not None:
            self._begin_at(group, point.z)
        else:
            for part in _parts(group.cases):
                self._suggest(self._group(part))

    def _step(self, group: Group, is_open: Array) -> Array | None:
        """Returns which cases go on, or None if the subproblem could not be solved."""
        cases, x = group.cases, self.x[group.cases]
        z = group.evaluate(x)
        value, scale = group.values(z), group.scales(z)
        if (answer := group.propose(z, scale, self._solvers, self._tol)) is None:
            return None
        y, promise = group.inputs(answer), group.total(group.model.cost * (z - group.linearised(z, answer)))
        best, least = x.copy(), value.copy()

        def attempt(trial: Array, share: float) -> Array:
            trial_z = group.evaluate(trial)
            better = (found := group.values(trial_z, share)) < least
            best[better], least[better] = group.inputs(trial_z)[better], found[better]
            return found

        gain = value - attempt(y, 1.0)
        converged = is_open & (promise <= _POLISH * self._tol * scale) & (gain <= self._tol * scale)
        converged &= promise >= -self._tol * scale  # otherwise the solve was too rough for this case
        # The minimum of the parabola with the promised slope that passes through the value at y.
        length = np.clip(np.nan_to_num(promise / (2 * (promise - gain)), nan=1.0), _SHORTER, 1 / _SHORTER)
        length[gain >= promise] = 2.0
        for _ in range(_BACKTRACKS):
            attempt(x + length[:, None] * (y - x), STRICT)
            if (least < value)[is_open & ~converged].all():
                break
            length = np.minimum(length, 1.0) * _SHORTER
        if x.shape[1] <= MOST_VARIABLES and not converged[is_open].all():
            newton, length = Newton(group), np.ones(len(cases))
            for _ in range(FEW_ROUNDS):
                before = least.copy()
                attempt(best + length[:, None] * newton.step(best), STRICT)
                length = np.where(least < before, 1.0, _SHORTER * length)
        self.x[cases[is_open]], self.has_converged[cases[converged]] = best[is_open], True
        return is_open & ~converged & (least < value)


def _parts(cases: Array) -> list[Array]:
    count = min(_PARTS, len(cases) // _FEWEST)
    return np.array_split(cases, count) if count > 1 else []
