"""Branch and price. The prices part the blocks; where they leave a gap, the search splits a range in one block."""

from collections.abc import Generator
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from ..._convex.tree import TreeNode
from ..._local.merit import Merit
from ..._local.method import QUIET_ITERS, Runs
from ..._model.model import Model
from ..._model.points import evaluate
from ..._run.options import Options
from ..._run.task import BUDGET, Finding, Findings, Progress, Start, State, Task, Wait
from ..._settings import GAP_SHARE, MOST_ROUNDS, PATIENCE
from ..._tape.rows import Array, Rows
from ..._verify.blocks import bound_by_blocks, priced_cost
from ..._verify.unbounded import accept_ray
from ..._verify.verdicts import Bound
from ..branch_and_bound import BranchAndBound
from .branching import heaviest, mean_point, split_mixed_block
from .description import describe
from .master import Mixture, PriceRegion, best_mixture, prices_at
from .pricing import Priced, Pricing
from .separation import Separable, separate
from .subdivision import suits_subdivision
from .symmetry import Symmetry

_TIED_SHARE = 0.4  # of the gap, for the blocks' own; the prices need the rest
_ROUGH = 0.03  # of a node's gap; while that is wide, the blocks need be no more exact
_CONVERGED = 0.1  # prices stop improving once they could gain only this share of a node's gap
_KEPT_POINTS = 4
_FEW_ITERS = 4


class Blocks(Task):
    name, proves, phase = "blocks", True, None

    def __init__(self, separable: Separable) -> None:
        self._separable = separable

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        separable = separate(model) if options.safeguard and model.why_unprovable is None else None
        return None if separable is None else cls(separable)

    def steps(self, state: State) -> Findings:
        if state.options.verbose and state.source is not None:
            yield describe(self._separable, state.model, state.source.compiled.lowered)
        yield from self._start_roughly(state)
        if state.claim:
            return
        search, due = PriceSearch(state, self._separable), state.solvers.work + BUDGET / 2
        for finding in search.run():
            yield finding
            if search.explored > 1 and state.solvers.work > due:  # prices can be weak, as when they are on interference
                due = np.inf
                yield Wait.FOR_OTHERS

    def _start_roughly(self, state: State) -> Findings:
        """The blocks find their own points. With integers no run pays, because each step would take a search."""
        model, runs = state.model, state.shared(Runs)
        if not model.has_integers and (start := runs.start_from(state.start)) is not None:
            yield start
            yield Progress(None, start.z)
            steps = runs.method_steps(Merit(model, start), start)
            yield from runs.follow(islice(steps, _FEW_ITERS if self._is_cheap_to_price() else QUIET_ITERS))
            runs.followed = None
        if state.best is not None and not model.has_integers:
            yield Start(state.best.z[: model.tape.inputs])

    def _is_cheap_to_price(self) -> bool:
        """A round of prices is cheaper than a step if each block has one variable, beside a copy of a shared one."""
        separable, partition = self._separable, self._separable.partition
        alone = partition.inputs.counts.sum() - len(separable.copies) == partition.count
        return not separable.is_free and alone and bool(suits_subdivision(partition, separable.box).all())


@dataclass
class PriceNode(TreeNode):
    prices: Array
    points: list[Array]  # as inputs


class PriceSearch(BranchAndBound[PriceNode]):
    """Of the points that differ only by the order of identical blocks, the tree keeps at least one."""

    phase = "blocks"

    def __init__(self, state: State, separable: Separable) -> None:
        self.state, self._separable = state, separable
        self._pricing, self._symmetry, start = Pricing(separable, state), Symmetry(separable), self._best_inputs()
        prices = prices_at(separable, separable.tape.evaluate(start)) if separable.ties.count else np.zeros(0)
        super().__init__(state, PriceNode(separable.box, state.bound, prices, [start]))

    @property
    def bound(self) -> Bound:
        """No range is shrunk by the cutoff, so the bound may pass it."""
        return self.tree.bound

    def explore(self, node: PriceNode) -> Generator[Finding, None, list[PriceNode]]:
        separable, tape, state = self._separable, self._separable.tape, self.state
        starts = (*node.points, self._best_inputs())
        points = [tape.evaluate(np.clip(x, node.box.lower, node.box.upper)) for x in starts]
        objective = self._tilted(node, points[0])
        cost, region, failures = objective.weighted_sum(np.ones(1), tape.width), PriceRegion(separable, node.prices), 0
        prices, mixture = node.prices, None
        for _ in range(MOST_ROUNDS):
            priced = yield from self._price(node, objective, prices, points, region.value)
            failures += bool((priced.bounds.values == -np.inf).any())
            if node.bound >= self.cutoff() or state.claim or separable.is_free or failures == PATIENCE:
                return []
            points.append(tape.evaluate(priced.best.x))
            region.update(prices, priced.value(), points[-1], is_root=self.explored == 1)
            if (mixture := best_mixture(separable, cost, node.box, points, region.box(), state.solvers)) is None:
                return []
            prices, node.prices = mixture.prices, region.center
            yield from self._try(mean_point(separable, mixture, points), may_descend=False)
            distance = abs(region.value) if state.best is None else self.cutoff() - region.value
            slack = max(_CONVERGED * distance, _TIED_SHARE * state.tolerance)
            if region.holds(prices) and mixture.value - region.value <= slack:
                break
        assert mixture is not None
        return (yield from self._branch(node, objective, mixture, points))

    def _price(
        self, node: PriceNode, objective: Rows, prices: Array, points: list[Array], highest: float
    ) -> Generator[Finding, None, Priced]:
        """Minimise the Lagrangian, and raise the node's bound. `highest` is the minimum at the best prices so far."""
        separable, ties = self._separable, self._separable.ties
        cost = priced_cost(objective, ties, separable.is_equality, prices, separable.tape.width)
        priced = self._pricing.begin(cost, node.box, points)

        def raise_bound() -> Bound:
            z = np.abs(np.nan_to_num(separable.tape.evaluate(priced.best.x), posinf=0, neginf=0))
            terms = float(np.abs(prices) @ ties.magnitude(z))
            node.bound = max(node.bound, bound_by_blocks(separable.partition, cost, priced.bounds, terms))
            return self.bound

        def take_stock() -> Findings:
            yield evaluate(self.model, priced.best.x)
            yield from self._follow_rays(priced)
            yield raise_bound()

        try:
            for is_milestone in self._pricing.close(priced, lambda: self._exactness(priced, highest)):
                if is_milestone:
                    yield from take_stock()
                yield Progress("blocks") if is_milestone and self.explored == 1 else None
        except BaseException:  # a stop must lose nothing, and can no longer be yielded to
            self.state.solvers.found += [priced.best.x, raise_bound()]
            raise
        yield from take_stock()
        return priced

    def _branch(
        self, node: PriceNode, objective: Rows, mixture: Mixture, points: list[Array]
    ) -> Generator[Finding, None, list[PriceNode]]:
        separable, n = self._separable, self._separable.tape.inputs
        mean, likely = mean_point(separable, mixture, points), heaviest(separable, mixture, points)
        for x in (mean, *likely[:2]):
            yield from self._try(x, may_descend=x is mean or self.explored == 1)
        if node.bound >= self.cutoff():
            return []
        cost = priced_cost(objective, separable.ties, separable.is_equality, mixture.prices, separable.tape.width)
        kept = [mean, *likely, *(z[:n] for z in points[-_KEPT_POINTS:])]
        boxes = self._symmetry.ordered(node.box, split_mixed_block(separable, cost, node.box, mixture, points))
        return [PriceNode(box, node.bound, node.prices, kept) for box in boxes]

    # ---- Prices

    def _tilted(self, node: PriceNode, z: Array) -> Rows:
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
        state, values = self.state, priced.best.values
        if state.best is None:
            return state.options.gap_rel * float(np.abs(values[values < np.inf]).sum())
        if self._separable.is_free:
            return GAP_SHARE * state.tolerance
        # These prices prove at most the value of the blocks' best points. If that is far off, a rough answer will do.
        return max(_TIED_SHARE * state.tolerance, _ROUGH * (self.cutoff() - max(highest, priced.value())))

    # ---- Points and bounds

    def _best_inputs(self) -> Array:
        separable, best = self._separable, self.state.best
        if best is None:
            return np.clip(separable.size, separable.box.lower, separable.box.upper)
        return np.clip(separable.from_model.dot(best.z), separable.box.lower, separable.box.upper)

    def _try(self, x: Array, may_descend: bool) -> Findings:
        yield (point := evaluate(self.model, x))
        if may_descend and not self.state.claim and self.is_time_to_descend():
            runs = self.state.shared(Runs)
            if (start := point if point.admissible else runs.starts.nearest(x[: self.model.tape.inputs])) is not None:
                yield start
                yield from runs.descend(start)

    def _follow_rays(self, priced: Priced) -> Findings:
        model, best = self.model, self.state.best
        if best is not None:
            yield from (accept_ray(model.tape, model.box, best, ray[: model.tape.inputs]) for ray in priced.rays)
