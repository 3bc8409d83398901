"""Branch and bound over the ratios, their denominators and the integer variables."""

import numpy as np

from .._clock import Stop
from .._local.loop import Local
from .._model.intervals import Box
from .._model.model import Model
from .._model.points import judge
from .._model.rows import Array
from .._model.sizes import Frame, point_frame
from .._monitor import Monitor
from .branching import Errors, measure_errors, split
from .queue import Node, Queue
from .relaxation import Minimum, Relaxation
from .tightening import Tightening, by_reduced_costs

_ROOT_ROUNDS = 30
_MOST_FAILURES = 5
import os
_T = eval(os.environ.get("TUNE", "{}"))


class Search:
    """Whatever is discarded has no point below the cutoff, which lies just within the gap of the best value."""

    def __init__(self, model: Model, monitor: Monitor, local: Local) -> None:
        self.model, self.monitor, self.local = model, monitor, local
        self.relaxation = Relaxation(model, self._frame(), monitor.solvers)
        self.queue = Queue()
        self._root = self.relaxation.whole_box()
        self._discarded = np.inf  # the lowest cutoff used so far
        self._abandoned = np.inf  # the lowest bound of a box that could not be split
        self._next_descent = 1

    def run(self) -> None:
        """Ends with the gap closed, or with the best bound that the solvers' accuracy allows."""
        monitor, queue = self.monitor, self.queue
        queue.push(Node(self._root, max(monitor.bound, -np.inf)))
        while queue and not monitor.proved and not self.local.is_unbounded and queue.lowest_bound() < self._abandoned:
            node = queue.pop()
            if node.bound < self._cutoff():
                if monitor.options.max_nodes is not None and monitor.nodes >= monitor.options.max_nodes:
                    raise Stop("max_nodes was reached")
                monitor.nodes += 1
                before = monitor.value
                self._explore(node)
                self._publish(np.inf)
                if monitor.value < before or monitor.nodes % min(10 ** (len(str(monitor.nodes)) - 1), 100) == 0:
                    monitor.record("search", monitor.best)
            self._publish(np.inf)
        if not monitor.history or monitor.history[-1].bound != monitor.reported_bound():
            monitor.record("search", monitor.best)

    def _cutoff(self) -> float:
        self._discarded = min(self._discarded, self.monitor.value - 0.95 * self.monitor.tolerance)
        return self._discarded

    def _publish(self, current: float) -> None:
        self.monitor.raise_bound(min(current, self._discarded, self._abandoned, self.queue.lowest_bound()))

    def _frame(self) -> Frame:
        best, model = self.monitor.best, self.model
        return model.frame if best is None else point_frame(model.tape, model.frame, best.z, floor=1e-2)

    def _explore(self, node: Node) -> None:
        """Bound and tighten for as long as that pays, then branch."""
        box, is_root = node.box, self.monitor.nodes == 1
        deep = is_root or self.model.has_integers
        if is_root and not self._find_ranges(node):
            return
        last_gap, rounds = np.inf, 0
        while True:
            minimum = self._bound(node, deep)
            if node.bound >= self._cutoff():
                return
            z = minimum.z
            errors = None if z is None else measure_errors(self.relaxation, z)
            if z is not None:
                self._look_around(z, descend=rounds == 0 or is_root and rounds == 2)
            if is_root:
                self._publish(node.bound)
                self.monitor.record("root", self.monitor.best)
            gap, rounds = self._cutoff() - node.bound, rounds + 1
            if gap <= 0 or self.local.is_unbounded:
                self._publish(node.bound)
                return
            by_reduced_costs(box, minimum, self._cutoff())
            pays = gap < (_T.get("rp", 0.9) if is_root else _T.get("np", 0.5)) * last_gap or rounds == 1
            if z is None or errors is None or not pays or rounds > _ROOT_ROUNDS:
                break
            if not self._tighten(box, z, errors, is_root):
                return
            last_gap = gap
        if is_root:
            self._root = box.copy()
        failures = 0 if minimum.bound > -np.inf or minimum.unbounded else node.failures + 1
        children = split(self.relaxation, box, self._root, z, errors) if failures < _MOST_FAILURES else []
        for child in children:
            self.queue.push(Node(child, node.bound, failures))
        if not children:
            self._abandoned = min(self._abandoned, node.bound)

    def _bound(self, node: Node, deep: bool) -> Minimum:
        relaxation, box = self.relaxation, node.box
        goal = relaxation.goal
        if not relaxation.propagate(box, self._cutoff(), deep):
            node.bound = np.inf
            return Minimum(np.inf)
        node.bound = max(node.bound, float(box.lower[goal]))
        if node.bound >= self._cutoff():
            return Minimum(node.bound)
        # Left some room above the cutoff, the solver reports a bound where it would barely find infeasibility.
        relaxation.restrict_to(box, slack=relaxation.size[goal])
        minimum = relaxation.minimise([goal], [1.0], retry=True)
        node.bound = max(node.bound, minimum.bound)
        if minimum.unbounded:
            start = min(self._cutoff(), relaxation.center[goal])
            minimum.z = relaxation.low_point(start - 100 * max(abs(start), relaxation.size[goal]))
        return minimum

    def _find_ranges(self, node: Node) -> bool:
        """First ranges: of each denominator, and of each ratio on the side that the model pushes it to."""
        relaxation, box = self.relaxation, node.box
        products = relaxation.products
        if not relaxation.propagate(box, self._cutoff(), deep=True):
            return False
        self._publish(float(box.lower[relaxation.goal]))
        tightening = Tightening(relaxation, box, None)
        if not all(tightening.slot(slot) for slot in [*products.s.tolist(), *relaxation.chords.defined.tolist()]):
            return False
        relaxation.restrict_to(box)
        for k in range(len(products.r)):
            for sign, pushed in ((1.0, products.minimised[k]), (-1.0, products.maximised[k])):
                if pushed and not tightening.quotient(k, sign):
                    return False
        for z in tightening.points:
            self._look_around(z, descend=False)
        return True

    def _tighten(self, box: Box, z: Array, errors: Errors, is_root: bool) -> bool:
        relaxation = self.relaxation
        if not relaxation.propagate(box, self._cutoff(), deep=False):
            return False
        tightening = Tightening(relaxation, box, z)
        order = np.argsort(-errors.product, kind="stable")
        if not is_root:
            order = order[errors.product[order] > _T.get("th", 0.0) * errors.product.max(initial=0.0)][: _T.get("k", 100)]
        if errors.floating.sum() > 0.1 * errors.product.sum() and not all(map(tightening.slot, relaxation.chords.defined.tolist())):
            return False
        return all(tightening.ratio(int(k)) for k in order)

    def _look_around(self, z: Array, descend: bool) -> None:
        """Try a point of the relaxation as an answer, and now and then as a start."""
        monitor = self.monitor
        point = judge(self.model, z)
        noticeable = monitor.value - 0.1 * monitor.tolerance
        if descend and monitor.nodes >= self._next_descent:
            self._next_descent = monitor.nodes + (1 if monitor.best is None else min(monitor.nodes - 1, 50))
        else:
            descend = False
        if point.value < noticeable and monitor.offer(point) or (descend and point.admissible):
            self.local.improve(point)
            if monitor.value < noticeable and not self.relaxation.frame.fits(frame := self._frame()):
                self.relaxation = Relaxation(self.model, frame, monitor.solvers)
