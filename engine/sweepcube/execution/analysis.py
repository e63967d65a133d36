"""Choosing where the analysis of a cube runs.

A lazy cube is pickled as the name and the stamp of its store, with whatever selection was made
of it, so a cluster's workers read the data themselves. A cube in memory travels whole.
"""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any

import cloudpickle
import dask.system
import psutil
import xarray as xr

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.execution.local import LocalThreads
from sweepcube.execution.placement import Placement, checked_workers
from sweepcube.execution.requirements import reads
from sweepcube.execution.tasks import Executor
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice

_BYTES_PER_THREAD = 2**28  # the largest slab that is held, and its working memory
_MOST_SENT_BYTES = 256 * 2**20
_PATIENCE = 60.0  # seconds without a worker that can work


@contextlib.contextmanager
def workers_for(
    cube: xr.Dataset, workers: int | None, client: Any, scheduler: FilePath | None
) -> Iterator[Executor]:
    """The executor that these arguments of a public function ask for, ready to read the cube."""
    workers = checked_workers(workers, client, scheduler)
    on_cluster = client is not None or scheduler is not None
    if on_cluster and _bytes_to_send(cube) > _MOST_SENT_BYTES:
        on_cluster = False
        Notice(
            "cube-too-large-to-send",
            "Running on this machine: the cube is in its memory, and too large to send. Give a "
            "stored cube that the workers can read.",
        ).emit()
    if on_cluster:
        with ONE_BLAS_THREAD, Placement(None, client, scheduler).executor(_PATIENCE) as executor:
            executor.require(reads(cube))
            executor.await_workers()
            yield executor
    else:
        with ONE_BLAS_THREAD, contextlib.closing(analysis_threads(workers)) as threads:
            yield threads


def analysis_threads(workers: int | None = None) -> LocalThreads:
    """By default, as many threads as there are cores, or as the free memory has slabs for."""
    room = max(psutil.virtual_memory().available // _BYTES_PER_THREAD, 1)
    return LocalThreads(workers or min(dask.system.cpu_count(), room))


def _bytes_to_send(cube: xr.Dataset) -> int:
    buffers: list[pickle.PickleBuffer] = []
    header = cloudpickle.dumps(cube, protocol=5, buffer_callback=buffers.append)
    return len(header) + sum(buffer.raw().nbytes for buffer in buffers)
