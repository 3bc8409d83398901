"""Prices for the ties: first from one point's slopes, and then from Dantzig and Wolfe's master problem."""

from dataclasses import dataclass, replace

import numpy as np

from ..._convex.solver import Session, Solvers
from ..._scaling.projection import shortest_step
from ..._scaling.sizes import usable
from ..._settings import MOST_ROUNDS, VANISHING
from ..._tape.intervals import Box
from ..._tape.program import Program, Space
from ..._tape.rows import Array, Rows
from .incumbents import block_values
from .separation import Separable

_FIRST_RADIUS, _GROWTH = {True: 0.3, False: 0.05}, 3.0  # of a price, by whether the node is the root
_MOST_BLOCKS, _GROUPS = 500, 100  # in one linear program, and the groups that more blocks are put in
_SETTLED = 1e-10  # the share of the groups' values that is no gain


def prices_at(separable: Separable, z: Array) -> Array:
    """The multipliers that best cancel the objective's slope at z, in the inputs that are free to move."""
    tape, ties, n = separable.tape, separable.ties, separable.tape.inputs
    rows = Rows.stack([ties, tape.inequalities, tape.equalities])
    binds = np.abs(rows.dot(z)) <= VANISHING * rows.magnitude(np.abs(z))
    room = np.minimum(z[:n] - separable.box.lower, separable.box.upper - z[:n])
    weight = separable.size * (room > VANISHING * separable.size) * ~tape.integer
    target = np.arange(n)
    target[separable.copies] = separable.shared or 0
    slopes = tape.tangent(Rows.stack([rows.take(binds.nonzero()[0]), tape.objective]), z)
    slopes = Rows(
        n, target[slopes.col], slopes.row, np.nan_to_num(slopes.val * weight[slopes.col], posinf=0, neginf=0)
    ).tidy()
    last = int(binds.sum())
    gradient, normals = slopes.sum_terms(slopes.val * (slopes.col == last)), slopes.where(slopes.col < last)
    prices = np.zeros(rows.count)
    if len(normals.val):
        lengths = usable(np.sqrt(np.bincount(normals.col, normals.val**2, last)))
        prices[binds] = (
            np.nan_to_num(shortest_step(normals.with_values(normals.val / lengths[normals.col]), gradient, last))
            / lengths
        )
    return np.where(separable.is_equality, prices[: ties.count], np.maximum(prices[: ties.count], 0.0))


class PriceRegion:
    """The prices near the best so far. Held there, the master's prices do not swing wildly."""

    def __init__(self, separable: Separable, center: Array) -> None:
        self._separable, self.center, self.value = separable, center, -np.inf
        self._radius: Array | None = None

    def update(self, prices: Array, value: float, z: Array, is_root: bool) -> None:
        """At these prices, the Lagrangian's least known value is `value`, at z."""
        if self._radius is None:
            # Without a price to go by, a tie is taken to be worth as much as the objective.
            size = np.abs(np.nan_to_num(z, posinf=0, neginf=0))
            worth, used = (
                rows.magnitude(size) for rows in (self._separable.tape.objective.linear_part(), self._separable.ties)
            )
            self._radius = np.where(prices != 0, _FIRST_RADIUS[is_root] * np.abs(prices), usable(worth) / usable(used))
        if self.value <= value < np.inf:
            self._radius = np.where(np.abs(prices - self.center) >= self._radius / 2, _GROWTH, 1.0) * self._radius
            self.center, self.value = prices, value

    def box(self) -> Box:
        assert self._radius is not None
        lower = self.center - self._radius
        return Box(np.where(self._separable.is_equality, lower, lower.clip(0)), self.center + self._radius)

    def holds(self, prices: Array) -> bool:
        """Are these prices clear of the region's edge?"""
        assert self._radius is not None
        return bool((np.abs(prices - self.center) < (1 - VANISHING) * self._radius).all())


@dataclass
class Mixture:
    """The best mixture of each block's known points."""

    weights: Array  # by point and block
    prices: Array
    value: float  # no prices within the trust region can prove more


def best_mixture(
    separable: Separable, cost: Array, box: Box, points: list[Array], trusted: Box, solvers: Solvers
) -> Mixture | None:
    """A tie may be broken, at the price where the `trusted` range ends. That keeps the prices within that range."""
    partition, ties = separable.partition, separable.ties
    values = np.array([block_values(partition, cost, box, z) for z in points])
    if not np.isfinite(values.min(axis=0)).all():
        return None
    terms = ties.linear_part()
    place = terms.row * partition.count + partition.label[terms.col]
    usage = np.array([np.bincount(place, terms.val * z[terms.col], ties.count * partition.count) for z in points])
    usage = usage.reshape(len(points), ties.count, partition.count).transpose(0, 2, 1)
    mixture = _master(values, usage, ties.constants(), trusted, solvers)
    return None if mixture is None else replace(mixture, value=cost[0] + mixture.value)


def _master(values: Array, usage: Array, constants: Array, trusted: Box, solvers: Solvers) -> Mixture | None:
    """`values` is by point and block, and `usage` also by tie. The ties are constants + the mixed usage = 0."""
    solve = _in_groups if values.shape[1] > _MOST_BLOCKS else _by_linear_program
    return solve(values, usage, constants, trusted, solvers)


def _in_groups(values: Array, usage: Array, constants: Array, trusted: Box, solvers: Solvers) -> Mixture | None:
    """The simplex method takes a pivot for each block, and each pivot looks at them all.

    So groups of blocks count as one. A group's points are its blocks' best choices at the prices tried so far.
    """
    every = np.arange(values.shape[1])
    group = every * _GROUPS // len(every)
    starts = group.searchsorted(np.arange(_GROUPS))

    def choice_at(prices: Array) -> tuple[Array, Array, Array]:
        """Each block's best point, and the value and usage of each group."""
        best = np.where(values < np.inf, values - usage @ prices, np.inf).argmin(axis=0)
        return best, np.add.reduceat(values[best, every], starts), np.add.reduceat(usage[best, every], starts)

    tried = [choice_at(prices) for prices in (trusted.lower, (trusted.lower + trusted.upper) / 2, trusted.upper)]
    for _ in range(MOST_ROUNDS):
        choices, group_values, group_usage = map(np.array, zip(*tried, strict=True))
        if (coarse := _by_linear_program(group_values, group_usage, constants, trusted, solvers)) is None:
            return None
        tried.append(choice_at(coarse.prices))
        gains = (group_values - group_usage @ coarse.prices).min(axis=0) - (tried[-1][1] - tried[-1][2] @ coarse.prices)
        if gains.sum() <= _SETTLED * np.abs(tried[-1][1]).sum():
            break
    assert coarse is not None
    weights = np.zeros_like(values)
    np.add.at(weights, (choices, every), coarse.weights[:, group])

    # A vertex mixes no more groups than there are ties. Among their blocks, it need mix no more than that either.
    is_mixed = (coarse.weights.max(axis=0) < 1 - _SETTLED)[group]
    if is_mixed.any() and not is_mixed.all():
        point, block = ((weights > 0) & ~is_mixed).nonzero()
        left = constants + weights[point, block] @ usage[point, block]
        if (fine := _master(values[:, is_mixed], usage[:, is_mixed], left, trusted, solvers)) is not None:
            weights[:, is_mixed] = fine.weights
    return replace(coarse, weights=weights)


def _by_linear_program(values: Array, usage: Array, constants: Array, trusted: Box, solvers: Solvers) -> Mixture | None:
    least, (_, blocks, ties) = values.min(axis=0), usage.shape
    # Each block's cheapest point is the base, so that a block with one point needs no row.
    base, every = values.argmin(axis=0), np.arange(blocks)
    extra, change = values - least, usage - usage[base, every]
    point, block = (np.isfinite(extra) & change.any(axis=2)).nonzero()
    mixed, row = np.unique(block, return_inverse=True)
    change, extra, slack = (
        change[point, block].T,
        extra[point, block],
        constants + usage[base, every].sum(axis=0),
    )
    scale = usable(np.maximum(np.abs(change).max(axis=1, initial=0.0), np.abs(slack) / blocks))
    price_cost = np.r_[trusted.upper, -trusted.lower] * np.tile(scale, 2)
    unit = float(np.median(extra[extra > 0])) if extra.any() else float(np.abs(price_cost).max(initial=0.0)) or 1.0

    columns = np.hstack([change / scale[:, None], np.eye(ties), -np.eye(ties)])
    tie, column = columns.nonzero()
    on_ties = Rows(ties, tie, column, columns[tie, column])
    matrix = Rows.stack([on_ties, Rows(len(mixed), row, np.arange(len(row)), -np.ones(len(row)))]).merged()
    width = columns.shape[1]
    program = Program(
        Space(np.arange(width), np.zeros(width), np.ones(width), width),
        matrix,
        np.r_[slack / scale, np.ones(len(mixed))],
        ties,
        len(mixed),
        (),
        Box(np.zeros(width), np.full(width, np.inf)),
        np.r_[extra, price_cost] / unit,
    )
    answer = Session(solvers).solve(program, lambda found: found.point is not None)
    if answer.point is None or answer.dual is None:
        return None
    weights = np.zeros_like(values)
    weights[point, block] = answer.point[: len(point)].clip(0)
    weights[base, every] = (1 - weights.sum(axis=0)).clip(0)
    prices = np.clip(unit * answer.dual[:ties] / scale, trusted.lower, trusted.upper)
    return Mixture(weights, prices, least.sum() + unit * program.value(answer.point))
