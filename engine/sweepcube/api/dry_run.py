"""`dry_run`: what a sweep would take, from a short trial."""

from pathlib import Path
from typing import Any

import numpy as np

from sweepcube.api.meaning.outputs import doubts_about_outputs
from sweepcube.api.prepare import plan_to_run, with_choices_made
from sweepcube.compile.clock import working_time
from sweepcube.cube.store.choice import store_at
from sweepcube.cube.store.disk import check_disk
from sweepcube.cube.store.file import FileStore
from sweepcube.execution.job import Job
from sweepcube.execution.local import LocalThreads
from sweepcube.execution.placement import placement_for
from sweepcube.files.text import FilePath
from sweepcube.study.cube_schema import schema_of
from sweepcube.study.study import StudyLike

_TRIAL_SECONDS = 0.3
_TRIAL_BYTES = 32 * 2**20
_PLACES = 4  # in the design, from which trial runs are taken


def dry_run(
    study: StudyLike,
    path: FilePath | None = None,
    *,
    n: int | None = None,
    workers: int | None = None,
    cluster: bool = False,
) -> dict[str, Any]:
    """The runs, bytes and seconds of solving that `run` would need. Nothing is written.

    The time assumes cores like this machine's, and leaves out compiling and writing.

    Args:
        study: as for `run`.
        path: where the cube would go. The disk space there is checked.
        n: replaces the design's n.
        workers: the threads to reckon with.
        cluster: reckon with the jobs of the study's [cluster] table.

    Returns:
        A dict with `runs`, `cube_bytes`, `peak_disk_bytes`, `cores`, `seconds`, `step`,
        `trial_runs` and `trial_failures`; with `cluster`, also `job_script`.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "saltelli", "n": 1024, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.dry_run(study)["runs"]
        4096
    """
    plan = plan_to_run(study, n)
    placement = placement_for(workers, cluster=cluster, table=plan.file.cluster)
    disk_needed = FileStore.disk_needed if path is None else store_at(path, False).disk_needed
    if path is not None:
        check_disk(Path(path), disk_needed(schema_of(plan)))
    job = Job(with_choices_made(plan))
    status, seconds = _trial(job)
    for notice in doubts_about_outputs(job.plan):
        notice.emit()
    queue = placement.queue
    cores = queue.jobs * queue.cores if queue else LocalThreads(placement.workers).threads
    facts = {
        "runs": job.schema.runs,
        "cube_bytes": job.schema.runs * job.schema.bytes_per_run,
        "peak_disk_bytes": disk_needed(job.schema),
        "cores": cores,
        "seconds": seconds / len(status) * job.plan.cases.size / cores,
        "step": job.plan.file.solver.step,
        "trial_runs": len(status),
        "trial_failures": int(np.count_nonzero(status)),
    }
    if queue:
        from sweepcube.execution.queue_jobs import job_script  # It loads distributed.

        facts["job_script"] = job_script(queue)
    return facts


def _trial(job: Job) -> tuple[np.ndarray, float]:
    """The statuses and the time of a trial, which grows until it is long enough to be timed."""
    job.prepare(1)
    size, count, length = job.schema.runs, job.schema.scenarios, min(job.evaluator.least_rows, 8)
    while True:
        length = min(length, max(size // _PLACES, 1))
        starts = np.unique(np.linspace(0, size - length, _PLACES).astype(int)).tolist()
        began = working_time()
        cases = [job.plan.cases.rows(start * count, (start + length) * count) for start in starts]
        status = job.evaluator.solve(np.hstack(cases)).status
        seconds = working_time() - began
        full = 4 * len(status) * job.schema.bytes_per_run > _TRIAL_BYTES
        if seconds > _TRIAL_SECONDS / 3 or full or length >= size // _PLACES:
            return status, seconds
        length *= 4
