"""Lower CVXPY's affine atoms to rows."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from .._settings import MOST_COPIED_TERMS
from .._tape.rows import Array, Rows
from .coefficients import dense
from .cumsums import running_sums
from .graph import Graph, Term, positions, require_room

Rule = Callable[[Graph, Any, list[Term]], Rows]

_LONG_SUM = 300  # terms


def reduction_groups(shape: tuple[int, ...], axis: Any) -> Array:
    """For each entry of an array, the entry of its reduction along `axis` that it goes into."""
    if axis is None:
        return np.zeros(prod(shape), dtype=np.int64)
    axes = np.atleast_1d(axis) % len(shape)
    return np.broadcast_to(positions(tuple(1 if k in axes else n for k, n in enumerate(shape))), shape).ravel()


def add(graph: Graph, node: Any, args: list[Term]) -> Rows:
    return _compact(graph, Rows.total([_broadcast(graph, node, [arg]) for arg in args]))


def _broadcast(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """A long sum that goes to many entries, as the mean does in x - mean(x), gets a variable of its own."""
    term, copies = args[0], prod(node.shape) // args[0].size
    length = len(term.rows.val) // term.size
    if (
        min(length, copies) > _LONG_SUM
        and copies * len(term.rows.val) > MOST_COPIED_TERMS
        and graph.may_name(term.rows)
    ):
        term = Term(term.shape, graph.named(node, term.rows))
    return term.spread(node.shape)


def _compact(graph: Graph, rows: Rows) -> Rows:
    """Unmerged, a mean over a long history would carry all its terms into every row that subtracts it."""
    return rows.merged() if len(rows.val) > 2 * rows.count * graph.width else rows


def scale(graph: Graph, node: Any, args: list[Term]) -> Rows:
    factor, term = args if args[0].constant else args[::-1]
    return graph.coefficients.multiply(term.spread(node.shape), factor.spread(node.shape))


def divide(graph: Graph, node: Any, args: list[Term]) -> Rows:
    def reciprocal(values: Array) -> Array:
        if not np.isfinite(values).all():
            return np.nan * values
        if not values.all():
            raise ValueError(f"The model divides by zero: the constant {node.args[1]} is, or contains, 0.")
        return 1 / values

    divisor = args[1]
    inverse = graph.coefficients.apply(reciprocal, divisor.size, divisor.rows)
    return scale(graph, node, [Term(divisor.shape, inverse, True), args[0]])


def matmul(graph: Graph, node: Any, args: list[Term]) -> Rows:
    left, right = args
    if not left.shape or not right.shape:
        return scale(graph, node, args)
    data, other = (left, right) if left.constant else (right, left)
    if len(left.shape) == len(right.shape) == 1 and isinstance(data.value, np.ndarray):  # the commonest, in loops
        terms = other.rows.times(data.value)
        return _compact(graph, Rows(1, 0 * terms.row, terms.col, terms.val).where(terms.val != 0))
    inner = left.shape[-1]
    m, n = left.shape[-2] if len(left.shape) > 1 else 1, right.shape[-1] if len(right.shape) > 1 else 1
    require_room(len(data.rows.val) * (n if left.constant else m))
    if left.constant:
        factors, rows, copies = left.rows, right.rows, np.arange(n)
        outer, k = np.divmod(factors.row, inner)
        target = (outer * n)[:, None] + copies
        source = ((outer // m * inner + k) * n)[:, None] + copies
    else:
        factors, rows, copies = right.rows, left.rows, np.arange(m)
        outer, j = np.divmod(factors.row, n)
        batch, k = np.divmod(outer, inner)
        line = (batch * m)[:, None] + copies
        target, source = line * n + j[:, None], line * inner + k[:, None]
    lengths = np.bincount(rows.row, None, rows.count)
    require_room(min(int(lengths[source].sum()), prod(node.shape) * graph.width))
    terms = Rows(prod(node.shape), target.ravel(), factors.col.repeat(len(copies)), factors.val.repeat(len(copies)))
    return _compact(graph, graph.coefficients.combine(rows, source.ravel(), terms))


def _sum(graph: Graph, node: Any, args: list[Term]) -> Rows:
    return _compact(graph, args[0].rows.moved(reduction_groups(args[0].shape, node.axis), prod(node.shape)))


def _select(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """An atom that only moves entries shows where they go when it is applied to their positions."""
    return args[0].pick(np.asarray(node.numeric([positions(args[0].shape)])).astype(np.int64))


def _arrange(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """Like `_select`, for atoms that take several arguments or fill in zeros."""
    firsts = np.cumsum([1] + [arg.size for arg in args])
    index = dense(node.numeric([positions(arg.shape) + float(first) for arg, first in zip(args, firsts, strict=False)]))
    return Rows.stack([Rows.zeros(1), *(arg.rows for arg in args)]).take(index.astype(np.int64).ravel())


def _pairs(graph: Graph, args: list[Term], left: Array, right: Array) -> Rows:
    rows = [args[0].pick(left), args[1].pick(right)]
    return graph.coefficients.multiply(*(rows[::-1] if args[0].constant else rows))


def _nonzero_pairs(args: list[Term]) -> tuple[Array, Array]:
    """Each entry of the first argument with each of the second, unless one of them is zero."""
    left, right = (np.unique(arg.rows.row) for arg in args)
    require_room(len(left) * len(right))
    return left.repeat(len(right)), np.tile(right, len(left))


def _kron(graph: Graph, node: Any, args: list[Term]) -> Rows:
    left, right = _nonzero_pairs(args)
    shapes = [np.broadcast_shapes(arg.shape, (1,) * len(node.shape)) for arg in args]
    places = zip(np.unravel_index(left, shapes[0]), np.unravel_index(right, shapes[1]), shapes[1], strict=True)
    target = np.ravel_multi_index([i * length + j for i, j, length in places], node.shape)
    return _pairs(graph, args, left, right).moved(target, prod(node.shape))


def _convolve(graph: Graph, node: Any, args: list[Term]) -> Rows:
    left, right = _nonzero_pairs(args)
    return _pairs(graph, args, left, right).moved(left + right, prod(node.shape))


def cumsum(graph: Graph, node: Any, args: list[Term]) -> Rows:
    lines = along_axis(args[0].shape, node.axis)
    return running_sums(graph, node, args[0].rows, lines.reshape(-1, lines.shape[-1]))


def along_axis(shape: tuple[int, ...], axis: int | None) -> Array:
    """The rows of the entries, with this axis last."""
    return positions(shape).ravel() if axis is None or not shape else np.moveaxis(positions(shape), axis, -1)


def _trace(graph: Graph, node: Any, args: list[Term]) -> Rows:
    diagonal = np.diagonal(positions(args[0].shape), axis1=-2, axis2=-1)
    return args[0].pick(diagonal).moved(reduction_groups(diagonal.shape, -1), prod(node.shape))


_WRAPS = ("psd", "nsd", "nonneg", "nonpos", "symmetric", "skew_symmetric", "hermitian")

LINEAR: dict[str, Rule] = {
    "AddExpression": add,
    "NegExpression": lambda graph, node, args: -args[0].rows,
    "Sum": _sum,
    "Trace": _trace,
    "cumsum": cumsum,
    "Promote": _broadcast,
    "broadcast_to": _broadcast,
    "real": lambda graph, node, args: graph.coefficients.real(args[0].rows),
    "imag": lambda graph, node, args: graph.coefficients.imag(args[0].rows),
    "conj": lambda graph, node, args: graph.coefficients.conjugate(args[0].rows),
    "Not": lambda graph, node, args: (-args[0].rows).plus(1.0),
    **dict.fromkeys(("index", "special_index", "reshape", "transpose"), _select),
    **dict.fromkeys(("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"), _arrange),
    **dict.fromkeys((f"{wrap}_wrap" for wrap in _WRAPS), lambda graph, node, args: args[0].rows),
}

# Affine when one of the two arguments is constant.
PRODUCTS: dict[str, Rule] = {
    "multiply": scale,
    "MulExpression": matmul,
    "kron": _kron,
    "conv": _convolve,
    "convolve": _convolve,
}
