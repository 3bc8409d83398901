"""Shrink a box to the points that could still beat the cutoff."""

import numpy as np

from ..._settings import SOLVER_ERROR, VANISHING
from ..._tape.intervals import Box
from ..._tape.rows import Array
from ..._verify.tolerances import CROSSING
from .parts import Quotient
from .relaxation import Minimum, Relaxation

# An end is not worth a solve if a known point of the relaxation lies within this share of the range from it.
_NEAR = 0.03


def by_reduced_costs(box: Box, minimum: Minimum, cutoff: float) -> None:
    """A slot cannot leave the end that the duals priced by more than the gap pays for."""
    if minimum.reduced is not None and np.isfinite(cutoff):
        room = (cutoff - minimum.bound) / minimum.reduced * (1 + CROSSING)
        upper, lower = (
            np.where(minimum.reduced > 0, box.lower + room, np.inf),
            np.where(minimum.reduced < 0, box.upper + room, -np.inf),
        )
        box.restrict(slice(None), lower, upper)


class Tightening:
    """One pass of solves over a box. Each method returns whether any of the box is left."""

    def __init__(self, relaxation: Relaxation, box: Box, known: Array | None) -> None:
        self.relaxation, self.box = relaxation, box
        width = len(box.lower)
        self._seen = Box(np.full(width, np.inf), np.full(width, -np.inf))
        self._done: set[int] = set()
        self.points: list[Array] = []
        self.halted = False
        if known is not None:
            self._see(known)
        relaxation.restrict_to(box)

    def shrink(self, target: int | Quotient) -> bool:
        """The new range goes into the planes at once, where it sharpens the next solve."""
        solves = len(self.points)
        left = self.quotient(target) and self.slot(target.r) if isinstance(target, Quotient) else self.slot(target)
        if left and len(self.points) > solves:
            self.relaxation.restrict_to(self.box)
        return left

    def slot(self, slot: int) -> bool:
        if slot in self._done:
            return True
        self._done.add(slot)
        box = self.box
        for sign, end, seen in ((1.0, box.lower, self._seen.lower), (-1.0, box.upper, self._seen.upper)):
            width = box.upper[slot] - box.lower[slot]
            reached = (
                sign * (seen[slot] - end[slot]) <= _NEAR * width or width <= SOLVER_ERROR * self.relaxation.size[slot]
            )
            if self.halted or (width < np.inf and reached):
                continue
            minimum = self.relaxation.minimise([slot], [sign])
            if minimum.z is not None:
                self._see(minimum.z)
            # Without a point, the box is most likely empty; a solve for the bound will tell.
            self.halted = minimum.z is None and not minimum.unbounded
            if not self._move(slot, sign, minimum.bound):
                return False
        return True

    def quotient(self, quotient: Quotient, thorough: bool = False) -> bool:
        """Bound r, on the side that the model pushes it to, by the extreme value of t / s."""
        return all(self.halted or self._dinkelbach(quotient, sign, thorough) for sign in quotient.signs)

    def _dinkelbach(self, quotient: Quotient, sign: float, thorough: bool) -> bool:
        relaxation, box, r, s, t = self.relaxation, self.box, quotient.r, quotient.s, quotient.t
        least = min((sign * z[t] / z[s] for z in self.points if z[s] > 0), default=np.inf)
        if box.lower[s] > VANISHING * relaxation.size[s] and np.isfinite(least):
            for _ in range(4 if thorough else 2):
                end, width = box.lower[r] if sign > 0 else -box.upper[r], box.upper[r] - box.lower[r]
                if least - end <= _NEAR * min(width, max(abs(least), relaxation.size[r])):
                    break
                minimum = relaxation.minimise([t, s], [sign, -least])
                if not self._move(
                    r, sign, least + minimum.bound / (box.lower[s] if minimum.bound < 0 else box.upper[s])
                ):
                    return False
                if minimum.z is None:
                    self.halted = not minimum.unbounded
                    return not thorough or self._move(r, sign, relaxation.least_ratio(quotient, sign))
                self._see(minimum.z)
                least = min(least, sign * minimum.z[t] / minimum.z[s])
            if not thorough:  # minimising r itself would add little
                (self._seen.lower if sign > 0 else self._seen.upper)[r] = -sign * np.inf
            return True
        return not thorough or self._move(r, sign, relaxation.least_ratio(quotient, sign))

    def _move(self, slot: int, sign: float, bound: float) -> bool:
        box = self.box
        if sign > 0:
            box.lower[slot] = np.fmax(box.lower[slot], bound)
        else:
            box.upper[slot] = np.fmin(box.upper[slot], -bound)
        return (bound != np.inf and box.lower[slot] <= box.upper[slot]) or not box.is_empty()

    def _see(self, z: Array) -> None:
        self.points.append(z)
        np.minimum(self._seen.lower, z, out=self._seen.lower)
        np.maximum(self._seen.upper, z, out=self._seen.upper)
