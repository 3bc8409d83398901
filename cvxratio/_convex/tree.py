"""The tree of every branch and bound. The searches differ only in how they bound a node and split it."""

import heapq
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

from .._tape.intervals import Box
from .._verify.verdicts import Bound

_MEMORY = 200e6  # bytes
_NODE_BYTES = 500  # beside its box


@dataclass
class TreeNode:
    box: Box
    bound: Bound  # on the points in the box that are below the cutoff


Node = TypeVar("Node", bound=TreeNode)
Event = TypeVar("Event")


class Tree(Generic[Node]):
    """The open nodes and the leaves together hold every point of interest, so their least bound is a bound.

    The lowest bound goes first. Once that takes too much memory, new nodes go depth first, which takes next to none.
    """

    def __init__(self, root: Node, depth_first: bool = False) -> None:
        self._depth_first, self._pushed = depth_first, 0
        self._heap: list[tuple[Bound, int, Node]] = []
        self._stack: list[tuple[Bound, Node]] = []  # each with the lowest bound at or below it
        self._current: list[Node] = []
        self._leaves: list[Bound] = []  # only the least is kept
        self._push(root)

    def search(
        self, explore: Callable[[Node], Generator[Event, None, list[Node]]], cutoff: Callable[[], float]
    ) -> Iterator[Event | Node]:
        """`explore` raises a node's bound, and returns the nodes that replace it. With none, it is a leaf.

        This yields what `explore` does, and then the node itself.
        """
        while self.has_open_nodes:
            node = self._stack[-1][1] if self._stack else self._heap[0][2]
            self._current = [node]  # before it leaves the queue, or Ctrl-C could drop it from the bound
            if self._stack:
                self._stack.pop()
            else:
                heapq.heappop(self._heap)
            children = (yield from explore(node)) if node.bound < cutoff() else []
            for child in children:
                self._push(child)
            if not children:
                self._leaves = [min([node.bound, *self._leaves])]
            self._current = []
            yield node

    @property
    def bound(self) -> Bound:
        """It is true at every moment, even in the middle of a node."""
        return min([*(node.bound for node in self._current), *self._leaves, *self._open_bounds()])

    @property
    def has_open_nodes(self) -> bool:
        return bool(self._heap or self._stack)

    def may_rise(self, cutoff: float) -> bool:
        """Would exploring the open nodes raise the bound, as far as the cutoff?"""
        return any(bound < min([*self._leaves, cutoff]) for bound in self._open_bounds())

    def _open_bounds(self) -> list[Bound]:
        return [entry[0] for entry in self._heap[:1]] + [entry[0] for entry in self._stack[-1:]]

    def _push(self, node: Node) -> None:
        self._pushed += 1
        if self._depth_first or self._stack or len(self._heap) * (2 * node.box.lower.nbytes + _NODE_BYTES) >= _MEMORY:
            self._stack.append((min([node.bound, *(bound for bound, _ in self._stack[-1:])]), node))
        else:
            heapq.heappush(self._heap, (node.bound, -self._pushed, node))
