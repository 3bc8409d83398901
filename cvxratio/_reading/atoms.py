"""Lower CVXPY's convex and concave atoms to nodes."""

from math import prod
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackNoConvergence

from .._tape.factors import is_definite, sparse_root, split
from .._tape.layers import Abs, Exp, Log, Max, Norm, QuadOverLin, Quadratic, RelEntr, Squares
from .._tape.rows import Array, Rows
from .._verify.tolerances import SEMIDEFINITE
from . import affine, products, spellings
from .affine import Rule, along_axis, reduction_groups
from .coefficients import dense
from .graph import Graph, Reading, Term
from .text import refusal, show
from .walk import kind_of

# Smaller quadratic forms are factored at once, which lets them share a layer with other squares.
_FACTORED_ORDER = 24


def _real_rows(graph: Graph, is_complex: bool, rows: Rows, group: Array) -> tuple[Rows, Array]:
    """Real rows with the same sums of squared moduli."""
    if not is_complex:
        return rows, group
    return Rows.stack([graph.coefficients.real(rows), graph.coefficients.imag(rows)]), np.tile(group, 2)


def _reduced(graph: Graph, node: Any, arg: Term) -> tuple[Rows, Array, int]:
    group = reduction_groups(arg.shape, node.axis)
    return *_real_rows(graph, graph.is_complex(node.args[0]), arg.rows, group), prod(node.shape)


def _abs(graph: Graph, node: Any, args: list[Term]) -> Rows:
    rows, each = args[0].rows, np.arange(args[0].size)
    if graph.is_complex(node.args[0]):
        return graph.add(Norm, node, *_real_rows(graph, True, rows, each), rows.count)
    return graph.add(Abs, node, Rows.stack([rows, -rows]), np.tile(each, 2), rows.count)


def _norm1(graph: Graph, node: Any, args: list[Term]) -> Rows:
    return _abs(graph, node, args).moved(reduction_groups(args[0].shape, node.axis), prod(node.shape))


def _norm_inf(graph: Graph, node: Any, args: list[Term]) -> Rows:
    rows, group = args[0].rows, reduction_groups(args[0].shape, node.axis)
    if graph.is_complex(node.args[0]):
        return graph.add(Max, node, _abs(graph, node, args), group, prod(node.shape))
    return graph.add(Abs, node, Rows.stack([rows, -rows]), np.tile(group, 2), prod(node.shape))


def _extreme(graph: Graph, node: Any, args: list[Term]) -> Rows:
    kind, count = kind_of(node), prod(node.shape)
    if kind in ("maximum", "minimum"):
        rows, group = Rows.stack([arg.spread(node.shape) for arg in args]), np.tile(np.arange(count), len(args))
    else:
        rows, group = args[0].rows, reduction_groups(args[0].shape, node.axis)
    sign = -1.0 if kind in ("min", "minimum") else 1.0
    return graph.add(Max, node, rows.times(sign), group, count).times(sign)


def _cummax(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """Brent and Kung's scan. It takes 2n maxima of pairs, in a number of layers that grows only as log n."""
    rows, lines = args[0].rows, along_axis(args[0].shape, node.axis)
    length = lines.shape[-1]
    spans = [2**power for power in range(length.bit_length())]
    for first, span in [(2 * span - 1, span) for span in spans] + [(3 * span - 1, span) for span in spans[::-1]]:
        later = np.arange(first, length, 2 * span)
        if len(target := lines[..., later].ravel()):
            pairs = rows.take(np.r_[target, lines[..., later - span].ravel()])
            maxima = graph.add(Max, node, pairs, np.tile(np.arange(len(target)), 2), len(target))
            rows = rows.where(~np.isin(rows.row, target)) + maxima.moved(target, rows.count)
    return rows


def _power(graph: Graph, node: Any, args: list[Term]) -> Rows:
    if isinstance(node.p, cp.Parameter):
        raise refusal(node, "has a Parameter as its exponent, so its curvature is unknown", "Use a number.")
    return spellings.power(graph, node, args[0].rows, float(node.p.value))


def _quad_over_lin(graph: Graph, node: Any, args: list[Term]) -> Rows:
    rows, group, count = _reduced(graph, node, args[0])
    if not args[1].constant:
        return graph.add(QuadOverLin, node, rows, group, count, args[1].spread((count,)))

    def reciprocal(divisor: Array) -> Array:
        if divisor <= 0:
            raise ValueError(f"The second argument of quad_over_lin must be positive, but {node.args[1]} is not.")
        return 1 / divisor

    inverse = Term((), graph.coefficients.apply(reciprocal, 1, args[1].rows), True)
    return graph.coefficients.multiply(graph.add(Squares, node, rows, group, count), inverse.spread((count,)))


def _quad_form(graph: Graph, node: Any, args: list[Term]) -> Rows:
    vector, matrix = args
    order, is_complex = vector.size, any(map(graph.is_complex, node.args))
    one_group = np.zeros(order, dtype=np.int64)

    def squares(factor: Term) -> Rows:
        rows = affine.matmul(graph, vector, [factor, Term((order,), vector.rows)])
        return graph.add(Squares, node, *_real_rows(graph, is_complex, rows, one_group), 1)

    if matrix.value is None:
        # P = F'F - G'G. The weight of a part that is zero is zero too, which leaves the other part alone.
        def parts(values: Array) -> Array:
            plus, minus = split(values.reshape(order, order))
            return np.r_[plus.ravel(), minus.ravel(), 1.0 * plus.any(), -1.0 * minus.any()]

        entries = order * order
        both = graph.coefficients.apply(parts, 2 * entries + 2, matrix.rows)
        outputs = [squares(Term((order, order), both.take(np.arange(entries) + k * entries), True)) for k in (0, 1)]
        weighted = graph.coefficients.multiply(Rows.stack(outputs), both.take(2 * entries + np.arange(2)))
        return weighted.moved(np.zeros(2, dtype=np.int64), 1)
    if order > _FACTORED_ORDER and not is_complex:
        sign = -1.0 if matrix.value.diagonal().sum() < 0 else 1.0
        P = matrix.value if sign > 0 else -matrix.value
        if sp.issparse(P) or (not P[:3].all() and np.count_nonzero(P) < 3 * order):
            if (root := sparse_root(sp.csc_array(P))) is not None:
                return squares(Term.data(root)).times(sign)
        elif np.isfinite(P.sum()) and (is_definite(P) or not split(P)[1].any()):
            return graph.add(Quadratic, node, vector.rows, one_group, 1, data=(P, id(vector))).times(sign)
    plus, minus = split(dense(matrix.value))
    if plus.any() and minus.any() and np.isfinite(plus).all():
        lesser, greater = sorted(np.linalg.norm(part) ** 2 for part in (plus, minus))
        if lesser > SEMIDEFINITE * greater or not _has_curvature(node):
            return squares(Term.data(plus)) - squares(Term.data(minus))
        # CVXPY overlooks eigenvalues that are small in the user's units. A large variable would make them count.
        graph.why_unprovable = f"the matrix of {show(node)} is slightly indefinite; clip its eigenvalues"
        minus = minus * (np.linalg.norm(minus) > np.linalg.norm(plus))
    return -squares(Term.data(minus)) if minus.any() else squares(Term.data(plus))


def _has_curvature(form: Any) -> bool:
    """Does CVXPY take the matrix of a quadratic form for semidefinite?"""
    try:
        return bool(form.is_atom_convex() or form.is_atom_concave())
    except ArpackNoConvergence:
        return False


def _rel_entr(graph: Graph, node: Any, args: list[Term]) -> Rows:
    return graph.add(RelEntr, node, args[0].spread(node.shape), second=args[1].spread(node.shape))


def _kl_div(graph: Graph, node: Any, args: list[Term]) -> Rows:
    """Its ranges do not show that it is nonnegative. If the curvature depends on that, the second reading says so."""
    rows = _rel_entr(graph, node, args) - args[0].spread(node.shape) + args[1].spread(node.shape)
    graph.alternatives.add(Reading.MIRRORED)
    each = np.arange(rows.count)
    return (
        graph.add(Max, node, Rows.stack([rows, Rows.zeros(rows.count)]), np.tile(each, 2), rows.count)
        if graph.mirrored
        else rows
    )


NONLINEAR: dict[str, Rule] = {
    "abs": _abs,
    "norm1": _norm1,
    "norm_inf": _norm_inf,
    "Pnorm": lambda graph, node, args: graph.add(Norm, node, *_reduced(graph, node, args[0])),  # with p = 2
    **dict.fromkeys(("max", "min", "maximum", "minimum"), _extreme),
    "cummax": _cummax,
    "Power": _power,
    "quad_over_lin": _quad_over_lin,
    "QuadForm": _quad_form,
    "exp": lambda graph, node, args: graph.add(Exp, node, args[0].rows),
    "log": lambda graph, node, args: graph.add(Log, node, args[0].rows),
    "log1p": lambda graph, node, args: graph.add(Log, node, args[0].rows.plus(1.0)),
    "entr": lambda graph, node, args: -_rel_entr(graph, node, [args[0], Term.data(1.0)]),
    "rel_entr": _rel_entr,
    "kl_div": _kl_div,
    "Prod": products.product_of_entries,
    "cumprod": products.running_product,
}
