"""Walk the user's objective and constraints once, and build their graph."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np

from .._tape.cones import Membership
from .._tape.rows import Array, Rows
from . import affine, discrete, products, spellings
from .atoms import NONLINEAR
from .borrowing import Signature, borrow_atom, borrow_constraint
from .coefficients import dense, slots, tagged
from .domains import domain_of
from .graph import MOST_TERMS, Graph, Reading, Term, TooManyTerms, positions
from .templates import Template
from .text import refusal, show
from .typed import INEQUALITIES
from .variables import Layout, marked, value_of
from .walk import (
    is_convex_model,
    is_opaque,
    kind_of,
    parameters_in_settings,
    parameters_of,
    post_order,
    roots,
    variables_of,
)

_TOO_LARGE = (
    "The term {} would have {:,} coefficients, and the limit is {:,}. Put a new Variable in the place of the long sum "
    "inside it, tie the two by a constraint, and use sparse matrices for data that are mostly zero."
)
_OPTIONAL_INDICATOR = (
    "may pass over the infinite value of an indicator, but an indicator's constraints always hold",
    "Solve once for each alternative, or choose between them with a boolean variable.",
)
_EXTREMES = "min", "minimum", "max", "maximum"
_KEEP_COMPLEX = {*affine.LINEAR, *affine.PRODUCTS, "DivExpression", "Prod", "cumprod"} - {"real", "imag"}


@dataclass
class Block:
    """The rows of one constraint, which are >= 0 or = 0."""

    source: Any
    rows: Rows
    is_complex: bool = False  # the rows are the real parts, then the imaginary ones


@dataclass
class ConeBlock:
    """The arguments of one cone constraint, followed by the auxiliary variables of its template."""

    source: Any
    rows: Rows
    template: Template
    signature: Signature


@dataclass
class Lowered:
    graph: Graph
    layout: Layout
    parameters: list[cp.Parameter]
    sign: float  # 1 to minimise, -1 to maximise
    objective: Rows = field(default_factory=Rows.zeros)  # to be minimised
    inequalities: list[Block] = field(default_factory=list)
    equalities: list[Block] = field(default_factory=list)
    memberships: list[ConeBlock] = field(default_factory=list)
    integers: list[Array] = field(default_factory=list)
    stand_ins: dict[int, Array] = field(default_factory=dict)  # values for unset Parameters, by id
    joint: bool = False  # in a convex model, the variables of partial_optimize are optimised with the others


def lower(objective: Any, constraints: list[Any], reading: Reading, tick: Callable[[], None]) -> Lowered:
    """`tick` is called often, and may raise to stop the work."""
    trees = roots(objective, constraints)
    holders = [node for node in post_order(trees) if not node.args or is_opaque(node)]
    variables, parameters = variables_of(holders), parameters_of(trees)
    graph = Graph(reading)
    lowered = Lowered(graph, Layout(graph, variables), parameters, 1.0 if isinstance(objective, cp.Minimize) else -1.0)
    if any(kind_of(node) == "PartialProblem" for node in holders):
        lowered.joint = is_convex_model(objective, constraints)
    walker = _Walker(lowered, tick)
    lowered.objective = graph.coefficients.real(walker.term(objective.expr).rows).times(lowered.sign)
    for constraint in constraints:
        walker.constrain(constraint)
    for variable, entries in zip(variables, lowered.layout.entries, strict=True):
        for constraint in variable.domain:
            walker.constrain(constraint)
        if len(whole := marked(variable, "integer")):
            lowered.integers.append(entries.take(whole).col)
        if len(binary := marked(variable, "boolean")):
            walker.make_boolean(variable, entries.take(binary).col)
    lowered.equalities += [Block(source, rows) for source, rows in graph.definitions]
    return lowered


class _Walker:
    def __init__(self, lowered: Lowered, tick: Callable[[], None]) -> None:
        self.lowered, self.graph, self.tick = lowered, lowered.graph, tick
        self.seen: dict[int, int] = {}
        self.with_indicator: set[int] = set()
        self.trees: list[Any] = []  # kept alive, because terms are looked up by id
        pairs = zip(lowered.layout.variables, lowered.layout.entries, strict=True)
        self.terms = {id(variable): Term(variable.shape, rows) for variable, rows in pairs}

    def term(self, tree: Any) -> Term:
        self.trees.append(tree)
        for node in post_order([tree], self.seen):
            if id(node) not in self.terms:
                self.tick()
                self._note(node)
                try:
                    self.terms[id(node)] = self._lower(node)
                except TooManyTerms as error:
                    raise ValueError(_TOO_LARGE.format(show(node), error.args[0], MOST_TERMS)) from None
        return self.terms[id(tree)]

    def constrain(self, constraint: Any) -> None:
        kind, lowered, table = kind_of(constraint), self.lowered, self.graph.coefficients
        if kind in INEQUALITIES:
            lowered.inequalities.append(Block(constraint, self.term(constraint.expr).rows.times(INEQUALITIES[kind])))
        elif kind in ("Equality", "Zero"):
            rows = -self.term(constraint.expr).rows
            if is_complex := self.graph.is_complex(constraint.expr):
                rows = Rows.stack([table.real(rows), table.imag(rows)])
            lowered.equalities.append(Block(constraint, rows, is_complex))
        elif kind == "FiniteSet":
            picks, rows = discrete.choice(self.graph, *(self.term(arg) for arg in constraint.args))
            self.make_boolean(constraint, picks)
            lowered.equalities.append(Block(constraint, rows))
        else:
            args = [self.term(arg) for arg in constraint.args]
            lowered.memberships.append(ConeBlock(constraint, *borrow_constraint(self.graph, constraint, args)))

    def make_boolean(self, source: Any, columns: Array) -> None:
        self.lowered.integers.append(columns)
        self.lowered.inequalities.append(
            Block(source, Rows.stack([Rows.of(columns), Rows.of(columns, -1.0).plus(1.0)]))
        )

    def _note(self, node: Any) -> None:
        """Pass up what a node inherits from its arguments."""
        kind, mistaken = kind_of(node), self.graph.mistaken
        if isinstance(node, cp.Constant):
            # To CVXPY a real part below 1e-5 is none, and a product of two such constants is real.
            if node.is_complex() and node.is_imag() and abs(node.value.real).max() > 0:
                mistaken.add(id(node))
        elif mistaken and kind in _KEEP_COMPLEX and any(id(arg) in mistaken for arg in node.args):
            mistaken.add(id(node))
        holders = [arg for arg in node.args if id(arg) in self.with_indicator] if self.with_indicator else []
        if holders or kind == "indicator":
            self.with_indicator.add(id(node))
        # The value of a concave holder is -inf where the constraints fail, and that of any other is taken for +inf.
        if holders and kind in _EXTREMES and any(arg.is_concave() == kind.startswith("max") for arg in holders):
            raise refusal(node, *_OPTIONAL_INDICATOR)

    def _lower(self, node: Any) -> Term:
        if isinstance(node, cp.Constant):
            return Term.data(node.value)
        if isinstance(node, cp.Parameter):
            return self._parameter(node)
        if kind_of(node) == "indicator":
            for constraint in node.args:
                self.constrain(constraint)
            return Term((), Rows.zeros(1))
        if kind_of(node) == "PartialProblem" and self.lowered.joint:
            for constraint in node.args[0].constraints:
                self.constrain(constraint)
            return self.term(node.args[0].objective.expr)
        if kind_of(node) == "perspective" and node.f.is_affine():  # it multiplies the constant by s
            rows, s = self.term(node.f).rows, self.term(node.args[0]).rows
            constant = slots(rows) == 0
            return Term(node.shape, rows.where(~constant) + self.graph.coefficients.multiply(s, rows.where(constant)))
        if is_opaque(node):
            return Term(node.shape, borrow_atom(self.graph, node, [self.terms[id(v)] for v in node.variables()]))
        kind, args = kind_of(node), [self.terms[id(arg)] for arg in node.args]
        if all(arg.value is not None for arg in args) and not parameters_in_settings(node):
            value = node.numeric([arg.value for arg in args])
            return Term.data(value if np.shape(value) == node.shape else dense(value).reshape(node.shape))
        constant = all(arg.constant for arg in args)
        return Term(node.shape, self._rows(node, kind, args, constant), constant)

    def _rows(self, node: Any, kind: str, args: list[Term], constant: bool) -> Rows:
        graph = self.graph
        if 0 in node.shape:
            return Rows.zeros()
        if kind == "AddExpression":
            return spellings.difference_of_logs(graph, node, affine.add(graph, node, args))
        if kind in affine.LINEAR:
            return affine.LINEAR[kind](graph, node, args)
        if kind in affine.PRODUCTS:
            is_affine = args[0].constant or args[1].constant
            return (affine.PRODUCTS[kind] if is_affine else products.product)(graph, node, args)
        if kind == "DivExpression":
            return (affine.divide if args[1].constant else products.quotient)(graph, node, args)
        if constant:
            shapes, size = [arg.shape for arg in args], prod(node.shape)

            def numeric(*values: Array) -> Any:
                return node.numeric([value.reshape(shape) for value, shape in zip(values, shapes, strict=True)])

            given = [arg.rows for arg in args]
            return graph.coefficients.apply(numeric, size, *given, always=True)
        if kind in ("And", "Or", "Xor"):
            value, booleans, ties = discrete.logic(graph, kind, node, args)
            self.make_boolean(node, booleans)
            self.lowered.inequalities.append(Block(node, ties))
            return value
        if kind in NONLINEAR and not (kind == "Pnorm" and node.p != 2):
            return NONLINEAR[kind](graph, node, args)
        is_one_entry = kind == "GeoMean" and node.is_atom_convex()
        rows = affine.LINEAR["index"](graph, node, args) if is_one_entry else borrow_atom(graph, node, args)
        for constraint in domain_of(node):
            if constraint.is_dcp():  # a point outside any other domain has no value
                self.constrain(constraint)
        return rows

    def _parameter(self, parameter: Any) -> Term:
        index = positions(parameter.shape)
        used = (index if parameter.sparse_idx is None else index[tuple(parameter.sparse_idx)]).ravel()
        stand_ins = self.lowered.stand_ins

        def read(table: Array) -> Array:
            value = value_of(parameter)
            return (stand_ins[id(parameter)] if value is None else value).ravel()[used]

        tags = self.graph.coefficients.derive(len(used), read, parameter.is_complex())
        return Term(parameter.shape, Rows(index.size, used, tagged(tags), np.ones(len(used))), True)


def owner(blocks: list[Block] | list[Membership], row: int) -> Any:
    """The constraint that a row of the stacked blocks came from."""
    return blocks[int(np.cumsum([block.rows.count for block in blocks]).searchsorted(row, side="right"))].source
