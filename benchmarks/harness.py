"""What the benchmarks share: the command line, timing, and Markdown tables that print as they fill."""

import argparse
import platform
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import cvxpy as cp

from cvxratio import RatioProblem

from .families import Model

_MOST_REPEATS, _REPEAT_SECONDS = 5, 1.0


@dataclass(frozen=True)
class Run:
    """One tool's answer to one problem."""

    seconds: float
    status: str
    value: float | None = None
    bound: float | None = None
    solves: int | None = None
    megabytes: float | None = None

    @property
    def proved(self) -> bool:
        return self.status == "optimal"

    @property
    def gap(self) -> float | None:
        """Relative to the value, whichever definition the tool itself uses."""
        return None if not self.value or self.bound is None else abs(self.value - self.bound) / abs(self.value)


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="small problems, to check that the script runs")
    return parser


def begin(*peers: str) -> None:
    """Print what is being measured, and silence the warnings that the tables report as statuses."""
    for message in ("The solve stopped early", "The solve stalled", "The gap could not", "Solution may be inaccurate"):
        warnings.filterwarnings("ignore", message)
    packages = ", ".join(f"{name} {version(name)}" for name in ("cvxratio", "cvxpy", "clarabel", "highspy", *peers))
    say(f"Python {platform.python_version()} on {platform.machine()}, one thread; {packages}.")


def run_cvxratio(model: Model, **options: Any) -> Run:
    """Timed from built expressions to the answer, so the checker and the compilation count."""
    start = time.perf_counter()
    problem = RatioProblem(*model)
    problem.solve(**options)
    seconds = time.perf_counter() - start
    return Run(seconds, problem.status, problem.value, problem.bound, problem.solver_stats.extra_stats["solves"])


def run_cvxpy(model: Model, **options: Any) -> Run:
    start = time.perf_counter()
    problem = cp.Problem(*model)
    try:
        problem.solve(**options)
    except cp.SolverError:
        return Run(time.perf_counter() - start, "solver error")
    return Run(time.perf_counter() - start, problem.status, None if problem.value is None else float(problem.value))


def median_run(run: Callable[[], Run], seconds: float = _REPEAT_SECONDS) -> Run:
    """Repeat while that is cheap. `run` must build its model anew, or CVXPY's caches would speed up the repeats."""
    runs = [run()]
    while len(runs) < _MOST_REPEATS and sum(each.seconds for each in runs) < seconds:
        runs.append(run())
    return replace(runs[0], seconds=statistics.median(each.seconds for each in runs))


def agreement(ours: float | None, theirs: float | None, tolerance: float) -> str:
    if ours is None or theirs is None:
        return "NO VALUE"
    difference = abs(ours - theirs) / max(abs(ours), abs(theirs), 1e-300)
    return "agree" if difference <= tolerance else f"DIFFER by {difference:.1e}"


def say(text: str) -> None:
    print(f"\n{text}", flush=True)


def table(title: str, *columns: str) -> None:
    """Start a table; `row` adds to it."""
    say(f"### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(_text(cell) for cell in cells) + " |", flush=True)


def precise(value: float | None) -> str | None:
    return None if value is None else f"{value:.7g}"


def percent(share: float | None) -> str | None:
    return None if share is None else f"{_text(100 * share)}%"


def times(factor: float) -> str:
    return f"{_text(factor)}x"


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.3g}" if abs(cell) < 100 else f"{cell:,.0f}"
    return "-" if cell is None else str(cell)
