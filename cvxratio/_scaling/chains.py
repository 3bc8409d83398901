"""Sizes along a chain of constraints, such as discretised dynamics.

Each link looks harmless, yet a thousand of them may add up to many decades. So one trajectory is simulated.
"""

import numpy as np

from .._settings import HUGE
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .projection import is_chain
from .trajectory import Trajectory, supported

_LEAST_DEPTH = 4  # links
_FAR_OFF = 100.0  # a factor between two sizes
_SHORT = 8  # terms; a longer inequality is no link


def may_have_chains(tape: Tape) -> bool:
    return tape.inputs > 2 * _LEAST_DEPTH and tape.equalities.count + tape.inequalities.count >= _LEAST_DEPTH


def lowered_by_chains(tape: Tape, size: Array, farthest: Array) -> Array:
    """The inputs' sizes, lowered where the bounded slots could not drive a chain of equalities nearly so far."""
    endless, rows = np.isinf(farthest), tape.equalities.in_order()
    if rows.any_term(endless[rows.col]).sum() < _LEAST_DEPTH:
        return size
    run = Trajectory(rows, np.where(endless, 0.0, farthest), endless, np.full(tape.width, HUGE), free_controls=False)
    reached = np.where(tape.integer, np.nan, run.reached[: tape.inputs])
    return np.fmin(size, reached) if max(run.depth) >= _LEAST_DEPTH and (size > _FAR_OFF * reached).any() else size


def sizes_along_chains(tape: Tape, size: Array, cap: Array, guessed: Array) -> Array:
    """The inputs' sizes, revised if a chain shows that some are far off. The `guessed` ones rest on no evidence.

    A state is an input whose `cap` lets it grow far beyond its size.
    """
    n, cap = tape.inputs, np.minimum(cap, HUGE)
    is_state, is_guessed = np.zeros((2, tape.width), dtype=bool)
    is_guessed[:n] = guessed & ~tape.integer & (cap[:n] > 0)
    is_state[:n] = (cap[:n] > _FAR_OFF * size[:n]) | is_guessed[:n]
    active = size * (cap > 0)
    if is_state.any():
        active = _simulated(_links(tape, is_state), active, is_state, is_guessed, cap)
    return _with_quiet_zeros(tape.equalities, np.where(cap > 0, active, size), active)[:n]


def _links(tape: Tape, is_state: Array) -> Rows:
    """The rows that may hand a size from one state to the next."""
    rows = tape.inequalities.linear_part()  # an inequality's constant may be generous
    big_m = rows.any_term(np.isin(rows.col, tape.integer.nonzero()[0]))
    chosen = (rows.sum_terms(is_state[rows.col]) > 1) & ~big_m
    long = chosen & (rows.sum_terms(rows.col > 0) > _SHORT)
    if long.sum() >= _LEAST_DEPTH:  # a web, not a chain with a budget or two
        return tape.equalities.in_order()
    return Rows.stack([tape.equalities, rows.take((chosen & ~long).nonzero()[0])]).in_order()


def _simulated(rows: Rows, size: Array, is_state: Array, guessed: Array, cap: Array) -> Array:
    least_depth = 1 if guessed.any() else _LEAST_DEPTH
    if rows.any_term(is_state[rows.col]).sum() < least_depth or not is_chain(rows):
        return size
    run = Trajectory(rows, size, is_state, cap)
    if max(run.depth) < least_depth:
        return size
    reached = run.reached
    if (capped := reached >= cap).any():  # these hold back their neighbours too
        run = Trajectory(rows, np.where(capped, cap, size), is_state & ~capped, cap)
        reached = np.fmin(reached, run.reached)
    if not ((reached > _FAR_OFF * size) | (guessed & (reached > 0))).any():
        return size
    proposed = np.where((reached > size) | (guessed & (reached > 0)), reached, size)
    return supported(rows, np.array(run.value), proposed, np.minimum(size, proposed))


def _with_quiet_zeros(rows: Rows, size: Array, active: Array) -> Array:
    """A state that starts at zero must not drown the next one in the solver's noise. `active` is 0 for those."""
    for _ in range(_LEAST_DEPTH):
        rival = rows.largest_term(np.abs(rows.val) * active[rows.col])[rows.row] / np.abs(rows.val)
        if not (zero := (active[rows.col] == 0) & (rival > 0)).any():
            break
        np.minimum.at(size, rows.col[zero], _FAR_OFF * rival[zero])
        active[rows.col[zero]] = size[rows.col[zero]] / _FAR_OFF
    return size
