"""Sharing each of many small batches of rows among an executor's threads."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from sweepcube.execution.tasks import Executor

OfRows = Callable[[np.ndarray], np.ndarray]

_LEAST_SECONDS = 1e-3  # With less for each thread, they only wait for Python's lock.
_LEAST_ROWS = 16  # Fewer leave lanes empty.


class Spread:
    """A function whose result for a row depends on that row alone, on as many threads as pay."""

    def __init__(self, executor: Executor, function: OfRows) -> None:
        self._executor, self._timed = executor, partial(_timed, function)
        self._seconds_per_row = 0.0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        by_time = int(self._seconds_per_row * len(rows) / _LEAST_SECONDS)
        parts = min(self._executor.threads, len(rows) // _LEAST_ROWS, by_time)
        if parts < 2:
            found, self._seconds_per_row = self._timed(rows)
            return found
        outcomes = self._executor.map(self._timed, np.array_split(rows, parts))
        self._seconds_per_row = outcomes[-1][1]
        return np.concatenate([found for found, _ in outcomes])


def _timed(function: OfRows, rows: np.ndarray) -> tuple[np.ndarray, float]:
    began = time.thread_time()
    return function(rows), (time.thread_time() - began) / len(rows)
