"""Choosing where a sweep runs."""

import contextlib
import math
from typing import Any, NamedTuple

from sweepcube.errors import InputError, at_key
from sweepcube.execution.local import LocalThreads
from sweepcube.execution.placement import WAIT_SECONDS, checked_workers
from sweepcube.execution.tasks import Executor
from sweepcube.files.sections import as_positive
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice
from sweepcube.study.plan import Plan
from sweepcube.study.schema import ClusterSection


class ExecutorChoice(NamedTuple):
    """Where a sweep is to run. At most one of the first four fields is set."""

    workers: int | None
    client: Any
    scheduler: FilePath | None
    queue: ClusterSection | None
    wait: float

    @classmethod
    def checked(
        cls,
        plan: Plan,
        workers: int | None,
        client: Any,
        scheduler: FilePath | None,
        cluster: bool,
        wait: float | None,
    ) -> "ExecutorChoice":
        """Refuse arguments that contradict each other."""
        workers = checked_workers(workers, client, scheduler, cluster)
        if cluster and plan.file.cluster is None:
            raise InputError("--cluster needs a [cluster] table in the study. Add one.")
        if plan.file.cluster and not cluster and (workers, client, scheduler) == (None, None, None):
            text = "Running on this machine: the [cluster] table is used only with --cluster."
            Notice("unused-cluster", text).emit()
        with at_key("", "wait", wait):
            default = math.inf if cluster else WAIT_SECONDS
            seconds = default if wait is None else as_positive(wait)
        return cls(workers, client, scheduler, plan.file.cluster if cluster else None, seconds)

    def start(self, stack: contextlib.ExitStack) -> Executor:
        """The executor. What had to be started for it stops when `stack` closes."""
        if self.client is None and self.scheduler is None and self.queue is None:
            return stack.enter_context(contextlib.closing(LocalThreads(self.workers)))
        # Imported here because distributed is slow to load.
        from sweepcube.execution.connect import client_for
        from sweepcube.execution.distributed import ClusterExecutor
        from sweepcube.execution.queue_jobs import submit_jobs

        if self.queue is None:
            client = stack.enter_context(client_for(self.client, self.scheduler))
            return ClusterExecutor(client, self.wait)
        client, jobs = stack.enter_context(submit_jobs(self.queue))
        return ClusterExecutor(client, self.wait, upkeep=jobs.upkeep)
