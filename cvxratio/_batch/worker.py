"""The worker's side of a batch: a private copy of the problem, which is reset before each case."""

import os
import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cvxpy as cp
import joblib
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._convex.solver import Solvers
from .._driver import Driver
from .._reading.compiled import Compiled
from .._reading.variables import Layout, value_of
from .._run.blas import one_blas_thread
from .._run.options import Options
from .._tape.tape import Tape
from .._verify.typed import compare_with_typed
from ..problem import RatioProblem
from ..result import ERROR
from .stack import CaseAnswer, is_stackable, solve_stack

_MOST_TERMS = 100_000  # in one stack; this bounds the memory

_thread = threading.local()


@dataclass
class CaseReport:
    """A `Result` on its way back: its fields, and the variables' values in the order of `problem.variables()`."""

    fields: dict[str, Any]
    values: list[Any] = field(default_factory=list)


@dataclass
class Inbox:
    """Where reports land as soon as they reach the caller. Some of joblib's backends hand over none before the last."""

    reports: dict[int, CaseReport] = field(default_factory=dict)
    closed: threading.Event = field(default_factory=threading.Event)  # this stops workers that are threads


_inboxes: dict[tuple[int, str], Inbox] = {}  # by process, since a forked worker inherits them, and by batch


@contextmanager
def open_inbox(name: str) -> Iterator[Inbox]:
    inbox = _inboxes[os.getpid(), name] = Inbox()
    try:
        yield inbox
    finally:
        del _inboxes[os.getpid(), name]
        inbox.closed.set()


def _inbox(name: str) -> Inbox:
    """In another process, or after the batch, it is one that nobody reads."""
    return _inboxes.get((os.getpid(), name)) or Inbox()


class Parcel:
    """A task's reports. They go into the inbox when the parcel is made, and again wherever it is unpickled."""

    def __init__(self, name: str, reports: dict[int, CaseReport]) -> None:
        self.name, self.reports = name, reports
        _inbox(name).reports.update(reports)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.name, self.reports)


def pack(problem: RatioProblem) -> tuple[str, NDArray[np.uint8]]:
    """A name for this batch, and the problem as an array: joblib sends a large array once, not with every task."""
    by_value = joblib.wrap_non_picklable_objects(problem, keep_wrapper=False)  # for classes defined in a notebook
    return uuid.uuid4().hex, np.frombuffer(pickle.dumps(by_value), dtype=np.uint8)


def solve_case(name: str, packed: NDArray[np.uint8], options: Options, index: int, case: bytes) -> Parcel:
    """`case` is a pickled {position in problem.parameters(): value}."""
    copy, start = _own_copy(name, packed), time.perf_counter()
    try:
        report = copy.solve(pickle.loads(case), options)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a solver written in Rust is no Exception
        report = failure(error)
    report.fields["time"] = time.perf_counter() - start
    return Parcel(name, {index: report})


def solve_stacked(name: str, packed: NDArray[np.uint8], options: Options, cases: dict[int, bytes]) -> Parcel:
    """Reports on those of the cases that could be finished together."""
    copy, start = _own_copy(name, packed), time.perf_counter()
    reports = copy.solve_stacked(cases, options)
    for report in reports.values():
        report.fields["time"] = (time.perf_counter() - start) / len(cases)
    return Parcel(name, reports)


def _own_copy(name: str, packed: NDArray[np.uint8]) -> "_Copy":
    copy = getattr(_thread, "copy", None)
    if copy is None or copy.name != name:
        copy = _thread.copy = _Copy(name, pickle.loads(packed.data))
    return copy


def release() -> None:
    """Free this thread's copy. Other workers keep theirs until their next batch."""
    _thread.copy = None


def failure(error: BaseException) -> CaseReport:
    """The error is copied, so that it is sure to pickle and keeps no frames alive."""
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    return CaseReport({"status": ERROR, "error": error})


@contextmanager
def _leaving_errors_to_single_cases() -> Iterator[None]:
    """The cases that get no report are solved one by one, which shows whose error it was."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        pass


class _Copy:
    def __init__(self, name: str, problem: RatioProblem) -> None:
        self.name, self._problem = name, problem
        self._variables, self._parameters = problem.variables(), problem.parameters()
        self._callers_values = [(leaf, _read(leaf)) for leaf in (*self._variables, *self._parameters)]

    def solve(self, case: dict[int, Any], options: Options) -> CaseReport:
        self._pose(case)
        # Not problem.solve(): it hides Ctrl-C, and its warnings cannot be caught safely in threads.
        driver = Driver(self._problem._preparation, options)
        driver.solvers.clock.cancelled = _inbox(self.name).closed
        driver.run()
        if driver.interrupted:
            raise KeyboardInterrupt
        fields = {name: getattr(driver.outcome, name) for name in ("status", "value", "bound", "gap", "warning")}
        return CaseReport(fields, [] if fields["value"] is None else [_read(variable) for variable in self._variables])

    @one_blas_thread()
    @np.errstate(all="ignore")
    def solve_stacked(self, cases: dict[int, bytes], options: Options) -> dict[int, CaseReport]:
        reports: dict[int, CaseReport] = {}
        tapes: dict[int, Tape] = {}
        terms = 0
        for left, (index, case) in enumerate(cases.items(), 1 - len(cases)):
            with _leaving_errors_to_single_cases():
                self._pose(pickle.loads(case))
                compiled = self._problem._preparation.compiled(Solvers())
                if not compiled.unset_parameters() and is_stackable(tape := compiled.tape()):
                    tapes[index], terms = tape, terms + tape.count_terms() + len(tape.inequalities.val)
            if tapes and (terms > _MOST_TERMS or not left):
                with _leaving_errors_to_single_cases():
                    reports |= self._reports(compiled, tapes, cases, options)
                tapes, terms = {}, 0
        return reports

    def _reports(
        self, compiled: Compiled, tapes: dict[int, Tape], cases: dict[int, bytes], options: Options
    ) -> dict[int, CaseReport]:
        layout, sign, indices = compiled.lowered.layout, compiled.lowered.sign, list(tapes)
        given = layout.read(tapes[indices[0]].inputs) * (1.0 if options.warm_start else np.nan)
        found = {} if compiled.lowered.graph.why_unprovable else solve_stack(list(tapes.values()), given, options)
        answers = {indices[k]: answer for k, answer in found.items()}
        for index, answer in list(answers.items())[:1]:  # all the cases were read alike
            self._pose(pickle.loads(cases[index]))
            evaluation = partial(compiled.typed.evaluate, layout.values(answer.x), [])
            typed = compare_with_typed(evaluation, tapes[index], answer.x, sign * answer.value)
            if typed.violated is not None or not typed.same_value:
                return {}
        return {index: _report(answer, sign, layout) for index, answer in answers.items()}

    def _pose(self, case: dict[int, Any]) -> None:
        for leaf, value in self._callers_values:
            leaf.save_value(value)
        for position, value in case.items():
            _assign(self._parameters[position], value)


def _report(answer: CaseAnswer, sign: float, layout: Layout) -> CaseReport:
    fields: dict[str, Any] = {"status": answer.status, "value": sign * answer.value + 0.0}
    if answer.bound is not None:
        fields |= {"bound": sign * answer.bound + 0.0, "gap": answer.gap}
    return CaseReport(fields, layout.values(answer.x))


def _read(leaf: Any) -> Any:
    return leaf.value if leaf.sparse_idx is None else value_of(leaf)


def _assign(parameter: cp.Parameter, value: Any) -> None:
    try:
        if parameter.sparse_idx is not None and sp.issparse(value):
            parameter.value_sparse = sp.coo_array(value)
        elif _plainly_fits(parameter, value):  # CVXPY's own check takes longer than a stacked solve
            parameter.save_value(value)
        else:
            parameter.value = value
    except (TypeError, ValueError) as error:
        raise ValueError(f"Bad value for the Parameter {parameter.name()}: {error}") from error


def _plainly_fits(parameter: cp.Parameter, value: Any) -> bool:
    if type(value) is not np.ndarray or value.dtype != float or value.shape != parameter.shape or not value.ndim:
        return False
    attributes = {
        name for name, setting in parameter.attributes.items() if setting is not None and setting is not False
    }
    return bool(np.isfinite(value).all() and (not attributes or (attributes == {"nonneg"} and (value >= 0).all())))
