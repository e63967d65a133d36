"""Choosing where the analysis of a cube runs.

A lazy cube is pickled as the name and the stamp of its store, with whatever selection was made
of it, so a cluster's workers read the data themselves. A cube in memory travels whole.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import dask.system
import psutil
import xarray as xr

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.execution.local import LocalThreads
from sweepcube.execution.placement import placement_for
from sweepcube.execution.remote import packed_context
from sweepcube.execution.requirements import reads
from sweepcube.execution.tasks import Executor
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice

_BYTES_PER_THREAD = 2**28  # the largest slab that is held, and its working memory
_MOST_SENT_BYTES = 256 * 2**20
_PATIENCE_SECONDS = 60.0  # without a worker that can work


@contextlib.contextmanager
def workers_for(
    cube: xr.Dataset, workers: int | None, client: Any, scheduler: FilePath | None
) -> Iterator[Executor]:
    """The executor that these arguments of a public function ask for, ready to read the cube."""
    placement = placement_for(workers, client, scheduler)
    if client is not None or scheduler is not None:
        if sum(map(len, packed_context(cube))) <= _MOST_SENT_BYTES:
            with ONE_BLAS_THREAD, placement.executor(_PATIENCE_SECONDS) as executor:
                executor.require(reads(cube))
                executor.await_workers()
                yield executor
            return
        Notice(
            "cube-too-large-to-send",
            "Running on this machine: the cube is in its memory, and too large to send. Give a "
            "stored cube that the workers can read.",
        ).emit()
    with ONE_BLAS_THREAD, contextlib.closing(analysis_threads(placement.workers)) as threads:
        yield threads


def analysis_threads(workers: int | None = None) -> LocalThreads:
    """By default, as many threads as there are cores, or as the free memory has slabs for."""
    room = max(psutil.virtual_memory().available // _BYTES_PER_THREAD, 1)
    return LocalThreads(workers or min(dask.system.cpu_count(), room))
