"""Run one solve in a fresh process, to read its peak memory or to hold it to a time limit."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from .harness import Run


def isolated(run: Callable[[], Run], warm_up: Callable[[], Run], limit: float) -> Run:
    """The limit starts after `warm_up`. The memory is the whole process's: Python, imports and data included."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(run, warm_up, sender))
    process.start()
    sender.close()
    try:
        receiver.recv()
        if receiver.poll(limit):
            return receiver.recv()
        return Run(limit, "time-out", megabytes=_kernel_megabytes(process.pid, "VmHWM"))
    except EOFError:
        return Run(float("nan"), "crashed")
    finally:
        process.kill()
        process.join()


def peak_megabytes() -> float:
    # On Linux, getrusage would report the parent's peak if that was higher.
    unit = 1 if sys.platform == "darwin" else 1024
    return _kernel_megabytes("self", "VmHWM") or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def resident_megabytes() -> float:
    """The memory in use now, or its peak on a system without /proc."""
    return _kernel_megabytes("self", "VmRSS") or peak_megabytes()


def _child(run: Callable[[], Run], warm_up: Callable[[], Run], sender: Connection) -> None:
    warm_up()
    sender.send("ready")
    sender.send(replace(run(), megabytes=peak_megabytes()))


def _kernel_megabytes(process: int | str | None, field: str) -> float | None:
    status = Path(f"/proc/{process}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e6 for line in lines if line.startswith(field)), None)
