"""Branch and bound over the ratios, their denominators, the arguments of nonconvex atoms, and the integers."""

from collections.abc import Generator
from typing import Self

import numpy as np

from ..._convex.solver import SOLVE_WORK
from ..._model.model import STEP_PASSES, Model
from ..._model.points import evaluate
from ..._presolve.monotonicity import without_envelope
from ..._run.options import Options
from ..._run.task import Finding, Findings, Progress, State, Task
from ..._scaling.sizes import box_scaling
from ..._settings import MOST_ROUNDS
from ..._tape.intervals import Box
from ..._tape.layers import Quadratic
from ..._tape.rows import Array, Rows
from ..._verify.bounds import bound_at_point, bound_on_box
from ..branch_and_bound import BoxNode, BranchAndBound
from ..scaling import may_divide, scaling_for
from .branching import split
from .parts import Error, Quotient
from .perspective import Perspective
from .relaxation import Minimum, Relaxation
from .tightening import Tightening, by_reduced_costs

# A round of tightening is repeated while it leaves at most this share of the node's gap.
_ROOT_PROGRESS, _NODE_PROGRESS = 0.85, 0.7
_PLUNGE = 100  # an unbounded relaxation is asked for a point this many times lower than the cutoff
_MINOR_ERROR = 0.01  # beside the largest, it is not worth a solve
_ROOT_SOLVES = 8  # for each ratio, and each argument of a nonconvex atom
_TERM_WORK = 10  # of a solve


class SpatialSearch(Task):
    name, proves, phase = "spatial search", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        return cls() if model.why_unprovable is None else None

    def delay(self, state: State) -> float:
        """A low estimate of the root: two rounds of tightening, with a cone for each quadratic form."""
        if _is_pointless(state):
            return np.inf
        model, layers = state.model, state.model.tape.layers
        count = len(model.nonconvex_ratios) + sum(int(model.nonconvex_atoms[it.out][it.group].sum()) for it in layers)
        entries = sum(matrix.size for layer in layers if isinstance(layer, Quadratic) for matrix, _ in layer.data)
        per_solve = state.solvers.mean_work()
        if model.nonconvex_atoms.any():  # the local method may have needed no solve
            per_solve = SOLVE_WORK + _TERM_WORK * model.tape.count_terms()
        return _ROOT_SOLVES * count * (per_solve + 2 * _TERM_WORK * count + entries)

    def steps(self, state: State) -> Findings:
        search = state.shared(Search)
        for finding in search.run():
            yield finding
            if finding is None and _is_pointless(state):
                return
        if search.relaxation.perspective is not None and not state.claim:
            yield from Search(state, divide=False).run()  # the solvers gave out; other coordinates may suit them


def _is_pointless(state: State) -> bool:
    """If a term has no envelope, the search can only look for a first point."""
    has_no_envelope = len(without_envelope(state.model.tape, state.model.nonconvex_atoms)) > 0
    return state.why_unprovable is not None or (has_no_envelope and state.best is not None)


class Search(BranchAndBound[BoxNode]):
    def __init__(self, state: State, divide: bool = True) -> None:
        model, scaling = state.model, scaling_for(state.model, state.best)
        self.relaxation = Relaxation(model, scaling, state.solvers, Perspective.of(model, scaling) if divide else None)
        self.root = self.relaxation.whole_box()
        self._spans_boxes = False  # the units follow each box, not the best point
        self._is_deep = bool(model.nonconvex_atoms.any())  # one argument's range then bears on the others'
        super().__init__(state, BoxNode(self.root, state.bound))

    def explore(self, node: BoxNode) -> Generator[Finding, None, list[BoxNode]]:
        """Bound and tighten for as long as that pays, then branch."""
        box, is_root, inherited = node.box, self.explored == 1, node.bound
        if is_root and not (yield from self._find_ranges(node)):
            return self._close(node)
        last_gap = np.inf
        for round_ in range(MOST_ROUNDS):
            minimum = yield from self._bound(node)
            z, errors = minimum.z, None
            if z is not None and node.bound < self.cutoff():
                yield from self._look_around(z, may_descend=round_ == 0 or (is_root and round_ == 2))
            gap = self.cutoff() - node.bound
            if not gap > 0 or self.state.unbounded:
                return []
            if is_root:
                yield self.bound
                yield Progress("root")
            by_reduced_costs(box, minimum, self.cutoff())
            if z is None:
                break
            errors = self.relaxation.errors(z, box, self.root)
            if round_ and not gap < (_ROOT_PROGRESS if is_root else _NODE_PROGRESS) * last_gap:
                break
            if not (yield from self._tighten(box, z, errors, is_root)):
                return self._close(node)
            last_gap = gap
        has_failed = minimum.bound == -np.inf and not minimum.unbounded and node.bound <= inherited
        return node.children(split(self.relaxation, box, z, errors), has_failed)

    def _close(self, node: BoxNode) -> list[BoxNode]:
        """Tightening has left nothing of the box. The verifier must see that too."""
        self._bound_by_ranges(node)
        return []

    def _bound_by_ranges(self, node: BoxNode) -> None:
        node.bound = max(node.bound, bound_on_box(node.box, Rows.of(np.array([self.relaxation.goal]))))

    def _bound(self, node: BoxNode) -> Generator[Finding, None, Minimum]:
        self.state.solvers.spend(STEP_PASSES * self.model.pass_work)
        box, goal, tape = node.box, self.relaxation.goal, self.model.tape
        self.relaxation.propagate(box, self.cutoff(), self._is_deep or self.model.has_integers or self._spans_boxes)
        self._bound_by_ranges(node)
        if tape.integer[1:].all() and (box.lower == box.upper)[: tape.inputs].all():
            yield evaluate(self.model, box.lower)  # a single point needs no relaxation
            node.bound = max(node.bound, bound_at_point(tape, box.lower))
        if node.bound >= self.cutoff():
            return Minimum(node.bound)
        relaxation = self._fitted_to(box)
        # Left some room above the cutoff, the solver reports a bound where it would barely find infeasibility.
        relaxation.restrict_to(box, slack=relaxation.size[goal])
        minimum = relaxation.minimise([goal], [1.0], rough=False)
        node.bound = max(node.bound, minimum.bound)
        if minimum.unbounded:
            start = min(self.cutoff(), relaxation.center[goal])
            minimum.z = relaxation.low_point(start - _PLUNGE * max(abs(start), relaxation.size[goal]))
        return minimum

    def _fitted_to(self, box: Box) -> Relaxation:
        """Ranges that dwarf the best point, as those of an SINR do, need units of their own."""
        old, model = self.relaxation, self.model
        if not self._spans_boxes:
            self._spans_boxes = old.perspective is None and self.explored > 1 and old.has_vast_ratios(box)
        if self._spans_boxes and not old.scaling.fits(scaling := box_scaling(model.tape, box, model.scaling)):
            self.relaxation = Relaxation(model, scaling, self.state.solvers, None)
        return self.relaxation

    def _find_ranges(self, node: BoxNode) -> Generator[Finding, None, bool]:
        """First ranges: of each argument, and of each ratio on the side that the model pushes it to."""
        relaxation, box = self.relaxation, node.box
        if not relaxation.propagate(box, self.cutoff(), self._is_deep):
            return False
        self._bound_by_ranges(node)
        yield self.bound
        tightening = Tightening(relaxation, box, None)
        for slot in relaxation.arguments.tolist():
            if not tightening.slot(slot):
                return False
            yield None
        relaxation.restrict_to(box)
        for quotient in relaxation.quotients:
            if not tightening.quotient(quotient, thorough=True):
                return False
            yield None
        for z in tightening.points:
            yield from self._look_around(z, may_descend=False)
        return True

    def _tighten(self, box: Box, z: Array, errors: list[Error], is_root: bool) -> Generator[Finding, None, bool]:
        if not self.relaxation.propagate(box, self.cutoff(), self._is_deep):
            return False
        tightening = Tightening(self.relaxation, box, z)
        minor = _MINOR_ERROR * max((error.size for error in errors), default=0.0)
        for error in errors:
            # The root's range of a ratio serves the whole tree, even if the ratio is exact at this point.
            if error.size > minor or (is_root and any(isinstance(it, Quotient) for it in error.tighten)):
                if not all(map(tightening.shrink, error.tighten)):
                    return False
                yield None
        return True

    def _look_around(self, z: Array, may_descend: bool) -> Findings:
        old, has_improved = self.relaxation, False
        for k, x in enumerate([*old.suggestions(z), old.variables(z)]):
            has_improved |= yield from self.look_around(x, may_descend and not k)
        if has_improved and not self._spans_boxes:
            scaling = scaling_for(self.model, self.state.best)
            if not old.scaling.fits(scaling) and may_divide(self.model, scaling):
                self.relaxation = Relaxation(self.model, scaling, self.state.solvers, old.perspective)
