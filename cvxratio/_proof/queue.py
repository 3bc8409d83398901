"""The open boxes of the search."""

import heapq
import math
from dataclasses import dataclass

from .._tape.intervals import Box

_MEMORY = 200e6  # bytes


@dataclass(slots=True)
class Node:
    box: Box
    bound: float
    failures: int = 0  # ancestors in a row whose relaxation could not be solved


class Queue:
    """Lowest bound first. Once that takes too much memory, new nodes go depth first, which takes next to none."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, Node]] = []  # each with the lowest bound at or below it
        self._pushed = 0

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def push(self, node: Node) -> None:
        self._pushed += 1
        if self._stack or len(self._heap) * (2 * node.box.lower.nbytes + 500) >= _MEMORY:
            self._stack.append((min(node.bound, self._stack[-1][0] if self._stack else math.inf), node))
        else:
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))

    def pop(self) -> Node:
        return self._stack.pop()[1] if self._stack else heapq.heappop(self._heap)[2]

    def lowest_bound(self) -> float:
        return min(self._heap[0][0] if self._heap else math.inf, self._stack[-1][0] if self._stack else math.inf)
