"""The tasks of a sweep whose workers write the cube, and return only receipts.

A task that has all runs of a shard stores it at once. Where runs are slow, a shard takes many
tasks: each keeps its runs in the draft, and one more then assembles them.
"""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import Range, gaps
from sweepcube.cube.store.shard_draft import ShardDraft, Source
from sweepcube.cube.store.shards import SharedDraft
from sweepcube.errors import SweepcubeError
from sweepcube.execution.chunking import Chunker, Pace, rows_in_memory, runs_text
from sweepcube.execution.job import Job
from sweepcube.execution.tally import Receipt, Tally
from sweepcube.execution.tasks import Task

_MOST_ASSEMBLIES = 4  # of one shard


class Stored(NamedTuple):
    """What a task has left in the draft."""

    receipts: list[Receipt]  # of whole shards
    parts: list[Source]


def solve_shards(job: Job, draft: ShardDraft, start: int, stop: int) -> Stored:
    """The task that solves some runs, and stores them."""
    form, stored = draft.format(job.schema), Stored([], [])
    for shard in _shards_of(start, stop, form.shard_runs):
        first, last = form.runs_in(shard)
        chunks = _solved(job, max(start, first), min(stop, last))
        if start <= first and last <= stop:
            whole = draft.empty_shard(job.schema, shard)
            for chunk in chunks:
                whole.put(chunk)
            stored.receipts.append(Receipt.of(draft.commit(job.schema, shard, whole), job.schema))
        else:
            stored.parts.extend(map(draft.keep, chunks))
    return stored


def assemble_shard(
    job: Job, draft: ShardDraft, shard: int, sources: list[Source]
) -> Receipt | list[Range]:
    """The task that makes or checks a shard. It gives a receipt, or the runs that are missing."""
    outcome = draft.assemble(job.schema, shard, sources, job.plan.design.rows)
    return Receipt.of(outcome, job.schema) if isinstance(outcome, Chunk) else outcome


def _solved(job: Job, start: int, stop: int) -> Iterator[Chunk]:
    size = rows_in_memory(job.schema.bytes_per_run)
    return (job.solve_chunk(first, min(first + size, stop)) for first in range(start, stop, size))


def _shards_of(start: int, stop: int, shard_runs: int) -> range:
    return range(start // shard_runs, -(-stop // shard_runs))


class ShardFeed:
    """Gives tasks until each shard has a receipt."""

    def __init__(
        self, job: Job, draft: SharedDraft, tally: Tally, advance: Callable[[int], None]
    ) -> None:
        self._draft, self._format = draft.shards, draft.format
        self._tally, self._advance = tally, advance
        self._lock = threading.Lock()
        self._sources: dict[int, list[Source]] = defaultdict(list)
        self._lacking: Counter[int] = Counter()  # how many runs each shard lacks
        self._assemblies: Counter[int] = Counter()
        self._chunker = Chunker([], job.evaluator.least_rows, shard=self._format.shard_runs)
        runs = job.schema.runs
        for source in draft.sources:
            for shard in _shards_of(source.start, min(source.stop, runs), self._format.shard_runs):
                self._sources[shard].append(source)
        advance(runs)
        self._solve_again(gaps([source[:2] for source in draft.sources], 0, runs))
        self._ready = deque(shard for shard in self._sources if not self._lacking[shard])

    @property
    def calibrated(self) -> bool:
        return self._chunker.calibrated or not self._chunker.remaining

    def next_task(self, pace: Pace) -> Task | None:
        with self._lock:
            if self._ready:
                shard = self._ready.popleft()
                arguments = (self._draft, shard, list(self._sources[shard]))
                return Task(assemble_shard, arguments, runs_text(*self._format.runs_in(shard)))
        if not self._chunker.remaining:
            return None
        start, stop = self._chunker.take(pace)
        seconds = self._chunker.seconds_for(stop - start)
        return Task(solve_shards, (self._draft, start, stop), runs_text(start, stop), seconds)

    def take(self, task: Task, result: Stored | Receipt | list[Range], seconds: float) -> None:
        with self._lock:
            if isinstance(result, Stored):
                start, stop = task.arguments[1:]
                self._chunker.observe(stop - start, seconds)
                self._advance(stop - start)
                self._take_stored(result)
            elif isinstance(result, Receipt):
                del self._sources[task.arguments[1]]
                self._tally.add(result)
            else:
                self._assemblies[shard := task.arguments[1]] += 1
                if self._assemblies[shard] == _MOST_ASSEMBLIES:
                    raise SweepcubeError(
                        f"{task.about} keep going missing from {self._draft.folder}. Check that "
                        "file system, then run the same command to go on."
                    )
                self._solve_again(result)

    def _take_stored(self, stored: Stored) -> None:
        for receipt in stored.receipts:
            self._tally.add(receipt)
        for part in stored.parts:
            shard = part.start // self._format.shard_runs
            self._sources[shard].append(part)
            self._lacking[shard] -= part.stop - part.start
            if not self._lacking[shard]:
                self._ready.append(shard)

    def _solve_again(self, missing: list[Range]) -> None:
        for start, stop in missing:
            self._chunker.add((start, stop))
            self._advance(start - stop)
            for shard in _shards_of(start, stop, self._format.shard_runs):
                first, last = self._format.runs_in(shard)
                self._lacking[shard] += min(stop, last) - max(start, first)
