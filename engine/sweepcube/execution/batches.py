"""Sharing each of many small batches among this machine's threads."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import dask.system
import numpy as np

OfRows = Callable[[np.ndarray], np.ndarray]

_LEAST_SECONDS = 1e-3  # of one thread's part; with less, the threads only wait for Python's lock
_LEAST_ROWS = 16  # fewer leave lanes empty


@contextlib.contextmanager
def on_threads(workers: int | None) -> Iterator[Callable[[OfRows], OfRows]]:
    """A decorator for a function whose result for a row depends on that row alone."""
    count = workers or dask.system.cpu_count()
    with ThreadPoolExecutor(count, "sweepcube") as pool:

        def spread(function: OfRows) -> OfRows:
            per_row = 0.0

            def timed(rows: np.ndarray) -> np.ndarray:
                nonlocal per_row
                began = time.thread_time()
                found = function(rows)
                per_row = (time.thread_time() - began) / len(rows)
                return found

            def shared(rows: np.ndarray) -> np.ndarray:
                parts = min(count, len(rows) // _LEAST_ROWS, per_row * len(rows) // _LEAST_SECONDS)
                if parts < 2:
                    return timed(rows)
                return np.concatenate(list(pool.map(timed, np.array_split(rows, int(parts)))))

            return shared

        yield spread
