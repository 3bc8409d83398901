"""Atoms and constraints that have no layer of their own. CVXPY supplies their cones and their values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._tape.layers import Interval, Layer
from .._tape.rows import Array, Rows
from .coefficients import dense


@dataclass(frozen=True)
class Cone:
    """A run of cones of one kind.

    `shape` has one entry per cone: the length for "soc", the order for "psd" (whose rows are the
    upper triangle by columns, off-diagonals times sqrt 2), the exponent for "pow", and 3 for "exp".
    "zero" and "nonneg" need none.
    """

    kind: str
    rows: Rows
    shape: Array


class Template:
    """The conic form of constraints on a real vector v, compiled by CVXPY when it is first needed.

    The rows' columns are 0 for the constant, then v, then the extra variables that CVXPY adds.
    """

    def __init__(self, length: int, constrain: Callable[[cp.Variable], list[Any]]) -> None:
        self.length, self._constrain = length, constrain
        self._compiled: tuple[list[Cone], int] | None = None
        self._parameters: list[cp.Parameter] = []
        self._values: list[bytes] = []

    def conic_form(self) -> tuple[list[Cone], int]:
        """The cones, and the number of extra variables."""
        if self._compiled is None or self._values != self._parameter_values():
            self._compiled = self._compile()
        return self._compiled

    def constraints_at(self, values: Array) -> list[Any]:
        v = cp.Variable(self.length)
        v.value = values
        return self._constrain(v)

    def _parameter_values(self) -> list[bytes]:
        return [dense(parameter.value).tobytes() for parameter in self._parameters]

    def _compile(self) -> tuple[list[Cone], int]:
        v = cp.Variable(self.length)
        problem = cp.Problem(cp.Minimize(0 * v[0]), self._constrain(v))
        self._parameters = problem.parameters()
        self._values = self._parameter_values()
        # For SCS, CVXPY uses only cones that every conic solver here has.
        data = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
        matrix, dims = data["A"].tocoo(), data["dims"]
        first, width = data["param_prob"].var_id_to_col[v.id], matrix.shape[1]
        column = (
            np.r_[self.length + np.arange(first), np.arange(self.length), np.arange(first + self.length, width)] + 1
        )
        rows = (
            Rows(matrix.shape[0], matrix.row.astype(np.int64), column[matrix.col], -matrix.data).plus(data["b"]).tidy()
        )
        layout: list[tuple[str, int, list[Any]]] = [("zero", dims.zero, []), ("nonneg", dims.nonneg, [])]
        layout += [("soc", sum(dims.soc), dims.soc)]
        layout += [("psd", n * (n + 1) // 2, [n]) for n in dims.psd]
        layout += [("exp", 3 * dims.exp, [3] * dims.exp), ("pow", 3 * len(dims.p3d), dims.p3d)]
        cones, start = [], 0
        for kind, count, shape in layout:
            order = np.lexsort(np.triu_indices(shape[0])) if kind == "psd" else np.arange(count)
            if count:
                cones.append(Cone(kind, rows.take(start + order), np.array(shape)))
            start += count
        return cones, width - self.length


@dataclass(frozen=True)
class Function:
    """A scalar convex or concave function of `arity` real numbers."""

    arity: int
    convex: bool
    template: Template  # on (arguments, output)
    evaluate: Callable[[Array], Array]  # one output per row of arguments
    rising: Array
    falling: Array
    sign: tuple[bool, bool]  # never negative, never positive
    by_solving: bool  # each value takes a convex solve


class Borrowed(Layer):
    """Copies of one `Function`."""

    kinked = True

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.function: Function = self.data[0]
        self.convex = self.function.convex

    def value(self, a: Array, b: Array) -> Array:
        if not np.isfinite(a).all():
            return np.full(self.count, np.nan)
        return self.function.evaluate(a.reshape(self.count, -1))

    def slopes(self, a: Array, b: Array, out: Array) -> tuple[Array, Array]:
        points = a.reshape(self.count, -1)
        steps = 1e-6 * np.maximum(np.abs(points).max(axis=1), 1e-12)
        slopes = np.zeros_like(points)
        for k, direction in enumerate(np.eye(self.function.arity)):
            move = np.outer(steps, direction)
            slopes[:, k] = (self.function.evaluate(points + move) - self.function.evaluate(points - move)) / (2 * steps)
        return slopes.ravel(), b

    def interval(self, a: Interval, b: Interval) -> Interval:
        never_negative, never_positive = self.function.sign
        lower = np.full(self.count, 0 if never_negative else -np.inf)
        upper = np.full(self.count, 0 if never_positive else np.inf)
        if (self.function.rising | self.function.falling).all() and (a[0] >= 0).all():
            # Monotone on its domain, which every such atom has in the positive orthant.
            rising = np.tile(self.function.rising, self.count)
            least, most = (self.value(np.where(rising, *ends), b[0]) for ends in (a, a[::-1]))
            lower, upper = np.fmax(lower, least - 1e-12 * np.abs(least)), np.fmin(upper, most + 1e-12 * np.abs(most))
        return lower, upper

    def trend(self, a: Interval) -> tuple[Array | bool, Array | bool]:
        return np.tile(self.function.rising, self.count), np.tile(self.function.falling, self.count)

    def size(self, a: Array, b: Array) -> Array:
        return a.reshape(self.count, -1).max(axis=1) if self.is_homogeneous() else np.ones(self.count)

    def argument_size(self, out: Array) -> Array:
        return out if self.is_homogeneous() else np.ones(self.count)

    def is_homogeneous(self) -> bool:
        return all(cone.rows.col.all() for cone in self.function.template.conic_form()[0])
