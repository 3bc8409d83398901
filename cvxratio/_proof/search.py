"""Branch and bound over the ratios, their denominators, the arguments of bent atoms, and the integer variables."""

import numpy as np

from .._local.loop import Local
from .._model.model import Model
from .._model.points import evaluate
from .._run.monitor import Monitor
from .._scaling.sizes import box_scaling
from .._tape.intervals import Box
from .._tape.rows import Array, Rows
from .._verify.bounds import bound_at_point, bound_on_box
from .._verify.verdicts import Bound
from .branching import Errors, measure_errors, split
from .perspective import Perspective
from .queue import Node
from .relaxation import Minimum, Relaxation
from .scaling import may_divide, scaling_for
from .tightening import Tightening, by_reduced_costs
from .tree import Tree

# A round of tightening is repeated while it leaves at most this share of the node's gap.
_ROOT_PROGRESS, _NODE_PROGRESS = 0.85, 0.7
_MOST_ROUNDS = 30
_VAST = 1e3  # sizes
_PLUNGE = 100  # an unbounded relaxation is asked for a point this many times lower than the cutoff
_MINOR_ERROR, _MINOR_FLOATING = 0.01, 0.1  # beside the largest error, these are not worth a solve


class Search(Tree):
    def __init__(self, model: Model, monitor: Monitor, local: Local, divide: bool = True) -> None:
        super().__init__(model, monitor, local)
        scaling = scaling_for(model, monitor.best)
        self.relaxation = Relaxation(
            model, scaling, monitor.solvers, Perspective.of(model, scaling) if divide else None
        )
        self.root = self.relaxation.whole_box()
        self._spans_boxes = False  # the units follow each box, not the best point
        self._is_deep = bool(model.bent.any())  # one argument's range then bears on the others'
        self.queue.push(Node(self.root, monitor.bound))

    def explore(self, node: Node) -> list[Node]:
        """Bound and tighten for as long as that pays, then branch."""
        box, is_root = node.box, self.explored == 1
        if is_root and not self._find_ranges(box):
            return self._close(node)
        last_gap, inherited = np.inf, node.bound
        for round_ in range(_MOST_ROUNDS):
            minimum = self._bound(node)
            z = minimum.z
            if z is not None and node.bound < self.cutoff():
                self._look_around(z, may_descend=round_ == 0 or (is_root and round_ == 2))
            gap = self.cutoff() - node.bound
            if not gap > 0 or self.monitor.unbounded:
                return []
            if is_root:
                self.publish(node.bound)
                self.monitor.record("root")
            by_reduced_costs(box, minimum, self.cutoff())
            errors = None if z is None else measure_errors(self.relaxation, z, box, self.root)
            pays = round_ == 0 or gap < (_ROOT_PROGRESS if is_root else _NODE_PROGRESS) * last_gap
            if z is None or errors is None or not pays:
                break
            if not self._tighten(box, z, errors, is_root):
                return self._close(node)
            last_gap = gap
        failed = minimum.bound == -np.inf and not minimum.unbounded and node.bound <= inherited
        return self.children(node, split(self.relaxation, box, self.root, z, errors), failed)

    def _close(self, node: Node) -> list[Node]:
        """Tightening has left nothing of the box. The verifier must see that too."""
        node.bound = max(node.bound, self._box_bound(node.box))
        return []

    def _box_bound(self, box: Box) -> Bound:
        return bound_on_box(box, Rows.of(np.array([self.relaxation.goal])))

    def _bound(self, node: Node) -> Minimum:
        box, goal = node.box, self.relaxation.goal
        self.relaxation.propagate(
            box, self.cutoff(), deep=self._is_deep or self.model.has_integers or self._spans_boxes
        )
        node.bound = max(node.bound, self._box_bound(box))
        n = self.model.tape.inputs
        if self.model.tape.integer[1:].all() and (box.lower[:n] == box.upper[:n]).all():
            self.local.offer(evaluate(self.model, box.lower))  # a single point needs no relaxation
            node.bound = max(node.bound, bound_at_point(self.model.tape, box.lower))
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
            slots = np.concatenate([old.products.r, old.products.s])
            distance = np.maximum(-box.lower[slots], box.upper[slots]) / old.size[slots]
            vast = bool(((distance > _VAST) & (distance < np.inf)).any())
            self._spans_boxes = old.perspective is None and self.explored > 1 and vast
        if self._spans_boxes and not old.scaling.fits(scaling := box_scaling(model.tape, box, model.scaling)):
            self.relaxation = Relaxation(model, scaling, self.monitor.solvers, None)
        return self.relaxation

    def _find_ranges(self, box: Box) -> bool:
        """First ranges: of each denominator, and of each ratio on the side that the model pushes it to."""
        relaxation = self.relaxation
        if not relaxation.propagate(box, self.cutoff(), self._is_deep):
            return False
        self.publish(self._box_bound(box))
        tightening = Tightening(relaxation, box, None)
        slots = np.concatenate([relaxation.envelopes.arguments, relaxation.products.s, relaxation.chords.defined])
        if not all(map(tightening.slot, slots.tolist())):
            return False
        relaxation.restrict_to(box)
        if not all(tightening.quotient(k, thorough=True) for k in range(len(relaxation.products.r))):
            return False
        for z in tightening.points:
            self._look_around(z, may_descend=False)
        return True

    def _tighten(self, box: Box, z: Array, errors: Errors, is_root: bool) -> bool:
        relaxation = self.relaxation
        if not relaxation.propagate(box, self.cutoff(), self._is_deep):
            return False
        tightening = Tightening(relaxation, box, z)
        minor = _MINOR_ERROR * errors.largest()
        order, bent = _above(errors.product, -np.inf if is_root else minor), _above(errors.bent, minor)
        if not all(tightening.argument(slot) for slot in relaxation.envelopes.arguments[bent].tolist()):
            return False
        if errors.floating.sum() > _MINOR_FLOATING * errors.product.sum() and not all(
            map(tightening.slot, relaxation.chords.defined.tolist())
        ):
            return False
        return all(map(tightening.ratio, order.tolist()))

    def _look_around(self, z: Array, may_descend: bool) -> None:
        old = self.relaxation
        points = [x for x in (old.moments.rank_one(z), old.variables(z)) if x is not None]
        improved = [self.look_around(x, may_descend and x is points[0]) for x in points]
        if any(improved) and not self._spans_boxes:
            scaling = scaling_for(self.model, self.monitor.best)
            if not old.scaling.fits(scaling) and may_divide(self.model, scaling):
                self.relaxation = Relaxation(self.model, scaling, self.monitor.solvers, old.perspective)


def _above(errors: Array, floor: float) -> Array:
    """The positions of the errors above a floor, the largest first."""
    return np.argsort(-errors, kind="stable")[: (errors > floor).sum()]
