"""Running tasks on this machine's threads, which opens no port.

Threads suffice because the kernels and NumPy release the GIL, and they need no main guard.
"""

import itertools
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.system
import dask.threaded

from sweepcube.compile.clock import working_time
from sweepcube.execution.chunking import Pace
from sweepcube.execution.tasks import Executor, Feed, Preparable, Task

_TASKS_PER_THREAD = 32  # in one graph
_GRACE_SECONDS = 2.0  # for tasks under way when the work is stopped


class LocalThreads(Executor):
    """An executor on `workers` threads, or on every core that the process may use."""

    def __init__(self, workers: int | None) -> None:
        self.threads = workers or dask.system.cpu_count()
        self._pool = ThreadPoolExecutor(self.threads, "sweepcube")  # It starts threads as needed.
        self._context: Any = None

    def run(self, context: Any, feed: Feed) -> None:
        pace, tasks = Pace.local(self.threads), list[Task]()

        def perform(position: int) -> None:
            began = working_time()
            result = tasks[position].perform(context)
            feed.take(tasks[position], result, working_time() - began)

        try:
            while True:
                count = self.threads * (_TASKS_PER_THREAD if feed.calibrated else 1)
                tasks = list(itertools.islice(iter(lambda: feed.next_task(pace), None), count))
                if not tasks:
                    return
                self._switch_to(context)
                # Dask starts with the highest key, and the small tasks must come last.
                graph = {f"task-{count - i:08d}": (perform, i) for i in range(len(tasks))}
                dask.threaded.get(graph, list(graph), pool=self._pool)
        except BaseException:
            self.close()  # The caller is about to remove what the other tasks write into.
            raise

    def results(self, context: Any, tasks: Sequence[Task]) -> list[Any]:
        """This builds no Dask graph, which would take as long as one of a fit's tasks."""
        self._switch_to(context)
        each = map if min(self.threads, len(tasks)) <= 1 else self._pool.map
        return list(each(lambda task: task.perform(context), tasks))

    def close(self) -> None:
        """Close the last context, and wait a short while for the tasks that are under way."""
        self._switch_to(None)
        pool, self._pool = self._pool, ThreadPoolExecutor(self.threads, "sweepcube")
        closing = threading.Thread(target=pool.shutdown, daemon=True)
        closing.start()
        closing.join(_GRACE_SECONDS)

    def _switch_to(self, context: Any) -> None:
        """A context stays prepared until another takes its place."""
        if context is not self._context:
            earlier, self._context = self._context, context
            if isinstance(earlier, Preparable):
                earlier.close()
            if isinstance(context, Preparable):
                context.prepare(self.threads)
