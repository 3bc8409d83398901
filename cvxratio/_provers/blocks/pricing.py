"""Minimise every block at given prices: in step where that is possible, and otherwise one by one."""

import multiprocessing
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import takewhile

import joblib
import numpy as np

from ..._convex.clock import OUT_OF_NODES, TIME_UP, Stop
from ..._run.task import BUDGET, State
from ..._tape.intervals import Box
from ..._tape.rows import Array, Rows
from ..._verify.blocks import bound_on_boxes
from ..._verify.least_squares import bound_least_squares
from ..._verify.tolerances import CROSSING
from ..._verify.verdicts import Bounds
from .incumbents import BlockIncumbents, block_values, per_block
from .separation import Separable
from .single import BlockJob, BlockReport, solve_block
from .subdivision import Subdivision, suits_subdivision

_FIRST_WORK, _MORE_WORK = BUDGET / 2, 4  # what a block gets in the first round, and by what factor that grows
_GRACE = 0.2  # seconds after the time limit, for the workers to report
_FIRST_REPORT = 16  # blocks; progress is shown after so many, and then each time their number doubles
_FIRST_PASS = 0.1  # of gap_rel, as a share of each block's own value
_SET_UP_WORK = 5000  # of a block, beside its solves


@dataclass
class Priced:
    """What is known of each block's minimum. It is true at every moment, so an interrupt loses nothing."""

    cost: Array
    box: Box
    best: BlockIncumbents
    bounds: Bounds
    is_final: Array  # more work would not raise the block's bound
    rays: list[Array] = field(default_factory=list)  # moves of the inputs along which a block falls without end

    def value(self) -> float:
        """The cost of the best points, which no bound can exceed."""
        return float(self.cost[0] + self.best.values.sum())

    def gaps(self) -> Array:
        return np.where(
            self.bounds.values == np.inf,
            0.0,
            np.nan_to_num(self.best.values - self.bounds.values, nan=np.inf, posinf=np.inf),
        )


class Pricing:
    def __init__(self, separable: Separable, state: State) -> None:
        self._separable, self._partition, self._state = separable, separable.partition, state
        turn = state.quarter_turn()
        self._quarter_turn = Rows(separable.tape.inputs, turn.row, turn.col, turn.val)
        self._last: Priced | None = None

    def begin(self, cost: Array, box: Box, points: list[Array]) -> Priced:
        """What these points and the ranges show at once. A block that is posed as it last was keeps what it had."""
        partition, every = self._partition, np.arange(self._partition.count)
        self._state.solvers.spend(_SET_UP_WORK * 2 + len(points) * self._state.model.pass_work)
        best = BlockIncumbents(partition)
        for z in points:
            best.offer(z, block_values(partition, cost, box, z))
        stack = partition.copies(every, cost)
        inputs = stack.slots[: stack.tape.inputs]
        bounds = bound_on_boxes(stack, box.lower[inputs], box.upper[inputs]).bounds
        bounds = bounds.raised(every, bound_least_squares(stack, best.x[inputs]))
        if (last := self._last) is not None:
            moved = (last.box.lower != box.lower) | (last.box.upper != box.upper)
            same = (per_block(partition, last.cost != cost) + per_block(partition, moved) == 0).nonzero()[0]
            bounds = bounds.raised(same, last.bounds.take(same))
        self._last = Priced(cost, box, best, bounds, np.zeros(partition.count, dtype=bool))
        return self._last

    def close(self, priced: Priced, allowed: Callable[[], float]) -> Iterator[bool]:
        """Work until the blocks' gaps add up to no more than is `allowed`, or no block can do better.

        Each round gives every open block the same work, so that a hard one does not starve the rest.
        This yields often, and yields True when it is time to take stock.
        """
        separable, state, work = self._separable, self._state, _FIRST_WORK
        in_step = suits_subdivision(self._partition, priced.box)
        # What is allowed follows the best point. Until the blocks have been heard, that may be worth next to nothing.
        relative = _FIRST_PASS * state.options.gap_rel
        while not self._is_closed(priced, allowed()):
            shares = self._shares(priced, allowed())
            is_open = (priced.gaps() > shares) & ~priced.is_final
            if len(blocks := (is_open & in_step).nonzero()[0]):
                search = Subdivision(self._partition, separable.size, priced.cost, priced.best, state.solvers)
                priced.bounds = priced.bounds.raised(blocks, search.run(blocks, priced.box, shares, relative))
                reached = priced.gaps() <= np.maximum(shares, relative * np.abs(priced.best.values)) * (1 + CROSSING)
                in_step[blocks], relative = (reached & (priced.gaps() < np.inf))[blocks], 0.0
            elif is_open.any():
                yield from self._one_by_one(priced, is_open.nonzero()[0], shares, work)
                work *= _MORE_WORK
            else:
                return
            yield True

    @staticmethod
    def _is_closed(priced: Priced, allowed: float) -> bool:
        return bool(priced.gaps().sum() <= allowed or (priced.bounds.values == np.inf).any() or priced.rays)

    def _shares(self, priced: Priced, allowed: float) -> Array:
        """Half is shared equally and half by the blocks' terms. What a block does not need goes to the others."""
        z, gaps = self._partition.tape.evaluate(priced.best.x), priced.gaps()
        terms = np.nan_to_num(per_block(self._partition, np.abs(priced.cost * z)), posinf=0.0)
        weights = 1 + terms / (terms.mean() or 1.0)
        content = gaps <= allowed * weights / weights.sum()
        left = (allowed - gaps[content].sum()) * weights / (weights[~content].sum() or 1.0)
        return np.where(content, gaps, left)

    def _one_by_one(self, priced: Priced, blocks: Array, shares: Array, work: float) -> Iterator[bool]:
        solvers, limit = self._state.solvers, self._state.options.max_nodes
        clock, stop = solvers.clock, None
        in_time = takewhile(lambda _: clock.remaining() > 0, blocks)
        jobs = (self._job(priced, block, float(shares[block]), work) for block in in_time)
        with closing(self._reports(jobs)) as reports:
            for done, (block, report) in enumerate(zip(blocks[:, None], reports, strict=False), 1):
                self._keep(priced, block, report)
                priced.is_final[block] = report.is_final and not priced.gaps()[block[0]] <= shares[block[0]]
                solvers.nodes, solvers.solves = solvers.nodes + report.nodes, solvers.solves + report.solves
                if isinstance(stop := report.stop or stop, KeyboardInterrupt):
                    raise stop
                if clock.remaining() <= 0:
                    continue  # the other workers are about to report too
                solvers.spend(_SET_UP_WORK + report.work)
                if limit is not None and solvers.nodes >= limit and not report.is_final:
                    stop = Stop(OUT_OF_NODES)
                if priced.rays or report.bound == np.inf:
                    return
                yield done & (done - 1) == 0 and done >= _FIRST_REPORT
        clock.check()
        if stop is not None:  # only now, because the other blocks find their points without any nodes
            raise stop

    def _keep(self, priced: Priced, block: Array, report: BlockReport) -> None:
        slots, owner = self._partition.inputs.of(block)
        priced.bounds = priced.bounds.raised(block, Bounds.of([report.bound]))
        if report.x is not None:
            priced.best.offer_copies(block, np.array([report.value]), slots, owner, report.x[1:])
        if report.ray is not None:
            priced.rays.append(np.bincount(slots, report.ray[1:], self._partition.tape.inputs))

    def _reports(self, jobs: Iterator[BlockJob]) -> Generator[BlockReport, None, None]:
        """In order, so that the work that is counted does not depend on the workers."""
        n_jobs = self._state.options.n_jobs
        if joblib.effective_n_jobs(n_jobs) == 1:
            yield from map(solve_block, jobs)
            return
        return_as = "generator" if joblib.parallel.get_active_backend()[0].supports_return_generator else "list"
        clock, wanted = self._state.solvers.clock, True

        def patience() -> float | None:
            """Workers take seconds to start, and cannot be hurried. joblib waits this long for each report anew."""
            return max(clock.remaining(), 0.0) + _GRACE if clock.remaining() < np.inf else None

        calls = map(joblib.delayed(solve_block), takewhile(lambda _: wanted, jobs))
        workers = joblib.Parallel(n_jobs, return_as=return_as, timeout=patience())
        try:
            for report in workers(calls):
                try:
                    if wanted:
                        yield report
                except GeneratorExit:  # to cancel the jobs under way would kill the workers
                    wanted = False
                workers.timeout = patience()
        except (TimeoutError, multiprocessing.TimeoutError):
            if wanted:
                raise Stop(TIME_UP) from None
        except KeyboardInterrupt:
            clock.cancelled.set()  # threads cannot be killed
            raise

    def _job(self, priced: Priced, block: int, gap: float, work: float) -> BlockJob:
        state, stack = self._state, self._partition.copies(np.array([block]), priced.cost)
        tape, options = stack.tape, state.options
        inputs = stack.slots[: tape.inputs]
        lower, upper = priced.box.lower[inputs], priced.box.upper[inputs]
        low, high = (np.isfinite(ends).nonzero()[0][1:] for ends in (lower, upper))
        edges = Rows.stack([Rows.of(low).plus(-lower[low]), Rows.of(high, -1.0).plus(upper[high])]).tidy()
        tape.inequalities = Rows.stack([tape.inequalities, edges])
        turn = self._quarter_turn.take(inputs)
        inside = np.isin(turn.col, inputs)
        turn = Rows(turn.count, turn.row, np.minimum(inputs.searchsorted(turn.col), len(inputs) - 1), turn.val).where(
            inside
        )
        own = replace(
            options,
            method="global",
            safeguard=True,
            starts=1,
            gap_rel=0.0,
            gap_abs=gap,
            max_nodes=None if options.max_nodes is None else max(options.max_nodes - state.solvers.nodes, 0),
            verbose=False,
            callback=None,
            n_jobs=1,
        )
        return BlockJob(
            tape,
            self._separable.size[inputs],
            turn,
            priced.best.x[inputs],
            own,
            work,
            state.table,
            state.solvers.clock,
        )
