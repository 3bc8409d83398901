"""Run a model's script, and record what the product said."""

import signal
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from cvxratio import DFPError

from ..witnesses import Lost
from .witnessing import watched

# Processor time, so that a busy machine does not look like a hang. A typical model takes 0.05 s.
HANG_SECONDS = 20


@dataclass
class Answer:
    """In the user's units and sense."""

    status: str  # the product's, or "refused", "traceback", "hang" or "lost by" a step
    value: float | None = None
    bound: float | None = None
    x: np.ndarray | None = None
    message: str = ""
    passed: Counter = field(default_factory=Counter)  # the witnesses' checks, by step


class _Hang(BaseException):
    """Not an Exception, so that no recovery inside the product swallows it."""


@contextmanager
def _alarm(seconds):
    def ring(*_):
        raise _Hang(f"no answer after {seconds} s")

    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return
    previous = signal.signal(signal.SIGPROF, ring)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


def run(script, hang_seconds=HANG_SECONDS, points=None, seed=0):
    """`points` are feasible values of x. They witness the script's last line, which must then be its solve."""
    scope, passed = {}, Counter()
    try:
        with _alarm(hang_seconds), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if points is None:
                exec(compile(script, "<script>", "exec"), scope)
            else:
                setup, _, solve = script.rstrip().rpartition("\n")
                exec(compile(setup, "<script>", "exec"), scope)
                with watched(scope["problem"], [_by_variable(scope["x"], x) for x in points], seed, passed):
                    exec(solve, scope)
    except DFPError as error:
        return Answer("refused", message=str(error), passed=passed)
    except Lost as lost:
        return Answer(f"lost by {lost.step}", message=str(lost), passed=passed)
    except _Hang:
        return Answer("hang", message=traceback.format_exc())
    except Exception:
        return Answer("traceback", message=traceback.format_exc(limit=-6))
    problem, x = scope["problem"], scope["x"].value
    return Answer(problem.status, problem.value, problem.bound, None if x is None else np.array(x, float), "", passed)


def has_failed(status):
    return status in ("traceback", "hang") or status.startswith("lost by")


def _by_variable(x, values):
    """x is one Variable, or a stack of scalar ones."""
    variables = x.variables()
    return {x: values} if variables[0] is x else dict(zip(variables, values, strict=True))
