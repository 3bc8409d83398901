"""The progress table of verbose=True."""

import time
from typing import Any

from ..result import HistoryRow

_PROOF_PHASES = ("root", "search", "proof", "blocks", "starts", "working")
_LONGEST_SILENCE = 5.0  # seconds
_LOCAL = f"{'iter':>6} {'phase':<10} {'objective':>15} {'residual':>9} {'step':>8} {'solves':>7} {'time':>8}"
_PROOF = f"{'nodes':>6} {'phase':<10} {'incumbent':>15} {'bound':>15} {'gap':>9} {'solves':>7} {'time':>8}"


class Printer:
    def __init__(self, enabled: bool) -> None:
        self._enabled, self._header, self._printed = enabled, "", time.perf_counter()

    def is_overdue(self) -> bool:
        return self._enabled and time.perf_counter() - self._printed > _LONGEST_SILENCE

    def say(self, text: str) -> None:
        if self._enabled:
            print(text, flush=True)
            self._printed = time.perf_counter()

    def show_tasks(self, tasks: list[dict[str, Any]]) -> None:
        if self._enabled:
            self.say(f"\n{'task':<17} {'time':>8}  gave")
            for task in tasks:
                gave = " and ".join(f"the {what}" for what in ("point", "bound") if task[what])
                self.say(f"{task['name']:<17} {task['seconds']:>7.2f}s  {gave}".rstrip())

    def show(self, row: HistoryRow) -> None:
        if not self._enabled:
            return
        if row.phase in _PROOF_PHASES:
            header, count, cells = _PROOF, row.nodes, f"{_cell(row.bound, '.8g'):>15} {_cell(row.gap, '.3%'):>9}"
        else:
            header, count, cells = _LOCAL, row.iteration, f"{_cell(row.residual, '.1e'):>9} {_cell(row.step, '.3g'):>8}"
        if header != self._header:
            self._header = header
            self.say(f"\n{header}")
        value = _cell(row.value, ".8g")
        self.say(f"{count:>6} {row.phase:<10} {value:>15} {cells} {row.solves:>7} {row.time:>7.2f}s")


def _cell(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
