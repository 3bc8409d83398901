"""A model compiled once, from which each set of Parameter values gives a tape."""

from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._tape.cones import Membership
from .._tape.layers import Ratio
from .._tape.rows import Array, Rows, as_round_numbers
from .._tape.tape import Node, Tape
from .._verify.tolerances import EPSILON
from .coefficients import slots, tags
from .graph import Reading
from .lowering import lower, owner
from .noise import RoundingRows, likely_rounding
from .text import show
from .typed import TypedModel
from .variables import value_of
from .walk import all_nodes, roots


class Compiled:
    def __init__(self, objective: Any, constraints: list[Any], reading: Reading, tick: Callable[[], None]) -> None:
        self._objective, self._constraints = objective, constraints
        self.lowered = lowered = lower(objective, constraints, reading, tick)
        graph = lowered.graph
        ends = [lowered.objective]
        ends += [Rows.stack([block.rows for block in blocks]) for blocks in (lowered.inequalities, lowered.equalities)]
        ends += [block.rows for block in lowered.memberships]

        layers: dict[tuple[int, type, Hashable], list[tuple[Node, Array]]] = {}
        for node, entries in _in_use(graph.nodes, ends + graph.guards, graph.width):
            layers.setdefault((node.level, node.kind, node.key), []).append((node, entries))
        # Ratios come last in their level, because the domains of the other atoms may settle their signs.
        grouped = sorted(layers.values(), key=lambda members: (members[0][0].level, members[0][0].kind is Ratio))
        self._nodes = [member for members in grouped for member in members]

        is_input = np.ones(graph.width, dtype=bool)
        for node in graph.nodes:
            is_input[node.first : node.first + node.count] = False
        order = np.concatenate([is_input.nonzero()[0], *(node.first + entries for node, entries in self._nodes)])
        self._inputs, self._width = int(is_input.sum()), len(order)
        new_slot = np.zeros(graph.width, dtype=np.int64)
        new_slot[order] = np.arange(len(order))
        self._integer = np.zeros(self._inputs, dtype=bool)
        for columns in lowered.integers:
            self._integer[new_slot[columns]] = True

        self._layers, parts = [], []
        for members in grouped:
            mains, seconds, groups, count = [], [], [], 0
            for node, entries in members:
                main, group, second = _restricted(node, entries)
                mains.append(main)
                seconds.append(second)
                groups.append(group + count)
                count += len(entries)
            self._layers.append((members[0][0].kind, count, np.concatenate(groups), [node.data for node, _ in members]))
            parts += [Rows.stack(mains), Rows.stack(seconds)]
        parts += ends
        self._cuts = np.cumsum([0] + [part.count for part in parts])
        terms = Rows.stack(parts)
        self._tag, self._val = tags(terms), terms.val
        positions, self._position = np.unique(terms.row * self._width + new_slot[slots(terms)], return_inverse=True)
        self._row, self._col = np.divmod(positions, self._width)
        first, end = self._cuts[2 * len(self._layers) + 2 :][:2]
        own = self._equality_terms = slice(*self._row.searchsorted([first, end]))
        pattern = Rows(end - first, self._row[own] - first, self._col[own], self._val[:0])
        self._rounding_rows = RoundingRows(lowered.equalities, pattern)

    @cached_property
    def typed(self) -> TypedModel:
        return TypedModel(self._objective, self._constraints, self.lowered.layout.variables, self.lowered.joint)

    def point(self) -> Array:
        """The inputs at the variables' current values; NaN where they have none."""
        x, definitions = self.lowered.layout.read(self._inputs), self.lowered.graph.definitions
        if definitions:  # each row's last column is the variable that it defines
            equalities = self.tape().equalities
            first = equalities.count - sum(rows.count for _, rows in definitions)
            for _, rows in definitions:
                block, first = equalities.take(first + np.arange(rows.count)), first + rows.count
                names = block.largest_term(block.col).astype(np.int64)
                x[names] = 0.0
                x[names] = block.dot(x)
        return x

    def ratio_count(self) -> int:
        return sum(count for kind, count, *_ in self._layers if kind is Ratio)

    def unset_parameters(self) -> list[cp.Parameter]:
        return [parameter for parameter in self.lowered.parameters if value_of(parameter) is None]

    def tape(self) -> Tape:
        """The tape for the Parameters' current values."""
        table = self.lowered.graph.coefficients.fill()
        terms = self._val * table[self._tag] if len(table) > 1 else self._val
        val = np.bincount(self._position, terms.real, len(self._row)).astype(float, copy=False)
        # 0.1 + 0.2 - 0.3 is zero, and a limit that it uses up is not exceeded.
        gross, own = np.bincount(self._position, np.abs(terms), len(val)), self._equality_terms
        used = (val != 0) & ~(np.abs(val) < 2 * EPSILON * gross)
        if np.isfinite(val[own]).all():
            used[own] &= ~self._rounding_rows.find(val[own], gross[own])
        slack = None
        if self._integer.any():  # no tiny move of an integer makes up for digits that a sum has lost
            val = as_round_numbers(val, gross)
            slack = self._slack_for_integers(val, gross)
        row, col, val = self._row[used], self._col[used], val[used]
        cuts, starts = self._cuts.tolist(), row.searchsorted(self._cuts).tolist()
        parts = [
            Rows(cuts[k + 1] - cuts[k], row[a:b] - cuts[k], col[a:b], val[a:b])
            for k, (a, b) in enumerate(pairwise(starts))
        ]
        layers, first = [], self._inputs
        for k, (kind, count, group, data) in enumerate(self._layers):
            layers.append(layer := kind(first, count, parts[2 * k], group, parts[2 * k + 1], data))
            if layer.restricts_main and not layer.has_pole:
                layer.main = self._eased(layer.main, 2 * k, slack)
            first += count
        objective, inequalities, equalities, *arguments = parts[2 * len(layers) :]
        inequalities = self._eased(inequalities, 2 * len(layers) + 1, slack)
        if not np.isfinite(val).all():
            constants, undefined = inequalities.constants(), objective.constants()[0] == np.inf and not self._bad_data()
            if (~np.isfinite(val)).sum() > (constants == np.inf).sum() + undefined:
                found = self._bad_data() or "A constant expression is NaN or inf."
                raise ValueError(f"{found} All data must be finite: remove or fill in those entries.")
            inequalities = inequalities.where((constants < np.inf)[inequalities.row])  # x <= inf is no constraint
            if undefined:  # a constant lies outside its atom's domain, so no point is feasible
                objective, inequalities = objective.linear_part(), Rows.stack([inequalities, Rows.fixed(-np.ones(1))])
        left_out, everywhere = [], Rows(0, row, col, val)
        for sources, rows in ((self.lowered.inequalities, inequalities), (self.lowered.equalities, equalities)):
            left_out += [owner(sources, k) for k in likely_rounding(rows, everywhere).nonzero()[0].tolist()]
        if left_out:
            inequalities, equalities = (
                it.where(~likely_rounding(it, everywhere)[it.row]) for it in (inequalities, equalities)
            )
        blocks = zip(self.lowered.memberships, arguments, strict=True)
        memberships = [
            Membership(block.source, rows, block.template.conic_form().with_rotated(rows)) for block, rows in blocks
        ]
        ends = objective, inequalities, equalities
        return Tape(self._width, self._inputs, layers, *ends, memberships, self._integer, self._nodes, left_out)

    def _slack_for_integers(self, val: Array, gross: Array) -> Array:
        """For each row of integers alone, what its constant may have lost where its parts cancel."""
        lost = np.where((self._col == 0) & (val != val.round()) & np.isfinite(gross), gross - np.abs(val), 0.0)
        return EPSILON * np.bincount(self._row, lost, self._cuts[-1]) * self._has_only_integers

    @cached_property
    def _has_only_integers(self) -> Array:
        """Marks the rows that no continuous variable reaches, not even through an atom."""
        moves, first = np.pad(~self._integer, (0, self._width - self._inputs)), self._inputs
        moves[0], starts = False, self._row.searchsorted(self._cuts)
        for k, (_, count, group, _) in enumerate(self._layers):
            own = slice(starts[2 * k], starts[2 * k + 2])
            output_of_row = np.r_[group, np.arange(count)]
            moves[first + output_of_row[self._row[own][moves[self._col[own]]] - self._cuts[2 * k]]] = True
            first += count
        return np.bincount(self._row, moves[self._col], self._cuts[-1]) == 0

    def _eased(self, rows: Rows, part: int, slack: Array | None) -> Rows:
        if slack is None or not (own := slack[self._cuts[part] : self._cuts[part + 1]]).any():
            return rows
        return rows.with_values(rows.val + (rows.col == 0) * own[rows.row])

    def _bad_data(self) -> str:
        suspects = []
        for node in all_nodes(roots(self._objective, self._constraints)):
            if isinstance(node, cp.Constant | cp.Parameter):
                value = value_of(node) if isinstance(node, cp.Parameter) else node.value
                values = np.asarray(0 if value is None else value.data if sp.issparse(value) else value)
                if not np.isfinite(values).all():
                    what = "NaN" if np.isnan(values).any() else "an infinite value (inf)"
                    suspects.append(f"The {type(node).__name__} {show(node)} contains {what}.")
        return min(suspects, key=lambda text: "NaN" not in text, default="")


def _in_use(nodes: list[Node], ends: list[Rows], width: int) -> list[tuple[Node, Array]]:
    """The nodes that matter, each with the entries that do."""
    live = np.zeros(width, dtype=bool)
    for rows in ends:
        live[slots(rows)] = True
    kept = []
    for node in reversed(nodes):
        entries = np.arange(node.count)
        if node.kind.is_total or node.kind is Ratio:  # other atoms stay, because in CVXPY their domain holds regardless
            entries = entries[live[node.first : node.first + node.count]]
        if len(entries):
            main, _, second = _restricted(node, entries)
            live[slots(main)] = live[slots(second)] = True
            kept.append((node, entries))
    return kept[::-1]


def _restricted(node: Node, entries: Array) -> tuple[Rows, Array, Rows]:
    if len(entries) == node.count:
        return node.main, node.group, node.second
    rows = np.isin(node.group, entries).nonzero()[0]
    second = node.second.take(entries) if node.second.count else node.second
    return node.main.take(rows), entries.searchsorted(node.group[rows]), second
