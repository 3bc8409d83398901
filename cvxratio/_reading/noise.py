"""Find constraints that consist of rounding alone. Taken at their word, they would cut off good points."""

import numpy as np

from .._tape.rows import NO_INDEX, Array, Rows
from .._verify.tolerances import EMPTY_EQUALITY, MAYBE_ROUNDING, ROUNDING
from .lowering import Block

_TYPED_DIGITS = 6  # a number with no more digits, such as 4.7e-15, was meant


class RoundingRows:
    """The equalities that are sure to be rounding, because their terms cancel here. `pattern` stacks the blocks."""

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


def likely_rounding(rows: Rows, everywhere: Rows) -> Array:
    """Marks the rows with no constant whose coefficients look like sin(pi) beside the same variables' elsewhere."""
    size, (least, most) = np.abs(rows.val), MAYBE_ROUNDING
    if size.min(initial=np.inf) >= most * np.abs(everywhere.val).max(initial=0.0):
        return np.zeros(rows.count, dtype=bool)
    largest = np.zeros(everywhere.col.max() + 1)
    np.maximum.at(largest, everywhere.col, np.abs(everywhere.val))
    share = rows.largest_term(np.where(rows.col == 0, np.inf, size / largest[rows.col]))
    digits = size * 10 ** (_TYPED_DIGITS - np.ceil(np.log10(size)))
    return (share > least) & (share < most) & rows.any_term(np.abs(digits - digits.round()) > ROUNDING * digits)
