"""Decide how much proof a solve gets."""

from collections.abc import Callable

import numpy as np

from .._convex.clock import OUT_OF_NODES, Stop
from .._convex.solver import OutOfWork
from .._local.loop import Local
from .._model.model import Model
from .._rules.levels import may_have_convex_levels
from .._rules.pressure import without_envelope
from .._run.monitor import Monitor
from .._tape.layers import Quadratic
from .._verify.bounds import bound_on_box
from .._verify.verdicts import Feasible
from . import lifted
from .fits import prove_least_squares
from .level import prove_by_level
from .search import Search
from .spectral import prove_by_eigenvalues
from .tree import Tree

# The work that method="auto" may spend on a proof; see `Solvers` for the unit.
BUDGET = 3e6
_FIRST_SEARCH, _STARTS = 0.1 * BUDGET, 0.4 * BUDGET  # beyond the rule
_INTEGER_NODES = {False: 2000, True: 200_000}  # for each mixed-integer solve, by whether the method is "global"
_WIDE = 0.1  # a relative gap
_OUT_OF_REACH, _MANY_RATIOS = 5.0, 12  # with so many ratios, "auto" does not close such a relative gap
_PATIENCE = 2  # the cheap relaxation first gets the work of so many lifted nodes
_FAR_AHEAD = 0.3  # the lifted one races if it leaves this share of the other's gap
_TURN, _LEAST_SHARE = 0.3, 0.12  # of a tree's own work so far, and of all the work
_ROOT_SOLVES, _WORK_PER_RATIO = 8, 20  # for each ratio, and each argument of a bent atom
_WORK_PER_CALL, _WORK_PER_TERM = 500, 10


def prove(model: Model, monitor: Monitor, local: Local) -> None:
    """Local methods get the proofs that need no search, and the search only if they have found no feasible point.

    Raises `OutOfWork` if the search needs more than the method allows.
    """
    try:
        _prove(model, monitor, local)
    except OutOfWork:
        _heed_max_nodes(monitor)
        raise
    _heed_max_nodes(monitor)


def _heed_max_nodes(monitor: Monitor) -> None:
    """If that limit cut a mixed-integer search short, it is the reason why there is no proof."""
    if monitor.solvers.hit_max_nodes and not monitor.claim:
        raise Stop(OUT_OF_NODES)


def _prove(model: Model, monitor: Monitor, local: Local) -> None:
    solvers, options = monitor.solvers, monitor.options
    unlimited, searches = options.method == "global", options.method in ("auto", "global")
    work_per_solve = solvers.usual_work or solvers.mean_work()
    if monitor.obstacle is None:
        _without_search(model, monitor, local, searches)
    if monitor.claim or (not searches and monitor.best is not None):
        return
    end = solvers.work + BUDGET
    root_work = _root_work(model, work_per_solve)
    hopeless = monitor.obstacle is not None or len(without_envelope(model.tape, model.bent)) > 0
    if model.beyond is not None and (hopeless or root_work > _FIRST_SEARCH):
        _try_starts(model, monitor, local, BUDGET if hopeless or root_work > BUDGET else _STARTS, monitor.best)
    if monitor.claim or monitor.obstacle is not None:
        return
    if not unlimited:
        solvers.budget = max(end, solvers.work + BUDGET * (monitor.best is None))
    if monitor.best is not None and (hopeless or (not unlimited and root_work > BUDGET)):
        monitor.raise_bound(bound_on_box(model.box, model.tape.objective))
        raise OutOfWork
    neighbours = _Neighbours(local, end)
    try:
        _search(model, monitor, local, neighbours.between_nodes)
    except OutOfWork:
        neighbours.try_once()
        raise


class _Neighbours:
    """When a proof is out of reach, the work goes to better points. "global" gets them as soon as "auto" would."""

    def __init__(self, local: Local, due: float) -> None:
        self._local, self._due, self._tried = local, due, False

    def between_nodes(self) -> None:
        monitor, has_many_ratios = self._local.monitor, len(self._local.model.nonconvex) >= _MANY_RATIOS
        out_of_reach = has_many_ratios and _OUT_OF_REACH * abs(monitor.value) < monitor.value - monitor.bound < np.inf
        if out_of_reach and monitor.options.method == "auto":
            raise OutOfWork
        if out_of_reach or monitor.solvers.work > self._due:
            self.try_once()

    def try_once(self) -> None:
        monitor = self._local.monitor
        searches = monitor.options.method in ("auto", "global")
        if searches and not self._tried and monitor.best is not None and has_wide_gap(monitor):
            self._tried = True
            with monitor.solvers.limited_to(np.inf):
                self._local.try_neighbours(_STARTS)


def has_wide_gap(monitor: Monitor) -> bool:
    return not monitor.value - monitor.bound < _WIDE * abs(monitor.value)


def _without_search(model: Model, monitor: Monitor, local: Local, searches: bool) -> None:
    nodes = _INTEGER_NODES[monitor.options.method == "global"]
    if searches:
        prove_least_squares(model, monitor)
        if monitor.claim:
            return
    prove_by_eigenvalues(model, monitor, local)
    if by_level := may_have_convex_levels(model):
        prove_by_level(model, monitor, local, nodes)
    if not monitor.claim and (by_level or searches):
        best = monitor.best
        local.look_far()
        if by_level and monitor.best is not best:
            prove_by_level(model, monitor, local, nodes)


def _try_starts(model: Model, monitor: Monitor, local: Local, work: float, tried: Feasible | None) -> None:
    """`tried` is the point that eigenvalues have failed to prove."""
    local.try_starts(work)
    if monitor.best is not tried and monitor.obstacle is None:
        prove_by_eigenvalues(model, monitor, local)


def _search(model: Model, monitor: Monitor, local: Local, between_nodes: Callable[[], None]) -> None:
    """The cheap relaxation goes first. If it is slow and the lifted one is far ahead, the two race."""
    search, solvers = Search(model, monitor, local), monitor.solvers
    search.between_nodes = between_nodes
    if model.beyond is not None:  # such models have many basins, so a search that drags gives way to more starts
        tried = monitor.best
        search.run(_FIRST_SEARCH)
        if not monitor.claim:
            _try_starts(model, monitor, local, _STARTS, tried)
    cost = lifted.work_per_node(search)
    search.run(_PATIENCE * cost)
    if search.is_open and monitor.best is not None and solvers.work + 2 * cost < solvers.budget:
        strong = lifted.LiftedSearch(search, model, monitor, local)
        strong.between_nodes = between_nodes
        strong.run(0.0)
        if strong.gap < _FAR_AHEAD * search.gap:
            _race([strong, search], 3 * cost)
    search.run()
    if search.relaxation.perspective is not None and not monitor.claim:
        Search(model, monitor, local, divide=False).run()  # the solvers gave out; other coordinates may suit them


def _race(trees: list[Tree], least_turn: float) -> None:
    """Each turn goes to the tree that would finish first at its latest pace, but no tree is starved."""
    needed = dict.fromkeys(trees, 0.0)
    while all(tree.is_open for tree in trees):
        tree = min(trees, key=lambda tree: tree.work)
        if tree.work > _LEAST_SHARE * sum(each.work for each in trees):
            tree = min(trees, key=needed.__getitem__)
        gap, work = tree.gap, tree.work
        tree.run(max(_TURN * work, least_turn))
        pace = np.log(gap / tree.gap) / (tree.work - work + 1)
        needed[tree] = np.log(tree.gap / tree.monitor.tolerance) / pace if pace > 0 else np.inf


def _root_work(model: Model, work_per_solve: float) -> float:
    """A low estimate: two rounds of tightening, on a relaxation that needs a cone for each quadratic form."""
    count = len(model.nonconvex) + sum(int(model.bent[layer.out][layer.group].sum()) for layer in model.tape.layers)
    entries = sum(
        matrix.size for layer in model.tape.layers if isinstance(layer, Quadratic) for matrix, _ in layer.data
    )
    if model.bent.any():  # the local method may have needed no solve
        work_per_solve = _WORK_PER_CALL + _WORK_PER_TERM * model.tape.count_terms()
    return _ROOT_SOLVES * count * (work_per_solve + _WORK_PER_RATIO * count + entries)
