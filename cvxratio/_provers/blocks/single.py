"""Solve one block as a model of its own, perhaps in another process."""

from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from ..._convex.clock import Clock, Stop
from ..._convex.solver import OutOfWork, Solvers
from ..._presolve.checker import check
from ..._presolve.phases import free_phases
from ..._run.blas import one_blas_thread
from ..._run.options import Options
from ..._run.record import Record
from ..._run.scheduler import Scheduler
from ..._run.task import Entry, State
from ..._scaling.sizes import scaling_around
from ..._tape.rows import Array, Rows
from ..._tape.tape import Tape
from ..._verify.verdicts import Bound


@dataclass
class BlockJob:
    tape: Tape
    size: Array
    quarter_turn: Rows
    start: Array
    options: Options  # with the block's own gap and limit on nodes
    work: float
    table: tuple[Entry, ...]
    clock: Clock  # that of the whole solve


@dataclass
class BlockReport:
    bound: Bound
    x: Array | None
    value: float
    ray: Array | None
    is_final: bool  # more work would not help
    work: float
    solves: int
    nodes: int
    stop: BaseException | None = None  # the limit or the Ctrl-C that ended it, and so ends the whole solve


@one_blas_thread()
@np.errstate(all="ignore")
def solve_block(job: BlockJob) -> BlockReport:
    options, n = job.options, job.tape.inputs
    solvers = Solvers(options.solver, options.solver_options, job.clock, budget=job.work, max_nodes=options.max_nodes)
    record, is_final, stop = Record(options, solvers, 1.0), False, None
    try:
        job.clock.check()
        with suppress(cp.SolverError):  # the block has no bound then, and so nor has the model
            _solve(job, record)
        is_final = True
    except OutOfWork:
        pass
    except (Stop, KeyboardInterrupt) as error:
        stop = error
    state = record.state
    x = None if state.best is None else state.best.z[:n]
    ray = None if state.unbounded is None else state.unbounded.direction
    return BlockReport(state.bound, x, state.value, ray, is_final, solvers.work, solvers.solves, solvers.nodes, stop)


def _solve(job: BlockJob, record: Record) -> None:
    """By the same table as the whole. So a block may fall apart in its turn, as a cell does into its users."""
    # The signs were found for the whole model. Where a block alone could leave them, they are its domain.
    checked = check(None, job.tape, record.solvers, disguises=True, signs=False)
    model = replace(checked.model, scaling=scaling_around(job.tape, job.size))
    if model.nonconvexity is not None:
        model.nonconvexity.phases = lambda: free_phases(job.tape, job.quarter_turn, model.nonconvex_atoms)
    state = State(
        model=model,
        options=job.options,
        solvers=record.solvers,
        table=job.table,
        start=job.start,
        quarter_turn=lambda: job.quarter_turn,
    )
    record.begin(state)
    record.raise_bound(checked.bound)
    if not state.claim:
        Scheduler(record, state).run()
