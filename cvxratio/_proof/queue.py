"""The open boxes of the search."""

import heapq
from dataclasses import dataclass

from .._tape.intervals import Box
from .._verify.verdicts import Bound

_MEMORY, _NODE_BYTES = 200e6, 500  # in all, and for a node beside its box


@dataclass(slots=True)
class Node:
    box: Box
    bound: Bound  # on the points in the box that are below the cutoff
    failures: int = 0  # ancestors in a row whose relaxation could not be solved


class Queue:
    """Lowest bound first. Once that takes too much memory, new nodes go depth first, which takes next to none."""

    def __init__(self) -> None:
        self._heap: list[tuple[Bound, int, Node]] = []
        self._stack: list[tuple[Bound, Node]] = []  # each with the lowest bound at or below it
        self._pushed = 0

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def push(self, node: Node) -> None:
        self._pushed += 1
        if self._stack or len(self._heap) * (2 * node.box.lower.nbytes + _NODE_BYTES) >= _MEMORY:
            self._stack.append((min([node.bound, *(bound for bound, _ in self._stack[-1:])]), node))
        else:
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))

    def pop(self) -> Node:
        return self._stack.pop()[1] if self._stack else heapq.heappop(self._heap)[2]

    def lowest_bounds(self) -> list[Bound]:
        """Their minimum is that of all the nodes."""
        return [entry[0] for entry in self._heap[:1]] + [entry[0] for entry in self._stack[-1:]]
