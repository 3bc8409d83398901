"""What the searches for a proof share: the cutoff, the limit on nodes, the history, and the look for points."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar, Generic

import numpy as np

from .._convex.clock import OUT_OF_NODES, Stop
from .._convex.tree import Node, Tree, TreeNode
from .._local.method import Runs
from .._model.points import evaluate
from .._run.task import Finding, Findings, Progress, State
from .._settings import PATIENCE
from .._tape.intervals import Box
from .._tape.rows import Array
from .._verify.verdicts import Bound

# Just within the gap, so that a proof survives the final polish and rounding.
_CUTOFF_SHARE = 0.95
_NOTICEABLE = 0.1  # of the gap
_LONGEST_PAUSE = 50  # nodes between two descents


@dataclass
class BoxNode(TreeNode):
    failures: int = 0  # ancestors in a row whose relaxation could not be solved

    def children(self, boxes: list[Box], has_failed: bool) -> list["BoxNode"]:
        """Where the solvers keep failing, a node is not split, and its bound stands for good."""
        failures = self.failures + 1 if has_failed else 0
        return [BoxNode(box, self.bound, failures) for box in boxes if failures < PATIENCE]


class BranchAndBound(Generic[Node]):
    """A search may discard any point above the cutoff, which lies just within the gap of the best value."""

    phase: ClassVar[str] = "search"

    def __init__(self, state: State, root: Node) -> None:
        self.state, self.model, self.tree = state, state.model, Tree(root)
        self.explored, self.lowest_cutoff = 0, np.inf
        self._next_descent = 1

    def explore(self, node: Node) -> Generator[Finding, None, list[Node]]:
        """Raise the node's bound, and return the nodes that replace it."""
        raise NotImplementedError

    def run(self) -> Findings:
        state, shown, next_row = self.state, (self.state.value, self.state.bound), 1
        for event in self.tree.search(self._explore_within_limit, self.cutoff):
            if not isinstance(event, TreeNode):
                yield event
                continue
            yield self.bound
            is_over = bool(state.claim or state.why_unprovable) or not self.tree.may_rise(self.cutoff())
            if state.value < shown[0] or self.explored >= next_row or (is_over and (state.bound != shown[1])):
                shown, next_row = (state.value, state.bound), self.explored + 1 + self.explored // _LONGEST_PAUSE
                yield Progress(self.phase)
            if is_over:
                return
            yield None

    @property
    def bound(self) -> Bound:
        return self.tree.bound.at_most(self.cutoff())

    def cutoff(self) -> float:
        self.lowest_cutoff = min(self.lowest_cutoff, self.state.value - _CUTOFF_SHARE * self.state.tolerance)
        return self.lowest_cutoff

    def is_time_to_descend(self) -> bool:
        """Ever more rarely, and less rarely while there is no point."""
        if self.explored < self._next_descent:
            return False
        pause = self.explored // 3 if self.state.best is None else self.explored - 1
        self._next_descent = self.explored + min(pause, _LONGEST_PAUSE)
        return True

    def look_around(self, x: Array, may_descend: bool) -> Generator[Finding, None, bool]:
        """Try a point as an answer, and now and then as a start. Returns whether the best value fell."""
        state, point = self.state, evaluate(self.model, x)
        noticeable = state.value - _NOTICEABLE * state.tolerance
        descends = may_descend and self.is_time_to_descend() and point.admissible
        if point.value < noticeable:
            yield point
        if descends or (point.value < noticeable and state.value < noticeable):
            yield from state.shared(Runs).descend(point)
        return state.value < noticeable

    def _explore_within_limit(self, node: Node) -> Generator[Finding, None, list[Node]]:
        solvers = self.state.solvers
        if solvers.max_nodes is not None and solvers.nodes >= solvers.max_nodes:
            raise Stop(OUT_OF_NODES)
        solvers.nodes, self.explored = solvers.nodes + 1, self.explored + 1
        return (yield from self.explore(node))
