"""From the arguments that say where work runs to an executor."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from sweepcube.errors import InputError, at_key
from sweepcube.execution.local import LocalThreads
from sweepcube.execution.tasks import Executor
from sweepcube.files.sections import as_count, as_positive
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice
from sweepcube.study.schema import ClusterSection

_WAIT_SECONDS = 30.0
_MOST_THREADS = 4096


class Placement(NamedTuple):
    """Where work is to run. At most one of the first four fields is set."""

    workers: int | None
    client: Any
    scheduler: FilePath | None
    queue: ClusterSection | None
    wait: float  # seconds, for a cluster's first worker

    @contextlib.contextmanager
    def executor(self, patience: float = math.inf) -> Iterator[Executor]:
        """The executor. On a cluster, it gives up if no worker can work for `patience` seconds."""
        if self.client is None and self.scheduler is None and self.queue is None:
            with contextlib.closing(LocalThreads(self.workers)) as threads:
                yield threads
            return
        # Imported here because distributed is slow to load.
        from sweepcube.execution.connect import client_for
        from sweepcube.execution.distributed import ClusterExecutor
        from sweepcube.execution.queue_jobs import submit_jobs
        from sweepcube.execution.roster import Roster

        if self.queue is None:
            with client_for(self.client, self.scheduler) as client:
                yield ClusterExecutor(Roster(client, self.wait, patience, None))
        else:
            with submit_jobs(self.queue) as (client, jobs):
                yield ClusterExecutor(Roster(client, self.wait, patience, jobs.upkeep))


def placement_for(
    workers: int | None,
    client: Any = None,
    scheduler: FilePath | None = None,
    cluster: bool = False,
    wait: float | None = None,
    table: ClusterSection | None = None,
) -> Placement:
    """Check the arguments of a public function. `table` is the study's [cluster] table."""
    given = {"workers": workers, "client": client, "scheduler": scheduler}
    chosen = [name for name, value in given.items() if value is not None]
    chosen += ["cluster"] if cluster else []
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each say where to run. Give only one.")
    with at_key("", "workers", workers):
        if workers is not None and (workers := as_count(workers)) > _MOST_THREADS:
            raise InputError(f"these are threads on one machine, at most {_MOST_THREADS}.")
    if client is not None and not hasattr(client, "submit"):
        raise InputError("client must be a distributed.Client. Give an address as scheduler.")
    if cluster and table is None:
        raise InputError("--cluster needs a [cluster] table in the study. Add one.")
    if table and not chosen:
        text = "Running on this machine: the [cluster] table is used only with --cluster."
        Notice("unused-cluster", text).emit()
    with at_key("", "wait", wait):
        seconds = (math.inf if cluster else _WAIT_SECONDS) if wait is None else as_positive(wait)
    return Placement(workers, client, scheduler, table if cluster else None, seconds)
