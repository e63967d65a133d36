"""Solving on this machine with Dask's threaded scheduler, which opens no port.

Threads suffice because the kernels release the GIL, and they need no main guard. A model that is a
Python function gets a process for each thread.
"""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.system
import dask.threaded

from sweepcube.execution.chunking import Pace
from sweepcube.execution.job import Job
from sweepcube.execution.tasks import Feed, Task

_TASKS_PER_THREAD = 32  # in one graph
_GRACE_SECONDS = 2.0  # for chunks under way when the sweep is stopped


class LocalThreads:
    """An executor on `workers` threads, or on every core that the process may use."""

    def __init__(self, workers: int | None) -> None:
        self.threads = workers or dask.system.cpu_count()

    def run(self, job: Job, feed: Feed) -> None:
        pace, tasks = Pace.local(self.threads), list[Task]()

        def perform(position: int) -> None:
            feed.take(tasks[position], *self._timed(job, tasks[position]))

        pool = ThreadPoolExecutor(self.threads, "sweepcube")
        try:
            while True:
                count = self.threads * (_TASKS_PER_THREAD if feed.calibrated else 1)
                tasks = list(itertools.islice(iter(lambda: feed.next_task(pace), None), count))
                if not tasks:
                    return
                job.prepare(self.threads)
                # Dask starts with the highest key, and the small chunks must come last.
                graph = {f"solve-{count - i:08d}": (perform, i) for i in range(len(tasks))}
                dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            job.close()
            closing = threading.Thread(target=pool.shutdown, daemon=True)
            closing.start()
            closing.join(_GRACE_SECONDS)

    def call(self, job: Job, task: Task) -> Any:
        return task.function(job, *task.arguments)

    def _timed(self, job: Job, task: Task) -> tuple[Any, float]:
        began = time.perf_counter()
        return self.call(job, task), time.perf_counter() - began
