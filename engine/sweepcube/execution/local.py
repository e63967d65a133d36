"""Solving on this machine with Dask's threaded scheduler, which opens no port.

Threads suffice because the kernels release the GIL, and they need no main guard.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import dask.system
import dask.threaded

from sweepcube import limits
from sweepcube.cube.schema import Chunk
from sweepcube.execution.chunking import Chunker
from sweepcube.execution.job import Job

_TASKS_PER_THREAD = 32  # in one graph
_GRACE_SECONDS = 2.0  # for chunks under way when the sweep is stopped


class LocalThreads:
    """An executor on `workers` threads, or on every core that the process may use."""

    def __init__(self, workers: int | None) -> None:
        self.threads = workers or dask.system.cpu_count()

    def solve(self, job: Job, chunker: Chunker, deliver: Callable[[Chunk], None]) -> None:
        """Solve every range of the chunker. `deliver` is called from several threads."""
        job.prepare()

        def solve_chunk(start: int, stop: int) -> None:
            began = time.perf_counter()
            chunk = job.solve_chunk(start, stop)
            chunker.observe(stop - start, time.perf_counter() - began)
            deliver(chunk)

        pool = ThreadPoolExecutor(self.threads, "sweepcube")
        try:
            while chunker.remaining:
                graph = {}
                for _ in range(self.threads * (_TASKS_PER_THREAD if chunker.calibrated else 1)):
                    if chunker.remaining:
                        start, stop = chunker.take(self.threads)
                        # Dask starts with the highest key, and the small chunks must come last.
                        graph[f"solve-{limits.RUNS - start:010d}"] = (solve_chunk, start, stop)
                dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            closing = threading.Thread(target=pool.shutdown, daemon=True)
            closing.start()
            closing.join(_GRACE_SECONDS)
