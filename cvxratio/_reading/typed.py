"""Evaluate the model as it was typed, with CVXPY's own arithmetic and none of the tape's."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._tape.cones import to_triangles
from .._tape.rows import Array
from .._verify.typed import Condition
from .coefficients import dense
from .domains import atom_value, domain_of, nonnegative_arguments, opaque_value
from .variables import value_of
from .walk import expressions_in, is_opaque, kind_of, post_order

# The sign that turns each constraint's expression into values >= 0.
INEQUALITIES = {"Inequality": -1.0, "NonPos": -1.0, "NonNeg": 1.0}
_NO_SHAPE = np.zeros(0)


class TypedModel:
    def __init__(self, objective: Any, constraints: list[Any], variables: list[Any], joint: bool) -> None:
        """With `joint`, the variables of partial_optimize are given their values too."""
        self._objective, self._variables, self._joint = objective.expr, variables, joint
        self._nodes: list[Any] = []
        self._constraints: list[Any] = []
        self._nonnegative: list[tuple[Any, Any]] = []  # atoms, each with an argument that must not be negative
        self._seen: dict[int, int] = {}
        self._add([objective.expr], [*constraints, *(part for variable in variables for part in variable.domain)])

    def _add(self, trees: list[Any], constraints: list[Any]) -> None:
        self._constraints += constraints
        for node in post_order([*trees, *expressions_in(constraints)], self._seen):
            if kind_of(node) == "PartialProblem" and self._joint:
                self._add([node.args[0].objective.expr], node.args[0].constraints)
            self._nodes.append(node)
            if kind_of(node) == "indicator":
                self._add([], node.args)
            elif (arguments := nonnegative_arguments(node)) is not None:
                self._nonnegative += [(node, argument) for argument in arguments]
            elif node.args and not is_opaque(node) and (domain := domain_of(node)):
                self._add([], domain)

    def evaluate(
        self, point: list[Any], left_out: list[Any], share: float, noise: float, seed: int
    ) -> tuple[float, list[Condition]]:
        """The objective and the conditions, where the variables have these values. See `typed.Evaluation`."""
        values = {id(variable): dense(value) for variable, value in zip(self._variables, point, strict=True)}
        random = np.random.default_rng(seed) if share else None
        if random is not None:
            values = {k: x + (share * np.abs(x) + noise) * random.uniform(-1, 1, x.shape) for k, x in values.items()}

        def value_of_node(node: Any) -> Any:
            if id(node) not in values:
                inner = kind_of(node) == "PartialProblem" and self._joint
                value = value_of_node(node.args[0].objective.expr) if inner else _value(node, value_of_node)
                values[id(node)] = value if random is None else value * (1 + share * random.uniform(-1, 1))
            return values[id(node)]

        for node in self._nodes:  # in this order, the recursion stays shallow
            value_of_node(node)
        constraints = [it for it in self._constraints if not any(it is other for other in left_out)]
        conditions = [_condition(it, [dense(values[id(arg)]) for arg in it.args]) for it in constraints]
        for node, argument in self._nonnegative:
            entries = dense(values[id(argument)]).real.ravel()
            conditions.append(Condition(node, "nonneg", _NO_SHAPE, entries, np.abs(entries)))
        return float(dense(values[id(self._objective)]).real.item()), conditions


def _value(node: Any, value_of_node: Callable[[Any], Any]) -> Any:
    kind = kind_of(node)
    if is_opaque(node):
        own = [value_of_node(variable) for variable in node.variables()]
        return np.array(0.0 if kind == "indicator" else opaque_value(node, own))
    if not node.args:
        return node.value if isinstance(node, cp.Constant) else value_of(node)
    if 0 in node.shape:
        return np.zeros(node.shape)
    args = [value_of_node(arg) for arg in node.args]
    if kind in ("entr", "rel_entr", "kl_div", "GeoMean") or (kind == "Power" and node.p.value % 1):
        args = [np.maximum(dense(arg), 0.0) for arg in args]  # rounding may cross the edge; the domain is checked apart
    value = atom_value(node, args)
    return value if sp.issparse(value) or np.shape(value) == node.shape else np.reshape(value, node.shape)


def _condition(constraint: Any, args: list[Array]) -> Condition:
    kind = kind_of(constraint)
    if kind in INEQUALITIES or kind in ("Equality", "Zero"):
        left, right = args if len(args) == 2 else (args[0], np.zeros(()))
        difference, terms = np.ravel(left - right), np.ravel(np.abs(left) + np.abs(right))
        if kind in INEQUALITIES:
            values = INEQUALITIES[kind] * difference.real
            return Condition(constraint, "nonneg", _NO_SHAPE, values, np.where(terms < np.inf, terms, 0.0))
        return Condition(constraint, "zero", _NO_SHAPE, np.abs(difference), terms)
    cone, shape, values = _cone(constraint, kind, args)
    return Condition(constraint, cone if values.size else "zero", shape, values.ravel(), np.abs(values).ravel())


def _cone(constraint: Any, kind: str, args: list[Array]) -> tuple[str, Array, Array]:
    """The kind, the shape and the values of the cones in a constraint."""
    if kind == "PSD":
        matrix = (args[0] + np.swapaxes(args[0], -2, -1).conj()) / 2
        if np.iscomplexobj(matrix):
            matrix = np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        return "psd", np.array(matrix.shape[-1:]), to_triangles(matrix)
    if kind == "SOC":
        cones = np.column_stack([args[0].real.ravel(), np.abs(_slices(args[1], constraint.axis))])
        return "soc", np.full(len(cones), cones.shape[1]), cones
    if kind in ("ExpCone", "PowCone3D"):
        triples = np.column_stack([arg.ravel() for arg in args])
        return ("exp", _NO_SHAPE, triples) if kind == "ExpCone" else ("pow", constraint.alpha.value.ravel(), triples)
    if kind == "PowConeND":
        bases, weights = (_slices(part, constraint.axis) for part in (args[0], constraint.alpha.value))
        means = np.prod(np.maximum(bases, 0.0) ** weights, axis=1)
        return "soc", np.full(len(means), 2), np.column_stack([means, args[1].ravel()])
    if kind == "FiniteSet":
        entries, choices = args[0].ravel(), args[1].ravel()
        return "zero", _NO_SHAPE, entries - choices[np.abs(entries[:, None] - choices).argmin(axis=1)]
    return "zero", _NO_SHAPE, np.zeros(0)  # a quadrature cone is defined by its conic form, which the tape checks


def _slices(array: Array, axis: int) -> Array:
    """One row for each cone."""
    return np.reshape(array, (1, -1)) if np.ndim(array) < 2 else array if axis else array.T
