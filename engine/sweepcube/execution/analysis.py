"""Where the tasks of an analysis run: on this machine's threads, or on a cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask.system
import dask.threaded
import psutil
import xarray as xr

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.cube.scan import Item, Result, Workers
from sweepcube.execution.placement import checked_workers
from sweepcube.files.text import FilePath

_BYTES_PER_THREAD = 2**28  # the largest slab that is held, and its working memory


@contextlib.contextmanager
def workers_for(
    cube: xr.Dataset, workers: int | None, client: Any, scheduler: FilePath | None
) -> Iterator[Workers]:
    """The workers that these arguments of a public function ask for."""
    workers = checked_workers(workers, client, scheduler)
    with ONE_BLAS_THREAD:
        if client is None and scheduler is None:
            yield Threads(workers)
            return
        # Imported here because distributed is slow to load.
        from sweepcube.execution.cluster_analysis import cluster_workers
        from sweepcube.execution.connect import connect

        with contextlib.nullcontext(client) if scheduler is None else connect(scheduler) as client:
            yield cluster_workers(client, cube)


class Threads(Workers):
    """Dask's threaded scheduler, which opens no port. NumPy releases the GIL."""

    def __init__(self, count: int | None) -> None:
        room = max(psutil.virtual_memory().available // _BYTES_PER_THREAD, 1)
        self._count = count or min(dask.system.cpu_count(), room)

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if min(self._count, len(items)) <= 1:
            return super().map(task, items)
        graph = {("analyse", i): (partial(task, item),) for i, item in enumerate(items)}
        with ThreadPoolExecutor(min(self._count, len(items)), "sweepcube") as pool:
            return list(dask.threaded.get(graph, list(graph), pool=pool))
