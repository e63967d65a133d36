"""Where a sweep's cube goes, and which of its runs are there already."""

import contextlib
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
import psutil
import xarray as xr

from sweepcube.cube.reader import blocks, open_cube, read, stored_study
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.writers import FileWriter, MemoryWriter
from sweepcube.errors import InputError, SweepcubeError, reading
from sweepcube.execution import journal
from sweepcube.execution.identity import adopt_choices, differences, identity_of
from sweepcube.execution.job import Job
from sweepcube.files.atomic import check_destination, put_in_place
from sweepcube.study.plan import Plan

_OR_REPLACE = "Choose another name, or replace it with --overwrite (overwrite=True)."


class MemoryTarget:
    """A cube that is returned and not stored."""

    def __init__(self) -> None:
        self.earlier: xr.Dataset | None = None  # a cube whose runs are the first of ours

    def settle(self, plan: Plan) -> Plan:
        """The plan, with what it takes over from work that is there already."""
        return plan

    def check_room(self, schema: Schema) -> None:
        """Refuse a cube that cannot fit."""
        needed, free = schema.runs * schema.bytes_per_run, psutil.virtual_memory().available
        if needed > free:
            raise InputError(
                f"the cube needs {size_text(needed)} of memory, and {size_text(free)} is free. "
                "Give a path, so that it is written to disk."
            )

    def open_writer(self, schema: Schema) -> MemoryWriter | FileWriter:
        """A writer for the whole cube."""
        return MemoryWriter(schema)

    def finished_chunks(self, job: Job) -> Iterator[Chunk]:
        """Runs that need no solving, in order. They may overlap, or pass the design's end."""
        if self.earlier is not None:
            yield from _chunks_of(self.earlier, job.schema)

    def keep(self, chunk: Chunk) -> None:
        """Make a newly solved chunk safe."""

    def grow_from(self, cube: xr.Dataset) -> None:
        """Set aside a finished cube that is about to be extended."""
        self.earlier = cube

    def publish(self, cube: xr.Dataset) -> xr.Dataset:
        """Hand over the finished cube."""
        return cube


class FileTarget(MemoryTarget):
    """A cube in a file. Until it is whole, everything lives in a locked folder beside it."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        super().__init__()
        self.path, self._overwrite = path, overwrite
        self.folder = journal.folder_for(path)
        self._receipt = self.folder / "published"
        self._draft = self.folder / "draft.tmp"
        self._about: dict[str, Any] = {}

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. Afterwards only finished chunks are left in it, or nothing."""
        check_destination(self.path, overwrite=True)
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

    def recover(self, plan: Plan) -> xr.Dataset | None:
        """The cube, if an earlier command was killed after it had put this very cube in place."""
        with contextlib.suppress(OSError, InputError):
            if self._receipt.read_bytes() == _stamp(self.path):
                self._remove("*.chunk")
                cube = open_cube(self.path)
                earlier = identity_of(stored_study(cube))
                n = plan.design.section.n
                same_n = earlier["n"] == n or (plan.design.section.max_n and earlier["n"] > n)
                if same_n and not differences(adopt_choices(plan, earlier), earlier):
                    return cube
                cube.close()
        return None

    def settle(self, plan: Plan) -> Plan:
        with reading(self.path):
            if self.path.exists() and not self._overwrite:
                plan = self._extend(plan)
            entry = next(journal.intact_entries(self.folder), None)
            if entry is None:
                return plan
            earlier, section = entry.header["identity"], plan.design.section
            resumed = adopt_choices(plan, earlier)
            changed = differences(resumed, earlier)
            if not changed and (earlier["n"] or 0) <= (section.max_n or section.n or 0):
                return resumed
            if not self._overwrite:
                cause = f"a study that differs in {changed}" if changed else f"n = {earlier['n']}"
                raise InputError(
                    f"{self.folder} holds an unfinished sweep of {cause}. Go back to that to "
                    "finish it, or discard it with --overwrite (overwrite=True)."
                )
            self._remove("*.chunk")
            return plan

    def _extend(self, plan: Plan) -> Plan:
        try:
            self.earlier = open_cube(self.path)
        except InputError:
            raise InputError(f"the file exists. {_OR_REPLACE}") from None
        study = stored_study(self.earlier)
        earlier, section = identity_of(study), plan.design.section
        if (section.max_n or section.n or 0) <= (earlier["n"] or 0):
            raise InputError(f"the file exists. {_OR_REPLACE}")
        if not plan.design.nests:
            raise InputError(
                f"the file exists, and cannot be extended: a larger {section.kind} design does "
                f"not contain a smaller one, as sobol and saltelli designs do. {_OR_REPLACE}"
            )
        plan = adopt_choices(plan, earlier)
        changed = differences(plan, earlier)
        runs = plan.design.size // section.n * (earlier["n"] or 0)
        if not changed and not self.earlier.indexes["run"].equals(pd.RangeIndex(runs)):
            changed = "its runs, which were filtered or reordered"
        if changed:
            raise InputError(
                f"the file exists, and cannot be extended: it differs from this study in "
                f"{changed}. {_OR_REPLACE}"
            )
        return plan.changed("design", n=max(section.n, earlier["n"]))

    def check_room(self, schema: Schema) -> None:
        needed = disk_needed(schema) - sum(p.stat().st_size for p in self.folder.glob("*.chunk"))
        check_disk(self.path, needed)

    def open_writer(self, schema: Schema) -> FileWriter:
        self._about = {
            "identity": identity_of(schema.study),
            "runs": schema.runs,
            "inherited": 0 if self.earlier is None else self.earlier.sizes["run"],
            "title": schema.attributes()["title"],
        }
        self._draft = self.folder / f"{secrets.token_hex(8)}.tmp"
        return FileWriter(schema, self._draft)

    def finished_chunks(self, job: Job) -> Iterator[Chunk]:
        yield from super().finished_chunks(job)
        for header, arrays in journal.intact_entries(self.folder):
            start, stop = header["start"], min(header["stop"], job.schema.runs)
            if start < stop and header["identity"]["digests"] == self._about["identity"]["digests"]:
                yield Chunk(start, job.plan.design.rows(start, stop), *arrays)

    def keep(self, chunk: Chunk) -> None:
        journal.save_chunk(self.folder, chunk, self._about)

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


def disk_needed(schema: Schema) -> int:
    """The most that a sweep holds on disk: the cube before compression, and its chunks."""
    return schema.runs * (2 * schema.bytes_per_run - 8 * len(schema.parameters))


def check_disk(path: Path, needed: int) -> None:
    """Refuse a sweep that needs more room than is left beside `path`."""
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"the sweep needs {size_text(needed)} of disk while it runs, and {size_text(free)} is "
            'free. Choose another disk, save less, or set [storage] dtype = "float32".',
            source=str(path),
        )


def size_text(size: float) -> str:
    """A number of bytes, for a person."""
    power = min(int(np.log10(max(size, 1)) // 3), 5)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def _stamp(path: Path) -> bytes:
    """What tells one file from another, and survives a rename."""
    status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}".encode()


def _chunks_of(cube: xr.Dataset, schema: Schema) -> Iterator[Chunk]:
    for rows in blocks(cube.sizes["run"], schema.bytes_per_run):
        count = rows.stop - rows.start
        parameters, scalars, paths = (
            np.array([read(cube[name], rows) for name in names]).reshape(len(names), count, *rest)
            for names, rest in [
                (schema.parameters, ()),
                (schema.scalars, ()),
                (schema.paths, (len(schema.times),)),
            ]
        )
        status, method = read(cube["status"], rows), read(cube["method"], rows)
        yield Chunk(rows.start, parameters, scalars, paths, status, method)
