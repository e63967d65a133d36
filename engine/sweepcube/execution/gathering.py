"""The tasks of a sweep whose chunks come back to this process, to be stored here."""

from collections.abc import Callable

from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import GatheringStore, Writer, gaps
from sweepcube.execution.chunking import Chunker, Pace, rows_in_memory, runs_text
from sweepcube.execution.job import Job
from sweepcube.execution.tally import Receipt, Tally
from sweepcube.execution.tasks import Task


def solve_chunk(job: Job, start: int, stop: int) -> Chunk:
    """The task that solves some runs, and returns them."""
    return job.solve_chunk(start, stop)


class ChunkFeed:
    """Takes in the runs that the store has, and gives tasks for the rest."""

    def __init__(
        self,
        job: Job,
        store: GatheringStore,
        writer: Writer,
        tally: Tally,
        advance: Callable[[int], None],
    ) -> None:
        self._schema, self._store, self._writer = job.schema, store, writer
        self._tally, self._advance = tally, advance
        job.paths = writer.paths
        done, reached = [], 0
        for chunk in store.finished_chunks(job.schema, job.plan.design.rows):
            start, stop = max(chunk.start, reached), min(chunk.stop, job.schema.runs)
            if start < stop:
                self._write(chunk.part(start, stop))
                done.append((start, reached := stop))
        most = rows_in_memory(job.schema.bytes_per_run)
        self._chunker = Chunker(gaps(done, 0, job.schema.runs), job.evaluator.least_rows, most)

    @property
    def calibrated(self) -> bool:
        return self._chunker.calibrated

    def next_task(self, pace: Pace) -> Task | None:
        if not self._chunker.remaining:
            return None
        start, stop = rows = self._chunker.take(pace)
        seconds = self._chunker.seconds_for(stop - start)
        size = (stop - start) * self._schema.bytes_per_run
        return Task(solve_chunk, rows, runs_text(*rows), seconds, size)

    def take(self, task: Task, result: Chunk, seconds: float) -> None:
        self._chunker.observe(result.stop - result.start, seconds)
        self._store.keep(result)
        self._write(result)

    def _write(self, chunk: Chunk) -> None:
        self._writer.write(chunk)
        self._tally.add(Receipt.of(chunk, self._schema))
        self._advance(chunk.stop - chunk.start)
