"""The worker's side of a batch: a private copy of the problem, which is reset before each case."""

import pickle
import threading
import time
import uuid
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import joblib
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._driver import Driver
from .._reading.variables import value_of
from .._run.options import Options
from ..problem import RatioProblem
from ..result import ERROR

_thread = threading.local()


@dataclass
class Report:
    """A `Result` on its way back: its fields, and the variables' values in the order of `problem.variables()`."""

    fields: dict[str, Any]
    values: list[Any] = field(default_factory=list)


def pack(problem: RatioProblem) -> tuple[str, NDArray[np.uint8]]:
    """A name for this batch, and the problem as an array: joblib sends a large array once, not with every task."""
    by_value = joblib.wrap_non_picklable_objects(problem, keep_wrapper=False)  # for classes defined in a notebook
    return uuid.uuid4().hex, np.frombuffer(pickle.dumps(by_value), dtype=np.uint8)


def solve_case(name: str, packed: NDArray[np.uint8], options: Options, index: int, case: bytes) -> tuple[int, Report]:
    """`case` is a pickled {position in problem.parameters(): value}."""
    copy = getattr(_thread, "copy", None)
    if copy is None or copy.name != name:
        copy = _thread.copy = _Copy(name, pickle.loads(packed.data))
    start = time.perf_counter()
    try:
        report = copy.solve(pickle.loads(case), options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a solver written in Rust is no Exception
        report = failure(error)
    report.fields["time"] = time.perf_counter() - start
    return index, report


def release() -> None:
    """Free this thread's copy. Other workers keep theirs until their next batch."""
    _thread.copy = None


def failure(error: BaseException) -> Report:
    """The error is copied, so that it is sure to pickle and keeps no frames alive."""
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    return Report({"status": ERROR, "error": error})


class _Copy:
    def __init__(self, name: str, problem: RatioProblem) -> None:
        self.name, self._problem = name, problem
        self._variables, self._parameters = problem.variables(), problem.parameters()
        self._callers_values = [(leaf, _read(leaf)) for leaf in (*self._variables, *self._parameters)]

    def solve(self, case: dict[int, Any], options: Options) -> Report:
        for leaf, value in self._callers_values:
            leaf.save_value(value)
        for position, value in case.items():
            _assign(self._parameters[position], value)
        # Not problem.solve(): it hides Ctrl-C, and its warnings cannot be caught safely in threads.
        driver = Driver(self._problem._preparation, options)
        driver.run()
        if driver.interrupted:
            raise KeyboardInterrupt
        fields = {name: getattr(driver.outcome, name) for name in ("status", "value", "bound", "gap", "warning")}
        return Report(fields, [] if fields["value"] is None else [_read(variable) for variable in self._variables])


def _read(leaf: Any) -> Any:
    return leaf.value if leaf.sparse_idx is None else value_of(leaf)


def _assign(parameter: cp.Parameter, value: Any) -> None:
    try:
        if parameter.sparse_idx is not None and sp.issparse(value):
            parameter.value_sparse = sp.coo_array(value)
        else:
            parameter.value = value
    except (TypeError, ValueError) as error:
        raise ValueError(f"Bad value for the Parameter {parameter.name()}: {error}") from error
