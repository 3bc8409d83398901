"""A far stronger, far costlier relaxation for sums of many affine ratios in few variables.

In projective coordinates w, scaled so that the mean denominator is 1, it has variables for X = w w',
for Y_i = w / h_i and for Z_i = w * h_i. Ratio i is then f_i(Y_i), which is linear. For each facet
g >= 0 of the feasible set, g(Y_i) * g(Z_i) >= g(w)**2 is a cone, and X ties the Z_i together. The gap
at the root is often below 1% where McCormick's planes leave 30%.
"""

from collections.abc import Generator
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..._convex.solver import Session
from ..._model.model import Model
from ..._model.objective import magnitude
from ..._run.options import Options
from ..._run.task import Finding, Findings, State, Task
from ..._scaling.sizes import usable
from ..._settings import RESOLUTION, THINNEST, VANISHING
from ..._tape.intervals import Box
from ..._tape.layers import product_range
from ..._tape.program import Program, Space
from ..._tape.rows import Array, Rows
from ..._verify.verdicts import UNKNOWN
from ..branch_and_bound import BoxNode, BranchAndBound
from .search import Search

_MOST_VARIABLES = 80
_FACET_WORK, _RATIO_WORK = 40, 10  # for each lifted variable
_FAR_AHEAD = 0.3  # it goes on only if its root leaves this share of the other search's gap


class LiftedSearch(Task):
    name, proves, phase = "lifted search", True, None

    @classmethod
    def of(cls, model: Model, options: Options) -> Self | None:
        is_affine = len(model.tape.layers) == 1 and not model.tape.memberships and not model.is_soft.any()
        suits = is_affine and len(model.nonconvex_ratios) > 1 and model.tape.inputs <= _MOST_VARIABLES
        return cls() if suits and not model.has_integers and model.why_unprovable is None else None

    def delay(self, state: State) -> float:
        """About two of its solves. It needs the ranges that the other search finds at its root."""
        model = state.model
        if state.best is None or not state.solvers.nodes:
            return np.inf
        if (search := state.shared(Search)).explored < 2 or search.relaxation.perspective is None:
            return np.inf
        n, count = model.tape.inputs, len(model.nonconvex_ratios)
        return 2 * count * n * (_FACET_WORK * (n + model.constraint_rows.count) + _RATIO_WORK * count)

    def steps(self, state: State) -> Findings:
        lifted = Lifted(state, search := state.shared(Search))
        for finding in lifted.run():
            yield finding
            is_root_done = finding is None and lifted.explored == 1 and lifted.tree.has_open_nodes
            if is_root_done and not state.value - lifted.bound < _FAR_AHEAD * (state.value - search.bound):
                return


class Lifted(BranchAndBound[BoxNode]):
    """Branches on the denominators."""

    def __init__(self, state: State, search: Search) -> None:
        model = state.model
        relaxation, perspective = search.relaxation, search.relaxation.perspective
        assert perspective is not None and state.best is not None
        self._session, n = Session(state.solvers), model.tape.inputs
        # w = tau * (1, (x - base) / size)
        self._base, self._size = perspective.base[:n], model.scaling.size[:n]
        self._lower = np.r_[search.root.lower[relaxation.tau], ((search.root.lower[:n] - self._base) / self._size)[1:]]
        self._upper = np.r_[search.root.upper[relaxation.tau], ((search.root.upper[:n] - self._base) / self._size)[1:]]
        products = relaxation.products
        unit = 1 / (perspective.weights * len(perspective.weights))  # of each denominator
        self._h = self._projective(products.h) / unit[:, None]
        self._f = self._projective(products.f) * (model.cost[products.r] / unit)[:, None]
        self._whole = Box(search.root.lower[products.s] / unit, search.root.upper[products.s] / unit)
        super().__init__(state, BoxNode(self._whole.copy(), UNKNOWN))
        self._unit = magnitude(model, state.best.z) or model.objective_scale
        self._facets = self._normalised(self._facet_rows())
        self._build()
        self.lowest_cutoff = search.lowest_cutoff

    def explore(self, node: BoxNode) -> Generator[Finding, None, list[BoxNode]]:
        answer, box, (count, n) = self._session.solve(self._program(node.box)), node.box, self._h.shape
        node.bound = max(node.bound, answer.bound.rescaled(self._unit, self.model.cost[0]))
        yield self.bound
        score, h = box.upper - box.lower, (box.lower + box.upper) / 2
        if answer.point is not None and node.bound < self.cutoff():
            w, Y = answer.point[:n], answer.point[n : n + count * n].reshape(count, n)
            yield from self.look_around(
                self._base + self._size * w / max(w[0], RESOLUTION) * (np.arange(n) > 0), may_descend=True
            )
            h = np.clip(self._h @ w, box.lower + THINNEST * score, box.upper - THINNEST * score)
            score = np.abs(self._f * (Y - np.outer(1 / h, w))).sum(axis=1)
        if node.bound >= self.cutoff():
            return []
        k = int(np.argmax(np.where(box.upper - box.lower > VANISHING, score, -1.0)))
        left, right = box.copy(), box.copy()
        left.upper[k] = right.lower[k] = h[k]
        halves = [left, right] if box.upper[k] - box.lower[k] > VANISHING else []
        return node.children(halves, has_failed=answer.bound == -np.inf)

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
