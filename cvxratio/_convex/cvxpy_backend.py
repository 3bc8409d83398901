"""Any other solver, through a CVXPY problem whose numbers are all Parameters. Each pattern compiles once."""

import copy
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from .._settings import SOLVER_TOLERANCE
from .._tape.cones import to_triangles, triangle_to_matrix
from .._tape.factors import sparse_root, split
from .._tape.intervals import Box
from .._tape.program import Program, Space
from .._tape.rows import Array, Rows
from .answer import Answer, Status, is_panic

_MOST_ITERATIONS = 20_000
# These solvers' own defaults are too coarse for an answer to pass the feasibility check.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": SOLVER_TOLERANCE, "eps_rel": SOLVER_TOLERANCE, "max_iters": _MOST_ITERATIONS},
    "OSQP": {"eps_abs": SOLVER_TOLERANCE, "eps_rel": SOLVER_TOLERANCE, "max_iter": _MOST_ITERATIONS},
}
# The option that limits each solver's time, and the dict of options that holds it, if one does.
_TIME_LIMIT: dict[str, tuple[str | None, str]] = {
    "SCS": (None, "time_limit_secs"),
    "GUROBI": (None, "TimeLimit"),
    "SCIP": ("scip_params", "limits/time"),
    "SCIPY": ("scipy_options", "time_limit"),
    **dict.fromkeys(("OSQP", "HIGHS", "CLARABEL"), (None, "time_limit")),
}
_CALL_WORK = 3000
_SCS_INTERRUPTED = -5
_KEPT = 12
_MOST_PARAMETERS = 4000
_DENSE_ORDER = 300


class Unsupported(Exception):
    """The solver lacks a cone that the program needs."""


def solve_quietly(
    problem: cp.Problem, solver: str, options: dict[str, Any], seconds: float, warm: bool, parametrise: bool = False
) -> str:
    """`problem.solve` without its warning of an inaccurate answer, which no filter can hide safely among threads."""
    settings = _settings(solver, options, seconds)
    data, chain, inverse = problem.get_problem_data(
        solver, ignore_dpp=not (parametrise or _pays_to_parametrise(problem)), solver_opts=settings
    )
    try:
        raw = chain.solve_via_data(problem, data, warm, False, settings)
    except BaseException as error:
        if not is_panic(error):
            raise
        return cp.SOLVER_ERROR
    if solver == "SCS" and raw["info"]["status_val"] == _SCS_INTERRUPTED:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    solution = chain.invert(raw, inverse)
    if solution.status in (*cp.settings.SOLUTION_PRESENT, *cp.settings.INF_OR_UNB):
        problem.unpack(solution)
        problem._solver_stats = SolverStats.from_dict(solution.attr, solver)
    return str(solution.status)


def compiled_for_highs(problem: cp.Problem) -> tuple[Program, Array, Callable[[Array], None]]:
    """CVXPY's form of a mixed-integer linear problem, its integers, and a function that writes back a point."""
    data, chain, inverse = problem.get_problem_data(cp.HIGHS, ignore_dpp=not _pays_to_parametrise(problem))
    entries, dims, n = data["A"].tocsr().tocoo(), data["dims"], len(data["c"])
    matrix = Rows(entries.shape[0], entries.row.astype(np.int64), entries.col.astype(np.int64), -entries.data)
    bounds, whole = Box(np.full(n, -np.inf), np.full(n, np.inf)), np.zeros(n, dtype=bool)
    if data["lower_bounds"] is not None:
        bounds.lower[:] = data["lower_bounds"]
    if data["upper_bounds"] is not None:
        bounds.upper[:] = data["upper_bounds"]
    bounds.restrict(np.array(data["bool_vars_idx"], dtype=np.int64), 0.0, 1.0)
    whole[data["bool_vars_idx"] + data["int_vars_idx"]] = True
    space = Space(np.arange(n) + 1, np.zeros(n), np.ones(n), n + 1)

    def write(x: Array) -> None:
        solution = Solution(cp.OPTIMAL, data["c"] @ x, {chain.solver.VAR_ID: x}, None, {})
        for reduction, undo in reversed(list(zip(chain.reductions, inverse, strict=True))[:-1]):
            solution = reduction.invert(solution, undo)
        problem.unpack(solution)

    return Program(space, matrix, data["b"], dims.zero, dims.nonneg, (), bounds, data["c"]), whole, write


def _pays_to_parametrise(problem: cp.Problem) -> bool:
    """CVXPY's time to compile for any Parameter values grows with the square of their number."""
    return sum(parameter.size for parameter in problem.parameters()) <= _MOST_PARAMETERS and problem.is_dpp()


def _settings(solver: str, options: dict[str, Any], seconds: float) -> dict[str, Any]:
    settings = {**({} if "eps" in options else _DEFAULTS.get(solver, {})), **copy.deepcopy(options)}  # CVXPY edits them
    if seconds < np.inf and solver in _TIME_LIMIT:
        group, name = _TIME_LIMIT[solver]
        (settings if group is None else settings.setdefault(group, {}))[name] = seconds
    return settings


class Cache:
    """Compiled CVXPY problems, by solver and pattern."""

    def __init__(self) -> None:
        self._problems: dict[Any, _Parametrised] = {}

    def get(self, key: Any, build: Callable[[], "_Parametrised"]) -> "_Parametrised":
        problem = self._problems[key] = self._problems.pop(key) if key in self._problems else build()
        if len(self._problems) > _KEPT:
            del self._problems[next(iter(self._problems))]
        return problem


class ThroughCvxpy:
    def __init__(self, solver: str, options: dict[str, Any], cache: Cache) -> None:
        self._solver, self._options, self._cache = solver, options, cache
        self._warm: _Parametrised | None = None

    def solve(self, program: Program, seconds: float) -> Answer:
        root = _root(program)
        if root is None:
            return Answer(Status.FAILED)
        finite = np.isfinite(program.bounds.lower), np.isfinite(program.bounds.upper)
        arrays = [program.matrix.row, program.matrix.col, root.row, root.col, *finite, *(c[2] for c in program.cones)]
        key = (
            self._solver,
            program.zero,
            program.nonneg,
            *(c[0] for c in program.cones),
            *(a.tobytes() for a in arrays),
        )
        compiled = self._cache.get(key, lambda: _Parametrised(program, root, self._solver))
        compiled.assign(program, root)
        warm, self._warm = self._warm is compiled, compiled
        work = _CALL_WORK + 3 * len(program.matrix.val)
        try:
            status = solve_quietly(compiled.problem, self._solver, self._options, seconds, warm)
        except (cp.SolverError, ValueError) as error:
            if isinstance(error, ValueError) and "ScsWork" not in str(error):  # how SCS reports a failed factorisation
                raise
            return Answer(Status.FAILED, work=work)
        if (stats := compiled.problem.solver_stats) is not None:
            work += 3 * (stats.num_iters or 0)
        if status == cp.UNBOUNDED:
            return Answer(Status.UNBOUNDED, work=work)
        if status not in cp.settings.SOLUTION_PRESENT or compiled.d.value is None:
            # "infeasible" comes without a ray, so another solver must confirm it.
            return Answer(Status.FAILED, work=work)
        dual = compiled.duals(program)
        sure = status == cp.OPTIMAL and dual is not None
        return Answer(Status.SOLVED if sure else Status.INACCURATE, np.array(compiled.d.value), dual, work)


class _Parametrised:
    def __init__(self, program: Program, root: Rows, solver: str) -> None:
        self.d = cp.Variable(len(program.cost))
        self._numbers: list[tuple[cp.Parameter, Callable[[Program, Rows], Array]]] = []
        self._parts: list[tuple[str, Array, Any]] = []
        objective = self._parameter(len(program.cost), lambda p, _: p.cost) @ self.d
        others = []
        if len(root.val):
            y = cp.Variable(root.count)
            others.append(y == self._product(root, lambda _, r: r.val))
            objective = objective + cp.sum_squares(y) / 2
        if len(low := np.isfinite(program.bounds.lower).nonzero()[0]):
            others.append(self.d[low] >= self._parameter(len(low), lambda p, _: p.bounds.lower[low]))
        if len(high := np.isfinite(program.bounds.upper).nonzero()[0]):
            others.append(self.d[high] <= self._parameter(len(high), lambda p, _: p.bounds.upper[high]))
        if program.matrix.count:
            offset = self._parameter(program.matrix.count, lambda p, _: p.offset)
            self._add_cones(program, self._product(program.matrix, lambda p, _: p.matrix.val) + offset)
        self.problem = cp.Problem(cp.Minimize(objective), [part for _, _, part in self._parts] + others)
        self.assign(program, root)
        try:
            self.problem.get_problem_data(solver, ignore_dpp=not _pays_to_parametrise(self.problem))
        except cp.SolverError as error:
            raise Unsupported(str(error)) from error

    def assign(self, program: Program, root: Rows) -> None:
        for parameter, read in self._numbers:
            parameter.save_value(read(program, root))

    def duals(self, program: Program) -> Array | None:
        dual = np.zeros(program.matrix.count)
        for kind, rows, constraint in self._parts:
            values = [variable.value for variable in constraint.dual_variables]
            if any(value is None for value in values):
                return None
            if kind == "psd":
                dual[rows] = to_triangles((values[0] + values[0].T) / 2)
            else:
                columns = np.hstack([np.reshape(value, (len(rows), -1)) for value in values])
                dual[rows] = columns.reshape(rows.shape) * (-1 if kind == "zero" else 1)
        return dual

    def _parameter(self, count: int, read: Callable[[Program, Rows], Array]) -> cp.Parameter:
        self._numbers.append((cp.Parameter(count), read))
        return self._numbers[-1][0]

    def _product(self, pattern: Rows, read: Callable[[Program, Rows], Array]) -> Any:
        terms = len(pattern.val)
        if not terms:
            return cp.Constant(np.zeros(pattern.count))
        adder = sp.csr_array((np.ones(terms), (pattern.row, np.arange(terms))), shape=(pattern.count, terms))
        return adder @ cp.multiply(self._parameter(terms, read), self.d[pattern.col])

    def _add_cones(self, program: Program, s: Any) -> None:
        start = 0
        for kind, count, shape in (("zero", program.zero, None), ("nonneg", program.nonneg, None), *program.cones):
            rows, start = np.arange(start, start + count), start + count
            if not count:
                continue
            if shape is None:
                self._parts.append((kind, rows, s[rows] == 0 if kind == "zero" else s[rows] >= 0))
            elif kind == "soc":
                heads = rows[np.cumsum(shape) - shape]
                for length in np.unique(shape):
                    block = heads[shape == length, None] + np.arange(length)
                    tails = cp.reshape(s[block[:, 1:].ravel()], (len(block), length - 1), order="C")
                    self._parts.append((kind, block, cp.SOC(s[block[:, 0]], tails, axis=1)))
            elif kind == "psd":
                order = int(shape[0])
                for block in rows.reshape(len(shape), -1):
                    entries = triangle_to_matrix(order).matrix(len(block)) @ s[block]
                    self._parts.append((kind, block, cp.reshape(entries, (order, order), order="C") >> 0))
            else:
                block = rows.reshape(-1, 3)
                x, y, w = (s[column] for column in block.T)
                self._parts.append(
                    (kind, block, cp.ExpCone(x, y, w) if kind == "exp" else cp.PowCone3D(x, y, w, shape))
                )


def _root(program: Program) -> Rows | None:
    """Rows F with hessian = F'F, with a pattern that does not depend on the numbers unless F is large."""
    if (hessian := program.hessian) is None:
        return Rows.zeros()
    support = np.unique(hessian.row)
    if (hessian.row == hessian.col).all():
        return Rows.of(hessian.col, np.sqrt(hessian.val))
    if len(support) <= _DENSE_ORDER:
        factor = split(hessian.matrix(hessian.count)[support][:, support].toarray())[0]
        row, col = np.divmod(np.arange(factor.size), len(support))
        return Rows(len(support), row, support[col], factor.ravel())
    if (root := sparse_root(hessian.matrix(hessian.count))) is None:
        return None
    entries = root.tocoo()
    return Rows(hessian.count, entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data)
