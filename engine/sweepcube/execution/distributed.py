"""Running tasks on a Dask cluster."""

import contextlib
import math
import time
from typing import Any

from sweepcube.errors import SweepcubeError
from sweepcube.execution.connect import connection
from sweepcube.execution.faults import Requirement
from sweepcube.execution.remote import packed_context
from sweepcube.execution.roster import POLL_SECONDS, Roster, Upkeep
from sweepcube.execution.tasks import Executor, Feed
from sweepcube.execution.window import NOBODY, Window


class ClusterExecutor(Executor):
    """An executor on a `distributed.Client`.

    It gives up if the cluster has no first worker after `wait` seconds, or if at any time no
    worker can work for `patience` seconds.
    """

    def __init__(
        self, client: Any, wait: float, patience: float = math.inf, upkeep: Upkeep | None = None
    ) -> None:
        self._client, self._wait, self._roster = client, wait, Roster(client, patience, upkeep)

    @property
    def threads(self) -> int:
        return self._roster.threads

    def require(self, requirement: Requirement) -> None:
        self._roster.require(requirement)

    def run(self, context: Any, feed: Feed) -> None:
        packed = packed_context(context)  # A context that cannot travel is refused at once.
        self.await_workers()
        with contextlib.closing(Window(self._client, self._roster, packed)) as window:
            window.drain(feed)

    def await_workers(self) -> None:
        roster = self._roster
        began = empty_at = roster.needed_at = time.monotonic()
        if roster.usable:
            return
        roster.poll()
        with contextlib.ExitStack() as stack:
            # A task that cannot run makes an adaptive cluster start a worker, and keep it.
            with connection(self._client):
                stack.callback(self._client.submit(int, pure=False, workers=NOBODY).release)
            while not roster.ready(since=empty_at):
                if not roster:
                    empty_at = time.monotonic()
                    if not roster.started and empty_at - began > self._wait:
                        raise SweepcubeError(
                            f"the cluster still has no workers after {self._wait:g} s. Start some "
                            "with `dask worker ADDRESS`. A sweep waits longer with --wait SECONDS."
                        )
                if len(roster.stalled) == len(roster):
                    roster.tell_of_changes()
                roster.await_answer()
                if time.monotonic() - roster.polled_at > POLL_SECONDS / 2:
                    roster.poll()
