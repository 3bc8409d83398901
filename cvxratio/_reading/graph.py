"""The graph that a model is lowered into: slots for variables, and nodes that compute further slots."""

from __future__ import annotations

from collections.abc import Hashable
from enum import Enum, auto
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._tape.layers import Layer, Ratio
from .._tape.rows import Array, Rows
from .._tape.tape import Node
from .coefficients import Coefficients, dense, slots

MOST_TERMS = 50_000_000  # in one expression; a solve needs about 200 bytes for each


class TooManyTerms(Exception):
    """Its argument is their number."""


class NegativeWeight(ValueError):
    """A Parameter has given a square a negative weight, so only the literal reading holds."""


def require_room(terms: int) -> None:
    if terms > MOST_TERMS:
        raise TooManyTerms(terms)


@lru_cache(maxsize=64)
def positions(shape: tuple[int, ...]) -> Array:
    """The row of each entry of an expression of this shape."""
    index = np.arange(prod(shape)).reshape(shape)
    index.flags.writeable = False
    return index


class Term:
    """A lowered expression: one row per entry, in C order. Data without Parameters keeps its `value`."""

    __slots__ = ("_rows", "constant", "shape", "value")

    def __init__(self, shape: tuple[int, ...], rows: Rows | None, constant: bool = False, value: Any = None) -> None:
        self.shape, self._rows, self.constant, self.value = shape, rows, constant, value

    @staticmethod
    def data(value: Any) -> Term:
        value = value if sp.issparse(value) else dense(value)
        return Term(value.shape, None, True, value)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            if sp.issparse(self.value):
                entries = sp.coo_array(self.value)
                row, val = np.ravel_multi_index(entries.coords, self.shape), dense(entries.data)
            else:
                flat = self.value.ravel()
                row = flat.nonzero()[0]
                val = flat[row]
            self._rows = Rows(self.size, row, np.zeros(len(row), dtype=np.int64), val)
        return self._rows

    def pick(self, index: Array) -> Rows:
        self._rows = self.rows.in_order()
        if index.size * len(self._rows.val) > MOST_TERMS and index.size > self.size:
            require_room(int(np.bincount(self._rows.row, None, self.size)[index].sum()))
        return self._rows.take(index.ravel())

    def spread(self, shape: tuple[int, ...]) -> Rows:
        """The rows, broadcast to a shape."""
        return self.rows if self.size == prod(shape) else self.pick(np.broadcast_to(positions(self.shape), shape))


class Reading(Enum):
    USUAL = auto()
    MIRRORED = auto()  # the second reading of spellings that have two
    # A square in a denominator stays one, so its argument may change sign. So does one that a Parameter weights.
    LITERAL = auto()


class Graph:
    def __init__(self, reading: Reading) -> None:
        self.coefficients = Coefficients()
        self.nodes: list[Node] = []
        self.width = 1
        self.rewrites: list[tuple[Any, str]] = []
        self.definitions: list[tuple[Any, Rows]] = []  # equalities, each with the expression that needed it
        self.guards: list[Rows] = []  # unused by any formula, yet they must be defined at the answer
        self.flattened: set[int] = set()  # the first slots of ratios whose denominators were typed as quotients
        self.mirrored, self.literal = reading is Reading.MIRRORED, reading is Reading.LITERAL
        self.alternatives: set[Reading] = set()  # the other readings that would differ from this one
        self.why_unprovable: str | None = None  # why this reading allows no proof, if it does not
        self.mistaken: set[int] = set()  # the ids of complex expressions that CVXPY may take for real or imaginary
        self.kinds: set[type[Layer]] = set()
        self._node_of: Array = np.full(1, -1)
        self._level: Array = np.zeros(1, dtype=np.int64)

    def is_complex(self, expression: Any) -> bool:
        return id(expression) in self.mistaken or bool(expression.is_complex())

    def allocate(self, count: int) -> Array:
        first, self.width = self.width, self.width + count
        if self.width > len(self._level):
            self._node_of = np.concatenate([self._node_of, np.full(self.width, -1)])
            self._level = np.concatenate([self._level, np.zeros(self.width, dtype=np.int64)])
        return np.arange(first, self.width)

    def add(
        self,
        kind: type[Layer],
        source: Any,
        main: Rows,
        group: Array | None = None,
        count: int | None = None,
        second: Rows | None = None,
        key: Hashable = None,
        data: Any = None,
    ) -> Rows:
        """Add a node and return its outputs. Without a `group`, each main row has its own output."""
        count = main.count if count is None else count
        second = Rows.zeros() if second is None else second
        level = 1 + int(max(self._level[slots(rows)].max(initial=0) for rows in (main, second)))
        first, outputs = self.width, self.allocate(count)
        self._level[outputs], self._node_of[outputs] = level, len(self.nodes)
        group = np.arange(count) if group is None else group
        self.nodes.append(Node(kind, first, count, main, group, second, source, key, data, level))
        self.kinds.add(kind)
        return Rows.of(outputs)

    def may_name(self, rows: Rows) -> bool:
        """Are the rows real and affine in the variables, so that an equality on them is convex?"""
        made = slots(rows)
        is_real = rows.val.dtype.kind != "c" and not self.coefficients.is_complex
        return is_real and bool(made.any()) and not self._level[made].any()

    def named(self, source: Any, rows: Rows) -> Rows:
        """New variables that equal the rows."""
        names = Rows.of(self.allocate(rows.count))
        self.definitions.append((source, rows - names))
        return names

    def divide(self, source: Any, numerators: Rows, denominators: Rows) -> Rows:
        return self.add(Ratio, source, numerators, second=denominators)

    def made_by(self, outputs: Array, *kinds: type[Layer]) -> Array:
        """Which of these slots are outputs of a node of one of these kinds?"""
        owners = self._node_of[outputs]
        wanted = [k for k in set(owners.tolist()) if k >= 0 and self.nodes[k].kind in kinds]
        return np.isin(owners, wanted) if wanted else np.zeros(len(outputs), dtype=bool)

    def scalar_node(self, outputs: Array) -> Node | None:
        """The node, if these slots are its only output. Models that are typed in loops have thousands of such."""
        owner = self._node_of[outputs[0]] if len(outputs) == 1 else -1
        return self.nodes[owner] if owner >= 0 and self.nodes[owner].count == 1 else None

    def by_node(self, outputs: Array) -> list[tuple[Node, Array, Array]]:
        """Split slots by their node: the node, their positions in `outputs`, and their entries in the node."""
        owners = self._node_of[outputs]
        order = owners.argsort(kind="stable")
        parts = np.split(order, np.diff(owners[order]).nonzero()[0] + 1) if len(order) else []
        return [(node := self.nodes[owners[part[0]]], part, outputs[part] - node.first) for part in parts]
