"""Decide how much proof a solve gets."""

from .._local.loop import Local
from .._model.layers import Quadratic
from .._model.model import Model
from .._monitor import Monitor
from . import lifted
from .level import may_have_convex_levels, prove_by_level
from .search import Search

# The work that method="auto" may spend on a proof; see `Solvers` for the unit.
BUDGET = 3e6
_INTEGER_NODES = 2000
_PATIENCE = 2


def prove(model: Model, monitor: Monitor, local: Local, method: str) -> None:
    """Local methods get Dinkelbach's argument, and the search only if they have found no feasible point."""
    solvers, unlimited = monitor.solvers, method == "global"
    work_per_solve = solvers.work / max(solvers.solves, 1)
    by_level = may_have_convex_levels(model)
    if by_level or monitor.proved or method in ("auto", "global"):
        local.look_far()
    if by_level:
        prove_by_level(model, monitor, local, None if unlimited else _INTEGER_NODES)
    if monitor.proved or local.is_unbounded or (method not in ("auto", "global") and monitor.best is not None):
        return
    if not unlimited:
        solvers.budget = solvers.work + BUDGET
        if monitor.best is not None and _root_work(model, work_per_solve) > BUDGET:
            monitor.raise_bound(float(model.box.range_of(model.tape.objective)[0][0]))
            return
    _search(model, monitor, local)


def _search(model: Model, monitor: Monitor, local: Local) -> None:
    """The cheap relaxation goes first. If it is slow, the lifted one gets a try, and takes over if it is far ahead."""
    search, solvers = Search(model, monitor, local), monitor.solvers
    cost = lifted.work_per_node(search)
    search.run(_PATIENCE * cost)
    if search.is_open and monitor.best is not None and solvers.work + 2 * cost < solvers.budget:
        strong = lifted.LiftedSearch(search, model, monitor, local)
        strong.run(0.0)
        if monitor.value - strong.bound < 0.3 * (monitor.value - search.bound):
            strong.run()
    search.run()


def _root_work(model: Model, work_per_solve: float) -> float:
    """A low estimate: two rounds of tightening, on a relaxation that needs a cone for each quadratic form."""
    count = len(model.nonconvex)
    entries = sum(
        matrix.size for layer in model.tape.layers if isinstance(layer, Quadratic) for matrix, _ in layer.data
    )
    return 8 * count * (work_per_solve + 20 * count + entries)
