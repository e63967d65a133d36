"""Cutting the rows still to be solved into chunks, by time and by bytes."""

import math
import threading
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from sweepcube.cube.outline import power_of_two
from sweepcube.cube.store.base import Range

TARGET_SECONDS = 0.25  # This is long beside the cost of a task, and short enough for Ctrl-C.
TARGET_BYTES = 16 * 2**20
_CLUSTER_SECONDS = 5.0  # It is also the backlog at which an adaptive cluster asks for a thread.
_TASK_SECONDS = 0.01  # the most that a task costs driver and scheduler
_SPACING_SECONDS = 4 * _TASK_SECONDS  # between results


class Pace(NamedTuple):
    """How long tasks should be. They shrink towards the end, so that all threads end together."""

    threads: int
    longest: float  # seconds
    shortest: float

    @classmethod
    def local(cls, threads: int) -> "Pace":
        """The pace for threads of this process."""
        return cls(threads, TARGET_SECONDS, TARGET_SECONDS / 16)

    @classmethod
    def on_cluster(cls, threads: int) -> "Pace":
        """The pace for a cluster, whose results must not come faster than it can pass them on."""
        spaced = threads * _SPACING_SECONDS
        return cls(threads, max(_CLUSTER_SECONDS, spaced), max(TARGET_SECONDS / 2, spaced / 12))


def rows_in_memory(bytes_per_run: int) -> int:
    """The most runs to solve at once."""
    return power_of_two(TARGET_BYTES // bytes_per_run)


def runs_text(start: int, stop: int) -> str:
    """A range of runs, for a message."""
    return f"runs {start:,} to {stop - 1:,}"


class Chunker:
    """Hands out ranges of rows, each sized from the times of those before it.

    A range has from `least` to `most` rows. If a shard, of `shard` rows, is at most four times as
    long as a range should be, then ranges are made of whole shards.
    """

    def __init__(
        self, todo: Iterable[Range], least: int, most: float = math.inf, shard: int = 0
    ) -> None:
        self._todo: deque[Range] = deque()
        self._least, self._most, self._shard = least, most, shard
        self._rows = self._seconds = 0.0
        self._lock = threading.Lock()
        self.remaining = self._total = 0
        self.calibrated = False
        for rows in todo:
            self.add(rows)

    def add(self, rows: Range) -> None:
        """Queue some more rows."""
        with self._lock:
            self._todo.append(rows)
            self.remaining += rows[1] - rows[0]
            self._total += rows[1] - rows[0]

    def observe(self, rows: int, seconds: float) -> None:
        """Learn from a finished chunk. Recent ones count most."""
        with self._lock:
            self._rows = 0.75 * self._rows + rows
            self._seconds = 0.75 * self._seconds + seconds
            self.calibrated |= seconds > TARGET_SECONDS / 8 or 2 * rows > self._most

    def seconds_for(self, rows: int) -> float:
        """How long so many rows are likely to take; 0 before any are finished."""
        return rows * self._seconds / self._rows if self._rows else 0.0

    def take(self, pace: Pace) -> Range:
        """Remove the next range from the rows that remain, and return it."""
        with self._lock:
            speed = self._rows / self._seconds if self._seconds else 0
            share = self.remaining / (2 * pace.threads)
            # Work of W seconds in tasks of T ends after T + W _TASK_SECONDS / T at the soonest.
            # That is least at T = sqrt(W _TASK_SECONDS), so no shortest task is longer.
            least = min(speed * pace.shortest, math.sqrt(self._total * speed * _TASK_SECONDS))
            wanted = min(max(share, least), speed * pace.longest)
            # Powers of two on their own multiples keep lanes full and stored tiles whole.
            size = power_of_two(min(max(1.4 * wanted, self._least), self._most))
            multiple = min(size, 256)
            if speed and 4 * size >= self._shard > 0:
                size, multiple = max(size, self._shard), self._shard
            start, limit = self._todo.popleft()
            stop = min((start + size) // multiple * multiple, limit)
            if stop < limit:
                self._todo.appendleft((stop, limit))
            self.remaining -= stop - start
            return start, stop
