"""A clock for timing runs. It stands still while its thread waits for the compiler."""

import contextlib
import threading
import time
from collections.abc import Iterator


class _Stopped(threading.local):
    seconds = 0.0


_stopped = _Stopped()


def working_time() -> float:
    """Seconds from some fixed moment, less those for which this thread has stopped the clock."""
    return time.perf_counter() - _stopped.seconds


@contextlib.contextmanager
def clock_stopped() -> Iterator[None]:
    """Leave the time for which this is open out of `working_time`."""
    began = working_time()
    try:
        yield
    finally:
        _stopped.seconds = time.perf_counter() - began
