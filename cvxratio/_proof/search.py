"""Branch and bound with McCormick's planes, over the ratios, their denominators and the integer variables."""

import numpy as np

from .._local.loop import Local
from .._model.model import Model
from .._model.points import is_out_of_digits, judge
from .._run.monitor import Monitor
from .._scaling.sizes import box_frame
from .._tape.intervals import Box
from .._tape.rows import Array
from .branching import Errors, measure_errors, split
from .perspective import Perspective
from .queue import Node
from .relaxation import Minimum, Relaxation
from .tightening import Tightening, by_reduced_costs
from .tree import Tree
from .units import frame_for, may_divide

# A round of tightening is repeated while it leaves at most this share of the node's gap.
_ROOT_PROGRESS, _NODE_PROGRESS = 0.85, 0.7
_MOST_ROUNDS, _MOST_VAST = 30, 20


class Search(Tree):
    def __init__(self, model: Model, monitor: Monitor, local: Local, divide: bool = True) -> None:
        super().__init__(model, monitor, local)
        frame = frame_for(model, monitor.best)
        self.relaxation = Relaxation(model, frame, monitor.solvers, Perspective.of(model, frame) if divide else None)
        self.root = self.relaxation.whole_box()
        self._spans_boxes = False  # the units follow each box, not the best point
        self.queue.push(Node(self.root, monitor.bound))

    def explore(self, node: Node) -> None:
        """Bound and tighten for as long as that pays, then branch."""
        box, is_root = node.box, self.explored == 1
        if is_root and not self._find_ranges(box):
            return
        last_gap, inherited = np.inf, node.bound
        for round_ in range(_MOST_ROUNDS):
            minimum = self._bound(node)
            z = minimum.z
            if z is not None and node.bound < self.cutoff():
                self._look_around(z, may_descend=round_ == 0 or (is_root and round_ == 2))
            gap = self.cutoff() - node.bound
            if not gap > 0 or self.local.is_unbounded:
                return
            if is_root:
                self.publish(node.bound)
                self.monitor.record("root", self.monitor.best)
            by_reduced_costs(box, minimum, self.cutoff())
            errors = None if z is None else measure_errors(self.relaxation, z)
            pays = round_ == 0 or gap < (_ROOT_PROGRESS if is_root else _NODE_PROGRESS) * last_gap
            if z is None or errors is None or not pays:
                break
            if not self._tighten(box, z, errors, is_root):
                return
            last_gap = gap
        children = [Node(child, node.bound) for child in split(self.relaxation, box, self.root, z, errors)]
        failed = minimum.bound == -np.inf and not minimum.unbounded and node.bound <= inherited
        self.branch(node, children, failed)

    def _bound(self, node: Node) -> Minimum:
        box, goal = node.box, self.relaxation.goal
        if not self.relaxation.propagate(box, self.cutoff(), deep=self.model.has_integers or self._spans_boxes):
            node.bound = np.inf
            return Minimum(np.inf)
        node.bound = max(node.bound, float(box.lower[goal]))
        n = self.model.tape.inputs
        if self.model.tape.integer[1:].all() and (box.lower[:n] == box.upper[:n]).all():
            point = judge(self.model, box.lower)  # a single point needs no relaxation
            self.monitor.offer(point)
            if not is_out_of_digits(self.model, point.z):
                node.bound = point.value if point.feasible else np.inf
        if node.bound >= self.cutoff():
            return Minimum(node.bound)
        relaxation = self._fitted_to(box)
        # Left some room above the cutoff, the solver reports a bound where it would barely find infeasibility.
        relaxation.restrict_to(box, slack=relaxation.size[goal])
        minimum = relaxation.minimise([goal], [1.0], rough=False)
        node.bound = max(node.bound, minimum.bound)
        if minimum.unbounded:
            start = min(self.cutoff(), relaxation.center[goal])
            minimum.z = relaxation.low_point(start - 100 * max(abs(start), relaxation.size[goal]))
        return minimum

    def _fitted_to(self, box: Box) -> Relaxation:
        """Ranges that dwarf the best point, as those of an SINR do, need units of their own."""
        old, model = self.relaxation, self.model
        if not self._spans_boxes:
            slots = np.concatenate([old.products.r, old.products.s])
            reach = np.maximum(-box.lower[slots], box.upper[slots]) / old.size[slots]
            self._spans_boxes = old.perspective is None and self.explored > 1 and bool(_is_vast(reach).any())
        if self._spans_boxes and not old.frame.fits(frame := box_frame(model.tape, box, model.frame)):
            self.relaxation = Relaxation(model, frame, self.monitor.solvers, None)
        return self.relaxation

    def _find_ranges(self, box: Box) -> bool:
        """First ranges: of each denominator, and of each ratio on the side that the model pushes it to."""
        relaxation = self.relaxation
        if not relaxation.propagate(box, self.cutoff(), deep=False):
            return False
        self.publish(float(box.lower[relaxation.goal]))
        tightening = Tightening(relaxation, box, None)
        if not all(map(tightening.slot, [*relaxation.products.s.tolist(), *relaxation.chords.defined.tolist()])):
            return False
        relaxation.restrict_to(box)
        if not all(tightening.quotient(k, thorough=True) for k in range(len(relaxation.products.r))):
            return False
        for z in tightening.points:
            self._look_around(z, may_descend=False)
        return True

    def _tighten(self, box: Box, z: Array, errors: Errors, is_root: bool) -> bool:
        relaxation = self.relaxation
        if not relaxation.propagate(box, self.cutoff(), deep=False):
            return False
        tightening = Tightening(relaxation, box, z)
        if not all(map(tightening.slot, self._vast(box))):
            return False
        order = np.argsort(-errors.product, kind="stable")
        if not is_root:
            order = order[errors.product[order] > 0.01 * errors.product.max(initial=0.0)]
        if errors.floating.sum() > 0.1 * errors.product.sum() and not all(
            map(tightening.slot, relaxation.chords.defined.tolist())
        ):
            return False
        return all(map(tightening.ratio, order.tolist()))

    def _vast(self, box: Box) -> list[int]:
        """Variables with a generous bound. A certificate pays for its rounding errors over their whole range."""
        n = self.model.tape.inputs
        reach = np.abs(np.array([box.lower[:n], box.upper[:n]]) - self.relaxation.center[:n]) / self.relaxation.size[:n]
        return np.flatnonzero(_is_vast(reach).any(axis=0))[:_MOST_VAST].tolist()

    def _look_around(self, z: Array, may_descend: bool) -> None:
        old = self.relaxation
        if self.look_around(old.variables(z), may_descend) and not self._spans_boxes:
            frame = frame_for(self.model, self.monitor.best)
            if not old.frame.fits(frame) and may_divide(self.model, frame):
                self.relaxation = Relaxation(self.model, frame, self.monitor.solvers, old.perspective)


def _is_vast(reach: Array) -> Array:
    return (reach > 1e3) & (reach < np.inf)
