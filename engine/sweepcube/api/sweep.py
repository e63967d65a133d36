"""One pass over a design: gather the runs that are finished, and solve the rest."""

import threading

import numpy as np
import xarray as xr

from sweepcube.api.inherited import check_inherited
from sweepcube.api.meaning.review import Review
from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import Store
from sweepcube.execution.chunking import Chunker
from sweepcube.execution.executors import Executor
from sweepcube.execution.job import Job
from sweepcube.execution.progress import progress_bar
from sweepcube.solve.accuracy.check import Extremes, check_sweep
from sweepcube.solve.problem import Solution
from sweepcube_kernels.status import NAMES


def sweep(
    job: Job, store: Store, executor: Executor, progress: bool
) -> tuple[xr.Dataset, dict[str, int]]:
    """The whole cube, not yet published, and how many runs failed in each way."""
    writer = store.open_writer(job.schema)
    job.paths = writer.paths
    extremes, counts, lock = Extremes(), np.zeros(len(NAMES), dtype=int), threading.Lock()
    review = Review(job.plan)
    try:
        with progress_bar(job.schema.runs, progress) as advance:

            def take(chunk: Chunk) -> None:
                writer.write(chunk)
                review.observe(chunk)
                extremes.observe(chunk.start, chunk.parameters, Solution(*chunk[2:]))
                with lock:
                    counts[:] += np.bincount(chunk.status[chunk.status != 0], minlength=len(NAMES))
                    advance(len(chunk.status))

            def deliver(chunk: Chunk) -> None:
                store.keep(chunk)
                take(chunk)

            todo, reached = [], 0
            for chunk in store.finished_chunks(job.schema, job.plan.design.rows):
                start, stop = max(chunk.start, reached), min(chunk.stop, job.schema.runs)
                if start < stop:
                    check_inherited(job, chunk)
                    take(chunk.part(start, stop))
                    todo.append((reached, start))
                    reached = stop
            chunker = Chunker([*todo, (reached, job.schema.runs)], job.schema.bytes_per_run)
            if chunker.remaining:
                executor.solve(job, chunker, deliver)
        findings = check_sweep(job.plan.problem, job.plan.design, extremes)
        cube = writer.finish(review.added_to(findings.notes() if findings else {}, extremes.runs()))
    except BaseException:
        writer.abandon()
        raise
    return cube, {NAMES[code]: int(counts[code]) for code in np.flatnonzero(counts)}
