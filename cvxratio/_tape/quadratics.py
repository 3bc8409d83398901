"""Rows that are quadratic in the variables, as symmetric matrices on the inputs."""

import numpy as np

from .layers import Norm, Product, Quadratic, Squares
from .rows import Array, Rows
from .tape import Tape


def as_quadratics(tape: Tape, rows: Rows) -> tuple[Rows, Array]:
    """Rows of the same signs in which the slot of a norm stands for its square, and which of them are quadratic."""
    quadratic, norm = np.arange(tape.width) < tape.inputs, np.zeros(tape.width, dtype=bool)
    for layer in tape.layers:
        curved = np.bincount(layer.group, layer.main.any_term(layer.main.col >= tape.inputs), layer.count) > 0
        if isinstance(layer, Product):
            curved |= layer.second.any_term(layer.second.col >= tape.inputs)
        if isinstance(layer, Squares | Product | Norm):
            (norm if isinstance(layer, Norm) else quadratic)[layer.out] = ~curved
    # a * u - b * v has the sign of (a * u)**2 - (b * v)**2, if u and v are norms or 1.
    squared = (rows.sum_terms(rows.val > 0) == 1) & (rows.sum_terms(rows.val < 0) == 1)
    squared &= ~rows.any_term(~norm[rows.col] & (rows.col > 0))
    val = np.where(squared[rows.row], rows.val * np.abs(rows.val), rows.val)
    return rows.with_values(val), squared | ~rows.any_term(~quadratic[rows.col])


def matrix_of(tape: Tape, weights: Array, absolute: bool = False) -> Array:
    """The M with weights @ z = x @ M @ x, for the inputs x. With `absolute`, nothing in it cancels."""
    n = tape.inputs

    def signed(values: Array) -> Array:
        return np.abs(values) if absolute else values

    def part(rows: Rows, chosen: Array) -> Array:
        taken = rows.take(chosen)
        return signed(taken.matrix(n).toarray())

    matrix = np.zeros((n, n))
    matrix[0] = weights[:n]
    for layer in tape.layers:
        own = weights[layer.out]
        if isinstance(layer, Quadratic):
            for k in own.nonzero()[0]:
                left = part(layer.main, (layer.group == k).nonzero()[0])
                matrix += own[k] * left.T @ signed(layer.data[k][0]) @ left
        elif len(members := own[layer.group].nonzero()[0]):
            left = part(layer.main, members)
            matrix += (left.T * own[layer.group[members]]) @ (
                part(layer.second, members) if layer.second.count else left
            )
    return (matrix + matrix.T) / 2
