"""Other ways to write a ratio or a norm. Each rewrite is exact, and is recorded for `explain()`.

The rewrites look at lowered rows, so they see through indexing, stacking and constant factors.
"""

from typing import Any

import numpy as np

from .._tape.layers import Log, Norm, Power, Quadratic, Ratio, Squares
from .._tape.rows import Array, Rows
from .coefficients import slots, tagged, tags
from .graph import Graph, NegativeWeight, Reading


def quotient(graph: Graph, node: Any, f: Rows, h: Rows) -> Rows:
    """f / h, for a real h that is not constant."""
    if _is_single(graph, h, Squares) and (squares := _squares_over_square(graph, node, f, h)) is not None:
        return squares
    if _is_single(graph, h, Ratio) and (flattened := _quotient_of_quotients(graph, node, f, h)) is not None:
        return flattened
    return graph.divide(node, f, h)


def product_with_reciprocal(graph: Graph, node: Any, factors: list[Rows]) -> Rows | None:
    """The product of two factors as a ratio, if one of them is a reciprocal."""
    for f, other in zip(factors, factors[::-1], strict=True):
        if (found := _reciprocal(graph, node, other)) is not None:
            weights, h = found
            graph.rewrites.append((node, "a product with a reciprocal, read as a ratio"))
            f = graph.coefficients.multiply(f, weights)
            squares = _squares_over_square(graph, node, f, h) if _is_single(graph, h, Squares) else None
            return graph.divide(node, f, h) if squares is None else squares
    return None


def power(graph: Graph, node: Any, rows: Rows, p: float) -> Rows:
    """rows ** p. The square root of a sum of squares is a norm."""
    if p in (0, 1):
        return rows if p else Rows.fixed(np.ones(rows.count))
    if p == 2 and _is_single(graph, rows, Norm) and not tags(rows).any():  # |h @ w|**2 needs no root
        rows = rows.in_order()
        e, owner = _arguments(graph, slots(rows))
        return graph.add(Squares, node, e.times(rows.val.real[owner]), owner, rows.count)
    if p == 2:
        return graph.add(Squares, node, rows)
    if p == 0.5 and (found := _roots(graph, rows)) is not None:
        graph.rewrites.append((node, "the square root of a sum of squares, read as a norm"))
        return graph.add(Norm, node, *found, rows.count)
    return graph.add(Power, node, rows, key=p, data=p)


def difference_of_logs(graph: Graph, node: Any, rows: Rows) -> Rows:
    """Replace each pair c log(a) - c log(b) by c log(a / b), or in the mirrored reading by -c log(b / a)."""
    if Log not in graph.kinds or rows.val.dtype.kind == "c":
        return rows
    logs = graph.made_by(slots(rows), Log).nonzero()[0]
    if not ((rows.val[logs] > 0).any() and (rows.val[logs] < 0).any()):
        return rows
    waiting: dict[tuple[int, int, float], list[int]] = {}
    pairs = []
    for term, row, tag, value in zip(logs.tolist(), rows.row[logs], tags(rows)[logs], rows.val[logs], strict=True):
        weight = float(f"{value:.14e}")  # x / log(2) and x * (1 / log(2)) may differ in the last bit
        if partners := waiting.get((row, tag, -weight)):
            pairs.append((term, partners.pop(0)) if (weight > 0) != graph.mirrored else (partners.pop(0), term))
        else:
            waiting.setdefault((row, tag, weight), []).append(term)
    if not pairs:
        return rows
    top, bottom = np.array(pairs).T
    f, h = (_arguments(graph, slots(rows)[side])[0] for side in (top, bottom))
    col, keep = rows.col.copy(), np.ones(len(rows.col), dtype=bool)
    col[top], keep[bottom] = tagged(tags(rows)[top], graph.add(Log, node, graph.divide(node, f, h)).col), False
    graph.rewrites.append((node, "a difference of logarithms, read as the logarithm of a ratio"))
    graph.alternatives.add(Reading.MIRRORED)
    return Rows(rows.count, rows.row, col, rows.val).where(keep)


def _squares_over_square(graph: Graph, node: Any, f: Rows, h: Rows) -> Rows | None:
    """sum_squares(e) / z**2 is sum_squares(e / z)."""
    h = h.in_order()
    if graph.literal:
        return None
    if not slots(f).any() and not graph.mirrored:  # c / z**2 follows the rule as written when it is maximised
        graph.alternatives.add(Reading.MIRRORED)
        return None
    top, bottom = _roots(graph, f, constants_suffice=True), _roots(graph, h)
    if top is None or bottom is None or bottom[0].count != h.count:
        return None
    graph.rewrites.append((node, "a sum of squares over a square, read as a sum of squared ratios"))
    graph.alternatives.add(Reading.LITERAL)
    (e, group), z = top, bottom[0].take(bottom[1].argsort())
    return graph.add(Squares, node, graph.divide(node, e, z.take(group)), group, h.count)


def _quotient_of_quotients(graph: Graph, node: Any, f: Rows, h: Rows) -> Rows | None:
    """k / (c / d) is k d / c, and (a / d) / (c / d) is a / c. Other nests stay as they are."""
    weights, c, d = _parts_of_ratio(graph, h)
    if not slots(f).any():
        top = graph.coefficients.multiply(d, f)
    elif _is_single(graph, f, Ratio):
        factors, a, b = _parts_of_ratio(graph, f)
        if len((b - d).tidy().val):
            return None
        top = graph.coefficients.multiply(a, factors)
    else:
        return None
    graph.rewrites.append((node, "a quotient of quotients, read as one ratio"))
    graph.guards.append(h)
    graph.flattened.add(graph.width)
    return graph.divide(node, top, graph.coefficients.multiply(c, weights))


def _reciprocal(graph: Graph, node: Any, rows: Rows) -> tuple[Rows, Rows] | None:
    """Constant weights and an h such that rows = weights / h."""
    if not _is_single(graph, rows, Power, Ratio):
        return None
    rows = rows.in_order()
    weights, divisors, order = [], [], []
    for made, places, entries in graph.by_node(slots(rows)):
        base = made.main.take(entries)
        if made.kind is Ratio and not slots(base).any():
            weights.append(base)
            divisors.append(made.second.take(entries))
        elif made.kind is Power and made.data < 0:
            weights.append(Rows.fixed(np.ones(len(entries))))
            divisors.append(power(graph, node, base, -made.data))
        else:
            return None
        order.append(places)
    back = np.concatenate(order).argsort()
    return graph.coefficients.multiply(Rows.stack(weights).take(back), _factors(rows)), Rows.stack(divisors).take(back)


def _roots(graph: Graph, rows: Rows, constants_suffice: bool = False) -> tuple[Rows, Array] | None:
    """If each row is a sum of squares and constants: rows e, and the row that each e**2 belongs to."""
    rows = rows.tidy()
    made = slots(rows)
    squared = graph.made_by(made, Squares, Quadratic)
    if not (squared | (made == 0)).all() or not (squared.any() or constants_suffice) or (rows.val.real < 0).any():
        return None
    if graph.literal and tags(rows).any():
        return None

    def root(weights: Array) -> Array:
        if (weights.real < 0).any() or weights.imag.any():  # real(p) is (p + conj(p)) / 2
            raise NegativeWeight
        return np.sqrt(weights)

    weights = graph.coefficients.apply(root, len(made), _factors(rows))
    e, owner = _arguments(graph, made[squared])
    terms = np.concatenate([squared.nonzero()[0][owner], (~squared).nonzero()[0]])
    e = Rows.stack([e, Rows.fixed(np.ones(len(terms) - e.count))])
    return graph.coefficients.multiply(e, weights.take(terms)), rows.row[terms]


def _arguments(graph: Graph, outputs: Array) -> tuple[Rows, Array]:
    """The main rows behind these slots, in their order, and the position in `outputs` of each."""
    if (whole := graph.scalar_node(outputs)) is not None and whole.kind is not Quadratic:
        return whole.main, whole.group
    parts, owners = [Rows.zeros()], [np.zeros(0, dtype=np.int64)]
    for made, places, entries in graph.by_node(outputs):
        kind = Quadratic if made.kind is Quadratic else Squares
        rows, owner = kind(0, made.count, made.main, made.group, made.second, [made.data]).roots(entries)
        parts.append(rows)
        owners.append(places[owner])
    owner = np.concatenate(owners)
    order = owner.argsort(kind="stable")
    return Rows.stack(parts).take(order), owner[order]


def _parts_of_ratio(graph: Graph, rows: Rows) -> tuple[Rows, Rows, Rows]:
    """For rows of the form weight * (f / h): the weights, f and h."""
    rows = rows.in_order()
    found = graph.by_node(slots(rows))
    back = np.concatenate([places for _, places, _ in found]).argsort()
    h = Rows.stack([made.second.take(entries) for made, _, entries in found]).take(back)
    return _factors(rows), _arguments(graph, slots(rows))[0], h


def _factors(rows: Rows) -> Rows:
    """The coefficient of each term, as constant rows."""
    return Rows.of(tagged(tags(rows)), rows.val)


def _is_single(graph: Graph, rows: Rows, *kinds: Any) -> bool:
    """Is each row a constant times one output of a node of these kinds?"""
    if len(rows.val) != rows.count or graph.kinds.isdisjoint(kinds):
        return False
    if (whole := graph.scalar_node(slots(rows))) is not None:
        return whole.kind in kinds
    return bool(graph.made_by(slots(rows), *kinds).all() and np.bincount(rows.row).max(initial=0) == 1)
