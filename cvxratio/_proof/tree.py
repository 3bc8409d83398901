"""The loop of branch and bound, whatever the relaxation."""

import numpy as np

from .._convex.clock import Stop
from .._local.loop import Local
from .._model.model import Model
from .._model.points import judge
from .._run.monitor import Monitor
from .._tape.rows import Array
from .queue import Node, Queue

# Just within the gap, so that a proof survives the final polish and rounding.
_CUTOFF_SHARE = 0.95
_MOST_FAILURES = 5


class Tree:
    """Whatever is discarded has no point below the cutoff, which lies just within the gap of the best value."""

    def __init__(self, model: Model, monitor: Monitor, local: Local) -> None:
        self.model, self.monitor, self.local = model, monitor, local
        self.queue = Queue()
        self.bound = -np.inf  # this tree's own
        self.explored, self.work = 0, 0.0
        self.discarded = np.inf  # the lowest cutoff used so far
        self._abandoned = np.inf  # the lowest bound of a box that could not be split
        self._next_descent = 1

    def explore(self, node: Node) -> None:
        """Raise the node's bound, and `branch` unless that settles it."""
        raise NotImplementedError

    @property
    def is_open(self) -> bool:
        """Can further work still raise the bound?"""
        return not self.monitor.proved and not self.local.is_unbounded and self.queue.lowest_bound() < self._abandoned

    @property
    def gap(self) -> float:
        return np.float64(self.monitor.value - self.bound)

    def run(self, work: float = np.inf) -> None:
        """Explore at least one node, and go on until the tree is no longer open or has had this much more work."""
        monitor = self.monitor
        start = monitor.solvers.work
        while self.is_open and monitor.solvers.work <= start + work:
            node, before = self.queue.pop(), monitor.value
            if node.bound < self.cutoff():
                if monitor.options.max_nodes is not None and monitor.nodes >= monitor.options.max_nodes:
                    raise Stop("max_nodes was reached")
                monitor.nodes, self.explored = monitor.nodes + 1, self.explored + 1
                self.explore(node)
                self.publish()
                if monitor.value < before or monitor.proved or self.explored % _row_interval(self.explored) == 0:
                    monitor.record("search", monitor.best)
            else:
                self.publish()
        self.work += monitor.solvers.work - start
        if not monitor.history or monitor.history[-1].bound != monitor.reported_bound():
            monitor.record("search", monitor.best)

    def cutoff(self) -> float:
        self.discarded = min(self.discarded, self.monitor.value - _CUTOFF_SHARE * self.monitor.tolerance)
        return self.discarded

    def publish(self, current: float = np.inf) -> None:
        """`current` is the bound of a node that is neither in the queue nor settled."""
        self.bound = min(current, self.cutoff(), self._abandoned, self.queue.lowest_bound())
        self.monitor.raise_bound(self.bound)

    def branch(self, node: Node, children: list[Node], failed: bool) -> None:
        """Queue the children. If there are none, or the solvers keep failing here, the node's bound stands for good."""
        failures = node.failures + 1 if failed else 0
        if not children or failures >= _MOST_FAILURES:
            self._abandoned = min(self._abandoned, node.bound)
            return
        for child in children:
            child.failures = failures
            self.queue.push(child)

    def look_around(self, x: Array, may_descend: bool) -> bool:
        """Try a point as an answer, and now and then as a start. Returns whether the best value fell."""
        monitor, point = self.monitor, judge(self.model, x)
        noticeable = monitor.value - 0.1 * monitor.tolerance
        if descend := may_descend and self.explored >= self._next_descent:
            self._next_descent = self.explored + min(
                self.explored // 3 if monitor.best is None else self.explored - 1, 50
            )
        if (point.value < noticeable and monitor.offer(point)) or (descend and point.admissible):
            self.local.improve(point)
        return monitor.value < noticeable


def _row_interval(count: int) -> int:
    return 1 if count < 10 else 10 if count < 1000 else 100
