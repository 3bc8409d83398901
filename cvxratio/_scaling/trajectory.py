"""One solution of a chain of linear equations, found link by link, and a check of the sizes that it suggests."""

from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from .._settings import FEW_ROUNDS, NEAR_ROUNDING, SOLVER_TOLERANCE
from .._tape.rows import TINY, Array, Rows, uneven
from .projection import shortest_step

_CANCELLED = 0.1  # a state that passes through zero keeps this share of the largest term in its link
_SUPPORT = 1e-2  # the share of its size that a solution must reach


class Trajectory:
    """A link with one unknown state determines it. All other slots are about their size.

    The smallest state comes first, so an unstable system that is pinned at its end is run backward.
    """

    def __init__(self, rows: Rows, size: Array, is_state: Array, cap: Array, free_controls: bool = True) -> None:
        terms = list(zip(rows.col.tolist(), rows.val.tolist(), strict=True))
        self._terms = [terms[a:b] for a, b in pairwise(rows.row.searchsorted(np.arange(rows.count + 1)).tolist())]
        self._rows_of: list[list[int]] = [[] for _ in size]
        states = rows.where(is_state[rows.col])
        for row, slot in zip(states.row.tolist(), states.col.tolist(), strict=True):
            self._rows_of[slot].append(row)
        self._unknowns = np.bincount(states.row, None, rows.count).tolist()
        # Uneven values, so that an inflow and an outflow do not cancel.
        self.value = (size * (1 + 0.5 * uneven(len(size)))).tolist()
        self.depth = [0] * len(size)
        self.reached = np.full(len(size), np.nan)  # the size of each state that a link determined, up to its cap
        self._cap, self._is_open = cap.tolist(), is_state.tolist()
        self._ready: list[tuple[float, int, float, int]] = []

        for row in range(rows.count):
            self._queue(row)
        self._run()
        for row in range(rows.count if free_controls else 0):
            # Where the chain is stuck, the unknowns that are in the fewest links are taken for controls.
            for slot in sorted(self._open_slots(row), key=lambda k: len(self._rows_of[k]))[:-1]:
                self._assign(slot, self.value[slot], 0)
            self._run()

    def _open_slots(self, row: int) -> list[int]:
        return [slot for slot, _ in self._terms[row] if self._is_open[slot]]

    def _assign(self, slot: int, value: float, depth: int) -> None:
        self._is_open[slot], self.value[slot], self.depth[slot] = False, value, depth
        for row in self._rows_of[slot]:
            self._unknowns[row] -= 1
            self._queue(row)

    def _run(self) -> None:
        while self._ready:
            size, slot, value, depth = heappop(self._ready)
            if self._is_open[slot]:
                self.reached[slot] = size or np.nan
                self._assign(slot, value, depth)

    def _queue(self, row: int) -> None:
        if self._unknowns[row] == 1:
            (slot,), terms = self._open_slots(row), self._terms[row]
            own = next(factor for k, factor in terms if k == slot)
            others = [-factor * self.value[k] / own for k, factor in terms if k != slot]
            value, cap = sum(others), self._cap[slot]
            size = min(max([abs(value), *(_CANCELLED * abs(term) for term in others)]), cap)
            heappush(self._ready, (size, slot, max(-cap, min(value, cap)), 1 + max(self.depth[k] for k, _ in terms)))


def supported(rows: Rows, values: Array, size: Array, floor: Array) -> Array:
    """Lower the sizes toward `floor`, until solutions of all rows = 0 come near them.

    A boundary problem, marched link by link, explodes and breaks its last links. Its true solutions are modest.
    """
    samples = np.column_stack([np.sign(values), uneven(len(size))])
    for _ in range(FEW_ROUNDS):
        scaled = rows.with_values(rows.val * size[rows.col])
        scaled = scaled.times(1 / (scaled.largest_term(np.abs(scaled.val)) + TINY))
        if np.abs(scaled.dot(values / (size + TINY))).max() < SOLVER_TOLERANCE:
            return size
        share = np.abs(samples - shortest_step(scaled, scaled.dot(samples), len(size))).max(axis=1)
        if not (unsupported := ~(share >= _SUPPORT) & (size > floor)).any():
            return size
        size = np.where(unsupported, np.maximum(size * np.fmax(10 * share, NEAR_ROUNDING), floor), size)
    return floor
