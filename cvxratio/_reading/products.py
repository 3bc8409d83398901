"""Products and quotients of expressions that are not constant, real or complex."""

from math import prod
from typing import Any

import numpy as np

from .._tape.layers import Product, Squares
from .._tape.rows import Array, Rows
from . import spellings
from .affine import along_axis, reduction_groups
from .graph import Graph, Term, positions
from .walk import kind_of


def product(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """It is a ratio if one factor is a reciprocal."""
    left, right, target = paired_entries(node, *args)
    factors, is_complex = _real_if_possible(graph, node, [args[0].pick(left), args[1].pick(right)])
    rows = None if any(is_complex) else spellings.product_with_reciprocal(graph, node, factors)
    if rows is None:
        rows = _multiply(graph, node, factors, is_complex)
    return rows.moved(target, prod(node.shape))


def quotient(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """f / h. For a complex h, that is f * conj(h) / |h|**2."""
    (f, h), (complex_f, complex_h) = _real_if_possible(graph, node, [arg.spread(node.shape) for arg in args])
    table = graph.coefficients
    if not (complex_f or complex_h):
        return spellings.quotient(graph, node, f, h)
    if complex_h:
        conjugate, parts = table.conjugate(h), Rows.stack([table.real(h), table.imag(h)])
        f = (
            table.multiply(conjugate, f)
            if args[0].constant
            else _multiply(graph, node, [f, conjugate], [complex_f, True])
        )
        h = graph.add(Squares, node, parts, np.tile(np.arange(h.count), 2), h.count)
    return graph.divide(node, table.real(f), h) + graph.divide(node, table.imag(f), h).times(1j)


def product_of_entries(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """`cp.prod`. Multiplying in pairs keeps the tape shallow."""
    count, is_complex = prod(node.shape), [graph.is_complex(node.args[0])] * 2
    lines = reduction_groups(args[0].shape, node.axis).argsort(kind="stable").reshape(count, -1)
    rows = args[0].rows
    while (pairs := lines.shape[1] // 2) > 0:
        halves = [rows.take(lines[:, k : 2 * pairs : 2].ravel()) for k in (0, 1)]
        paired = rows.count + positions((count, pairs))
        rows, lines = (
            Rows.stack([rows, _multiply(graph, node, halves, is_complex)]),
            np.c_[paired, lines[:, 2 * pairs :]],
        )
    return rows.take(lines.ravel())


def running_product(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """`cp.cumprod`."""
    lines = along_axis(args[0].shape, node.axis)
    lines = lines.reshape(-1, lines.shape[-1]).T
    steps, is_complex = [args[0].pick(lines[0])], [graph.is_complex(node.args[0])] * 2
    for entries in lines[1:]:
        steps.append(_multiply(graph, node, [steps[-1], args[0].pick(entries)], is_complex))
    return Rows.stack(steps).take(lines.ravel().argsort())


def _real_if_possible(graph: Graph, node: Any, parts: list[Rows]) -> tuple[list[Rows], list[bool]]:
    """The rows of the two arguments, and whether each is complex. CVXPY takes a Hermitian form for complex too."""
    table, real_parts, is_complex = graph.coefficients, [], []
    for arg, rows in zip(node.args, parts, strict=True):
        may_be = graph.is_complex(arg)
        is_complex.append(may_be and kind_of(arg) != "QuadForm" and len(table.imag(rows).tidy().val) > 0)
        real_parts.append(table.real(rows) if may_be and not is_complex[-1] else rows)
    return real_parts, is_complex


def paired_entries(node: Any, left: Term, right: Term) -> tuple[Array, Array, Array]:
    """For each scalar product: its entry in the left factor, in the right one, and in the result."""
    first, second, result = positions(left.shape), positions(right.shape), positions(node.shape)
    if kind_of(node) == "MulExpression" and left.shape and right.shape:
        columns = second[None] if second.ndim == 1 else np.swapaxes(second, -2, -1)
        first, second = np.atleast_2d(first)[..., :, None, :], columns[..., None, :, :]
    first, second = np.broadcast_arrays(first, second)
    return first, second, result.ravel().repeat(first.size // result.size)


def _multiply(graph: Graph, node: Any, factors: list[Rows], is_complex: list[bool]) -> Rows:
    table = graph.coefficients
    left, right = (
        [(table.real(rows), 1.0), (table.imag(rows), 1j)] if flag else [(rows, 1.0)]
        for rows, flag in zip(factors, is_complex, strict=True)
    )
    return Rows.total([graph.add(Product, node, a, second=b).times(i * j) for a, i in left for b, j in right])
