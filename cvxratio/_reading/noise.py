"""Find equalities that consist of rounding alone. Taken at their word, they would make a sound model infeasible."""

import numpy as np

from .._tape.rows import NO_INDEX, Array, Rows
from .._verify.tolerances import EMPTY_EQUALITY
from .lowering import Block


class RoundingRows:
    """`pattern` has the terms of the stacked blocks."""

    def __init__(self, blocks: list[Block], pattern: Rows) -> None:
        counts = [block.rows.count for block in blocks]
        owner = np.arange(len(blocks)).repeat(counts)
        self._pattern = pattern
        self._group = np.unique(
            owner[pattern.row] * (pattern.col.max(initial=0) + 1) + pattern.col, return_inverse=True
        )[1]
        # The real and the imaginary part of a complex row are each other's partner.
        partners = [np.roll(np.arange(block.rows.count), block.rows.count // 2 * block.is_complex) for block in blocks]
        self._partner = np.concatenate([NO_INDEX, *partners]) + np.cumsum([0, *counts])[owner]

    def find(self, net: Array, gross: Array) -> Array:
        """Marks their terms, given each term's value, and the sum of the absolute values that it was added up from."""
        rows, size = self._pattern, np.abs(net)
        suspect = rows.any_term(2 * size < gross) | (self._partner != np.arange(rows.count))
        if not suspect.any():
            return suspect[rows.row]
        same_variable = np.zeros(len(net))  # its largest coefficient in the same constraint
        np.maximum.at(same_variable, self._group, gross)
        partner = np.where(self._partner != np.arange(rows.count), rows.largest_term(size)[self._partner], 0.0)
        real = size > EMPTY_EQUALITY * np.maximum(same_variable[self._group], partner[rows.row])
        return (suspect & ~rows.any_term(real))[rows.row]
