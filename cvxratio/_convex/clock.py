"""Time limits, and the signal that ends a solve early."""

import math
import time

TIME_UP = "time_limit was reached"
WOULD_OVERRUN = "the next step would have overrun time_limit"


class Stop(Exception):
    """Ends a solve with the status "user_limit". The message says why."""


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self._limit = math.inf if limit is None else limit

    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def remaining(self) -> float:
        return self._limit - self.elapsed()

    def check(self, ahead: float = 0.0) -> None:
        """`ahead` is how long the next piece of work will run before it can be stopped."""
        if self.remaining() <= 0:
            raise Stop(TIME_UP)
        if self.remaining() <= ahead:
            raise Stop(WOULD_OVERRUN)
