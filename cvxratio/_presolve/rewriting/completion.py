"""Complete the square of a quadratic, by the cheapest factorisation that its shape allows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular
from scipy.sparse.linalg import lsqr, splu, spsolve_triangular

from ..._scaling.projection import is_chain
from ..._settings import MOST_DENSE_ENTRIES
from ..._tape.factors import split
from ..._tape.rows import Array, Rows, uneven
from ..._verify.tolerances import PARALLEL, ROUNDING, SEMIDEFINITE
from .formulas import ONE, Sum, added, as_rows, multiple, scaled, without

_SMALL = 50  # variables; up to this many, a quadratic is a dense matrix and a sum is short
_LANCZOS_STEPS = 20
_MOST_DEPTH = 1e3  # of a minimum, in units of what each variable could gain alone
Piece = tuple[int, float, Sum, Sum]  # a slot of a sum, and one term weight * left * right of it
_Square = tuple[float, list[Sum], Sum]  # sign * (the squares of some roots) + rest


def completed(pieces: list[Piece], linear: Sum, tick: Callable[[], None]) -> _Square | None:
    """Complete the square of pieces + linear. None if it is indefinite, or both large and dense."""
    sums = _sums(pieces, linear)
    width = len(slots := {0}.union(*sums))
    if width == 2 and (found := _in_one_variable(pieces, linear, max(slots))) is not None:
        return found
    entries = max(len(sums), width) * width
    if width > _SMALL:
        if _is_clearly_indefinite(pieces):
            return None
        tick()
        if entries > _SMALL * sum(map(len, sums)) and (found := _by_sparse_factor(pieces, linear)) is not None:
            return found
        tick()
    return _by_dense_factor(pieces, linear, tick) if entries <= MOST_DENSE_ENTRIES else None


def _sums(pieces: list[Piece], linear: Sum) -> list[Sum]:
    return [linear, *(piece[2] for piece in pieces), *(piece[3] for piece in pieces)]


def _in_one_variable(pieces: list[Piece], linear: Sum, x: int) -> _Square | None:
    """A separable model has thousands of these, and matrices would take most of its time. None if x**2 cancels."""
    terms = [(0.0, linear.get(x, 0.0))]
    for _, weight, left, right in pieces:
        p, q, r, s = weight * left.get(x, 0.0), weight * left.get(0, 0.0), right.get(x, 0.0), right.get(0, 0.0)
        terms += [(p * r, p * s), (0.0, q * r)]
    columns = [(sum(column), sum(map(abs, column))) for column in zip(*terms, strict=True)]
    a, b = (0.0 if abs(net) < ROUNDING * gross else net for net, gross in columns)
    if not 0 < abs(a) < np.inf:
        return None
    sign, slope = (1.0 if a > 0 else -1.0), abs(a) ** 0.5
    roots = [added({0: sign * b / 2 / slope, x: slope})]
    return _with_constant((sign, roots, {}), pieces, linear, {x: -b / 2 / a})


def _with_constant(square: _Square, pieces: list[Piece], linear: Sum, *centers: Sum) -> _Square:
    """Give the rest the constant that makes the square equal to the quadratic.

    They are compared at zero or at one of the centres, whichever has the smallest terms. At zero, the 1/4 in
    (x - k) * (k + 1 - x) is lost beside k**2. Along a nearly flat direction, the vertex is far out. Where squares
    cancel there is no vertex, and only the point at which the typed factors are smallest keeps the digits.
    """
    sign, roots, rest = square
    products = [(weight, left, right) for _, weight, left, right in pieces] + [(-sign, root, root) for root in roots]
    points = ONE, *({**center, 0: 1.0} for center in centers)
    found = (_value_at(point, products, added(linear, scaled(rest, -1.0))) for point in points)
    constant, gross = min(found, key=lambda it: it[1])
    return sign, roots, rest if abs(constant) <= ROUNDING * gross else added(rest, {0: constant})


def _value_at(point: Sum, products: list[tuple[float, Sum, Sum]], linear: Sum) -> tuple[float, float]:
    """The value of a quadratic, and the size of the terms whose rounding reaches it."""

    def at(terms: Sum) -> tuple[float, float]:
        parts = [terms.get(0, 0.0)] if point is ONE else [value * point.get(slot, 0.0) for slot, value in terms.items()]
        return sum(parts), sum(map(abs, parts))

    parts = [at(linear)]
    for weight, left, right in products:
        (p, gross_p), (q, gross_q) = at(left), at(right)
        parts.append((weight * p * q, abs(weight) * max(gross_p * (abs(q) + ROUNDING * gross_q), gross_q * abs(p))))
    return float(np.sum([part[0] for part in parts])), sum(part[1] for part in parts)


def _is_clearly_indefinite(pieces: list[Piece]) -> bool:
    """Does it curve both ways along a few Lanczos vectors? That is far cheaper to see than that it does not."""
    _, _, left, right = _as_matrices(pieces, {})
    left, right = left[:, 1:], right[:, 1:]
    basis, images, x = np.zeros((0, left.shape[1])), [], uneven(left.shape[1])
    for _ in range(_LANCZOS_STEPS):
        for _ in range(2):  # once leaves rounding
            x = x - (basis @ x) @ basis
        if not 0 < (length := np.linalg.norm(x)) < np.inf:
            break
        basis = np.vstack([basis, x := x / length])
        images.append(x := left.T @ (right @ x) + right.T @ (left @ x))
    if not images:
        return False
    curvature = np.linalg.eigvalsh(np.nan_to_num(basis @ np.transpose(images)))
    gross = float(np.sqrt((left * left).sum(axis=1) * (right * right).sum(axis=1)).sum())
    return bool(min(-curvature[0], curvature[-1]) > ROUNDING * gross + SEMIDEFINITE * np.abs(curvature).max())


def _by_sparse_factor(pieces: list[Piece], linear: Sum) -> _Square | None:
    """A long sum would fill the matrix, so it stands in as one variable. None leaves the question open."""
    long: list[Sum] = []  # that of index k is the slot -1 - k
    alike: dict[tuple[frozenset[int], float], tuple[int, Sum]] = {}

    def shortened(terms: Sum) -> Sum:
        if len(terms) <= _SMALL:
            return terms
        own = without(terms, ONE)
        direction = float(f"{own[min(own)] / sum(map(abs, own.values())) * np.sign(own[max(own)]):.9e}")
        slot, first = alike.setdefault((frozenset(own), direction), (-1 - len(long), own))
        if first is own or (factor := multiple(own, first)) is None:
            long.append(own)
            slot, factor = -len(long), 1.0
        return added({slot: factor}, {0: terms.get(0, 0.0)})

    def written_out(terms: Sum) -> Sum:
        return added(*({slot: value} if slot >= 0 else scaled(long[-1 - slot], value) for slot, value in terms.items()))

    pieces = [(slot, weight, shortened(left), shortened(right)) for slot, weight, left, right in pieces]
    columns, first_row, left, right = _as_matrices(pieces, linear)
    form, gross = left.T @ right + first_row, abs(left).T @ abs(right) + abs(first_row)
    form, gross = (form + form.T) / 2, (gross + gross.T) / 2
    form = form - form * (abs(form) < ROUNDING * gross)

    sign = -1.0 if form.diagonal()[1:].sum() < 0 else 1.0
    form = sp.csr_array(sign * form)
    square, half_slope = form[1:, 1:], form[[0]].toarray()[0]
    if square.shape[0] ** 2 > MOST_DENSE_ENTRIES and not is_chain(_rows_of(square)):  # its factor may be dense
        return None
    if (found := _sparse_roots(square, half_slope[1:])) is None:
        return None
    roots, vertex, direction = found
    offset = roots[:, [0]].toarray()[:, 0]
    if _is_remote(offset, gross[0, 0], half_slope[1:], square.diagonal()):
        offset, vertex = np.zeros(len(offset)), np.zeros(len(vertex))
        roots = sp.hstack([sp.csr_array((len(offset), 1)), roots[:, 1:]], format="csr")
    slopes = as_sums(columns, sign * _slopes_left(half_slope, gross[[0]].toarray()[0], offset, roots)[None])[0]
    sums = [_row_as_sum(columns, roots, k) for k in range(roots.shape[0])]
    centers = [vertex]
    if len(sums) < len(vertex):
        factors = sp.vstack([left, right], format="csr")
        centers.append(lsqr(factors[:, 1:], -factors[:, [0]].toarray(), atol=0, btol=0, iter_lim=_SMALL)[0])
    weakest, *points = as_sums(columns[1:], np.array([direction, *centers]))
    _, _, rest = whole = _with_constant((sign, sums, slopes), pieces, linear, *points)
    if not _agrees_along(weakest, points[-1], whole, pieces, linear):
        return None
    return sign, list(filter(None, map(written_out, sums))), written_out(rest)


def _sparse_roots(square: Any, half_slope: Array) -> tuple[Any, Array, Array] | None:
    """[offset, F] with F'F = square and, but for flat directions, F'offset = half_slope.

    Also where those roots vanish, and a direction in which they are weakest.
    """
    diagonal = square.diagonal()
    unit = np.where(diagonal > 0, diagonal, 1.0)

    def factored(shift: Array) -> Any:
        shifted = sp.csc_array(square + sp.diags_array(shift * unit))
        return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    # A small shift shows which pivots are zero. Then only those are shifted, so that flat directions stay flat.
    try:
        rough = factored(np.array(ROUNDING))
        is_flat = rough.U.diagonal()[rough.perm_c] <= PARALLEL * len(unit) * unit
        exact = factored(1.0 * is_flat)
    except RuntimeError:
        return None
    order, pivots = exact.perm_c.argsort(), exact.U.diagonal()
    if not (pivots > 0).all() or (exact.perm_r != exact.perm_c).any():
        return None
    offset = spsolve_triangular(sp.csr_array(exact.L), half_slope[order])
    roots = sp.hstack([sp.csr_array(offset[:, None]), sp.csc_array(exact.U)[:, exact.perm_c]])
    roots = sp.csr_array(sp.diags_array(pivots**-0.5) @ roots)[(~is_flat[order]).nonzero()[0]]
    error, scale = _rows_of(roots[:, 1:].T @ roots[:, 1:] - square), np.sqrt(diagonal)
    if not (np.abs(error.val) <= ROUNDING * len(scale) * scale[error.row] * scale[error.col]).all():
        return None
    return (
        roots,
        exact.solve(-(roots[:, 1:].T @ roots[:, [0]]).toarray()[:, 0]),
        rough.solve(scale * uneven(len(scale))),
    )


def _agrees_along(direction: Sum, center: Sum, square: _Square, pieces: list[Piece], linear: Sum) -> bool:
    """A matrix loses a weak term beside a strong one, as x**2 or x beside 1e12 * (x - y - 1)**2.

    The typed factors keep it. So the curvatures are compared in the weakest direction, and then the values.
    """
    (sign, roots, rest), typed = square, [(weight, left, right) for _, weight, left, right in pieces]
    difference = typed + [(-sign, root, root) for root in roots]
    length = (1 + max(map(abs, center.values()), default=0.0)) / max(map(abs, direction.values()), default=1.0)
    start, end = {**center, 0: 1.0}, added(center, ONE, scaled(direction, length))
    checks = [
        (_value_at(direction, difference, {}), _value_at(direction, typed, {})[0]),
        (
            _value_at(end, difference, added(linear, scaled(rest, -1.0))),
            _value_at(end, typed, linear)[0] - _value_at(start, typed, linear)[0],
        ),
    ]
    rounding = PARALLEL * len(direction)
    return all(abs(error) <= rounding * gross + SEMIDEFINITE * abs(change) for (error, gross), change in checks)


def _by_dense_factor(pieces: list[Piece], linear: Sum, tick: Callable[[], None]) -> _Square | None:
    columns, matrix = as_dense(_sums(pieces, linear))
    left, right = np.split(matrix[1:], 2)
    left = left * np.array([piece[1] for piece in pieces])[:, None]
    form, gross = left.T @ right, np.abs(left.T) @ np.abs(right)
    form[0], gross[0] = form[0] + matrix[0], gross[0] + np.abs(matrix[0])
    form, gross = (form + form.T) / 2, (gross + gross.T) / 2
    form[np.abs(form) < ROUNDING * gross] = 0.0

    sign = -1.0 if form.diagonal()[1:].sum() < 0 else 1.0
    form *= sign
    scale = np.sqrt(form.diagonal()[1:])
    if not (used := scale > 0).any():
        if form[1:, 1:].any():
            return None
        slopes = as_sums(columns[1:], sign * 2 * form[:1, 1:])[0]
        return _with_constant((1.0, [], slopes), pieces, linear, _least_factors(columns, matrix[1:]))
    tick()
    factor = split(form[1:, 1:])[0] * used
    tick()
    factor = factor[factor.any(axis=1)]
    # `split` overlooks small negative eigenvalues. In a typed formula, they are meant.
    if not (np.abs(factor.T @ factor - form[1:, 1:]) <= PARALLEL * len(scale) * np.outer(scale, scale)).all():
        return None
    basis, triangle = np.linalg.qr((factor[:, used] / scale[used]).T)
    offset = solve_triangular(triangle, form[0, 1:][used] / scale[used] @ basis)
    tick()
    if _is_remote(offset, gross[0, 0], form[0, 1:], form.diagonal()[1:]):
        offset = np.zeros(len(offset))
    roots, vertex = np.c_[offset, factor], -basis @ solve_triangular(triangle, offset, trans="T") / scale[used]
    slopes = as_sums(columns, sign * _slopes_left(form[0], gross[0], offset, roots)[None])[0]
    square = sign, as_sums(columns, roots), slopes
    unit = form[1:, 1:][np.ix_(used, used)] / np.outer(scale[used], scale[used])
    direction = np.linalg.solve(unit + PARALLEL * np.eye(len(unit)), uneven(len(unit))) / scale[used]
    centers = as_sums(columns[1:][used], vertex[None])
    if len(factor) < len(scale):
        centers.append(_least_factors(columns, matrix[1:]))
    square, (weakest,) = _with_constant(square, pieces, linear, *centers), as_sums(columns[1:][used], direction[None])
    return square if _agrees_along(weakest, centers[-1], square, pieces, linear) else None


def _least_factors(columns: Array, factors: Array) -> Sum:
    """The point at which these sums are smallest."""
    return as_sums(columns[1:], np.linalg.lstsq(factors[:, 1:], -factors[:, 0], rcond=None)[0][None])[0]


def _is_remote(offset: Array, constant: float, half_slope: Array, diagonal: Array) -> bool:
    """The minimum of a nearly singular quadratic may be so deep that squares about it lose all the digits elsewhere."""
    used = diagonal > 0
    return not offset @ offset <= _MOST_DEPTH * (constant + (half_slope[used] ** 2 / diagonal[used]).sum())


def _slopes_left(first_row: Array, gross: Array, offset: Array, roots: Any) -> Array:
    """The slopes that the roots' squares leave of a form with this first row."""
    rest = first_row - offset @ roots
    rest[np.abs(rest) < PARALLEL * (gross + np.abs(offset) @ abs(roots))] = 0.0
    return np.r_[0.0, 2 * rest[1:]]


def _as_matrices(pieces: list[Piece], linear: Sum) -> tuple[Array, Any, Any, Any]:
    """The slots in use, the constant first, and sparse A, L and R such that the quadratic's matrix is A + L'R."""
    rows = as_rows(_sums(pieces, linear))
    columns = np.r_[0, np.setdiff1d(rows.col, [0])]
    place = np.where(rows.col == 0, 0, 1 + columns[1:].searchsorted(rows.col))
    weights = np.r_[1.0, [piece[1] for piece in pieces], np.ones(len(pieces))]
    matrix = Rows(rows.count, rows.row, place, rows.val).times(weights).matrix(len(columns))
    first_row = matrix[:1]
    first_row.resize((len(columns), len(columns)))
    return columns, first_row, matrix[1 : 1 + len(pieces)], matrix[1 + len(pieces) :]


def _rows_of(matrix: Any) -> Rows:
    entries = sp.coo_array(matrix)
    return Rows(entries.shape[0], entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data)


def _row_as_sum(columns: Array, matrix: Any, row: int) -> Sum:
    part = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(columns[matrix.indices[part]].tolist(), matrix.data[part].tolist(), strict=True))


def as_dense(sums: list[Sum]) -> tuple[Array, Array]:
    """The slots in use, the constant first, and the sums as a matrix on them."""
    rows = as_rows(sums)
    columns = np.union1d(rows.col, [0])
    matrix = np.zeros((rows.count, len(columns)))
    matrix[rows.row, columns.searchsorted(rows.col)] = rows.val
    return columns, matrix


def as_sums(columns: Array, matrix: Array) -> list[Sum]:
    return [dict(zip(columns[row != 0].tolist(), row[row != 0].tolist(), strict=True)) for row in matrix]
