"""The store of a cube in one netCDF file, with a journal from which a stopped sweep goes on."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import xarray as xr

from sweepcube.cube.reader import open_cube, stored_study
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store import journal
from sweepcube.cube.store.base import Rows, Store
from sweepcube.cube.store.extension import choices_to_extend
from sweepcube.cube.store.identity import (
    Choices,
    differences,
    identity_of,
    largest_n,
    open_choices,
    with_choices,
)
from sweepcube.cube.store.space import check_disk, disk_needed
from sweepcube.cube.store.writers import FileWriter
from sweepcube.errors import InputError, SweepcubeError, reading
from sweepcube.files.atomic import check_destination, file_exists, put_in_place, through_link


class FileStore(Store):
    """A cube in a file. Until it is whole, everything lives in a locked folder beside it."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        check_destination(path, overwrite=True)
        if path.suffix.lower() in (".csv", ".json", ".txt", ".html", ".toml"):
            raise InputError(
                "a cube is netCDF. End its name in .nc; `sweepcube query` exports other formats.",
                source=str(path),
            )
        self.path = path = through_link(path)
        self._overwrite = overwrite
        self.folder = journal.folder_for(path)
        self._receipt = self.folder / "published"
        self._draft = self.folder / "draft.tmp"
        self._about: dict[str, Any] = {}

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Hold the folder. Afterwards only finished chunks are left in it, or nothing."""
        lock = filelock.FileLock(self.folder / "lock", timeout=0)
        try:
            self.folder.mkdir(exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                "another command is writing this cube. Wait for it, or choose another name.",
                source=str(self.path),
            ) from None
        except OSError as error:
            raise SweepcubeError(
                f"cannot use the folder {self.folder}: {error.strerror}."
            ) from None
        try:
            self._remove("*.tmp")
            yield
        except OSError as error:
            raise SweepcubeError(
                f"{self.path}: writing failed: {error.strerror or error}. The finished runs are "
                f"kept in {self.folder}: make room, then run the same command to go on."
            ) from error
        finally:
            if self.earlier is not None:
                self.earlier.close()
            self._remove("*.tmp")
            empty = not any(self.folder.glob("*.chunk"))
            if empty:
                self._remove("published", "lock")
            lock.release()
            with contextlib.suppress(OSError):
                if empty:
                    self._remove("lock")  # Windows cannot remove it while it is held
                    self.folder.rmdir()

    def recover(self, schema: Schema) -> xr.Dataset | None:
        with contextlib.suppress(OSError, InputError):
            if self._receipt.read_bytes() == _stamp(self.path):
                self._remove("*.chunk")
                cube = open_cube(self.path)
                earlier, design = identity_of(stored_study(cube)), schema.study["design"]
                grown = "max_n" in design and earlier["n"] > design["n"]
                same_n = earlier["n"] == design.get("n") or grown
                if same_n and not differences(schema.study, earlier):
                    return cube
                cube.close()
        return None

    def adopt(self, schema: Schema) -> Choices:
        choices = Choices()
        with reading(self.path):
            if self.path.exists() and not self._overwrite:
                try:
                    self.earlier = open_cube(self.path)
                except InputError:
                    raise file_exists() from None
                choices = choices_to_extend(self.earlier, schema)
            entry = next(journal.intact_entries(self.folder), None)
            if entry is None:
                return choices
            earlier, study = entry.header["identity"], with_choices(schema.study, choices)
            changed = differences(study, earlier)
            if not changed and (earlier["n"] or 0) <= largest_n(study):
                return choices.and_else(open_choices(study, earlier))
            if not self._overwrite:
                cause = f"a study that differs in {changed}" if changed else f"n = {earlier['n']}"
                raise InputError(
                    f"{self.folder} holds an unfinished sweep of {cause}. Go back to that to "
                    "finish it, or discard it with --overwrite (overwrite=True)."
                )
            self._remove("*.chunk")
            return choices

    def check_space(self, schema: Schema) -> None:
        needed = disk_needed(schema) - sum(p.stat().st_size for p in self.folder.glob("*.chunk"))
        check_disk(self.path, needed)

    def open_writer(self, schema: Schema) -> FileWriter:
        self._about = {
            "identity": identity_of(schema.study),
            "runs": schema.runs,
            "inherited": 0,
            "title": schema.attributes()["title"],
        }
        if self.earlier is not None and self.inherits(schema):
            self._about["inherited"] = self.earlier.sizes["run"]
        self._draft = self.folder / f"{secrets.token_hex(8)}.tmp"
        return FileWriter(schema, self._draft)

    def finished_chunks(self, schema: Schema, rows: Rows) -> Iterator[Chunk]:
        yield from super().finished_chunks(schema, rows)
        for header, arrays in journal.intact_entries(self.folder):
            start, stop = header["start"], min(header["stop"], schema.runs)
            if start < stop and header["identity"]["digests"] == self._about["identity"]["digests"]:
                yield Chunk(start, rows(start, stop), *arrays)

    def keep(self, chunk: Chunk) -> None:
        journal.save_chunk(self.folder, chunk, self._about)

    def forget_chunks(self) -> None:
        self._remove("*.chunk")

    def grow_from(self, cube: xr.Dataset) -> None:
        cube.close()  # the journal still has its runs
        self._draft.unlink()

    def publish(self, cube: xr.Dataset) -> xr.Dataset:
        cube.close()
        if self.earlier is not None:
            self.earlier.close()
        self._receipt.write_bytes(_stamp(self._draft))
        put_in_place(self._draft, self.path, self._overwrite or self.earlier is not None)
        self._remove("*.chunk")
        return open_cube(self.path)

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                with contextlib.suppress(OSError):
                    path.unlink()


def _stamp(path: Path) -> bytes:
    """What tells one file from another, and survives a rename."""
    status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}".encode()
