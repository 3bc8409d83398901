"""Branch and price. The prices part the blocks; where they leave a gap, the search splits a block that jumps."""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .._convex.clock import Stop
from .._local.loop import Local
from .._model.points import evaluate
from .._tape.intervals import Box
from .._tape.rows import Array, Rows
from .._verify.blocks import bound_by_blocks, priced_cost
from .._verify.unbounded import accept_ray
from .._verify.verdicts import Bound
from .jumps import heaviest, mean_point, split_at_jump
from .master import Mixture, PriceRegion, best_mixture, prices_at
from .pricing import Priced, Pricing
from .separation import Separable
from .twins import Twins

_CUTOFF_SHARE = 0.95
_FREE_SHARE, _TIED_SHARE = 0.9, 0.4  # of the gap, for the blocks' own; with ties, the prices need the rest
_ROUGH = 0.03  # of a node's gap; while that is wide, the blocks need be no more exact
_CONVERGED = 0.1  # prices stop improving once they could gain only this share of a node's gap
_MOST_ROUNDS, _MOST_FAILURES = 40, 3  # of prices in one node, and of those that give no bound
_KEPT_POINTS = 5
_LONGEST_PAUSE = 20  # nodes between two descents


@dataclass(order=True)
class _Node:
    bound: Bound
    number: int
    box: Box = field(compare=False)
    prices: Array = field(compare=False)
    points: list[Array] = field(compare=False)  # as inputs


class PriceTree:
    """The open nodes and the leaves hold every feasible point or a twin of it, so their least bound is a bound."""

    def __init__(self, separable: Separable, local: Local, pricing: Pricing) -> None:
        self._separable, self._local, self._monitor, self._pricing = separable, local, local.monitor, pricing
        self._numbers, self._explored, self._next_descent = count(), 0, 0
        self._leaves: list[Bound] = []
        self._twins = Twins(separable)
        start = self._best_inputs()
        prices = prices_at(separable, separable.tape.evaluate(start)) if separable.ties.count else np.zeros(0)
        self._queue = [_Node(self._monitor.bound, next(self._numbers), separable.box, prices, [start])]

    @property
    def is_open(self) -> bool:
        return not self._monitor.claim and any(
            it.bound < min([*self._leaves, self._cutoff()]) for it in self._queue[:1]
        )

    def run(self, work: float = np.inf) -> None:
        """Pauses at the first node after so much work."""
        monitor, queue = self._monitor, self._queue
        end = monitor.solvers.work + work
        while self.is_open and monitor.solvers.work < end:
            if monitor.options.max_nodes is not None and monitor.nodes >= monitor.options.max_nodes:
                raise Stop("max_nodes was reached")
            node, monitor.nodes, self._explored = heapq.heappop(queue), monitor.nodes + 1, self._explored + 1
            children = self._explore(node)
            for child in children:
                heapq.heappush(queue, child)
            if not children:
                self._leaves = [min([node.bound, *self._leaves])]
            self._publish()
            monitor.record("blocks")

    def _explore(self, node: _Node) -> list[_Node]:
        separable, tape, monitor = self._separable, self._separable.tape, self._monitor
        starts = (*node.points, self._best_inputs())
        points = [tape.evaluate(np.clip(x, node.box.lower, node.box.upper)) for x in starts]
        objective = self._tilted(node, points[0])
        cost, region, failures = objective.weighted_sum(np.ones(1), tape.width), PriceRegion(separable, node.prices), 0
        prices, mixture = node.prices, None
        for _ in range(_MOST_ROUNDS):
            priced = self._price(node, objective, prices, points, region.value)
            failures += bool((priced.bounds.values == -np.inf).any())
            if node.bound >= self._cutoff() or monitor.claim or separable.is_free or failures == _MOST_FAILURES:
                return []
            points.append(tape.evaluate(priced.best.x))
            region.update(prices, priced.value(), points[-1], is_root=self._explored == 1)
            if (mixture := best_mixture(separable, cost, node.box, points, region.box(), monitor.solvers)) is None:
                return []
            prices, node.prices = mixture.prices, region.center
            self._try(mean_point(separable, mixture, points), may_descend=False)
            distance = abs(region.value) if monitor.best is None else self._cutoff() - region.value
            slack = max(_CONVERGED * distance, _TIED_SHARE * monitor.tolerance)
            if region.holds(prices) and mixture.value - region.value <= slack:
                break
        assert mixture is not None
        return self._branch(node, objective, mixture, points)

    def _price(self, node: _Node, objective: Rows, prices: Array, points: list[Array], highest: float) -> Priced:
        """Minimise the Lagrangian, and raise the node's bound. `highest` is the minimum at the best prices so far."""
        separable, monitor, ties = self._separable, self._monitor, self._separable.ties
        cost = priced_cost(objective, ties, separable.is_equality, prices, separable.tape.width)
        priced = self._pricing.begin(cost, node.box, points)

        def take_stock() -> None:
            self._try(priced.best.x, may_descend=False)
            self._follow_rays(priced)
            z = np.abs(np.nan_to_num(separable.tape.evaluate(priced.best.x), posinf=0, neginf=0))
            terms = float(np.abs(prices) @ ties.magnitude(z))
            node.bound = max(node.bound, bound_by_blocks(separable.partition, cost, priced.bounds, terms))
            self._publish(node.bound)

        def progress() -> None:
            take_stock()
            if self._explored == 1:
                monitor.record("blocks")

        try:
            self._pricing.close(priced, lambda: self._exactness(priced, highest), progress)
        finally:
            take_stock()
        return priced

    def _branch(self, node: _Node, objective: Rows, mixture: Mixture, points: list[Array]) -> list[_Node]:
        separable, n = self._separable, self._separable.tape.inputs
        mean, likely = mean_point(separable, mixture, points), heaviest(separable, mixture, points)
        for x in (mean, *likely[:2]):
            self._try(x, may_descend=x is mean or self._explored == 1)
        if node.bound >= self._cutoff():
            return []
        cost = priced_cost(objective, separable.ties, separable.is_equality, mixture.prices, separable.tape.width)
        kept = [mean, *likely, *(z[:n] for z in points[-_KEPT_POINTS:])]
        boxes = self._twins.ordered(node.box, split_at_jump(separable, cost, node.box, mixture, points))
        return [_Node(node.bound, next(self._numbers), box, node.prices, kept) for box in boxes]

    # ---- Prices

    def _tilted(self, node: _Node, z: Array) -> Rows:
        """The objective, plus a price on each copy's difference from the shared input that levels its block at z."""
        separable, tape = self._separable, self._separable.tape
        if separable.shared is None:
            return tape.objective
        cost = priced_cost(tape.objective, separable.ties, separable.is_equality, node.prices, tape.width)
        slopes = np.nan_to_num(tape.gradient(cost, z)[separable.copies], posinf=0, neginf=0)
        columns = np.append(separable.copies, separable.shared)
        return (tape.objective + Rows(1, np.zeros_like(columns), columns, np.append(-slopes, slopes.sum()))).merged()

    def _exactness(self, priced: Priced, highest: float) -> float:
        """How much the blocks' gaps may add up to."""
        monitor, values = self._monitor, priced.best.values
        if monitor.best is None:
            return monitor.options.gap_rel * float(np.abs(values[values < np.inf]).sum())
        if self._separable.is_free:
            return _FREE_SHARE * monitor.tolerance
        # These prices prove at most the value of the blocks' best points. If that is far off, a rough answer will do.
        return max(_TIED_SHARE * monitor.tolerance, _ROUGH * (self._cutoff() - max(highest, priced.value())))

    # ---- Points and bounds

    def _best_inputs(self) -> Array:
        separable, best = self._separable, self._monitor.best
        if best is None:
            return np.clip(separable.size, separable.box.lower, separable.box.upper)
        return np.clip(separable.from_model.dot(best.z), separable.box.lower, separable.box.upper)

    def _try(self, x: Array, may_descend: bool) -> None:
        monitor, local = self._monitor, self._local
        point = evaluate(local.model, x)
        local.offer(point)
        if may_descend and self._explored >= self._next_descent and not monitor.claim:
            self._next_descent = self._explored + min(self._explored - 1, _LONGEST_PAUSE)
            local.improve_near(point)

    def _follow_rays(self, priced: Priced) -> None:
        model, monitor = self._local.model, self._monitor
        for ray in priced.rays if monitor.best is not None else ():
            assert monitor.best is not None
            if found := accept_ray(model.tape, model.box, monitor.best, ray[: model.tape.inputs]):
                monitor.set_unbounded(found)

    def _cutoff(self) -> float:
        return self._monitor.value - _CUTOFF_SHARE * self._monitor.tolerance

    def _publish(self, *current: Bound) -> None:
        self._monitor.raise_bound(min([*current, *self._leaves, *(node.bound for node in self._queue[:1])]))
