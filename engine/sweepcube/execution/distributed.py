"""Running tasks on a Dask cluster."""

import contextlib
from typing import Any

from sweepcube.execution.faults import Requirement
from sweepcube.execution.remote import packed_context
from sweepcube.execution.roster import Roster
from sweepcube.execution.tasks import Executor, Feed
from sweepcube.execution.window import Window


class ClusterExecutor(Executor):
    """An executor on the workers of a roster."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster

    def require(self, requirement: Requirement) -> None:
        self._roster.require(requirement)

    def await_workers(self) -> None:
        self._roster.await_workers()
        self.threads = self._roster.threads

    def run(self, context: Any, feed: Feed) -> None:
        packed = list(map(bytes, packed_context(context)))  # It may refuse, so it comes first.
        self.await_workers()
        with contextlib.closing(Window(self._roster, packed)) as window:
            window.drain(feed)
