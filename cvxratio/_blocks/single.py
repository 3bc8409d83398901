"""Solve one block as a model of its own, perhaps in another process."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from .._convex.clock import Clock, Stop
from .._convex.solver import OutOfWork, Solvers
from .._local.loop import Local
from .._rules.checker import check
from .._rules.phases import free_phases
from .._rules.signs import Empty
from .._run.blas import one_blas_thread
from .._run.monitor import Monitor
from .._run.options import Options
from .._scaling.sizes import scaling_around
from .._tape.rows import Array, Rows
from .._tape.tape import Tape
from .._verify.verdicts import Bound

Prover = Callable[[Local, Rows], None]


@dataclass
class Task:
    tape: Tape
    size: Array
    quarter_turn: Rows
    start: Array
    options: Options  # with the block's own gap and limit on nodes
    work: float
    prover: Prover
    clock: Clock  # that of the whole solve


@dataclass
class Report:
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
def solve_block(task: Task) -> Report:
    options, n = task.options, task.tape.inputs
    solvers = Solvers(options.solver, options.solver_options, task.clock, budget=task.work)
    monitor, is_final = Monitor(options, solvers, 1.0), False
    local, stop = None, None
    try:
        task.clock.check()
        # The signs were found for the whole model. Where a block alone could leave them, they are its domain.
        checked = check(None, task.tape, solvers, disguises=True, signs=False)
        monitor.model = model = replace(checked.model, scaling=scaling_around(task.tape, task.size))
        if model.beyond is not None:
            model.beyond.phases = lambda: free_phases(task.tape, task.quarter_turn, model.bent)
        monitor.raise_bound(checked.bound)
        try:
            if not monitor.claim:
                (local := Local(model, monitor)).solve(task.start)
            if local is not None and not monitor.claim:
                task.prover(local, task.quarter_turn)
        except Empty as empty:
            monitor.raise_bound(empty.bound)
        except cp.SolverError:
            pass  # the block has no bound, and so nor has the model
        is_final = True
    except OutOfWork:
        pass
    except (Stop, KeyboardInterrupt) as error:
        stop = error
        if local is not None:
            local.salvage()
    x = None if monitor.best is None else monitor.best.z[:n]
    ray = None if monitor.unbounded is None else monitor.unbounded.direction
    return Report(monitor.bound, x, monitor.value, ray, is_final, solvers.work, solvers.solves, monitor.nodes, stop)
