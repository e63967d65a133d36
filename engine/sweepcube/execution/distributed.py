"""Solving on a Dask cluster, through a bounded window of tasks.

Dask places the tasks and repeats those of a worker that dies. This feeds it, fetches the results,
and moves tasks away from workers that are unfit or have stalled.
"""

import contextlib
import itertools
import queue
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import KilledWorker

from sweepcube.errors import SweepcubeError
from sweepcube.execution.chunking import Pace
from sweepcube.execution.job import Job
from sweepcube.execution.remote import build_id, packed_job, packed_task, portable_functions
from sweepcube.execution.roster import POLL_SECONDS, Roster
from sweepcube.execution.tasks import Feed, Task

_TASKS_PER_THREAD = 2
# Short tasks get a longer window, as an adaptive cluster grows only with its backlog.
_BACKLOG_SECONDS, _BACKLOG_TASKS, _BACKLOG_BYTES = 15.0, 32, 256 * 2**20
_TASKS_AT_ONCE = 64  # submitted, before looking for results again
_FETCHES, _FETCH_BYTES = 3, 16 * 2**20
_INLINE_BYTES = 2**14  # a larger job goes to the cluster once, and not with each task
_MOST_TRIES = 5
_NOBODY = ["none yet"]
_, _attempt = portable_functions()


class ClusterExecutor:
    """An executor on a `distributed.Client`. `upkeep` is given the workers' names at each poll."""

    def __init__(
        self, client: Any, wait: float, upkeep: Callable[[list[str]], None] = lambda names: None
    ) -> None:
        self.client, self.roster = client, Roster(client)
        self._wait, self._upkeep = wait, upkeep

    def run(self, job: Job, feed: Feed) -> None:
        self.roster.require(feed.probe)
        window = _Window(self, packed_job(job))
        try:
            if not self.roster.usable:
                self._await_workers()
            window.drain(feed)
        finally:
            window.close()

    def call(self, job: Job, task: Task) -> Any:
        self.run(job, single := _SingleTask(task))
        return single.result

    def poll(self) -> None:
        """Look at the workers again."""
        with self.connection():
            self.roster.refresh()
        self._upkeep(self.roster.names)

    @contextlib.contextmanager
    def connection(self) -> Iterator[None]:
        """Around calls to the scheduler alone, so that an OSError means that it is lost."""
        lost = SweepcubeError(
            "the connection to the Dask scheduler was lost. Where the cube has a path, its "
            "finished runs are kept: run the same command to go on."
        )
        if self.client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise lost from error
            raise

    def _await_workers(self) -> None:
        began = empty_at = time.monotonic()
        with contextlib.ExitStack() as stack:
            self.poll()
            # A task that cannot run has an adaptive cluster start a worker, and keep it.
            with self.connection():
                stack.callback(self.client.submit(int, pure=False, workers=_NOBODY).release)
            while not self.roster.ready(since=empty_at):
                if not self.roster.names:
                    empty_at = time.monotonic()
                    if not self.roster.started and empty_at - began > self._wait:
                        raise SweepcubeError(
                            f"the cluster still has no workers after {self._wait:g} s. Start some "
                            "with `dask worker ADDRESS`, or wait longer with --wait SECONDS."
                        )
                if not self.roster.names or len(self.roster.stalled) == len(self.roster.names):
                    self.roster.tell_of_changes()
                self.roster.await_answer()
                if time.monotonic() - self.roster.polled_at > POLL_SECONDS / 2:
                    self.poll()


@dataclass
class _Pending:
    task: Task
    tries: int = 0
    allowed: list[str] | None = None  # the workers that it may run on, if not all


class _Window:
    """The tasks of one feed that are on the cluster."""

    def __init__(self, executor: ClusterExecutor, job: bytes) -> None:
        self._executor, self._client, self._roster = executor, executor.client, executor.roster
        self._job: Any = job
        # Keys that share a name are a group to Dask, which then queues them centrally.
        self._keys = zip(itertools.repeat(f"sweepcube-{secrets.token_hex(16)}"), itertools.count())
        self._pending: dict[Any, _Pending] = {}
        self._seconds = self._bytes = 0.0  # expected of the pending tasks
        self._finished: deque[Any] = deque()  # futures whose results are still on the cluster
        self._fetching: list[list[Any]] = []
        # A future that is done, or a batch of them with what fetching it gave.
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def drain(self, feed: Feed) -> None:
        """Run every task of the feed."""
        if len(self._job) > _INLINE_BYTES:
            with self._executor.connection():  # as a task, it outlives any worker
                self._job = self._client.submit(bytes, self._job, pure=False)
        while (submitted := self._fill(feed)) or self._pending:
            if time.monotonic() - self._roster.polled_at > self._poll_seconds:
                self._follow_workers()
            self._start_fetch()
            for event in self._new_events(0 if submitted else POLL_SECONDS):
                if isinstance(event, tuple):
                    self._take_batch(feed, *event)
                elif event in self._pending:
                    self._take_done(event)

    def close(self) -> None:
        """Leave nothing on the cluster."""
        for future in [*self._pending, self._job]:
            with contextlib.suppress(Exception):
                future.release()

    @property
    def _poll_seconds(self) -> float:
        return POLL_SECONDS * (1 + len(self._roster.names) / 20)

    def _fill(self, feed: Feed) -> int:
        """Submit what the window has room for."""
        threads, new = sum(self._roster.usable.values()) or 1, list[_Pending]()
        pace, least = Pace.on_cluster(threads), threads * _TASKS_PER_THREAD
        trials = min(threads, max(_TASKS_AT_ONCE, len(self._roster.names)))
        # A submission costs the scheduler as much as several tasks in it, so wait for a batch.
        if threads >= 32 and least - len(self._pending) < min(threads // 16, _TASKS_AT_ONCE):
            return 0
        while len(new) < _TASKS_AT_ONCE:
            count = len(self._pending) + len(new)
            short = self._seconds < threads * _BACKLOG_SECONDS and self._bytes < _BACKLOG_BYTES
            room = least + (_BACKLOG_TASKS if short else 0) if feed.calibrated else trials
            if count >= room or (task := feed.next_task(pace)) is None:
                break
            self._seconds += task.seconds
            self._bytes += task.result_bytes
            new.append(_Pending(task))
        self._submit(new)
        return len(new)

    def _submit(self, tasks: list[_Pending]) -> None:
        if not tasks:
            return
        usable = list(self._roster.usable)
        allowed = (usable or _NOBODY) if len(usable) < len(self._roster.names) else None
        with self._executor.connection():
            futures = self._client.map(
                _attempt,
                [packed_task(pending.task) for pending in tasks],
                [self._job] * len(tasks),
                [build_id()] * len(tasks),
                key=[next(self._keys) for _ in tasks],
                workers=allowed,
            )
        for future, pending in zip(futures, tasks, strict=True):
            pending.allowed, self._pending[future] = allowed, pending
            future.add_done_callback(self._events.put)

    def _submit_again(self, futures: list[Any]) -> None:
        tasks = [self._pending.pop(future) for future in futures]
        for future in futures:
            future.release()
        self._submit(tasks)

    def _new_events(self, timeout: float) -> Iterator[Any]:
        with contextlib.suppress(queue.Empty):
            yield self._events.get(timeout=timeout)
            for _ in range(self._events.qsize()):
                yield self._events.get_nowait()

    def _take_done(self, future: Any) -> None:
        if future.status in ("finished", "lost", "pending"):  # a lost result is computed again
            self._finished.append(future)
            return
        with self._executor.connection():
            error = future.exception() if future.status == "error" else None
        if error is not None and not isinstance(error, KilledWorker):
            raise SweepcubeError(f"Dask could not run a task: {type(error).__name__}: {error}")
        self._retry(future, "workers keep dying on", "Read their logs, give them more memory")

    def _retry(self, future: Any, cause: str, remedy: str) -> None:
        pending = self._pending[future]
        pending.tries += 1
        if pending.tries == _MOST_TRIES:
            raise SweepcubeError(
                f"{cause} {pending.task.about}. {remedy}, then run the same command to go on."
            )
        self._submit_again([future])

    def _start_fetch(self) -> None:
        """Fetch in threads. Over a slow link, a time limit would have it start anew for ever."""
        while self._finished and len(self._fetching) < _FETCHES:
            batch, size = [], 0
            while self._finished and size < _FETCH_BYTES:
                if (future := self._finished.popleft()) in self._pending:
                    batch.append(future)
                    size += self._pending[future].task.result_bytes
            self._fetching.append(batch)
            threading.Thread(target=self._fetch, args=(batch,), daemon=True).start()

    def _fetch(self, batch: list[Any]) -> None:
        try:
            self._events.put((batch, self._client.gather(batch)))
        except (Exception, CancelledError):  # some future has failed or been released since
            self._events.put((batch, None))

    def _take_batch(self, feed: Feed, batch: list[Any], outcomes: list[Any] | None) -> None:
        self._fetching = [other for other in self._fetching if other is not batch]
        for position, future in enumerate(batch):
            if future not in self._pending:
                continue
            if outcomes is None:
                future.add_done_callback(self._events.put)
                continue
            kind, *details = outcomes[position]
            task = self._pending[future].task
            if kind == "done":
                del self._pending[future]
                future.release()
                self._seconds -= task.seconds
                self._bytes -= task.result_bytes
                feed.take(task, *details)
                continue
            address, trouble = details
            if kind == "error":
                raise SweepcubeError(f"on {task.about}, worker {address} {trouble}")
            self._executor.poll()
            self._roster.bar(address, trouble)
            self._roster.tell_of_changes()
            self._retry(future, f"worker {address}, like others, {trouble}, on", "Mend that")

    def _follow_workers(self) -> None:
        self._executor.poll()
        self._roster.tell_of_changes()
        usable, stalled = self._roster.usable.keys(), self._roster.stalled
        if not usable:
            return
        held = set()
        if stalled:
            with self._executor.connection():
                places = [self._client.processing(stalled), self._client.has_what(stalled)]
            held = {key for place in places for keys in place.values() for key in keys}
        if any(future.key in held for batch in self._fetching for future in batch):
            # Dask joins concurrent fetches, so all may hang on that one.
            self._finished.extend(future for batch in self._fetching for future in batch)
            self._fetching = []
        self._submit_again(
            [
                future
                for future, pending in self._pending.items()
                if future.key in held
                or (pending.allowed is not None and usable.isdisjoint(pending.allowed))
            ]
        )


class _SingleTask:
    """A feed of one task."""

    probe: Path | None = None
    calibrated = False

    def __init__(self, task: Task) -> None:
        self._tasks = [task]
        self.result: Any = None

    def next_task(self, pace: Pace) -> Task | None:
        return self._tasks.pop() if self._tasks else None

    def take(self, task: Task, result: Any, seconds: float) -> None:
        self.result = result
