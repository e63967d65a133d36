"""Cutting the rows still to be solved into chunks, by time and by bytes."""

import threading
from collections import deque
from collections.abc import Iterable

Range = tuple[int, int]

TARGET_SECONDS = 0.25  # long beside the cost of a task, short beside anyone's patience
TARGET_BYTES = 16 * 2**20
FIRST_ROWS = 32  # fills the widest lanes


class Chunker:
    """Hands out ranges, each sized from the times of those before it."""

    def __init__(self, todo: Iterable[Range], bytes_per_run: int) -> None:
        self._todo = deque((start, stop) for start, stop in todo if start < stop)
        self._most = max(TARGET_BYTES // bytes_per_run, 1)
        self._rows = self._seconds = 0.0
        self._lock = threading.Lock()
        self.remaining = sum(stop - start for start, stop in self._todo)
        self.calibrated = False

    def observe(self, rows: int, seconds: float) -> None:
        """Learn from a finished chunk. Recent ones count most."""
        with self._lock:
            self._rows = 0.75 * self._rows + rows
            self._seconds = 0.75 * self._seconds + seconds
            self.calibrated |= seconds > TARGET_SECONDS / 8 or 2 * rows > self._most

    def take(self, threads: int, spacing: float = 0.0) -> Range:
        """The next range, sized so that the results of all threads come `spacing` seconds apart."""
        seconds = max(TARGET_SECONDS, threads * spacing)
        with self._lock:
            by_time = seconds * self._rows / self._seconds if self._seconds else 0
        # Smaller chunks near the end let all threads finish together.
        wanted = min(by_time, max(self.remaining / (2 * threads), by_time / 16))
        # Powers of two on their own multiples keep lanes full and stored tiles whole.
        size = 1 << int(min(max(1.4 * wanted, FIRST_ROWS), self._most)).bit_length() - 1
        start, limit = self._todo.popleft()
        stop = start + size
        stop = min(stop - stop % min(size, 256), limit)
        if stop < limit:
            self._todo.appendleft((stop, limit))
        self.remaining -= stop - start
        return start, stop
