"""Keeping BLAS to one thread.

Its own threads would compete with ours, and would make the round-off depend on their number.
"""

import threading
from functools import cache
from typing import Any

import threadpoolctl


class _OneThread:
    """A context that any threads may be in at once. The last to leave restores the old limit."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _libraries().limit(limits=1, user_api="blas")
                _give_up_control()
            self._users += 1

    def __exit__(self, *_: Any) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()
                _give_up_control()


@cache
def _libraries() -> Any:
    return threadpoolctl.ThreadpoolController()


def _give_up_control() -> None:
    """Newer versions of threadpoolctl ignore every thread but the first that set a limit."""
    if clear := getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", None):
        clear()


ONE_BLAS_THREAD = _OneThread()
