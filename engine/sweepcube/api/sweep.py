"""One pass over a design: gather the runs that are finished, and solve the rest."""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np
import xarray as xr

from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.file import MemoryTarget
from sweepcube.execution.chunking import Chunker
from sweepcube.execution.job import Job
from sweepcube.execution.progress import progress_bar
from sweepcube.solve.accuracy.check import Extremes, check_accuracy
from sweepcube_kernels.status import NAMES


class Executor(Protocol):
    """Something that solves chunks."""

    def solve(self, job: Job, chunker: Chunker, deliver: Callable[[Chunk], None]) -> None:
        """Solve every range of the chunker, and deliver each chunk once."""


def sweep(
    job: Job, target: MemoryTarget, executor: Executor, progress: bool
) -> tuple[xr.Dataset, dict[str, int]]:
    """The whole cube, not yet published, and how many runs failed in each way."""
    writer = target.open_writer(job.schema)
    job.paths = writer.paths
    extremes, counts, lock = Extremes(), np.zeros(len(NAMES), dtype=int), threading.Lock()
    try:
        with progress_bar(job.schema.runs, progress) as advance:

            def store(chunk: Chunk) -> None:
                writer.write(chunk)
                extremes.observe(chunk)
                with lock:
                    counts[:] += np.bincount(chunk.status[chunk.status != 0], minlength=len(NAMES))
                    advance(len(chunk.status))

            def deliver(chunk: Chunk) -> None:
                target.keep(chunk)
                store(chunk)

            todo, reached = [], 0
            for chunk in target.finished_chunks(job):
                start, stop = max(chunk.start, reached), min(chunk.stop, job.schema.runs)
                if start < stop:
                    store(chunk.part(start, stop))
                    todo.append((reached, start))
                    reached = stop
            chunker = Chunker([*todo, (reached, job.schema.runs)], job.schema.bytes_per_run)
            if chunker.remaining:
                executor.solve(job, chunker, deliver)
        cube = writer.finish(check_accuracy(job, extremes))
    except BaseException:
        writer.abandon()
        raise
    return cube, {NAMES[code]: int(counts[code]) for code in np.flatnonzero(counts)}
