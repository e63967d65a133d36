"""The draft of a Zarr cube, which workers write on a file system that they share.

    DIGEST.draft/              named for its study and size, so that no other sweep writes here
        about.json
        cube/NAME/c.K.0        shard K of each variable
        shards/K/failed        says that shard K is whole, and how many of its runs failed
        START-STOP.chunk       runs of a shard that is not yet whole, as in the journal

A worker writes all files of a shard into a folder of its own, and renames that to shards/K. Only
the first such rename succeeds, so a task may run twice, or die at any time. Anyone may then move
the files on into cube/. No worker makes the draft's own folders, so one that comes back after
the sweep has ended can write nothing.
"""

import contextlib
import json
import math
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from sweepcube.cube import zarr_format
from sweepcube.cube.exceptions import as_lines, from_lines
from sweepcube.cube.reader import open_stored
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store import journal
from sweepcube.cube.store.base import Range, Rows, gaps
from sweepcube.cube.store.extension import chunks_of
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.zarr_format import ZarrFormat, write_durably
from sweepcube.files.folders import remove


class Source(NamedTuple):
    """A place that should hold some finished runs. Reading it shows whether it does."""

    start: int
    stop: int
    kind: Literal["chunk", "shard", "cube"]
    path: Path  # of the chunk's file, the shard's draft, or the cube


class ShardDraft(NamedTuple):
    """A draft's folder, with what its about.json says. This is small enough to send with a task."""

    folder: Path
    about: dict[str, Any]

    @classmethod
    def found_in(cls, folder: Path) -> "ShardDraft | None":
        """The draft in a folder, or None if its about.json cannot be read."""
        try:
            return cls(folder, json.loads((folder / "about.json").read_bytes()))
        except (OSError, ValueError):
            return None

    def format(self, schema: Schema) -> ZarrFormat:
        """The layout of its files. The schema may be of the same study at another size."""
        outline = schema.outline._replace(runs=self.about["runs"], compress=self.about["compress"])
        return ZarrFormat(outline, self.about["shard_runs"])

    def sources(self) -> list[Source]:
        """The shards and chunks that it has, by their names alone."""
        size, runs = self.about["shard_runs"], self.about["runs"]
        shards = (int(path.name) for path in self.folder.glob("shards/*") if path.name.isdigit())
        whole = [Source(k * size, min((k + 1) * size, runs), "shard", self.folder) for k in shards]
        return [*whole, *chunk_sources(self.folder)]

    def failures(self) -> int:
        """How many runs of its whole shards failed."""
        texts = []
        for path in self.folder.glob("shards/*/failed"):
            with contextlib.suppress(OSError):  # the sweep may be ending
                texts.append(path.read_bytes())
        return sum(int(text) for text in texts if text.isdigit())

    def keep(self, chunk: Chunk) -> Source:
        """Keep runs that are only part of a shard."""
        path = journal.save_chunk(self.folder, chunk, self.about)
        return Source(chunk.start, chunk.stop, "chunk", path)

    def empty_shard(self, schema: Schema, shard: int) -> Chunk:
        """A chunk with room for a shard. One that is too large for memory is mapped to disk."""

        def allocate(shape: tuple[int, ...], dtype: str) -> np.ndarray:
            if math.prod(shape) * np.dtype(dtype).itemsize <= 2 * zarr_format.SHARD_BYTES:
                return np.empty(shape, dtype)
            with tempfile.TemporaryFile(dir=self.folder, suffix=".tmp") as file:
                return np.memmap(file, dtype, "w+", shape=shape)

        return schema.empty_chunk(*self.format(schema).runs_in(shard), allocate)

    def commit(self, schema: Schema, shard: int, chunk: Chunk) -> Chunk:
        """Store a shard and return it. If another task stored it first, return that one."""
        form, staging = self.format(schema), self.folder / f"{secrets.token_hex(8)}.tmp"
        staging.mkdir()
        try:
            for position, (name, values) in enumerate(schema.stored_columns(chunk).items()):
                write_durably(staging / str(position), form.encode(name, values))
            (staging / "failed").write_text(str(np.count_nonzero(chunk.status)))
            if chunk.exceptions:
                write_durably(staging / "exceptions", as_lines(chunk.exceptions).encode())
            try:
                staging.rename(self._mark(shard))
            except OSError:
                if (first := self.read(schema, shard)) is not None:
                    return first
                remove(self._mark(shard))
                staging.rename(self._mark(shard))
        finally:
            remove(staging)
        for file in self._move_into_cube(form, shard):
            file.stat()  # raises if the draft was taken away meanwhile
        return chunk

    def read(self, schema: Schema, shard: int) -> Chunk | None:
        """A whole shard; None if it is not there, or is damaged."""
        form = self.format(schema)
        if not self._mark(shard).is_dir():
            return None
        chunk = self.empty_shard(schema, shard)
        columns = schema.stored_columns(chunk)
        try:
            for name, file in zip(columns, self._move_into_cube(form, shard), strict=True):
                columns[name][:] = form.decode(name, file.read_bytes(), chunk.stop - chunk.start)
        except (FileNotFoundError, ValueError, IndexError):
            return None
        with contextlib.suppress(FileNotFoundError):
            lines = (self._mark(shard) / "exceptions").read_text("utf-8", "replace")
            chunk.exceptions.extend(from_lines(lines))
        return chunk

    def assemble(
        self, schema: Schema, shard: int, sources: list[Source], rows: Rows
    ) -> Chunk | list[Range]:
        """Store a shard from finished runs, and return it or the ranges that are missing."""
        chunk = self.read(schema, shard)
        if chunk is None:
            chunk, covered = self.empty_shard(schema, shard), []
            for source in sources:
                for part in self._read_source(schema, source, chunk.start, chunk.stop, rows):
                    start, stop = max(part.start, chunk.start), min(part.stop, chunk.stop)
                    chunk.put(part.part(start, stop))
                    covered.append((start, stop))
            if missing := gaps(covered, chunk.start, chunk.stop):
                return missing
            chunk = self.commit(schema, shard, chunk)
        for start, stop, kind, path in sources:
            if kind == "chunk" and chunk.start <= start and stop <= chunk.stop:
                remove(path)
        return chunk

    def _read_source(
        self, schema: Schema, source: Source, start: int, stop: int, rows: Rows
    ) -> Iterator[Chunk]:
        if source.kind == "cube":
            with open_stored(source.path, in_order=True) as cube:
                yield from chunks_of(cube, schema, start, min(stop, source.stop))
        elif source.kind == "shard":
            draft = ShardDraft.found_in(source.path)
            if draft and (chunk := draft.read(schema, source.start // draft.about["shard_runs"])):
                yield chunk
        elif entry := journal.read_entry(source.path):
            ours = entry.belongs_to(Identity.noted_in(self.about))
            if ours and (entry.header["start"], entry.header["stop"]) == source[:2]:
                yield entry.chunk(rows, schema.runs)

    def _mark(self, shard: int) -> Path:
        return self.folder / "shards" / str(shard)

    def _move_into_cube(self, form: ZarrFormat, shard: int) -> list[Path]:
        files = [form.file(self.folder / "cube", name, shard) for name in form.outline.variables]
        for position, file in enumerate(files):
            with contextlib.suppress(FileNotFoundError):  # it has been moved already
                (self._mark(shard) / str(position)).replace(file)
        return files


def chunk_sources(folder: Path) -> list[Source]:
    """The journal's files in a folder."""
    ranges = {path: path.stem.partition("-")[::2] for path in folder.glob("*.chunk")}
    return [
        Source(int(start), int(stop), "chunk", path)
        for path, (start, stop) in ranges.items()
        if start.isdigit() and stop.isdigit()
    ]
