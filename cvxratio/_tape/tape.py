"""A model as numbers: z = [1, variables, outputs of layer 1, outputs of layer 2, ...], and affine rows in z."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._verify.tolerances import ROUNDING
from .cones import Cone, Membership
from .layers import Layer, Quadratic, Ratio
from .rows import Array, Rows

_NONE = np.zeros(0)


@dataclass(slots=True)
class Node:
    """What one atom contributes to a layer. Nodes of one kind, key and level share the layer."""

    kind: type[Layer]
    first: int
    count: int
    main: Rows
    group: Array
    second: Rows
    source: Any  # the CVXPY expression, for messages
    key: Hashable
    data: Any
    level: int


@dataclass
class Tape:
    width: int
    inputs: int  # z[:inputs] is the constant and the variables
    layers: list[Layer]
    objective: Rows  # one row, to be minimised
    inequalities: Rows  # >= 0
    equalities: Rows  # = 0
    memberships: list[Membership]
    integer: Array  # a flag for each input
    nodes: list[tuple[Node, Array]]  # the nodes in slot order, and the entries of each that are in use
    left_out: list[Any]  # the constraints that have lost a row, because it looked like rounding
    origin: Array | float = 0.0  # the user's variables are origin + basis @ inputs
    basis: Array | None = None
    # What each inequality was divided by, if a rewrite did so. Its dual is too large by this.
    divisors: Rows | None = None
    # On basis @ inputs. In the new basis they are rows, which hold only to rounding.
    stated_bounds: tuple[Array | float, Array | float] = -np.inf, np.inf

    @cached_property
    def cones(self) -> list[Cone]:
        return [cone for membership in self.memberships for cone in membership.cones]

    @cached_property
    def is_ratio(self) -> Array:
        return self.made_by(Ratio)

    @cached_property
    def _has_integers(self) -> bool:
        return bool(self.integer.any())

    @cached_property
    def curved_limits(self) -> tuple[Rows, Array]:
        """The constraints and the domains that hold an atom, and which of them are equalities."""
        domains = [rows for layer in self.layers for rows in layer.domain()]
        rows = Rows.stack([self.equalities, self.inequalities, *domains])
        curved = rows.any_term(rows.col >= self.inputs).nonzero()[0]
        return rows.take(curved), curved < self.equalities.count

    @cached_property
    def constant_sizes(self) -> Array:
        """The absolute values of the constants that are not zero."""
        constants = np.abs(np.concatenate([rows.val[rows.col == 0] for rows in self.all_rows()]))
        return constants[constants > 0]

    def made_by(self, *kinds: type[Layer]) -> Array:
        """Marks the outputs of layers of these kinds."""
        marked = np.zeros(self.width, dtype=bool)
        for layer in self.layers:
            marked[layer.out] = isinstance(layer, kinds)
        return marked

    def rewritten(self, change: Callable[[Rows], Rows]) -> "Tape":
        """A copy with all its rows changed, as for new coordinates."""
        layers = [copy.copy(layer) for layer in self.layers]
        for layer in layers:
            layer.main, layer.second = change(layer.main).tidy(), change(layer.second).tidy()
        return replace(
            self,
            layers=layers,
            objective=change(self.objective).tidy(),
            inequalities=change(self.inequalities).tidy(),
            equalities=change(self.equalities).tidy(),
            memberships=[replace(part, rows=change(part.rows).tidy()) for part in self.memberships],
            divisors=None if self.divisors is None else change(self.divisors),
        )

    def evaluate(self, x: Array, record: list[tuple[Array, Array]] | None = None) -> Array:
        """All of z from its inputs. Outside the model's domain, some entries are not finite.

        Each layer's arguments are added to `record`, which saves `gradient` from computing them again.
        """
        z = np.empty(self.width)
        z[: self.inputs] = x[: self.inputs]
        z[self.inputs :] = 0.0
        for layer in self.layers:
            a, b = arguments(layer, z)
            if self._has_integers and layer.restricts_main:
                # No move of an integer could undo rounding at the edge of the domain, and a root magnifies it.
                terms = self.terms_behind(layer.main, z) if (a < 0).any() else layer.main.magnitude(np.abs(z))
                a = np.where(np.abs(a) < ROUNDING * terms, 0.0, a)
            z[layer.out] = layer.value(a, b)
            if record is not None:
                record.append((a, b))
        return z

    def evaluate_with_any_signs(self, x: Array) -> Array:
        """The same, where a denominator may be negative. `x` may have a column for each of many points."""
        z = np.zeros((self.width, *x.shape[1:]))
        z[: self.inputs] = x[: self.inputs]
        for layer in self.layers:
            a, b = arguments(layer, z)
            z[layer.out] = a / b if isinstance(layer, Ratio) else layer.value(a, b)
        return z

    def copy(self) -> "Tape":
        """One whose layers can be given other rows."""
        return replace(self, layers=[copy.copy(layer) for layer in self.layers])

    def all_rows(self) -> list[Rows]:
        arguments = [rows for layer in self.layers for rows in (layer.main, layer.second)]
        return [self.objective, self.inequalities, self.equalities, *(cone.rows for cone in self.cones), *arguments]

    def variables(self, z: Array) -> Array:
        """The inputs, in the user's coordinates."""
        x = z[: self.inputs]
        return self.origin + (x if self.basis is None else np.clip(self.basis @ x, *self.stated_bounds))

    def largest_term(self, z: Array) -> float:
        """The largest number that `variables` adds up. Its rounding reaches the user's variables."""
        terms = np.abs(z[: self.inputs]) if self.basis is None else np.abs(self.basis) @ np.abs(z[: self.inputs])
        return float((np.abs(self.origin) + terms)[1:].max(initial=0.0))

    def inputs_at(self, x: Array) -> Array:
        """The inverse of `variables`."""
        inputs = x - self.origin if self.basis is None else np.linalg.solve(self.basis, x - self.origin)
        inputs[0] = 1.0
        return inputs

    def count_terms(self) -> int:
        """The coefficients in all the layers, as a measure of the cost of an evaluation."""
        matrices = [matrix for layer in self.layers if isinstance(layer, Quadratic) for matrix, _ in layer.data]
        return sum(len(layer.main.val) for layer in self.layers) + sum(matrix.size for matrix in matrices)

    def ratio_layers(self) -> list[Ratio]:
        return [layer for layer in self.layers if isinstance(layer, Ratio)]

    def downstream(self, marked: Array) -> Array:
        """The marked slots, and all that depend on them."""
        marked = marked.copy()
        for layer in self.layers:
            marked[layer.out] |= layer.depends_on(marked)
        return marked

    def upstream(self, *rows: Rows, opaque: Array | None = None) -> Array:
        """The slots that these rows depend on, not looking behind the `opaque` ones."""
        used = np.zeros(self.width, dtype=bool)
        for part in rows:
            used[part.col] = True
        for layer in reversed(self.layers):
            live = used[layer.out] if opaque is None else used[layer.out] & ~opaque[layer.out]
            used[layer.main.col[live[layer.group][layer.main.row]]] = True
            used[layer.second.col[live[layer.second.row]]] = True
        return used

    def gradient(self, weights: Array, z: Array, record: list[tuple[Array, Array]] | None = None) -> Array:
        """The derivative of weights @ z by each slot."""
        weights = weights.copy()
        for layer in reversed(self.layers):
            main, second = layer.slopes(*(record.pop() if record else arguments(layer, z)), z[layer.out])
            outputs = weights[layer.out].copy()
            weights += layer.main.weighted_sum(outputs[layer.group] * main, self.width)
            if layer.second.count:
                weights += layer.second.weighted_sum(outputs * second, self.width)
        return weights

    def tangent(self, rows: Rows, z: Array) -> Rows:
        """The first-order model of the rows at z, in the inputs alone."""
        for layer in reversed(self.layers):
            inside = (rows.col >= layer.out.start) & (rows.col < layer.out.stop)
            if inside.any():
                main, second = (
                    np.nan_to_num(s, posinf=0, neginf=0) for s in layer.slopes(*arguments(layer, z), z[layer.out])
                )
                change = layer.main.times(main).moved(layer.group, layer.count)
                if layer.second.count:
                    change = change + layer.second.times(second)
                terms = rows.where(inside)
                weights = Rows(rows.count, terms.row, terms.col - layer.out.start, terms.val)
                rows = rows.where(~inside) + change.plus(z[layer.out] - change.dot(z)).mixed_by(weights)
        return rows

    def gross(self, sizes: Array, z: Array) -> Array:
        """To first order at z, how much of each slot is owed to inputs of these sizes, if nothing cancels."""
        gross = np.pad(sizes, (0, self.width - self.inputs))
        for layer in self.layers:
            main, second = layer.slopes(*arguments(layer, z), z[layer.out])
            gross[layer.out] = np.bincount(layer.group, np.abs(main) * layer.main.magnitude(gross), layer.count)
            if layer.second.count:
                gross[layer.out] += np.abs(second) * layer.second.magnitude(gross)
        return gross

    def terms_behind(self, rows: Rows, z: Array) -> Array:
        """The size of all that each row is added up from, inside its atoms too. Its rounding is a share of that."""
        gross = self.gross(np.abs(z[: self.inputs]), z)
        return rows.magnitude(np.where(np.isfinite(gross), gross, 0.0) + np.abs(z))

    @cached_property
    def _first_slots(self) -> Array:
        """Where each node's slots begin, and where the last one's end."""
        return self.inputs + np.cumsum([0, *(len(entries) for _, entries in self.nodes)])

    def ratio_nodes(self) -> list[tuple[Node, Array, Array]]:
        """In the order in which they were read: each node of ratios, its entries that are in use, and their slots."""
        found = [
            (node, entries, first + np.arange(len(entries)))
            for (node, entries), first in zip(self.nodes, self._first_slots, strict=False)
            if node.kind is Ratio
        ]
        return sorted(found, key=lambda it: it[0].first)

    def source(self, slot: int) -> tuple[Any, int | None]:
        """The expression behind a slot, and its entry if it has several."""
        if not self.inputs <= slot < self._first_slots[-1]:
            raise IndexError(slot)
        k = self._first_slots.searchsorted(slot, side="right") - 1
        node, entries = self.nodes[k]
        return node.source, int(entries[slot - self._first_slots[k]]) if node.count > 1 else None


def arguments(layer: Layer, z: Array) -> tuple[Array, Array]:
    return layer.main.dot(z), layer.second.dot(z) if layer.second.count else _NONE
