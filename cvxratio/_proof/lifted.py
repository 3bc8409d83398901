"""A far stronger, far costlier relaxation for sums of many affine ratios in few variables.

In projective coordinates w, scaled so that the mean denominator is 1, it has variables for X = w w',
for Y_i = w / h_i and for Z_i = w * h_i. Ratio i is then f_i(Y_i), which is linear. For each facet
g >= 0 of the feasible set, g(Y_i) * g(Z_i) >= g(w)**2 is a cone, and X ties the Z_i together. The gap
at the root is often below 1% where McCormick's planes leave 30%.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._convex.solver import Session
from .._local.loop import Local
from .._model.model import Model
from .._model.objective import magnitude
from .._run.monitor import Monitor
from .._scaling.sizes import usable
from .._tape.intervals import Box
from .._tape.layers import product_range
from .._tape.program import Program, Space
from .._tape.rows import Array, Rows
from .._verify.verdicts import UNKNOWN
from .queue import Node
from .search import Search
from .tree import Tree

_MOST_VARIABLES = 80
_NARROWEST, _THINNEST = 1e-6, 0.05  # a range that is split, and the least share of it that a child gets
_FACET_WORK, _RATIO_WORK = 40, 10  # for each lifted variable
_AT_INFINITY = 1e-9


def work_per_node(search: Search) -> float:
    """Roughly what one solve costs; inf if the model is not of the right kind."""
    model = search.model
    n, count = model.tape.inputs, len(model.nonconvex)
    curved = len(model.tape.layers) > 1 or model.tape.memberships or any(soft.any() for soft in model.soft)
    if search.relaxation.perspective is None or curved or n > _MOST_VARIABLES:
        return np.inf
    rows = model.inequalities.rows.count + model.equalities.rows.count
    return count * n * (_FACET_WORK * (n + rows) + _RATIO_WORK * count)


class LiftedSearch(Tree):
    """Branches on the denominators. Takes over the ranges that the first search found at its root."""

    def __init__(self, search: Search, model: Model, monitor: Monitor, local: Local) -> None:
        super().__init__(model, monitor, local)
        relaxation, perspective = search.relaxation, search.relaxation.perspective
        assert perspective is not None and monitor.best is not None
        self._session, self._search, n = Session(monitor.solvers), search, model.tape.inputs
        # w = tau * (1, (x - base) / size)
        self._base, self._size = perspective.base[:n], model.scaling.size[:n]
        self._lower = np.r_[search.root.lower[relaxation.tau], ((search.root.lower[:n] - self._base) / self._size)[1:]]
        self._upper = np.r_[search.root.upper[relaxation.tau], ((search.root.upper[:n] - self._base) / self._size)[1:]]
        products = relaxation.products
        unit = 1 / (perspective.weights * len(perspective.weights))  # of each denominator
        self._h = self._projective(products.h) / unit[:, None]
        self._f = self._projective(products.f) * (model.cost[products.r] / unit)[:, None]
        self._whole = Box(search.root.lower[products.s] / unit, search.root.upper[products.s] / unit)
        self._unit = magnitude(model, monitor.best.z) or model.objective_scale
        self._facets = self._normalised(self._facet_rows())
        self._build()
        self.lowest_cutoff = search.lowest_cutoff
        self.queue.push(Node(self._whole.copy(), UNKNOWN))

    def explore(self, node: Node) -> list[Node]:
        answer, box, (count, n) = self._session.solve(self._program(node.box)), node.box, self._h.shape
        node.bound = max(node.bound, answer.bound.rescaled(self._unit, self.model.cost[0]))
        score, h = box.upper - box.lower, (box.lower + box.upper) / 2
        if answer.point is not None and node.bound < self.cutoff():
            w, Y = answer.point[:n], answer.point[n : n + count * n].reshape(count, n)
            self.look_around(
                self._base + self._size * w / max(w[0], _AT_INFINITY) * (np.arange(n) > 0), may_descend=True
            )
            h = np.clip(self._h @ w, box.lower + _THINNEST * score, box.upper - _THINNEST * score)
            score = np.abs(self._f * (Y - np.outer(1 / h, w))).sum(axis=1)
        if node.bound >= self.cutoff():
            return []
        k = int(np.argmax(np.where(box.upper - box.lower > _NARROWEST, score, -1.0)))
        left, right = box.copy(), box.copy()
        left.upper[k] = right.lower[k] = h[k]
        halves = [left, right] if box.upper[k] - box.lower[k] > _NARROWEST else []
        return self.children(node, halves, failed=answer.bound == -np.inf)

    def _projective(self, rows: Rows) -> Array:
        n = len(self._base)
        matrix = rows.matrix(n).toarray() * self._size
        matrix[:, 0] = rows.dot(self._base)
        return matrix

    def _facet_rows(self) -> Rows:
        bounds, n = self.model.bounds, len(self._base)
        low, high = (np.isfinite(ends[:n]).nonzero()[0][1:] for ends in (bounds.lower, bounds.upper))
        edges = [Rows.of(low).plus(-bounds.lower[low]), Rows.of(high, -1.0).plus(bounds.upper[high])]
        return Rows.stack([Rows.fixed(np.ones(1)), *edges, self.model.inequalities.rows])

    def _normalised(self, rows: Rows) -> Any:
        matrix = self._projective(rows)
        return sp.csr_array(matrix / usable(np.abs(matrix).max(axis=1, initial=0.0))[:, None])

    def _build(self) -> None:
        (count, n), G = self._h.shape, self._facets
        i, j = np.triu_indices(n)
        pair = np.zeros((n, n), dtype=np.int64)
        pair[i, j] = pair[j, i] = np.arange(len(i))
        variables = sp.eye_array(n + 2 * count * n + len(i), format="csr")
        w, Y, Z = variables[:n], variables[n : n + count * n], variables[n + count * n : n + 2 * count * n]
        X = variables[n + 2 * count * n + pair.ravel()]
        each, same, mean = sp.eye_array(count), sp.eye_array(n), self._h.mean(axis=0)[None]
        E = self._normalised(self.model.equalities.rows)
        ones = [sp.csr_array(mean) @ w, sp.block_diag([sp.csr_array(row[None]) for row in self._h]) @ Y]
        zeros = [
            sp.kron(mean, same) @ X - w,
            sp.kron(self._h, same) @ X - Z,
            sp.kron(E, same) @ X,
            sp.kron(each, E) @ Y,
        ]
        # Products of facets. Those of long rows would make the program dense, and add little.
        short = G[np.diff(G.indptr) <= 2]
        first, second = np.triu_indices(short.shape[0])
        products = sp.kron(short, short, format="csr")[first * short.shape[0] + second] @ X
        self._gw, self._gY, self._gZ = G @ w, sp.csr_array(sp.kron(each, G) @ Y), sp.csr_array(sp.kron(each, G) @ Z)
        cones = sp.vstack([self._gY + self._gZ, self._gY - self._gZ, 2 * sp.vstack([self._gw] * count)], format="csr")
        self._cones = cones[np.arange(cones.shape[0]).reshape(3, -1).T.ravel()]
        self._equalities, self._products = sp.vstack(ones + zeros), products
        self._cost = self._f.ravel() @ Y / self._unit
        self._pairs = i, j

    def _program(self, box: Box) -> Program:
        count, facets = len(self._h), self._facets.shape[0]
        chords = []
        for k in ((box.lower > self._whole.lower) | (box.upper < self._whole.upper)).nonzero()[0]:
            lower, upper, own = box.lower[k], box.upper[k], slice(k * facets, (k + 1) * facets)
            # g * (h - lower) * (upper - h) / h >= 0
            chords.append((lower + upper) * self._gw - lower * upper * self._gY[own] - self._gZ[own])
        entries = sp.vstack([self._equalities, self._products, *chords, self._cones]).tocoo()
        matrix = Rows(entries.shape[0], entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data).tidy()
        offset, width = np.zeros(matrix.count), len(self._cost)
        offset[: 1 + count] = -1.0
        w, (i, j) = (self._lower, self._upper), self._pairs
        h = box.lower[:, None], box.upper[:, None]
        ranges = [
            w,
            product_range((1 / h[1], 1 / h[0]), w),
            product_range(h, w),
            product_range((w[0][i], w[1][i]), (w[0][j], w[1][j])),
        ]
        implied = Box(*(np.concatenate([ends[side].ravel() for ends in ranges]) for side in (0, 1)))
        zero, conic = self._equalities.shape[0], self._cones.shape[0]
        space = Space(np.arange(width), np.zeros(width), np.ones(width), width)
        free = Box(np.full(width, -np.inf), np.full(width, np.inf))
        cones = (("soc", conic, np.full(conic // 3, 3)),)
        return Program(
            space, matrix, offset, zero, matrix.count - zero - conic, cones, free, self._cost, implied=implied
        )
