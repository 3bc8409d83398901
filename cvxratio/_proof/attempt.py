"""Decide how much proof a solve gets."""

import numpy as np

from .._local.loop import Local
from .._model.model import Model
from .._run.monitor import Monitor
from .._tape.layers import Quadratic
from . import lifted
from .level import may_have_convex_levels, prove_by_level
from .search import Search
from .tree import Tree
from .units import frame_for, is_beyond_proof

# The work that method="auto" may spend on a proof; see `Solvers` for the unit.
BUDGET = 3e6
_INTEGER_NODES = 2000
_PATIENCE = 2
_LEAST_SHARE = 0.12


def prove(model: Model, monitor: Monitor, local: Local, method: str) -> None:
    """Local methods get Dinkelbach's argument, and the search only if they have found no feasible point."""
    solvers, unlimited = monitor.solvers, method == "global"
    if not model.tape.provable:
        return
    work_per_solve = solvers.work / max(solvers.solves, 1)
    by_level = may_have_convex_levels(model)
    if by_level or monitor.proved or method in ("auto", "global"):
        local.look_far()
    if by_level:
        nodes = _INTEGER_NODES * (100 if unlimited else 1)
        prove_by_level(model, monitor, local, min(nodes, monitor.options.max_nodes or nodes))
    if monitor.proved or local.is_unbounded or (method not in ("auto", "global") and monitor.best is not None):
        return
    if is_beyond_proof(model, frame_for(model, monitor.best)):
        return
    if not unlimited:
        solvers.budget = solvers.work + BUDGET
        if monitor.best is not None and _root_work(model, work_per_solve) > BUDGET:
            monitor.raise_bound(float(model.box.range_of(model.tape.objective)[0][0]))
            return
    _search(model, monitor, local)


def _search(model: Model, monitor: Monitor, local: Local) -> None:
    """The cheap relaxation goes first. If it is slow and the lifted one is far ahead, the two race."""
    search, solvers = Search(model, monitor, local), monitor.solvers
    cost = lifted.work_per_node(search)
    search.run(_PATIENCE * cost)
    if search.is_open and monitor.best is not None and solvers.work + 2 * cost < solvers.budget:
        strong = lifted.LiftedSearch(search, model, monitor, local)
        strong.run(0.0)
        if strong.gap < 0.3 * search.gap:
            _race([strong, search], 3 * cost)
    search.run()
    if search.relaxation.perspective is not None and not monitor.proved and monitor.bound < np.inf:
        Search(model, monitor, local, divide=False).run()  # the solvers gave out; other coordinates may suit them


def _race(trees: list[Tree], least_turn: float) -> None:
    """Each turn goes to the tree that would finish first at its latest pace, but no tree is starved."""
    needed = dict.fromkeys(trees, 0.0)
    while all(tree.is_open for tree in trees):
        tree = min(trees, key=lambda tree: tree.work)
        if tree.work > _LEAST_SHARE * sum(each.work for each in trees):
            tree = min(trees, key=needed.__getitem__)
        gap, work = tree.gap, tree.work
        tree.run(max(0.3 * work, least_turn))
        pace = np.log(gap / tree.gap) / (tree.work - work + 1)
        needed[tree] = np.log(tree.gap / tree.monitor.tolerance) / pace if pace > 0 else np.inf


def _root_work(model: Model, work_per_solve: float) -> float:
    """A low estimate: two rounds of tightening, on a relaxation that needs a cone for each quadratic form."""
    count = len(model.nonconvex)
    entries = sum(
        matrix.size for layer in model.tape.layers if isinstance(layer, Quadratic) for matrix, _ in layer.data
    )
    return 8 * count * (work_per_solve + 20 * count + entries)
