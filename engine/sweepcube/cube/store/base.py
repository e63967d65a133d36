"""The store: what a sweep asks of the place where its cube goes."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import xarray as xr

from sweepcube.cube.outline import Notes
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store.extension import chunks_of
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.stored_study import StoredStudy

Range = tuple[int, int]  # the first of some runs, and the first run after them
Rows = Callable[[int, int], np.ndarray]  # a design's rows from one run up to another


class Draft(Protocol):
    """A cube that is being made."""

    def finish(self, notes: Notes) -> xr.Dataset:
        """Add these attributes, and return the whole cube. It is not yet published."""

    def abandon(self) -> None:
        """Stop early, and leave nothing that could be taken for a cube."""


class Writer(Draft, Protocol):
    """A draft that gathers chunks in this process, in any order and from any thread."""

    paths: np.ndarray | None  # the cube's own trajectories, if runs can be solved into them

    def write(self, chunk: Chunk) -> None:
        """Take in a chunk."""


class Store(ABC):
    """The place where a cube goes. A sweep calls the methods in this order, inside `held`.

    A sweep that grows repeats those from `check_space` to `grow_from`. The defaults suit a store
    that keeps nothing between commands.
    """

    earlier: xr.Dataset | None = None  # a finished cube whose runs are the first of this one

    def held(self) -> contextlib.AbstractContextManager[None]:
        """Keep other writers out, and tidy up afterwards."""
        return contextlib.nullcontext()

    def recover(self, schema: Schema) -> xr.Dataset | None:
        """The finished cube, if a command published it and was killed before it tidied up."""
        return None

    def adopt(self, schema: Schema) -> StoredStudy:
        """Take up the work that is there already, and return the study with its choices."""
        return schema.study

    @abstractmethod
    def check_space(self, schema: Schema) -> None:
        """Refuse a cube that cannot fit."""

    @abstractmethod
    def open_draft(self, schema: Schema) -> Draft:
        """A draft of the whole cube."""

    def inherits(self, schema: Schema) -> bool:
        """Whether the earlier cube's runs are kept. They are not if all must be checked anew."""
        if self.earlier is None:
            return False
        return Identity.of(schema.study).matches(Identity.of(StoredStudy.of(self.earlier)))

    def forget_runs(self) -> None:  # noqa: B027
        """Drop the runs that are kept, as all are to be solved again."""

    def grow_from(self, cube: xr.Dataset) -> None:
        """Set aside a finished cube, whose runs are to be the first of a larger one."""
        self.earlier = cube

    def publish(self, cube: xr.Dataset) -> xr.Dataset:
        """Put the finished cube in place, and return it."""
        return cube


class GatheringStore(Store):
    """A store through whose process every chunk passes."""

    @abstractmethod
    def open_draft(self, schema: Schema) -> Writer:
        """A writer for the whole cube."""

    def finished_chunks(self, schema: Schema, rows: Rows) -> Iterator[Chunk]:
        """Runs that need no solving, in order. They may overlap, or pass the design's end."""
        if self.earlier is not None and self.inherits(schema):
            yield from chunks_of(self.earlier, schema, 0, self.earlier.sizes["run"])

    def keep(self, chunk: Chunk) -> None:
        """Make a newly solved chunk outlast this command, if the store can."""


def gaps(covered: list[Range], start: int, stop: int) -> list[Range]:
    """The runs from `start` up to `stop` that lie in none of some ranges."""
    found = []
    for first, last in [*sorted(covered), (stop, stop)]:
        if start < min(first, stop):
            found.append((start, min(first, stop)))
        start = max(start, last)
    return found
