"""Run a model's script, and record what the product said."""

import signal
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cvxratio import DFPError

# Processor time, so that a busy machine does not look like a hang. A typical model takes 0.05 s.
HANG_SECONDS = 20


@dataclass
class Answer:
    """In the user's units and sense."""

    status: str  # the product's, or "refused", "traceback" or "hang"
    value: float | None = None
    bound: float | None = None
    x: np.ndarray | None = None
    message: str = ""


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


def run(script, hang_seconds=HANG_SECONDS):
    scope = {}
    try:
        with _alarm(hang_seconds), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            exec(compile(script, "<script>", "exec"), scope)
    except DFPError as error:
        return Answer("refused", message=str(error))
    except _Hang:
        return Answer("hang", message=traceback.format_exc())
    except Exception:
        return Answer("traceback", message=traceback.format_exc(limit=-6))
    problem, x = scope["problem"], scope["x"]
    return Answer(problem.status, problem.value, problem.bound, None if x.value is None else np.array(x.value, float))
