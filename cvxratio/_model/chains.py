"""Sizes along a chain of constraints, such as discretised dynamics.

Each link looks harmless, yet a thousand of them may add up to many decades. So one trajectory is simulated.
"""

from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from .rows import Array, Rows
from .tape import Tape

_LEAST_DEPTH = 4  # links
_FAR_OFF, _VAST = 100.0, 1e100
_SHORT = 8  # terms; a longer inequality is a budget, not a link
_CANCELLED = 0.1  # a state that passes through zero keeps this share of the largest term in its link


def may_have_chains(tape: Tape) -> bool:
    return tape.inputs > 2 * _LEAST_DEPTH and tape.equalities.count + tape.inequalities.count >= _LEAST_DEPTH


def within_reach(tape: Tape, size: Array, farthest: Array) -> Array:
    """The inputs' sizes, lowered where the bounded slots could not drive a chain of equalities nearly so far."""
    endless, rows = np.isinf(farthest), tape.equalities.in_order()
    if rows.any_term(endless[rows.col]).sum() < _LEAST_DEPTH:
        return size
    chain = _Chain(rows, np.where(endless, 0.0, farthest), endless, np.full(tape.width, _VAST))
    reached = chain.sizes(_LEAST_DEPTH, free_controls=False)[: tape.inputs]
    return np.fmin(size, np.where(tape.integer, np.nan, reached)) if (size > _FAR_OFF * reached).any() else size


def sizes_along_chains(tape: Tape, size: Array, cap: Array, guessed: Array) -> Array:
    """The inputs' sizes, revised if a chain shows that some are far off. The `guessed` ones rest on no evidence.

    A state is an input whose `cap` lets it grow far beyond its size.
    """
    n, is_state = tape.inputs, np.zeros(tape.width, dtype=bool)
    guessed = guessed & ~tape.integer & (cap[:n] > 0)
    is_state[:n] = (cap[:n] > _FAR_OFF * size[:n]) | guessed
    size, cap = size.copy(), np.minimum(cap, _VAST)
    reached = _simulate(_links(tape, is_state), size * (cap > 0), is_state, cap, 1 if guessed.any() else _LEAST_DEPTH)[
        :n
    ]
    if (reached > _FAR_OFF * size[:n]).any() or (reached[guessed] > 0).any():
        size[:n] = np.where((reached > size[:n]) | (guessed & (reached > 0)), reached, size[:n])
    return _with_quiet_zeros(tape.equalities, size, size * (cap > 0))[:n]


def _with_quiet_zeros(rows: Rows, size: Array, active: Array) -> Array:
    """A state that starts at zero must not drown the next one in the solver's noise."""
    for _ in range(_LEAST_DEPTH):
        rival = rows.largest_term(np.abs(rows.val) * active[rows.col])[rows.row] / np.abs(rows.val)
        if not (zero := (active[rows.col] == 0) & (rival > 0)).any():
            break
        np.minimum.at(size, rows.col[zero], _FAR_OFF * rival[zero])
        active[rows.col[zero]] = size[rows.col[zero]] / _FAR_OFF
    return size


def _simulate(rows: Rows, size: Array, is_state: Array, cap: Array, least_depth: int) -> Array:
    """How large the states get, up to their caps, when all else is about its size. NaN where no chain says."""
    if rows.any_term(is_state[rows.col]).sum() < least_depth:
        return np.full(len(size), np.nan)
    reached = _Chain(rows, size, is_state, cap).sizes(least_depth)
    if (capped := reached >= cap).any():  # these hold back their neighbours too
        return np.fmin(reached, _Chain(rows, np.where(capped, cap, size), is_state & ~capped, cap).sizes(1))
    return reached


def _links(tape: Tape, is_state: Array) -> Rows:
    """The rows that may hand a size from one state to the next."""
    rows = tape.inequalities.linear_part()  # an inequality's constant may be generous
    big_m = rows.any_term(np.isin(rows.col, tape.integer.nonzero()[0]))
    chosen = (rows.sum_terms(is_state[rows.col]) > 1) & (rows.sum_terms(rows.col > 0) <= _SHORT) & ~big_m
    return Rows.stack([tape.equalities, rows.take(chosen.nonzero()[0])]).in_order()


class _Chain:
    """A link with one unknown state determines it.

    The smallest state comes first, so an unstable system that is pinned at its end is run backward.
    """

    def __init__(self, rows: Rows, size: Array, is_state: Array, cap: Array) -> None:
        terms = list(zip(rows.col.tolist(), rows.val.tolist(), strict=True))
        self._terms = [terms[a:b] for a, b in pairwise(rows.row.searchsorted(np.arange(rows.count + 1)).tolist())]
        self._rows_of: list[list[int]] = [[] for _ in size]
        states = rows.where(is_state[rows.col])
        for row, slot in zip(states.row.tolist(), states.col.tolist(), strict=True):
            self._rows_of[slot].append(row)
        self._unknowns = np.bincount(states.row, None, rows.count).tolist()
        # Uneven values, so that an inflow and an outflow do not cancel.
        self._value = (size * (1 + 0.5 * np.sin(2.4 * np.arange(len(size))))).tolist()
        self._cap, self._is_open, self._depth = cap.tolist(), is_state.tolist(), [0] * len(size)
        self._reached = np.full(len(size), np.nan)
        self._ready: list[tuple[float, int, float, int]] = []

    def sizes(self, least_depth: int, free_controls: bool = True) -> Array:
        for row in range(len(self._terms)):
            self._queue(row)
        self._run()
        for row in range(len(self._terms) * free_controls):
            # Where the chain is stuck, the unknowns that are in the fewest links are taken for controls.
            for slot in sorted(self._open_slots(row), key=lambda k: len(self._rows_of[k]))[:-1]:
                self._settle(slot, self._value[slot], 0)
            self._run()
        return self._reached if max(self._depth) >= least_depth else np.full(len(self._reached), np.nan)

    def _open_slots(self, row: int) -> list[int]:
        return [slot for slot, _ in self._terms[row] if self._is_open[slot]]

    def _settle(self, slot: int, value: float, depth: int) -> None:
        self._is_open[slot], self._value[slot], self._depth[slot] = False, value, depth
        for row in self._rows_of[slot]:
            self._unknowns[row] -= 1
            self._queue(row)

    def _run(self) -> None:
        while self._ready:
            size, slot, value, depth = heappop(self._ready)
            if self._is_open[slot]:
                self._reached[slot] = size or np.nan
                self._settle(slot, value, depth)

    def _queue(self, row: int) -> None:
        if self._unknowns[row] == 1:
            (slot,), terms = self._open_slots(row), self._terms[row]
            own = next(factor for k, factor in terms if k == slot)
            others = [-factor * self._value[k] / own for k, factor in terms if k != slot]
            value, cap = sum(others), self._cap[slot]
            size = min(max([abs(value), *(_CANCELLED * abs(term) for term in others)]), cap)
            heappush(self._ready, (size, slot, max(-cap, min(value, cap)), 1 + max(self._depth[k] for k, _ in terms)))
