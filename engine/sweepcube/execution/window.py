"""The bounded window of tasks that are on a cluster at one time.

Dask places the tasks and repeats those of a worker that dies. The window feeds it, fetches the
results, and moves tasks away from workers that are unfit or have stalled.
"""

import contextlib
import itertools
import queue
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import cloudpickle
from distributed import KilledWorker

from sweepcube.errors import SweepcubeError
from sweepcube.execution.chunking import Pace
from sweepcube.execution.connect import connection
from sweepcube.execution.faults import Trouble
from sweepcube.execution.portable import attempt, decoded
from sweepcube.execution.remote import Done, build_id
from sweepcube.execution.roster import NOBODY, POLL_SECONDS, Roster
from sweepcube.execution.tasks import Feed, Task

_TASKS_PER_THREAD = 2
# Short tasks get a longer window, as an adaptive cluster grows only with its backlog.
_BACKLOG_SECONDS, _BACKLOG_TASKS, _BACKLOG_BYTES = 15.0, 32, 256 * 2**20
_TASKS_AT_ONCE = 64  # submitted, before looking for results again
_FETCHES, _FETCH_BYTES = 3, 16 * 2**20
_INLINE_BYTES = 2**14  # A larger context goes to the cluster once, and not with each task.
_MOST_TRIES = 5


@dataclass
class _Pending:
    task: Task
    tries: int = 0
    allowed: list[str] | None = None  # the workers that it may run on, if not all


class Window:
    """The tasks of one feed that are on the cluster."""

    def __init__(self, roster: Roster, context: list[bytes]) -> None:
        self._client, self._roster = roster.client, roster
        self._context: Any = context
        # Keys that share a name are a group to Dask, which then queues them centrally.
        self._keys = zip(itertools.repeat(f"sweepcube-{secrets.token_hex(16)}"), itertools.count())
        self._pending: dict[Any, _Pending] = {}
        self._seconds = self._bytes = 0.0  # expected of the pending tasks
        self._finished: deque[Any] = deque()  # futures whose results are still on the cluster
        self._fetching: list[list[Any]] = []
        # An event is a future that is done, or a batch of futures with what fetching it gave.
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def drain(self, feed: Feed) -> None:
        """Run every task of the feed."""
        if sum(map(len, self._context)) > _INLINE_BYTES:
            with connection(self._client):  # As a task, it outlives any worker.
                self._context = self._client.submit(list, self._context, pure=False)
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
        for future in [*self._pending, self._context]:
            with contextlib.suppress(Exception):
                future.release()

    @property
    def _poll_seconds(self) -> float:
        return POLL_SECONDS * (1 + len(self._roster) / 20)

    def _fill(self, feed: Feed) -> int:
        """Submit what the window has room for."""
        threads, new = self._roster.threads, list[_Pending]()
        pace, least = Pace.on_cluster(threads), threads * _TASKS_PER_THREAD
        trials = min(threads, max(_TASKS_AT_ONCE, len(self._roster)))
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
        allowed = (usable or NOBODY) if len(usable) < len(self._roster) else None
        with connection(self._client):
            futures = self._client.map(
                attempt,
                [cloudpickle.dumps(pending.task) for pending in tasks],
                [self._context] * len(tasks),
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
        if future.status in ("finished", "lost", "pending"):  # Dask computes a lost one again.
            self._finished.append(future)
            return
        with connection(self._client):
            error = future.exception() if future.status == "error" else None
        if error is not None and not isinstance(error, KilledWorker):
            raise SweepcubeError(f"Dask could not run a task: {type(error).__name__}: {error}")
        self._retry(
            future, "workers keep dying", "Read their logs, and give each thread more memory."
        )

    def _retry(self, future: Any, cause: str, remedy: str) -> None:
        pending = self._pending[future]
        pending.tries += 1
        if pending.tries == _MOST_TRIES:
            raise SweepcubeError(
                f"on {pending.task.about}, {cause}. {remedy} Then run the same command again."
            )
        self._submit_again([future])

    def _start_fetch(self) -> None:
        """Fetch in threads, with no time limit, as over a slow link it would never be enough."""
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
        except (Exception, CancelledError):  # Some future has failed, or been released.
            self._events.put((batch, None))

    def _take_batch(self, feed: Feed, batch: list[Any], outcomes: list[Any] | None) -> None:
        self._fetching = [other for other in self._fetching if other is not batch]
        for position, future in enumerate(batch):
            if future not in self._pending:
                continue
            if outcomes is None:
                future.add_done_callback(self._events.put)
            else:
                address, answer = outcomes[position]
                self._take_outcome(feed, future, address, decoded(answer))

    def _take_outcome(
        self, feed: Feed, future: Any, address: str, outcome: Done | Trouble | Exception
    ) -> None:
        task = self._pending[future].task
        if isinstance(outcome, Done):
            del self._pending[future]
            future.release()
            self._seconds -= task.seconds
            self._bytes -= task.result_bytes
            feed.take(task, *outcome)
        elif isinstance(outcome, Trouble):
            self._roster.poll()
            self._roster.bar(address, outcome)
            self._roster.tell_of_changes()
            cause = f"worker {address}, like others, {outcome.text}"
            self._retry(future, cause, outcome.fault.value)
        elif isinstance(outcome, SweepcubeError):
            raise outcome
        else:
            raise SweepcubeError(f"on {task.about}, worker {address} {outcome}")

    def _follow_workers(self) -> None:
        self._roster.poll()
        self._roster.tell_of_changes()
        usable, stalled = self._roster.usable.keys(), self._roster.stalled
        if not usable:
            return
        held = set()
        if stalled:
            with connection(self._client):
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
