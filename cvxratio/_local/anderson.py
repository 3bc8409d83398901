"""Anderson's extrapolation of the map from a point to its subproblem's solution."""

from collections import deque

import numpy as np

from .._settings import DEPENDENT
from .._tape.rows import TINY, Array

_MEMORY = 6


class Anderson:
    def __init__(self, size: Array) -> None:
        self._size = size
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)

    def remember(self, x: Array, y: Array) -> None:
        n = len(self._size)
        self._pairs.append(((y[:n] - x[:n]) / self._size, y[:n]))

    def fixed_point(self) -> Array | None:
        """Where the map would stand still, if it were affine."""
        pairs = list(self._pairs)[-len(self._size) :]
        if len(pairs) < 2:
            return None
        moves, images = (np.array(part).T for part in zip(*pairs, strict=True))
        changes = np.diff(moves)
        if not np.isfinite(changes).all():  # on a ray, the moves overflow
            return None
        lengths = np.linalg.norm(changes, axis=0) + TINY
        weights = np.linalg.lstsq(changes / lengths, moves[:, -1], rcond=DEPENDENT)[0] / lengths
        guess = images[:, -1] - np.diff(images) @ weights
        guess[0] = 1.0
        return guess
