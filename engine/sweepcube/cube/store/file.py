"""The store of a cube in one netCDF file, with a journal from which a stopped sweep goes on."""

import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.cube.outline import Outline
from sweepcube.cube.reader import blocks, read
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store import journal
from sweepcube.cube.store.base import GatheringStore, Rows
from sweepcube.cube.store.disk import DiskStore, check_disk
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.store.writers import FileWriter, NetcdfFile
from sweepcube.errors import InputError
from sweepcube.files.atomic import check_destination, put_in_place


class FileStore(DiskStore, GatheringStore):
    """A cube in a file, which one process writes."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        check_destination(path, overwrite=True)
        if path.suffix.lower() in (".csv", ".json", ".txt", ".html", ".toml"):
            raise InputError(
                "a cube is netCDF or Zarr. End its name in .nc or .zarr; `sweepcube query` "
                "exports other formats.",
                source=str(path),
            )
        super().__init__(path, overwrite)
        self._draft = self.folder / "draft.tmp"
        self._header: dict[str, Any] = {}

    @staticmethod
    def disk_needed(schema: Schema) -> int:
        """The bytes of the uncompressed cube, and of its journal, which has no parameters."""
        return schema.runs * (2 * schema.bytes_per_run - 8 * len(schema.parameters))

    def check_space(self, schema: Schema) -> None:
        kept = sum(path.stat().st_size for path in self.folder.glob("*.chunk"))
        check_disk(self.path, self.disk_needed(schema) - kept)

    def open_draft(self, schema: Schema) -> FileWriter:
        self._header = self._about(schema)
        self._draft = self.folder / f"{secrets.token_hex(8)}.tmp"
        return FileWriter(schema, self._draft)

    def finished_chunks(self, schema: Schema, rows: Rows) -> Iterator[Chunk]:
        yield from super().finished_chunks(schema, rows)
        identity = Identity.noted_in(self._header)
        for entry in journal.intact_entries(self.folder):
            if entry.header["start"] < schema.runs and entry.belongs_to(identity):
                yield entry.chunk(rows, schema.runs)

    def keep(self, chunk: Chunk) -> None:
        journal.save_chunk(self.folder, chunk, self._header)

    def grow_from(self, cube: xr.Dataset) -> None:
        cube.close()  # the journal still has its runs
        self._draft.unlink()

    def _write_copy(self, cube: xr.Dataset, outline: Outline) -> None:
        file = NetcdfFile(outline, self._draft)
        try:
            for name, variable in outline.variables.items():
                array = cube[name].transpose(*variable.dims)
                for rows in blocks(outline.runs, outline.run_bytes(name)):
                    file.write_columns(rows.start, {name: read(array, rows)})
            file.close({})
        except BaseException:
            file.abandon()
            raise

    def _put_in_place(self) -> None:
        self._published.write_bytes(self._stamp(self._draft))
        put_in_place(self._draft, self.path, self._overwrite or self.earlier is not None)
        self.forget_runs()
