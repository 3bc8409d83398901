"""The natural size of each slot. Solvers and tolerances work in these units, so the user's units do not matter."""

from dataclasses import dataclass

import numpy as np

from .intervals import Box
from .layers import Exp, Layer, Log, Power, Ratio
from .rows import Array, Rows
from .tape import Tape, arguments


@dataclass
class Frame:
    """A centre and a size for each slot, and for each layer the sizes of its arguments."""

    center: Array
    size: Array
    arguments: list[tuple[Array, Array]]

    def fits(self, other: "Frame") -> bool:
        ratio = other.size / self.size
        return bool(ratio.max() < 30 and ratio.min() > 1 / 30)


def data_frame(tape: Tape, box: Box) -> Frame:
    """Sizes from the data alone: a variable is as large as it must be to balance the constants beside it."""
    size = np.ones(tape.width)
    size[: tape.inputs] = _variable_sizes(tape, box)
    center = np.zeros(tape.width)
    center[0] = 1.0
    sizes = []
    for layer in tape.layers:
        a, b = layer.main.magnitude(size), layer.second.magnitude(size)
        size[layer.out] = usable(layer.size(a, usable(b)))
        sizes.append((usable(a), usable(b)))
    return Frame(center, size, sizes)


def point_frame(tape: Tape, data: Frame, z: Array, floor: float = 1e-3) -> Frame:
    """Sizes near a point. A quantity that nearly cancels there counts as `floor` times its terms."""
    size = np.maximum(np.abs(z), data.size)
    sizes = []
    for layer in tape.layers:
        a, b = arguments(layer, z)
        a = np.maximum(np.abs(a), (1e-9 if _has_pole(layer) else floor) * layer.main.magnitude(size))
        if len(b):
            b = usable(np.maximum(b, (1e-9 if isinstance(layer, Ratio) else floor * floor) * layer.second.magnitude(size)))
        least = 1e-8 if isinstance(layer, Exp) else layer.size(a, b)
        size[layer.out] = usable(np.maximum(np.abs(z[layer.out]), least))
        sizes.append((usable(a), b))
    return Frame(z, size, sizes)


def usable(size: Array) -> Array:
    return np.where((size > 1e-150) & (size < 1e150), size, 1.0)


def _has_pole(layer: Layer) -> bool:
    return isinstance(layer, Log) or (isinstance(layer, Power) and layer.p < 0)


def _variable_sizes(tape: Tape, box: Box) -> Array:
    """Each row that has a known size casts a vote on each of its slots. The votes are averaged as logarithms."""
    constraints = Rows.stack([tape.inequalities, tape.equalities, *(block.rows for block in tape.memberships)])
    known = np.full(tape.width, np.nan)
    known[0] = 0.0
    inputs = slice(0, tape.inputs)
    for attempt in range(4):
        votes, voters = np.zeros(tape.width), np.zeros(tape.width)
        _vote(constraints, known, votes, voters)
        if attempt:  # terms of the objective are presumably alike in size
            _vote(tape.objective.linear_part(), known, votes, voters)
        for layer in reversed(tape.layers):
            out = np.where(voters[layer.out] > 0, votes[layer.out] / voters[layer.out], np.nan)
            _vote(layer.main, known, votes, voters, np.log(layer.argument_size(np.exp(out)))[layer.group])
            if layer.second.count:
                _vote(layer.second, known, votes, voters)
        known[inputs] = np.where(np.isnan(known[inputs]), votes[inputs] / voters[inputs], known[inputs])
        if not np.isnan(known[inputs]).any():
            break
    lower, upper = box.lower[inputs], box.upper[inputs]
    size, farthest = usable(np.exp(known[inputs])), np.maximum(-lower, upper)
    size = np.clip(size, np.maximum(lower, -upper), np.where(farthest > 1e-12 * size, farthest, size))
    return np.where(tape.integer, np.maximum(size, 1.0), usable(size))


def _vote(rows: Rows, known: Array, votes: Array, voters: Array, otherwise: Array | None = None) -> None:
    logs = np.log(np.abs(rows.val))
    terms = logs + known[rows.col]
    sure = np.isfinite(terms)
    level = rows.sum_terms(np.where(sure, terms, 0.0)) / rows.sum_terms(sure)
    if otherwise is not None:
        level = np.where(np.isnan(level), otherwise, level)
    vote = level[rows.row] - logs
    cast = np.isfinite(vote)
    votes += np.bincount(rows.col[cast], vote[cast], len(votes))
    voters += np.bincount(rows.col[cast], None, len(votes))
