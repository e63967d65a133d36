"""A pass over a design: gather the runs that are finished, and solve the rest."""

import threading
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.api.meaning.review import Review
from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import Store
from sweepcube.execution.chunking import Chunker
from sweepcube.execution.executors import Executor
from sweepcube.execution.job import Job
from sweepcube.execution.progress import progress_bar
from sweepcube.solve.accuracy.check import Extremes, check_sweep
from sweepcube.solve.problem import Solution
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import NAMES


class Swept(NamedTuple):
    """The result of a sweep."""

    plan: Plan  # as it was carried out
    cube: xr.Dataset  # whole, and not yet published
    failures: dict[str, int]  # how many runs failed in each way


def sweep(plan: Plan, store: Store, executor: Executor, progress: bool) -> Swept:
    """Solve a plan. Where the check of a sample finds a gross error, every run is checked."""
    while (swept := _one_pass(Job(plan), store, executor, progress)) is None:
        store.forget_chunks()
        plan = plan.changed("solver", check="all")
    return swept


def _one_pass(job: Job, store: Store, executor: Executor, progress: bool) -> Swept | None:
    """None if the runs cannot be trusted."""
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
                    take(chunk.part(start, stop))
                    todo.append((reached, start))
                    reached = stop
            chunker = Chunker([*todo, (reached, job.schema.runs)], job.schema.bytes_per_run)
            if chunker.remaining:
                executor.solve(job, chunker, deliver)
        findings = check_sweep(job.plan.problem, job.plan.design, extremes)
        if findings and findings.gross:
            writer.abandon()
            return None
        cube = writer.finish(review.added_to(findings.notes() if findings else {}, extremes.runs()))
    except BaseException:
        writer.abandon()
        raise
    return Swept(
        job.plan, cube, {NAMES[code]: int(counts[code]) for code in np.flatnonzero(counts)}
    )
