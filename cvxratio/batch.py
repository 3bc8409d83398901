"""`solve_many`: one problem, solved for many sets of Parameter values."""

import inspect
import pickle
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import closing
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import cvxpy as cp
import joblib

from ._batch import worker
from ._batch.progress import ProgressLine
from ._batch.stack import can_stack
from ._batch.worker import CaseReport
from ._run.options import Options
from .problem import RatioProblem
from .result import ERROR, USER_LIMIT, Result, variable_key

# Each death costs a restart of all workers. So many in a row mean that the cases are not to blame.
_MOST_DEATHS_IN_A_ROW = 3
_STACK = 250  # cases in one task; it is fixed, so that the results do not depend on n_jobs


def solve_many(
    problem: RatioProblem,
    cases: Iterable[Mapping[cp.Parameter, Any]],
    *,
    n_jobs: int | None = None,
    progress: bool = False,
    stack: bool = False,
    **solve_options: Any,
) -> list[Result]:
    """Solve the problem for each case, and return one `Result` per case, in order.

    Each worker compiles its own copy of the problem once; the caller's objects are not changed. Every case starts
    from the values that the variables and Parameters have at this call. A case that raises gets the status "error".
    Ctrl-C warns and returns; the cases that were not finished get the status "user_limit" and no value.

    Args:
        problem: The model.
        cases: Each is a {Parameter: value}. All are read before the first is solved.
        n_jobs: The number of workers, as in joblib: -1 is every core, and None is one, unless
            `joblib.parallel_config` says otherwise.
        progress: Show a progress bar.
        stack: Solve hundreds of small cases at a time as one vectorised model, which is much faster. The results
            agree with those of stack=False within the tolerances, but not bitwise.
        solve_options: The options of `RatioProblem.solve`. Limits hold for each case.
    """
    _check_problem(problem)
    options = _checked_options(solve_options)
    batch = _Batch(problem, options, _read_cases(cases, problem.parameters()), n_jobs)
    batch.run(progress, stack and can_stack(options))
    if left := len(batch.unfinished()):
        warnings.warn(
            f"The batch was interrupted. {left} of {len(batch.cases)} cases were not finished; "
            f'they have the status "{USER_LIMIT}" and no value.',
            stacklevel=2,
        )
    return batch.results()


def _check_problem(problem: RatioProblem) -> None:
    if not isinstance(problem, RatioProblem):
        raise TypeError(f"The problem must be a RatioProblem, not {type(problem).__name__}.")
    variables = problem.variables()
    if len(set(map(variable_key, variables))) < len(variables):
        raise ValueError("Two Variables have the same id and name, so results could not tell them apart.")
    for parameter in problem.parameters():
        if isinstance(parameter, cp.CallbackParam):
            raise ValueError(
                f"{parameter.name()} is a CallbackParam, whose callback cannot see the values of a case. "
                "Use a plain Parameter, and give its value in each case."
            )


def _checked_options(solve_options: dict[str, Any]) -> Options:
    call = inspect.signature(RatioProblem.solve).bind(None, **solve_options)
    call.apply_defaults()
    given = {name: value for name, value in call.arguments.items() if name != "self"}
    options = Options(**given)
    if options.warning:
        warnings.warn(options.warning, stacklevel=3)
    return replace(options, n_jobs=1)  # the workers are busy with cases


def _read_cases(cases: Any, parameters: list[cp.Parameter]) -> list[bytes | CaseReport]:
    """Each is pickled at once, since a generator may refill one dict or array. One that cannot be has failed."""
    if isinstance(cases, Mapping) or not isinstance(cases, Iterable):
        raise TypeError(
            f"cases must be an iterable of dicts, such as [{{p: 1}}, {{p: 2}}], not {type(cases).__name__}."
        )
    positions = {id(parameter): position for position, parameter in enumerate(parameters)}
    read: list[bytes | CaseReport] = []
    for index, case in enumerate(cases):
        if not isinstance(case, Mapping):
            raise TypeError(f"Case {index} must be a dict of {{Parameter: value}}, not {type(case).__name__}.")
        for key in case:
            if not isinstance(key, cp.Parameter):
                raise TypeError(f"The keys of a case must be Parameters, but case {index} has the key {key!r}.")
            if id(key) not in positions:
                names = ", ".join(parameter.name() for parameter in parameters) or "none"
                raise ValueError(
                    f"Case {index} sets the Parameter {key.name()}, which is not in the problem. It has: {names}."
                )
        try:
            read.append(pickle.dumps({positions[id(key)]: value for key, value in case.items()}))
        except Exception as error:
            read.append(worker.failure(error))
    return read


class _Batch:
    def __init__(
        self, problem: RatioProblem, options: Options, cases: list[bytes | CaseReport], n_jobs: int | None
    ) -> None:
        self.cases, self._n_jobs = cases, n_jobs
        self._variables = problem.variables()
        self._shared = (*worker.pack(problem), options)
        self._reports: dict[int, CaseReport] = {}
        self._last_sent = -1

    def run(self, progress: bool, stack: bool) -> None:
        with (
            closing(ProgressLine(len(self.cases), progress)) as self._progress,
            worker.open_inbox(self._shared[0]) as self._inbox,
        ):
            try:
                for index, case in enumerate(self.cases):
                    if isinstance(case, CaseReport):
                        self._keep(index, case)
                if stack:  # whatever this leaves, even by a worker's death, is then solved case by case
                    self._death_while_running(self._stacks(self.unfinished()))
                self._solve_despite_deaths()
            except KeyboardInterrupt:
                pass
            finally:
                worker.release()

    def unfinished(self) -> list[int]:
        return [index for index in range(len(self.cases)) if index not in self._reports]

    def results(self) -> list[Result]:
        interrupted = CaseReport({"status": USER_LIMIT, "error": KeyboardInterrupt("The batch was interrupted.")})
        reports = (self._reports.get(index, interrupted) for index in range(len(self.cases)))
        return [Result(**each.fields, _point=dict(zip_longest(self._variables, each.values))) for each in reports]

    def _solve_despite_deaths(self) -> None:
        """A worker's death takes all cases under way with it. They are tried one at a time, to find the cause."""
        deaths = 0
        while (left := self.unfinished()) and self._death_while_running(self._tasks(left)):
            for index in [index for index in self.unfinished() if index <= max(self._last_sent, left[0])]:
                death = self._death_while_running(self._tasks([index]))
                deaths = 0 if death is None else deaths + 1
                if death is not None:
                    for failed in [index] if deaths < _MOST_DEATHS_IN_A_ROW else self.unfinished():
                        self._keep(failed, worker.failure(death))
                if deaths == _MOST_DEATHS_IN_A_ROW:
                    return

    def _death_while_running(self, tasks: Iterator[Any]) -> BrokenExecutor | None:
        backend, _ = joblib.parallel.get_active_backend()
        return_as = "generator_unordered" if backend.supports_return_generator else "list"
        try:
            for parcel in joblib.Parallel(self._n_jobs, return_as=return_as)(tasks):
                self._keep_all(parcel.reports)
        except BrokenExecutor as death:
            return death
        finally:
            self._keep_all(self._inbox.reports.copy())
        return None

    def _tasks(self, indices: list[int]) -> Iterator[Any]:
        for index in indices:
            self._last_sent = index
            yield joblib.delayed(worker.solve_case)(*self._shared, index, self.cases[index])

    def _stacks(self, indices: list[int]) -> Iterator[Any]:
        for first in range(0, len(indices), _STACK):
            cases = {index: self.cases[index] for index in indices[first : first + _STACK]}
            yield joblib.delayed(worker.solve_stacked)(*self._shared, cases)

    def _keep_all(self, reports: dict[int, CaseReport]) -> None:
        for index, report in reports.items():
            if index not in self._reports:
                self._keep(index, report)

    def _keep(self, index: int, report: CaseReport) -> None:
        self._reports[index] = report
        self._progress.advance(failed=report.fields["status"] == ERROR)
