"""Branch and price. The prices part the blocks; where they leave a gap, the search splits a block that jumps."""

import heapq
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .._convex.clock import Stop
from .._local.loop import Local
from .._model.points import evaluate
from .._scaling.sizes import usable
from .._tape.intervals import Box
from .._tape.rows import Array, Rows
from .._verify.blocks import bound_by_blocks, priced_cost
from .._verify.unbounded import accept_ray
from .._verify.verdicts import Bound
from .jumps import heaviest, mean_point, split_at_jump
from .master import Mixture, best_mixture, prices_at
from .pricing import Priced, Pricing
from .separation import Separable

_CUTOFF_SHARE = 0.95
_FREE_SHARE, _TIED_SHARE = 0.9, 0.4  # of the gap, for the blocks' own; with ties, the prices need the rest
_ROUGH = 0.03  # of a node's gap; while that is wide, the blocks need be no more exact
_CONVERGED = 0.1  # prices stop improving once they could gain only this share of a node's gap
_MOST_ROUNDS, _MOST_FAILURES = 40, 3  # of prices in one node, and of those that give no bound
_FIRST_STEP, _GROWTH = 0.2, 3.0  # of the range in which the prices are trusted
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
    """The open nodes and the leaves together hold every feasible point, so the least of their bounds is a bound."""

    def __init__(self, separable: Separable, local: Local, pricing: Pricing) -> None:
        self._separable, self._local, self._monitor, self._pricing = separable, local, local.monitor, pricing
        self._numbers, self._explored, self._next_descent = count(), 0, 0
        self._leaves: list[Bound] = []
        start = self._best_inputs()
        prices = prices_at(separable, separable.tape.evaluate(start)) if separable.ties.count else np.zeros(0)
        self._queue = [_Node(self._monitor.bound, next(self._numbers), separable.box, prices, [start])]

    def run(self) -> None:
        monitor, queue = self._monitor, self._queue
        while queue and not monitor.claim and queue[0].bound < min([*self._leaves, self._cutoff()]):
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
        separable, tape = self._separable, self._separable.tape
        points = [
            tape.evaluate(np.clip(x, node.box.lower, node.box.upper)) for x in (*node.points, self._best_inputs())
        ]
        objective = self._tilted(node, points[0])
        cost = objective.weighted_sum(np.ones(1), tape.width)
        prices, step, own, mixture, failures = node.prices, self._first_step(node.prices, points[0]), -np.inf, None, 0
        for _ in range(_MOST_ROUNDS):
            bound, point = self._price(node, objective, prices, points, own)
            if node.bound >= self._cutoff() or self._monitor.claim or separable.is_free:
                return []
            if (failures := failures + (bound == -np.inf)) == _MOST_FAILURES:
                return []
            if bound > own:
                step = np.where(np.abs(prices - node.prices) >= step / 2, _GROWTH * step, step)
                own, node.prices = bound, prices
            points.append(point)
            trusted = Box(
                np.where(separable.is_equality, node.prices - step, (node.prices - step).clip(0)), node.prices + step
            )
            if (mixture := best_mixture(separable, cost, node.box, points, trusted, self._monitor.solvers)) is None:
                return []
            mean, prices = mean_point(separable, mixture, points), mixture.prices
            self._try(mean, may_descend=False)
            is_inside = ((prices < trusted.upper) & ((prices > trusted.lower) | (trusted.lower == 0))).all()
            if (
                is_inside
                and mixture.value - own <= max(_CONVERGED * (self._cutoff() - own), self._exactness(own)) < np.inf
            ):
                break
            if is_inside and self._monitor.best is None and mixture.value - own <= _CONVERGED * abs(own):
                break
        assert mixture is not None
        return self._branch(node, objective, mixture, points[: len(mixture.weights)])

    def _price(
        self, node: _Node, objective: Rows, prices: Array, points: list[Array], own: float
    ) -> tuple[Bound, Array]:
        """Minimise the Lagrangian. Returns the bound that this proves, and the blocks' best points."""
        separable, monitor, ties = self._separable, self._monitor, self._separable.ties
        cost = priced_cost(objective, ties, separable.is_equality, prices, separable.tape.width)
        priced = self._pricing.begin(cost, node.box, points)

        def bound() -> Bound:
            z = np.abs(np.nan_to_num(separable.tape.evaluate(priced.best.x), posinf=0, neginf=0))
            return bound_by_blocks(separable.partition, cost, priced.bounds, float(np.abs(prices) @ ties.magnitude(z)))

        def take_stock() -> None:
            self._try(priced.best.x, may_descend=False)
            self._follow_rays(priced)
            node.bound = max(node.bound, bound())
            self._publish(node.bound)

        def progress() -> None:
            take_stock()
            if self._explored == 1:
                monitor.record("blocks")

        try:
            self._pricing.close(priced, lambda: self._exactness(own, priced), progress)
        finally:
            take_stock()
        return bound(), separable.tape.evaluate(priced.best.x)

    def _branch(self, node: _Node, objective: Rows, mixture: Mixture, points: list[Array]) -> list[_Node]:
        separable, n = self._separable, self._separable.tape.inputs
        mean, likely = mean_point(separable, mixture, points), heaviest(separable, mixture, points)
        for x in (mean, *likely[:2]):
            self._try(x, may_descend=x is mean or self._explored == 1)
        if node.bound >= self._cutoff():
            return []
        cost = priced_cost(objective, separable.ties, separable.is_equality, mixture.prices, separable.tape.width)
        kept = [mean, *likely, *(z[:n] for z in points[-_KEPT_POINTS:])]
        boxes = split_at_jump(separable, cost, node.box, mixture, points)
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

    def _first_step(self, prices: Array, z: Array) -> Array:
        """Without a price to go by, a tie is taken to be worth as much as the objective."""
        separable, size = self._separable, np.abs(np.nan_to_num(z, posinf=0, neginf=0))
        size[: len(separable.size)] = np.maximum(size[: len(separable.size)], separable.size * (self._explored == 1))
        guess = usable(separable.tape.objective.linear_part().magnitude(size)) / usable(separable.ties.magnitude(size))
        return (
            _FIRST_STEP * np.where(prices != 0, np.abs(prices), guess) * (1.0 if self._explored == 1 else _FIRST_STEP)
        )

    def _exactness(self, own: float, priced: Priced | None = None) -> float:
        """How much the blocks' gaps may add up to."""
        monitor = self._monitor
        if monitor.best is None:
            values = np.zeros(1) if priced is None else priced.best.values[np.isfinite(priced.best.values)]
            return monitor.options.gap_rel * float(np.abs(values).sum())
        if self._separable.is_free:
            return _FREE_SHARE * monitor.tolerance
        return max(_TIED_SHARE * monitor.tolerance, _ROUGH * (self._cutoff() - own) if own > -np.inf else 0.0)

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
