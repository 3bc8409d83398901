"""Lower the rarer atoms and constraints by way of CVXPY's own conic forms."""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import hermitian_wrap, nonneg_wrap, symmetric_wrap
from cvxpy.atoms.elementwise.elementwise import Elementwise

from .._tape.layers import Borrowed, Function
from .._tape.rows import Array, Rows
from .affine import reduction_groups
from .coefficients import dense
from .domains import SYMMETRIC_ARGUMENT, atom_value, floor_of_domain, is_blurred, opaque_value
from .graph import Graph, Term
from .templates import Template
from .text import refusal
from .walk import is_opaque, kind_of, parameters_in_settings, parameters_of

# The shape of each argument, and whether it is complex.
Signature = tuple[tuple[tuple[int, ...], bool], ...]

_JUMPS = "jumps, so it has neither a tangent nor a chord"
_NO_CURVATURE = {
    "ceil": (_JUMPS, "If a smaller ceil(e) is never worse, use an integer variable n in its place, with n >= e."),
    "floor": (_JUMPS, "If a larger floor(e) is never worse, use an integer variable n in its place, with n <= e."),
    "sign": (_JUMPS, "Solve once with e >= 0 and 1 in place of sign(e), and once with e <= 0 and -1."),
}
_UNKNOWN_ATOM = (
    "is neither convex nor concave, nor a product or a quotient",
    "A model may hold CVXPY's DCP atoms, and sums, products and quotients of them.",
)


def unpack(v: Any, signature: Signature) -> list[Any]:
    """Cut a real vector, of numbers or of CVXPY variables, into arguments."""
    reshape: Any = cp.reshape if isinstance(v, cp.Expression) else np.reshape
    args, start = [], 0
    for shape, is_complex in signature:
        parts = []
        for _ in range(1 + is_complex):
            parts.append(reshape(v[start : start + prod(shape)], shape, order="C"))
            start += prod(shape)
        args.append(parts[0] + 1j * parts[1] if is_complex else parts[0])
    return args


def _pack(graph: Graph, expressions: Sequence[Any], terms: Sequence[Term]) -> tuple[Rows, Signature]:
    parts, table = [], graph.coefficients
    for expression, term in zip(expressions, terms, strict=True):
        parts += [table.real(term.rows), table.imag(term.rows)] if graph.is_complex(expression) else [term.rows]
    return Rows.stack(parts), tuple((e.shape, graph.is_complex(e)) for e in expressions)


def borrow_constraint(graph: Graph, constraint: Any, args: list[Term]) -> tuple[Rows, Template, Signature]:
    rows, signature = _pack(graph, constraint.args, args)

    def constrain(v: cp.Variable) -> list[Any]:
        given = unpack(v, signature)
        if isinstance(constraint, cp.SOC) and given[1].is_complex():  # CVXPY drops the imaginary part of some
            join = cp.hstack if given[1].ndim < 2 or constraint.axis else cp.vstack
            given[1] = join([cp.real(given[1]), cp.imag(given[1])])
        return [constraint.copy(given)]

    template = Template(rows.count, constrain, parameters_in_settings(constraint))
    # As variables of the model, the auxiliary ones let a point be checked by formulas, with no solver.
    return Rows.stack([rows, Rows.of(graph.allocate(template.conic_form().auxiliary))]), template, signature


def borrow_atom(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """`args` are the lowered arguments, or for an opaque atom its lowered variables."""
    opaque = is_opaque(node)
    convex, concave = (
        (node.is_convex(), node.is_concave()) if opaque else (node.is_atom_convex(), node.is_atom_concave())
    )
    convex |= kind_of(node) == "xexp"  # CVXPY wants its argument's sign declared, though that is its domain
    count, varying = prod(node.shape), [k for k, arg in enumerate(args) if not arg.constant]
    if convex == concave:
        raise refusal(node, *_NO_CURVATURE.get(kind_of(node), _UNKNOWN_ATOM))
    if count > 1 and len(varying) > 1:
        raise refusal(node, "has several entries and several arguments that vary", "Only one argument may vary.")
    expressions = node.variables() if opaque else [node.args[k] for k in varying]
    rows, signature = _pack(graph, expressions, [args[k] for k in varying])
    elementwise = isinstance(node, Elementwise)
    if count > 1:  # one scalar function, applied to each entry or to each slice along the axis
        shape = args[varying[0]].shape
        batched = not elementwise and not hasattr(node, "axis")  # a function of each matrix in a stack
        axes: Any = [] if elementwise else np.atleast_1d((-2, -1) if batched else node.axis) % len(shape)
        group = np.arange(count) if elementwise else reduction_groups(shape, axes)
        rows = rows.take(np.tile(group, rows.count // len(group)).argsort(kind="stable"))
        one = shape[-2:] if batched else tuple(n if k in axes else 1 for k, n in enumerate(shape))
        signature = ((one, signature[0][1]),)
    constants = [] if opaque else [arg for k, arg in enumerate(node.args) if k not in varying]
    parameters = parameters_in_settings(node) + parameters_of(constants)
    function = _function(node, varying, signature, rows.count // count, convex, parameters)
    plain = not (opaque or constants or parameters)
    slopes = function.rising.tobytes(), function.falling.tobytes()
    key: tuple[object, ...] = (type(node), signature, _settings(node), slopes, function.sign)
    group = np.arange(count).repeat(function.arity)
    return graph.add(Borrowed, node, rows, group, count, key=key if plain else id(node), data=function)


def _settings(node: Any) -> str:
    values = [item.value if isinstance(item, cp.Expression) else item for item in node.get_data() or []]
    return repr([value.tolist() if isinstance(value, np.ndarray) else value for value in values])


def _function(
    node: Any, varying: list[int], signature: Signature, arity: int, convex: bool, parameters: list[Any]
) -> Function:
    opaque, entry_by_entry = is_opaque(node), isinstance(node, Elementwise) and len(node.args) == 1

    def merged(given: list[Any], others: list[Any]) -> list[Any]:
        return [given[varying.index(k)] if k in varying else other for k, other in enumerate(others)]

    def constrain(v: cp.Variable) -> list[Any]:
        given = unpack(v, signature)
        if opaque:
            value, variables = _continuous(node)
            links = [variable == arg for variable, arg in zip(variables, given, strict=True)]
        else:
            stand_ins = [_like(node, k, arg) for k, arg in zip(varying, given, strict=True)]
            value, links = node.copy(merged(stand_ins, node.args)), []
        return [*links, value <= v[-1] if convex else value >= v[-1]]

    def value_at(point: Array) -> float:
        given = unpack(point, signature)
        if opaque:
            return opaque_value(node, given)
        constants = [None if k in varying else arg.value for k, arg in enumerate(node.args)]
        value = float(np.real(dense(atom_value(node, args := merged(given, constants)))).flat[0])
        return np.nan if is_blurred(node, args, value) else value

    def evaluate(points: Array) -> Array:
        if entry_by_entry:
            return dense(node.numeric([points[:, 0]]))
        return np.array([value_at(point) for point in points])

    lengths = [prod(shape) * (1 + is_complex) for shape, is_complex in signature]
    rising = np.repeat([not opaque and node.is_incr(k) for k in varying], lengths)
    falling = np.repeat([not opaque and node.is_decr(k) for k in varying], lengths)
    by_solving = opaque and kind_of(node) != "perspective"
    sign = bool(node.is_nonneg()), bool(node.is_nonpos())
    return Function(
        arity,
        convex,
        Template(arity + 1, constrain, parameters).conic_form,
        evaluate,
        rising,
        falling,
        sign,
        by_solving,
        None if opaque else floor_of_domain(node),
        partial(_weights_of_largest, float(node.k)) if kind_of(node) == "sum_largest" else None,
    )


def _weights_of_largest(k: float, points: Array) -> Array:
    weights = np.empty_like(points)
    np.put_along_axis(weights, np.argsort(-points, axis=1), np.clip(k - np.arange(points.shape[1]), 0, 1), axis=1)
    return weights


def _continuous(node: Any) -> tuple[Any, list[Any]]:
    """An opaque atom and its variables. A conic form has no room for the boolean s of a perspective."""
    if kind_of(node) != "perspective":
        return node, node.variables()
    s = cp.Variable(node.args[0].shape, nonneg=True)
    return cp.perspective(node.f, s), [s if variable is node.args[0] else variable for variable in node.variables()]


def _like(node: Any, k: int, stand_in: Any) -> Any:
    """An atom's curvature may rest on its argument's sign, and its use on that argument's symmetry."""
    original = node.args[k]
    has_symmetry = original.ndim == 2 and original.shape == stand_in.shape and original.is_hermitian()
    if has_symmetry or SYMMETRIC_ARGUMENT.get(kind_of(node)) == k:  # the atom's domain sees to the second
        return (hermitian_wrap if original.is_complex() else symmetric_wrap)(stand_in)
    return nonneg_wrap(stand_in) if original.is_nonneg() or kind_of(node) == "xexp" else stand_in
