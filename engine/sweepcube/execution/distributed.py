"""Solving on a Dask cluster, through a bounded window of tasks.

Dask places the tasks and repeats those of a worker that dies. This only feeds it, collects
the chunks, and keeps tasks from workers that have other code.
"""

import contextlib
import json
import queue
import secrets
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from distributed import KilledWorker

from sweepcube.cube.schema import Chunk
from sweepcube.errors import InputError, SweepcubeError, listing, warn
from sweepcube.execution.chunking import Chunker, Range
from sweepcube.execution.job import Job
from sweepcube.execution.remote import build_id, portable_functions

_TASKS_PER_THREAD = 3
_SPACING_SECONDS = 0.03  # between results: several times what a task costs driver and scheduler
_POLL_SECONDS = 0.5
_REMIND_SECONDS = 300
_MOST_TRIES = 5
_identify, _solve = portable_functions()


class _Task(NamedTuple):
    rows: Range
    allowed: list[str] | None


class _Roster:
    """The cluster's workers, and which of them have our code."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._builds: dict[str, str] = {}
        self._reminder = 0.0
        self.usable: dict[str, int] = {}  # threads by address
        self.others: dict[str, str] = {}  # builds by address

    def refresh(self) -> dict[str, str]:
        """Look again, and return the workers with other code that are new."""
        threads = self._client.nthreads()
        new = [address for address in threads if address not in self._builds]
        found = {}
        if new:
            with contextlib.suppress(KeyError, OSError):  # one has left again
                found = self._client.run(_identify, workers=new, on_error="ignore")
        self._builds |= found
        known = {address: self._builds[address] for address in threads if address in self._builds}
        self.usable = {a: threads[a] for a, build in known.items() if build == build_id()}
        self.others = {a: build for a, build in known.items() if a not in self.usable}
        if not self.usable and not new and time.monotonic() > self._reminder:
            self._reminder = time.monotonic() + _REMIND_SECONDS
            warn(
                f"The cluster has no workers at {time.strftime('%H:%M')}. Waiting for one to join."
            )
        return {address: build for address, build in self.others.items() if address in found}


class ClusterExecutor:
    """An executor on a `distributed.Client`."""

    def __init__(self, client: Any, wait: float) -> None:
        self._client, self._wait = client, wait
        self._roster = _Roster(client)
        self._pending: dict[Any, _Task] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._tries: Counter[Range] = Counter()
        self._study: Any = None

    def solve(self, job: Job, chunker: Chunker, deliver: Callable[[Chunk], None]) -> None:
        """Solve every range of the chunker."""
        try:
            with self._connection():
                # As a task, the study outlives any worker; it also wakes an adaptive cluster.
                text = json.dumps({**job.plan.to_table(), "cluster": None}).encode()
                self._study = self._client.submit(bytes, text, pure=False)
                self._await_workers()
            polled = time.monotonic()
            while chunker.remaining or self._pending:
                with self._connection():
                    if time.monotonic() - polled > _POLL_SECONDS:
                        self._follow_workers()
                        polled = time.monotonic()
                    threads = sum(self._roster.usable.values()) or 1
                    window = threads * (_TASKS_PER_THREAD if chunker.calibrated else 1)
                    while chunker.remaining and len(self._pending) < window:
                        self._submit(chunker.take(threads, _SPACING_SECONDS))
                    result = self._next_result()
                if result is not None:
                    chunk = Chunk(*result[1:])
                    chunker.observe(chunk.stop - chunk.start, result[0])
                    deliver(chunk)
        finally:
            for future in [*self._pending, self._study]:
                with contextlib.suppress(Exception):
                    future.release()

    @contextlib.contextmanager
    def _connection(self) -> Any:
        lost = SweepcubeError(
            "the connection to the Dask scheduler was lost. Where the cube has a path, its "
            "finished runs are kept: run the same command to go on."
        )
        if self._client.status != "running":
            raise lost
        try:
            yield
        except SweepcubeError:
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise lost from error
            raise

    def _await_workers(self) -> None:
        deadline = time.monotonic() + self._wait
        while True:
            if others := self._roster.refresh():
                raise InputError(
                    f"{_describe(others)}. Install the same sweepcube on every worker, and "
                    "restart them."
                )
            if self._roster.usable:
                return
            if time.monotonic() > deadline:
                raise SweepcubeError(
                    f"the cluster still has no workers after {self._wait:g} s. Start some with "
                    "`dask worker ADDRESS`, or wait longer with --wait SECONDS."
                )
            time.sleep(_POLL_SECONDS)

    def _follow_workers(self) -> None:
        if others := self._roster.refresh():
            warn(f"{_describe(others)}. The sweep goes on without them.")
        usable = self._roster.usable.keys()
        for future, task in list(self._pending.items()):
            if task.allowed is not None and usable and usable.isdisjoint(task.allowed):
                del self._pending[future]
                future.release()
                self._submit(task.rows)

    def _submit(self, rows: Range) -> None:
        allowed = (list(self._roster.usable) or ["none yet"]) if self._roster.others else None
        key = f"sweepcube-{secrets.token_hex(16)}"
        future = self._client.submit(
            _solve, self._study, build_id(), *rows, key=key, workers=allowed
        )
        self._pending[future] = _Task(rows, allowed)
        future.add_done_callback(self._done.put)

    def _next_result(self) -> Any:
        """What a task returned, or None if none has finished with a chunk just now."""
        try:
            future = self._done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if future not in self._pending:
            return None
        rows = self._pending[future].rows
        try:
            result = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:  # its worker died, and Dask is solving it again
            future.add_done_callback(self._done.put)
            return None
        except KilledWorker:
            self._tries[rows] += 1
            if self._tries[rows] == _MOST_TRIES:
                raise SweepcubeError(
                    f"workers keep dying on runs {rows[0]:,} to {rows[1]:,}. Read their logs, "
                    "give them more memory, then run the same command to go on."
                ) from None
            result = None
        del self._pending[future]
        future.release()
        if result is None:
            self._follow_workers()
            self._submit(rows)
        return result


def _describe(workers: dict[str, str]) -> str:
    found = listing(f"{address} has {build}" for address, build in workers.items())
    return f"This machine has {build_id()}, but worker {found}"
