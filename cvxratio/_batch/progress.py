"""A progress bar for Jupyter, a terminal or a log file."""

import math
import sys
import time
from datetime import timedelta
from typing import Any

_WIDTH = 20
_REDRAW_SECONDS, _LOG_SECONDS = 0.1, 10.0


class ProgressLine:
    def __init__(self, total: int, shown: bool) -> None:
        self._total, self._shown = total, shown and sys.stderr is not None
        self._done = self._failed = self._longest = 0
        self._start, self._drawn = time.perf_counter(), -math.inf
        self._output = _notebook_output() if self._shown else None
        self._in_place = self._shown and (self._output is not None or sys.stderr.isatty())
        self._draw()

    def advance(self, failed: bool) -> None:
        self._done += 1
        self._failed += failed
        if time.perf_counter() - self._drawn >= (_REDRAW_SECONDS if self._in_place else _LOG_SECONDS):
            self._draw()

    def close(self) -> None:
        self._draw(last=True)

    def _draw(self, last: bool = False) -> None:
        if not self._shown:
            return
        self._drawn = time.perf_counter()
        counts = self._counts(last)
        line = f"[{'#' * (_WIDTH * self._done // max(self._total, 1)):-<{_WIDTH}}] {counts}"
        if self._output is not None:
            html = f'<progress value="{self._done}" max="{max(self._total, 1)}"></progress> {counts}'
            self._output.update({"text/html": html, "text/plain": line}, raw=True)
        elif self._in_place:
            self._longest = max(self._longest, len(line))
            print(f"\r{line:<{self._longest}}", end="\n" if last else "", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def _counts(self, last: bool) -> str:
        elapsed = self._drawn - self._start
        parts = [f"{self._done}/{self._total} cases", f"{timedelta(seconds=round(elapsed))}"]
        if self._done and not last:
            parts.append(f"{timedelta(seconds=round(elapsed * (self._total / self._done - 1)))} left")
        if self._failed:
            parts.append(f"{self._failed} failed")
        return ", ".join(parts)


def _notebook_output() -> Any:
    """An output that can be redrawn, if this is a Jupyter kernel. There IPython is already imported."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    return ipython.display.display({"text/plain": ""}, raw=True, display_id=True)
