"""Branch and bound on many blocks in step, for blocks of so few variables that intervals can do without a solver."""

from dataclasses import dataclass

import numpy as np

from ..._convex.solver import Solvers
from ..._settings import NEAR_ROUNDING, OUT_OF_SIGHT
from ..._tape.intervals import Box
from ..._tape.partition import Partition, Stack
from ..._tape.rows import Array
from ..._verify.blocks import Enclosure, bound_on_boxes
from ..._verify.verdicts import Bounds
from .incumbents import BlockIncumbents

_MOST_VARIABLES, _MOST_SWITCHES = 3, 8  # in a block; a boolean counts as a switch
_MOST_BOXES, _MOST_OPEN = 20_000, 3000  # for one block: in all, and at a time
_BATCH_TERMS = 300_000  # the terms of the boxes that are evaluated at once
_FEW = 1500  # with fewer boxes open, a round costs the same whatever their number, so each is split twice
_WIDE = 16.0  # in sizes
_ROUND_WORK, _TERM_WORK = 2500, 0.3


def suits_subdivision(partition: Partition, box: Box) -> Array:
    """For each block. A point of a box all but never meets an equality, so there may be none."""
    tape, label, n = partition.tape, partition.label, partition.tape.inputs
    width = (box.upper - box.lower)[1:n]
    switch = tape.integer[1:] & (width <= 1)
    variables, switches = (np.bincount(label[1:n], flags, partition.count) for flags in (~switch & (width > 0), switch))
    suits = np.append((variables <= _MOST_VARIABLES) & (variables + switches <= _MOST_SWITCHES), False)
    suits[:-1] &= partition.inputs.counts <= 2 * _MOST_SWITCHES
    suits[partition.row_labels[1]] = False
    for layer in tape.layers:
        suits[label[layer.out]] &= layer.has_slope_ranges
    for membership in tape.memberships:
        suits[label[membership.rows.col]] = False
    return suits[:-1]


@dataclass
class _Boxes:
    """One row for each box. Its block's inputs fill the first columns, and the others are zero."""

    block: Array
    lower: Array
    upper: Array

    def take(self, index: Array | slice) -> "_Boxes":
        return _Boxes(self.block[index], self.lower[index], self.upper[index])

    @staticmethod
    def join(parts: list["_Boxes"]) -> "_Boxes":
        return _Boxes(*(np.concatenate([getattr(it, name) for it in parts]) for name in ("block", "lower", "upper")))


class Subdivision:
    def __init__(self, partition: Partition, size: Array, cost: Array, best: BlockIncumbents, solvers: Solvers) -> None:
        self._partition, self._cost, self._best, self._solvers = partition, cost, best, solvers
        self._size, tape = size, partition.tape
        self._terms = (tape.count_terms() + tape.width + len(tape.inequalities.val)) / partition.count

    def run(self, blocks: Array, box: Box, gaps: Array, relative: float = 0.0) -> Bounds:
        """A bound for each of these blocks, within its gap of its best value unless that took too long.

        A gap is at least the `relative` share of the value.
        """
        partition, count = self._partition, self._partition.count
        slots, owner = partition.inputs.of(blocks)
        tables = np.zeros((4, count, partition.inputs.counts[blocks].max()))
        columns = box.lower, box.upper, self._size, partition.tape.integer
        tables[:, blocks[owner], partition.inputs.rank[slots]] = [values[slots] for values in columns]
        self._sizes, self._integer = np.where(tables[2] > 0, tables[2], 1.0), tables[3] > 0
        waiting, seen = [_Boxes(blocks, tables[0, blocks], tables[1, blocks])], np.zeros(count)
        found, batch = Bounds.of_unions([], count), max(int(_BATCH_TERMS / self._terms), 2 * _MOST_OPEN)
        while waiting:
            boxes = waiting.pop()
            if len(boxes.block) > batch:  # a block's boxes stay together, and the blocks that wait take no memory
                boxes = boxes.take(boxes.block.argsort(kind="stable"))
                cut = boxes.block.searchsorted(boxes.block[len(boxes.block) // 2]) or len(boxes.block) // 2
                waiting += [boxes.take(slice(cut, None)), boxes.take(slice(cut))]
                continue
            bounds, scores = self._examine(boxes)
            seen += np.bincount(boxes.block, None, count)
            values = self._best.values[boxes.block]
            is_open = bounds.values < values - np.fmax(gaps[boxes.block], relative * np.abs(values * (values < np.inf)))
            crowded = (np.bincount(boxes.block, is_open, count) > _MOST_OPEN) | (seen > _MOST_BOXES)
            is_open &= ~crowded[boxes.block] & scores.any(axis=1)
            closed = (~is_open).nonzero()[0]
            found = Bounds.of_unions([(found, np.arange(count)), (bounds.take(closed), boxes.block[closed])], count)
            if is_open.any():
                boxes, scores = self._split(boxes.take(is_open), scores[is_open])
                waiting.append(self._split(boxes, scores)[0] if len(boxes.block) < _FEW else boxes)
        return found.take(blocks)

    def _examine(self, boxes: _Boxes) -> tuple[Bounds, Array]:
        """Bound each box and try points in it. Also returns how much it would help to split each range."""
        self._solvers.spend(_ROUND_WORK + _TERM_WORK * self._terms * len(boxes.block))
        stack = self._partition.copies(boxes.block, self._cost)
        n = stack.tape.inputs
        place = stack.owner[1:n], self._partition.inputs.rank[stack.slots[1:n]]
        lower, upper = np.r_[1.0, boxes.lower[place]], np.r_[1.0, boxes.upper[place]]
        enclosure = bound_on_boxes(stack, lower, upper)
        met = self._try(stack, boxes, enclosure.center)
        if not met.all():
            self._try(stack, boxes, np.clip(np.nan_to_num((lower + upper) / 2, posinf=0, neginf=0), lower, upper))
        return enclosure.bounds, self._scores(boxes, enclosure, place, met)

    def _try(self, stack: Stack, boxes: _Boxes, x: Array) -> Array:
        """Offer a point of each box. Returns whether each is feasible as it stands."""
        tape, n = stack.tape, stack.tape.inputs
        whole = np.where(tape.integer, np.round(x), x)
        z, rows = tape.evaluate(whole), tape.inequalities
        values = stack.total(z * self._cost[stack.slots])
        values[stack.row_owner[0][~(rows.dot(z) >= -NEAR_ROUNDING * rows.magnitude(np.abs(z)))]] = np.inf
        self._best.offer_copies(boxes.block, values, stack.slots[1:n], stack.owner[1:n], z[1:n])
        return np.isfinite(values) & (stack.total(whole != x) == 0)

    def _scores(self, boxes: _Boxes, enclosure: Enclosure, place: tuple[Array, Array], met: Array) -> Array:
        size = np.maximum(self._sizes[boxes.block], np.abs(np.clip(0.0, boxes.lower, boxes.upper)))
        widths, losses = np.minimum((boxes.upper - boxes.lower) / size, OUT_OF_SIGHT), np.zeros_like(size)
        losses[place] = enclosure.losses[1:]
        # The losses say which range matters, unless the bound fails for another reason.
        by_loss = met & np.isfinite(losses).all(axis=1) & losses.any(axis=1)
        can_split = (widths > NEAR_ROUNDING) & (size < OUT_OF_SIGHT * self._sizes[boxes.block])
        return np.where(by_loss[:, None], losses, widths) * can_split

    def _split(self, boxes: _Boxes, scores: Array) -> tuple[_Boxes, Array]:
        """Cut each box in two across its most promising range, if it has one."""
        chosen: Array = scores.max(axis=1) > 0
        whole = boxes.take(~chosen)
        boxes, scores = boxes.take(chosen), scores[chosen]
        at = np.arange(len(scores)), scores.argmax(axis=1)
        lower, upper, integer = boxes.lower[at], boxes.upper[at], self._integer[boxes.block, at[1]]
        near = np.clip(0.0, lower, upper)
        scale = np.maximum(self._sizes[boxes.block, at[1]], np.abs(near))
        # A range that spans orders of magnitude is cut by them.
        step = np.minimum(np.sqrt(scale * (upper - lower)), _WIDE * scale) * np.where(
            upper - near >= near - lower, 1, -1
        )
        cut = np.where(upper - lower > _WIDE * scale, near + step, (lower + upper) / 2)
        left, right = boxes.take(at[0]), boxes.take(at[0])
        left.upper[at], right.lower[at] = (
            np.where(integer, np.floor(cut), cut),
            np.where(integer, np.floor(cut) + 1, cut),
        )
        scores[at] *= np.where(integer & (upper - lower < 3), 0.0, 0.25)
        return _Boxes.join([left, right, whole]), np.vstack([scores, scores, np.zeros_like(whole.lower)])
