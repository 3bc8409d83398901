"""For tests that send SIGINT."""

import signal
from contextlib import contextmanager


@contextmanager
def ctrl_c_enabled():
    """A background job starts with SIGINT ignored. This serves as a decorator too."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
