"""One reading of a cube, shared by any number of analyses and workers.

The unit of work is a *slab*: all the runs of one slice, at the times of one column of tiles. An
index or a quantile needs every run but only one time, so a slab's task gives finished results
and little else travels. Slabs follow from the cube's shape alone, which is why a result is the
same for any workers.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from sweepcube.cube.outline import path_tile
from sweepcube.cube.quantity import Quantity, QuantitySlice
from sweepcube.cube.reader import blocks

Item = TypeVar("Item")
Result = TypeVar("Result")

_HELD_BYTES = 192 * 2**20  # a larger slab is read again for each pass over it


class Workers:
    """Where tasks run. This one runs them in turn; `execution/` has threads and clusters."""

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The result for each item. What all share belongs in `task`, which is sent only once."""
        return [task(item) for item in items]


class Slab:
    """Some columns of a slice, as a table on (run, column) of doubles that must not be changed."""

    def __init__(self, part: QuantitySlice, columns: slice | None = None) -> None:
        self.slice, self.runs = part, part.quantity.runs
        self.columns = columns or slice(0, part.quantity.columns)
        self.width = self.columns.stop - self.columns.start
        self.is_held = 8 * self.runs * self.width <= _HELD_BYTES

    @cached_property
    def _held(self) -> np.ndarray:
        times = self.slice.quantity.times[self.columns]
        if self.width == 1 or np.ptp(times) < self.width:
            return self.slice.read(columns=self.columns).astype(np.float64, copy=False)
        values = np.empty((self.runs, self.width))  # the times between are read too, in pieces
        for rows in blocks(self.runs, 8 * int(np.ptp(times))):
            values[rows] = self.slice.read(rows, self.columns)
        return values

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        if self.is_held:
            return self._held[key]
        columns = range(self.columns.start, self.columns.stop)[key[1]]
        values = self.slice.read(key[0], slice(columns.start, columns.stop))
        return values.astype(np.float64, copy=False)

    def pieces(self, block: int = 1, count: int | None = None) -> Iterator[np.ndarray]:
        """The first `count` blocks of `block` runs, or all, in pieces of whole blocks."""
        for piece in blocks(self.runs // block if count is None else count, 8 * block * self.width):
            yield self[piece.start * block : piece.stop * block, :]


Job = Callable[[Slab], Any]


class Scan:
    """Gathers jobs, and then runs all that are for the same slab on one reading of it."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self._wanted: dict[Any, tuple[QuantitySlice, list[Job], list[list[Any]]]] = {}

    def add(self, part: QuantitySlice, job: Job, whole: bool = False) -> list[Any]:
        """A list that `run` fills with the job's result for each slab, or for the `whole`."""
        whole = whole and part.quantity.is_path
        key = part.quantity.name, part.at, part.quantity.times.tobytes(), whole
        _, jobs, results = self._wanted.setdefault(key, (part, [], []))
        jobs.append(job)
        results.append([])
        return results[-1]

    def run(self) -> None:
        """Do the jobs that were added since the last call."""
        wanted, wholes = list(self._wanted.values()), [key[-1] for key in self._wanted]
        self._wanted = {}
        slabs = [
            (position, columns)
            for position, (part, _, _) in enumerate(wanted)
            for columns in ([None] if wholes[position] else slab_columns(part.quantity))
        ]
        found = self.workers.map(partial(_do_jobs, [entry[:2] for entry in wanted]), slabs)
        for (position, _), outcomes in zip(slabs, found, strict=True):
            for results, outcome in zip(wanted[position][2], outcomes, strict=True):
                results.append(outcome)


def _do_jobs(
    wanted: list[tuple[QuantitySlice, list[Job]]], which: tuple[int, slice | None]
) -> list[Any]:
    part, jobs = wanted[which[0]]
    slab = Slab(part, which[1])
    return [job(slab) for job in jobs]


def slab_columns(quantity: Quantity) -> list[slice]:
    """The columns of each slab. A small cube has wider ones, as a task has a cost of its own."""
    if not quantity.is_path:
        return [slice(0, 1)]
    _, tile_times = path_tile(quantity.cube.sizes["time"])
    width = tile_times * max(2**18 // max(quantity.runs * tile_times, 1), 1)
    cuts = np.flatnonzero(np.diff(quantity.times // width)) + 1
    return list(itertools.starmap(slice, itertools.pairwise([0, *cuts.tolist(), quantity.columns])))
