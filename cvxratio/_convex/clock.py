"""Time limits, and the signal that ends a solve early."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TIME_UP = "time_limit was reached"
OUT_OF_NODES = "max_nodes was reached"
OUT_OF_ITERATIONS = "max_iters was reached"
WOULD_OVERRUN = "the next step would have overrun time_limit"


class Stop(Exception):
    """Ends a solve with the status "user_limit". The message says why."""


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._turn_ends = math.inf
        self.cancelled = threading.Event()  # by Ctrl-C, which may have come to another thread

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def remaining(self) -> float:
        return 0.0 if self.cancelled.is_set() else self._limit - self.elapsed()

    @contextmanager
    def turn(self, share: float = 0.5) -> Iterator[None]:
        """A task's turn, or a long call within it, may take this share of the time that is left."""
        before, self._turn_ends = self._turn_ends, self.elapsed() + share * self.remaining()
        try:
            yield
        finally:
            self._turn_ends = before

    def left_of_turn(self) -> float:
        return min(self._turn_ends - self.elapsed(), self.remaining())

    def is_turn_over(self) -> bool:
        return self.left_of_turn() <= 0

    def check(self, ahead: float = 0.0) -> None:
        """`ahead` is how long the next piece of work will run before it can be stopped."""
        if self.cancelled.is_set():
            raise KeyboardInterrupt
        if self.remaining() <= 0:
            raise Stop(TIME_UP)
        if self.remaining() <= ahead:
            raise Stop(WOULD_OVERRUN)

    @contextmanager
    def holding_ctrl_c(self) -> Iterator[None]:
        """Inside, Ctrl-C only cancels the clock, so that a solver can stop in good order. It is raised at the end."""
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler) or threading.current_thread() is not threading.main_thread():
            yield  # no signal would be raised here
            return
        held: list[BaseException] = []

        def hold(number: int, frame: Any) -> None:
            try:
                handler(number, frame)
            except BaseException as error:
                held.append(error)
                self.cancelled.set()

        try:
            signal.signal(signal.SIGINT, hold)
            yield
        finally:
            signal.signal(signal.SIGINT, handler)
            if held:
                raise held[0]

    def __reduce__(self) -> tuple[Any, tuple[float]]:
        """A copy in another process ends at the same moment, however long it has waited in a queue."""
        return _ending_at, (time.time() + self.remaining(),)


def _ending_at(deadline: float) -> Clock:
    return Clock(deadline - time.time())
