"""The loop of branch and bound, whatever the relaxation."""

from collections.abc import Callable

import numpy as np

from .._convex.clock import OUT_OF_NODES, Stop
from .._local.loop import Local
from .._model.model import Model
from .._model.points import evaluate
from .._run.monitor import Monitor
from .._tape.intervals import Box
from .._tape.rows import Array
from .._verify.verdicts import UNKNOWN, Bound
from .queue import Node, Queue

# Just within the gap, so that a proof survives the final polish and rounding.
_CUTOFF_SHARE = 0.95
_MOST_FAILURES = 5
_NOTICEABLE = 0.1  # of the gap
_LONGEST_PAUSE = 50  # nodes between two descents
_ROW_INTERVALS = (10, 1), (1000, 10), (np.inf, 100)  # below so many nodes, the history gets a row for every so many


class Tree:
    """The boxes in the queue and the leaves together hold every feasible point below the cutoff.

    So the least of their bounds and the cutoff is a bound on the model. The cutoff lies just within the gap of the
    best value.
    """

    def __init__(self, model: Model, monitor: Monitor, local: Local) -> None:
        self.model, self.monitor, self.local = model, monitor, local
        self.queue = Queue()
        self.bound = UNKNOWN  # this tree's own
        self.explored, self.work = 0, 0.0
        self.lowest_cutoff = np.inf
        self._leaves: list[Bound] = []  # only the least is kept
        self._next_descent = 1
        self.between_nodes: Callable[[], None] = lambda: None

    def explore(self, node: Node) -> list[Node]:
        """Raise the node's bound, and return the nodes that replace it. With none, it is a leaf."""
        raise NotImplementedError

    @property
    def is_open(self) -> bool:
        """Can further work still raise the bound?"""
        waiting = min(self.queue.lowest_bounds(), default=np.inf)
        return not self.monitor.claim and waiting < min([*self._leaves, self.cutoff()])

    @property
    def gap(self) -> float:
        return np.float64(self.monitor.value - self.bound)

    def run(self, work: float = np.inf) -> None:
        """Explore at least one node, and go on until the tree is no longer open or has had this much more work."""
        monitor = self.monitor
        start = monitor.solvers.work
        while self.is_open and monitor.solvers.work <= start + work:
            node, before = self.queue.pop(), monitor.value
            explores = node.bound < self.cutoff()
            children = self._explore_within_limit(node) if explores else []
            for child in children:
                self.queue.push(child)
            if not children:
                self._leaves = [min([node.bound, *self._leaves])]
            self.publish()
            interval = next(every for most, every in _ROW_INTERVALS if self.explored < most)
            if explores and (monitor.value < before or monitor.proved or self.explored % interval == 0):
                monitor.record("search")
            self.between_nodes()
        self.publish()
        self.work += monitor.solvers.work - start
        if not monitor.history or monitor.history[-1].bound != monitor.reported_bound():
            monitor.record("search")

    def cutoff(self) -> float:
        self.lowest_cutoff = min(self.lowest_cutoff, self.monitor.value - _CUTOFF_SHARE * self.monitor.tolerance)
        return self.lowest_cutoff

    def publish(self, *current: Bound) -> None:
        """`current` is the bound of a node that is being explored."""
        self.bound = min([*current, *self._leaves, *self.queue.lowest_bounds()]).at_most(self.cutoff())
        self.monitor.raise_bound(self.bound)

    def children(self, node: Node, boxes: list[Box], failed: bool) -> list[Node]:
        """Where the solvers keep failing, a node is not split, and its bound stands for good."""
        failures = node.failures + 1 if failed else 0
        return [Node(box, node.bound, failures) for box in boxes if failures < _MOST_FAILURES]

    def look_around(self, x: Array, may_descend: bool) -> bool:
        """Try a point as an answer, and now and then as a start. Returns whether the best value fell."""
        monitor, point = self.monitor, evaluate(self.model, x)
        noticeable = monitor.value - _NOTICEABLE * monitor.tolerance
        if descend := may_descend and self.explored >= self._next_descent:
            pause = self.explored // 3 if monitor.best is None else self.explored - 1
            self._next_descent = self.explored + min(pause, _LONGEST_PAUSE)
        if (point.value < noticeable and self.local.offer(point)) or (descend and point.admissible):
            self.local.improve(point)
        return monitor.value < noticeable

    def _explore_within_limit(self, node: Node) -> list[Node]:
        monitor = self.monitor
        if monitor.options.max_nodes is not None and monitor.nodes >= monitor.options.max_nodes:
            raise Stop(OUT_OF_NODES)
        monitor.nodes, self.explored = monitor.nodes + 1, self.explored + 1
        return self.explore(node)
