"""The options of `solve`, checked before any work is done."""

import difflib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import cvxpy as cp

from .._convex import clarabel_backend, highs_backend
from ..result import HistoryRow

PUBLISHED_METHODS = ("MN", "N", "projection", "QT")  # they take each ratio as it is written, and keep to a rule
LOCAL_METHODS = ("local", *PUBLISHED_METHODS)
METHODS = ("auto", "global", *LOCAL_METHODS)
_NEAR_MISS = 0.9  # how alike two names must be
_BUILT_IN = {"CLARABEL": clarabel_backend, "HIGHS": highs_backend}
# CVXPY's own keywords for how it compiles a model. They change no answer here.
_ABOUT_COMPILING = ("canon_backend", "enforce_dpp", "ignore_dpp")


class UnknownOption(TypeError, ValueError):
    """A TypeError, as for any unexpected keyword; also a ValueError, as several of CVXPY's solvers raise."""


@dataclass
class Options:
    method: str
    solver: str | None
    warm_start: bool
    tol: float
    max_iters: int | None
    safeguard: bool
    xi: float
    epsilon: float
    starts: int
    seed: int | None
    gap_rel: float
    gap_abs: float | None
    max_nodes: int | None
    time_limit: float | None
    verbose: bool
    callback: Callable[[HistoryRow], Any] | None
    solver_options: dict[str, Any]
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            hint = _hint(str(self.method), METHODS)
            raise ValueError(f"Unknown method {self.method!r}.{hint} The methods are {', '.join(map(repr, METHODS))}.")
        self._require("a positive number", Real, lambda v: 0 < v < math.inf, "tol")
        self._require("strictly between 0 and 1", Real, lambda v: 0 < v < 1, "xi", "epsilon")
        self._require("a number that is not negative", Real, lambda v: v >= 0, "gap_rel", "gap_abs", "time_limit")
        self._require("a whole number of at least 1", Integral, lambda v: v >= 1, "max_iters", "starts")
        self._require("a whole number that is not negative", Integral, lambda v: v >= 0, "max_nodes", "seed")
        self._require("a whole number other than 0", Integral, lambda v: v != 0, "n_jobs")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one history row, not {self.callback!r}.")
        self._check_solver()

    def _require(self, what: str, kind: type, holds: Callable[[Any], bool], *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            optional = name in ("gap_abs", "time_limit", "max_iters", "max_nodes", "seed", "n_jobs")
            if not (optional and value is None) and not (isinstance(value, kind) and holds(value)):
                raise ValueError(f"{name} must be {what}, not {value!r}.")

    def _check_solver(self) -> None:
        given = {name: value for name, value in self.solver_options.items() if name not in _ABOUT_COMPILING}
        self.solver_options = (
            {**given.pop("highs_options", {}), **given} if str(self.solver).upper() == "HIGHS" else given
        )
        if self.solver is not None:
            self.solver = str(self.solver).upper()
            if self.solver not in _BUILT_IN and self.solver not in (installed := cp.installed_solvers()):
                raise cp.SolverError(f"The solver {self.solver} is not installed. Installed: {', '.join(installed)}.")
        elif self.solver_options:
            self.solver = "CLARABEL"
        if not self.solver_options:
            return
        ours = [field.name for field in fields(self) if field.name != "solver_options"]
        backend = _BUILT_IN.get(self.solver or "")
        for name in self.solver_options:
            # Other solvers check their own options, but some only warn, so near misses of ours are caught here.
            near_miss = difflib.get_close_matches(name, set(ours) - {"max_iters", "time_limit"}, 1, _NEAR_MISS)
            if not backend.has_option(name) if backend else near_miss:
                hint = _hint(name, ours) or _hint(name, backend.option_names() if backend else [])
                raise UnknownOption(
                    f"Unknown option {name!r}: it is neither an option of solve() nor of {self.solver}.{hint}"
                )


def _hint(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, 1)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
