"""An estimate of the size of each slot. Solvers work in these units, so the user's units do not matter."""

from dataclasses import dataclass

import numpy as np

from .._settings import FEW_ROUNDS, NEAR_ROUNDING, OUT_OF_SIGHT, RESOLUTION, SOLVER_TOLERANCE, VANISHING
from .._tape.cones import Cone, off_diagonals, split_heads
from .._tape.intervals import Box
from .._tape.layers import Exp, Log, Ratio
from .._tape.rows import Array, Rows
from .._tape.tape import Tape, arguments
from .chains import lowered_by_chains, may_have_chains, sizes_along_chains

_MISFIT = 30  # a program is built anew once some size is off by this factor
_LEAST, _MOST = 1e-5, 0.1  # an argument that vanishes at a point gets such a share of its terms
_INVISIBLE, _RAN_AWAY = 1e-10, 1e4  # the objective beside its size, and a size beside the largest variable
_SQUARABLE = 1e150
_ROUND = 1e6  # a power of ten this far from 1 may stand for "huge" or "tiny"
_DISAGREEMENT = np.log(1e4)
_ROUNDING, _GUARD = np.log(5e14), np.log(2e-4)


@dataclass
class Scaling:
    """A centre and a size for each slot, and for each layer the sizes of its arguments."""

    center: Array
    size: Array
    arguments: list[tuple[Array, Array]]

    def fits(self, other: "Scaling") -> bool:
        ratio = other.size / self.size
        return bool(ratio.max() < _MISFIT and ratio.min() > 1 / _MISFIT)


def data_scaling(tape: Tape, box: Box) -> Scaling:
    """Sizes from the data alone: a variable is as large as it must be to balance the constants beside it."""
    estimated, guessed = _variable_sizes(tape, box)
    if not may_have_chains(tape):
        return scaling_around(tape, estimated)
    farthest = np.maximum(-box.lower, box.upper)
    scaling = scaling_around(tape, lowered_by_chains(tape, estimated, farthest))
    chained = usable(sizes_along_chains(tape, scaling.size, _caps(tape, farthest, scaling, guessed), guessed))
    return scaling if np.array_equal(chained, scaling.size[: tape.inputs]) else scaling_around(tape, chained)


def _caps(tape: Tape, farthest: Array, scaling: Scaling, guessed: Array) -> Array:
    """The size beyond which a slot would leave its range, or outweigh the rest of the objective."""
    objective = tape.objective.linear_part()
    largest = np.abs(objective.val * scaling.size[objective.col]).max(initial=0.0)
    matters = _sizes_that_matter(tape, largest, scaling.arguments, to_inputs=True)[0]
    for layer in tape.layers:
        matters[layer.second.col] = scaling.size[layer.second.col]
    matters[: tape.inputs][guessed] = np.nan
    return np.fmin(farthest, matters)


def scaling_around(tape: Tape, inputs: Array) -> Scaling:
    size = np.ones(tape.width)
    size[: tape.inputs] = inputs
    center = np.zeros(tape.width)
    center[0] = 1.0
    sizes = []
    for layer in tape.layers:
        a, b = layer.main.magnitude(size), layer.second.magnitude(size)
        size[layer.out] = usable(layer.size(a, usable(b)))
        sizes.append((usable(a), usable(b)))
    return Scaling(center, size, sizes)


def capped_scaling(tape: Tape, scaling: Scaling, z: Array) -> Scaling | None:
    """Smaller sizes, if a good point z shows that the estimate ran away, as it does along an unstable system."""
    size, objective = scaling.size[: tape.inputs], tape.objective.linear_part()
    cap = max(np.abs(z[1 : tape.inputs]).max(initial=0.0), size[1:].min(initial=np.inf))
    invisible = 0 < objective.magnitude(np.abs(z))[0] < _INVISIBLE * objective.magnitude(scaling.size)[0]
    if not invisible or size.max() < _RAN_AWAY * cap:
        return None
    return scaling_around(tape, np.r_[1.0, np.minimum(size[1:], cap)])


def zoomed_scaling(tape: Tape, scaling: Scaling, z: Array) -> Scaling | None:
    """Sizes in which the variables that are tiny at z are not, if there are any."""
    size, value = scaling.size[: tape.inputs], np.abs(z[: tape.inputs])
    tiny = (value > 0) & (_RAN_AWAY * value < size)
    return scaling_around(tape, usable(np.where(tiny, value, size))) if tiny.any() else None


def point_scaling(tape: Tape, data: Scaling, z: Array) -> Scaling:
    """Sizes near a point. A quantity that is small there is given the size at which it would begin to matter."""
    size = np.maximum(np.abs(z), data.size)
    values = [arguments(layer, z) for layer in tape.layers]
    sizes = []
    total = np.abs(tape.objective.val * z[tape.objective.col]) @ (tape.objective.col != 0)
    for layer, (a, b), matters in zip(tape.layers, values, _sizes_that_matter(tape, total, values)[1], strict=True):
        terms = layer.main.magnitude(size)
        a = np.maximum(
            np.abs(a),
            SOLVER_TOLERANCE * terms if layer.has_pole else np.fmin(np.maximum(matters, _LEAST * terms), _MOST * terms),
        )
        if len(b):
            b = usable(
                np.maximum(b, (SOLVER_TOLERANCE if isinstance(layer, Ratio) else _LEAST) * layer.second.magnitude(size))
            )
        least = RESOLUTION if isinstance(layer, Exp) else layer.size(a, b)
        size[layer.out] = usable(np.maximum(np.abs(z[layer.out]), least))
        sizes.append((usable(a), b))
    return Scaling(z, size, sizes)


def box_scaling(tape: Tape, box: Box, fallback: Scaling) -> Scaling:
    """Sizes that span a box. Where it has no end, those of the fallback stay."""

    def spanning(lower: Array, upper: Array, otherwise: Array) -> Array:
        farthest = np.maximum(-lower, upper)
        return np.where(farthest < OUT_OF_SIGHT * otherwise, np.maximum(farthest, RESOLUTION * otherwise), otherwise)

    size, sizes = spanning(box.lower[: tape.width], box.upper[: tape.width], fallback.size), []
    for layer, (a, b) in zip(tape.layers, fallback.arguments, strict=True):
        lower, upper = box.range_of(layer.main)
        a = spanning(lower, upper, a)
        if layer.has_pole:
            a = np.sqrt(a * np.clip(lower, VANISHING * a, a))
        if isinstance(layer, Log):
            size[layer.out] = np.maximum(size[layer.out], 1.0)
        sizes.append((a, spanning(*box.range_of(layer.second), b) if len(b) else b))
    return Scaling(1.0 * (np.arange(tape.width) == 0), size, sizes)


def _sizes_that_matter(
    tape: Tape, total: float, values: list[tuple[Array, Array]], to_inputs: bool = False
) -> tuple[Array, list[Array]]:
    """For each slot, and for each layer's main rows: the size at which it would add `total` to the objective."""
    matters, objective = np.full(tape.width, np.nan), tape.objective
    matters[objective.col] = total / np.abs(objective.val) if total else np.nan
    found = []
    for layer, (_, b) in zip(reversed(tape.layers), reversed(values), strict=True):
        found.append(layer.argument_size(matters[layer.out], b)[layer.group])
        if to_inputs or layer is not tape.layers[0]:
            np.fmin.at(matters, layer.main.col, found[-1][layer.main.row] / np.abs(layer.main.val))
    return matters, found[::-1]


def usable(size: Array) -> Array:
    return np.where((size > 1 / _SQUARABLE) & (size < _SQUARABLE), size, 1.0)


def _variable_sizes(tape: Tape, box: Box) -> tuple[Array, Array]:
    """Each row that has a known size gives an estimate for each of its slots. The estimates are averaged as logarithms.

    Returns the sizes, and marks those that no estimate reached.
    """
    generous = _generous(tape.inequalities)[tape.inequalities.row]
    limits = tape.inequalities.where(~generous) if generous.any() else tape.inequalities
    constraints = Rows.stack([limits, tape.equalities, *(rows for cone in tape.cones for rows in _alike(cone))])
    length = constraints.sum_terms(constraints.col != 0)[constraints.row]
    # Of k terms that share a constant, one may take it all or each may take a k-th. The root of k lies between.
    shared = constraints.with_values(constraints.val * np.where(constraints.col, np.sqrt(length), 1)).where(length > 1)
    known = np.full(tape.width, np.nan)
    known[0] = 0.0
    inputs = slice(0, tape.inputs)
    for attempt in range(FEW_ROUNDS):
        estimates, counts = np.zeros((2, 4, tape.width))  # in the groups of `_combine`
        _add_estimates(constraints.where(length == 1), known, estimates[0], counts[0])
        _add_estimates(shared, known, estimates[1], counts[1])
        if attempt:  # terms of the objective are presumably alike in size
            _add_estimates(tape.objective.linear_part(), known, estimates[2], counts[2])
        for layer in reversed(tape.layers):
            out = np.exp(estimates[:, layer.out].sum(axis=0) / counts[:, layer.out].sum(axis=0))
            below = np.exp(_level(layer.second, np.log(np.abs(layer.second.val)), known))
            wanted = np.log(layer.argument_size(out, below))[layer.group]
            for rows, otherwise in ((layer.main, wanted), (layer.second, None)):
                if (guards := _guards(rows)).any():
                    _add_estimates(rows.where(guards[rows.row]), known, estimates[3], counts[3], otherwise)
                    rows = rows.where(~guards[rows.row])
                _add_estimates(rows, known, estimates[2], counts[2], otherwise)
        # A bound may be generous, so it settles a size only once nothing else can.
        combined, left = _combine(estimates[:, inputs], counts[:, inputs]), np.isnan(known[inputs])
        found = left & counts[1:, inputs].any(axis=0)
        if attempt and not found.any():
            found = left & (counts[0, inputs] > 0)
            if (combined[found] < _GUARD).all():  # one tiny floor under all variables says nothing of their proportions
                found &= found.cumsum() == 1
        if attempt and not found.any() and generous.any():
            _add_estimates(tape.inequalities.where(generous), known, estimates[0], counts[0])
            combined, found = _combine(estimates[:, inputs], counts[:, inputs]), left & (counts[0, inputs] > 0)
        if attempt and not found.any():  # no constant reaches these, so only their proportions matter
            found[left.argmax()], combined[left.argmax()] = True, 0.0
        known[inputs] = np.where(found | (left & (attempt == FEW_ROUNDS - 1)), combined, known[inputs])
        if not np.isnan(known[inputs]).any():
            break
        for layer in tape.layers:
            a, b = (rows.magnitude(np.exp(known)) for rows in (layer.main, layer.second))
            unsure = np.bincount(layer.group, np.isnan(a), layer.count) > 0
            known[layer.out] = np.where(unsure, np.nan, np.log(layer.size(np.nan_to_num(a, nan=1.0), b)))
    lower, upper = box.lower[inputs], box.upper[inputs]
    size, farthest = usable(np.exp(known[inputs])), np.maximum(-lower, upper)
    only_zero = farthest <= NEAR_ROUNDING * np.minimum(size, 1.0)  # such a range says nothing of a size
    size = np.clip(size, np.maximum(lower, -upper), np.where(only_zero, size, farthest))
    return np.where(tape.integer, np.maximum(size, 1.0), usable(size)), np.isnan(known[inputs])


def _alike(cone: Cone) -> list[Rows]:
    """Sums of a cone's entries whose terms are about as large as each other, or as each other's geometric mean."""
    rows, every = cone.rows, np.arange(cone.rows.count)
    if cone.kind in ("soc", "rotated"):
        first, tails, owner = split_heads(cone.kind, cone.shape)
        groups = [tails, first[owner], first[owner] + 1][: 2 + (cone.kind == "rotated")]
    elif cone.kind == "psd":
        groups = list(off_diagonals(cone.shape))
    else:
        groups = {"exp": [every[::3], every[1::3]], "pow": [every[::3], every[1::3], every[2::3]]}.get(
            cone.kind, [every]
        )
    return [rows, Rows.total([rows.take(group) for group in groups])]


def _guards(rows: Rows) -> Array:
    """Marks the rows whose constant is tiny and round. It may be there only to avoid a zero."""
    return _with_round_constant(rows, np.abs(rows.val) <= 1 / _ROUND)


def _generous(rows: Rows) -> Array:
    """Marks the limits whose constant is huge and round. It may stand for no limit at all."""
    return _with_round_constant(rows, rows.val >= _ROUND)


def _with_round_constant(rows: Rows, candidates: Array) -> Array:
    if (candidates := candidates & (rows.col == 0)).any():
        decades = np.log10(np.abs(rows.val))
        candidates &= np.abs(decades.round() - decades) < SOLVER_TOLERANCE
    return rows.any_term(candidates)


def _combine(estimates: Array, counts: Array) -> Array:
    """The groups are bounds, other constraints, the arguments of atoms, and guarded arguments.

    Where they disagree widely, some constant stands for "huge" or "tiny". Then the atoms' data decide, or failing
    those, the size nearest to 1.
    """
    means = estimates / counts
    least, most = np.fmin.reduce(means), np.fmax.reduce(means)
    decided = np.where(counts[2] > 0, means[2], np.clip(0.0, least, most))
    return np.where(most - least > _DISAGREEMENT, decided, estimates.sum(axis=0) / counts.sum(axis=0))


def _add_estimates(rows: Rows, known: Array, estimates: Array, counts: Array, otherwise: Array | None = None) -> None:
    if not len(rows.val):
        return
    logs = np.log(np.abs(rows.val))
    if logs.max() - logs.min() > _ROUNDING:  # data such as cos(pi / 2) stand for zero
        largest = np.log(rows.largest_term(np.abs(rows.val) * (rows.col != 0)))
        logs[logs < largest[rows.row] - _ROUNDING] = np.nan
    level = _level(rows, logs, known)
    if otherwise is not None:
        level = np.where(np.isnan(level), otherwise, level)
    estimate = level[rows.row] - logs
    cast = np.isfinite(estimate)
    estimates += np.bincount(rows.col[cast], estimate[cast], len(estimates))
    counts += np.bincount(rows.col[cast], None, len(estimates))


def _level(rows: Rows, logs: Array, known: Array) -> Array:
    """The mean logarithm of each row's terms of known size; NaN if it has none."""
    terms = logs + known[rows.col]
    sure = np.isfinite(terms)
    return rows.sum_terms(np.where(sure, terms, 0.0)) / rows.sum_terms(sure)
