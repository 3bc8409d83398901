"""The conic form that CVXPY gives to atoms and constraints that have no layer of their own."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from .._tape.cones import Cone, ConicForm
from .._tape.rows import Rows
from .variables import value_of
from .walk import kind_of, post_order, roots


class Template:
    """Constraints on a real vector. They are compiled when first needed, and again when a Parameter has changed."""

    def __init__(self, length: int, constrain: Callable[[cp.Variable], list[Any]], parameters: list[Any]) -> None:
        self._length, self._constrain, self._parameters = length, constrain, parameters
        self._compiled: tuple[list[bytes], ConicForm] | None = None

    def conic_form(self) -> ConicForm:
        values = [np.asarray(value_of(parameter)).tobytes() for parameter in self._parameters]
        if self._compiled is None or self._compiled[0] != values:
            self._compiled = values, self._compile()
        return self._compiled[1]

    def _compile(self) -> ConicForm:
        v, length = cp.Variable(self._length), self._length
        problem = cp.Problem(cp.Minimize(0 * v[0]), self._constrain(v))
        # For SCS, CVXPY uses only cones that every conic solver here has.
        # It cannot put in the values of Parameters inside partial_optimize, but it can compile them.
        nested = any(
            kind_of(node) == "PartialProblem" for node in post_order(roots(problem.objective, problem.constraints))
        )
        data = problem.get_problem_data(cp.SCS, ignore_dpp=not nested)[0]
        matrix, dims = data["A"].tocoo(), data["dims"]
        first, width = data["param_prob"].var_id_to_col[v.id], matrix.shape[1]
        column = np.r_[length + np.arange(first), np.arange(length), np.arange(first + length, width)] + 1
        rows = Rows(matrix.shape[0], matrix.row.astype(np.int64), column[matrix.col], -matrix.data)
        rows = rows.plus(data["b"]).tidy()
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
        return ConicForm(cones, width - length).with_rotated(Rows.of(np.arange(width) + 1))
