"""One BLAS thread for the length of a solve.

BLAS rounds differently on another number of threads, even on tiny matrices, and joblib's workers get fewer threads
than their caller. Without this limit a result would depend on where it was computed.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit holds for the whole process, so the first solve to begin sets it and the last to end lifts it.
_lock = threading.Lock()
_solves: set[object] = set()
_limit = ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    solve = object()
    try:
        with _lock:
            if not _solves:
                _limit.enter_context(_libraries().limit(limits=1))
            _solves.add(solve)
        yield
    finally:
        with _lock:
            _solves.discard(solve)
            if not _solves:
                _limit.close()
