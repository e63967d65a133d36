"""Workers as jobs of a SLURM or PBS queue, which are replaced as they expire.

dask-jobqueue writes the scripts and runs the scheduler. It would submit in the background, where
no refusal reaches the user, so the jobs are submitted and cancelled here.
"""

import contextlib
import re
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import dask.config
from distributed import Client

from sweepcube.errors import InputError, SweepcubeError
from sweepcube.notices import Notice
from sweepcube.study.schema import ClusterSection

# A job without workers may only be restarting them. It counts as ended after so many seconds,
# which depend on whether the queue still lists it: yes, no, or unknown.
_GRACE_SECONDS = {True: 60.0, False: 0.0, None: 5.0}
_FIRST_QUERY_SECONDS, _QUERY_SECONDS = 2.0, 60.0  # The wait doubles from one to the other.
_COMMAND_SECONDS = 120
_MOST_FAILED_STARTS = 3
_STATUS_COMMANDS = {"slurm": ["squeue", "-h", "-j"], "pbs": ["qstat"]}
_UNKNOWN_JOB = re.compile("invalid job id|unknown job id|job has finished", re.IGNORECASE)


@dataclass
class _Job:
    name: str
    id: str
    seen_at: float | None = None  # when it last had a worker
    queried_at: float = field(default_factory=time.monotonic)
    query_seconds: float = field(default_factory=lambda: _FIRST_QUERY_SECONDS)
    listed: bool | None = None


class QueueJobs:
    """Keeps the number of jobs that a [cluster] table asks for."""

    def __init__(self, section: ClusterSection, cluster: Any) -> None:
        self._section, self._cluster = section, cluster
        self._jobs: list[_Job] = []
        self._failed_starts = 0  # jobs in a row that ended without a worker
        self._retry_at = 0.0

    def submit_all(self) -> None:
        """Submit the jobs that are lacking. A refusal is an error in the queue's own words."""
        while len(self._jobs) < self._section.jobs:
            name = f"sweepcube-{secrets.token_hex(6)}"
            options = self._cluster.new_spec["options"]
            job = self._cluster.job_cls(self._cluster.scheduler_address, name=name, **options)
            with job.job_file() as script:
                result = _command([*shlex.split(job.submit_command), script])
            found = re.search(job.job_id_regexp, result.stdout)
            if result.returncode or not found:
                words = " ".join(f"{result.stderr} {result.stdout}".split()) or "nothing"
                raise SweepcubeError(
                    f"{job.submit_command} took no job. Check [cluster]. It said: {words}"
                )
            self._jobs.append(_Job(name, found["job_id"]))

    def upkeep(self, workers: list[str]) -> None:
        """Replace the jobs that have ended, given the names of the workers that are there."""
        now, present = time.monotonic(), {"-".join(name.split("-")[:2]) for name in workers}
        for job in list(self._jobs):
            if job.name in present:
                job.seen_at, job.listed, job.query_seconds = now, None, _FIRST_QUERY_SECONDS
                self._failed_starts = 0
            elif self._has_ended(job, now):
                self._cancel(job)
                self._failed_starts += job.seen_at is None
        if self._failed_starts >= _MOST_FAILED_STARTS + len(self._jobs):
            raise SweepcubeError(
                "the jobs end before any worker reaches the scheduler. Read their logs, and check "
                "job_script_prologue, python, host and interface under [cluster]."
            )
        if now >= self._retry_at:
            try:
                self.submit_all()
            except SweepcubeError as error:
                if not self._jobs:
                    raise
                self._retry_at = now + _QUERY_SECONDS
                Notice("job-not-replaced", f"A job that ended is not replaced yet: {error}").emit()

    def cancel_all(self) -> None:
        """Cancel every job."""
        for job in list(self._jobs):
            self._cancel(job)

    def _has_ended(self, job: _Job, now: float) -> bool:
        if now - job.queried_at > job.query_seconds:
            job.listed, job.queried_at = self._is_listed(job), now
            job.query_seconds = min(2 * job.query_seconds, _QUERY_SECONDS)
        if job.seen_at is None:
            return job.listed is False  # Otherwise it is waiting for its turn.
        return now - job.seen_at > _GRACE_SECONDS[job.listed]

    def _is_listed(self, job: _Job) -> bool | None:
        result = _command([*_STATUS_COMMANDS[self._section.kind], job.id])
        if result.returncode == 0:
            return bool(result.stdout.strip())
        return False if _UNKNOWN_JOB.search(result.stderr) else None

    def _cancel(self, job: _Job) -> None:
        self._jobs.remove(job)
        _command([*shlex.split(self._cluster.job_cls.cancel_command), job.id])


def _command(words: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            words, capture_output=True, text=True, errors="replace", timeout=_COMMAND_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(words, 1, "", str(error))


def job_script(section: ClusterSection) -> str:
    """The script that each job would run. Nothing is started."""
    cluster_class, options = _queue(section)
    job = cluster_class.job_cls(scheduler="SCHEDULER_ADDRESS", name="sweepcube", **options)
    return str(job.job_script())


@contextlib.contextmanager
def submit_jobs(section: ClusterSection) -> Iterator[tuple[Any, QueueJobs]]:
    """A client for a new scheduler, and its jobs, which are cancelled afterwards."""
    cluster_class, options = _queue(section)
    command = cluster_class.job_cls.submit_command
    if shutil.which(command) is None:
        raise InputError(
            f"--cluster needs the command {command}, which is not on the PATH. "
            "Run this on a node from which jobs are submitted."
        )
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if section.host:
        scheduler["host"] = section.host
    try:
        cluster = cluster_class(scheduler_options=scheduler, **options)
    except (RuntimeError, ValueError, OSError) as error:
        raise SweepcubeError(f"the scheduler could not start. Check [cluster]. {error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        jobs = QueueJobs(section, cluster)
        try:
            jobs.submit_all()
            yield client, jobs
        finally:
            jobs.cancel_all()


def _queue(section: ClusterSection) -> tuple[Any, dict[str, Any]]:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "--cluster needs dask-jobqueue. Install it: pip install dask-jobqueue"
        ) from None
    if section.walltime is None:
        default = (
            dask.config.get(f"jobqueue.{section.kind}.walltime", None) or "the queue's default"
        )
        Notice(
            "no-walltime",
            f"[cluster] has no walltime, so each job asks for {default}. Jobs that expire are "
            "replaced, but wait in the queue again. Set walltime to avoid that.",
        ).emit()
    options = section.model_dump(exclude={"kind", "jobs", "host"}, exclude_none=True)
    options.setdefault("python", shlex.quote(sys.executable))
    classes = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}
    return classes[section.kind], {**options, "job_name": "sweepcube"}
