"""Where a sweep's cube goes, and which of its runs are there already."""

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
from sweepcube.cube.store.extension import chunks_of, extending
from sweepcube.cube.store.identity import adopt_choices, differences, identity_of
from sweepcube.cube.store.space import check_disk, check_memory, disk_needed
from sweepcube.cube.store.writers import FileWriter, MemoryWriter
from sweepcube.errors import InputError, SweepcubeError, reading
from sweepcube.execution.job import Job
from sweepcube.files.atomic import check_destination, file_exists, put_in_place, through_link
from sweepcube.study.plan import Plan


class MemoryTarget:
    """A cube that is returned and not stored."""

    def __init__(self) -> None:
        self.earlier: xr.Dataset | None = None  # a cube whose runs are the first of ours

    def settle(self, plan: Plan) -> Plan:
        """The plan, with what it takes over from work that is there already."""
        return plan

    def check_room(self, schema: Schema) -> None:
        """Refuse a cube that cannot fit."""
        check_memory(schema)

    def open_writer(self, schema: Schema) -> MemoryWriter | FileWriter:
        """A writer for the whole cube."""
        return MemoryWriter(schema)

    def finished_chunks(self, job: Job) -> Iterator[Chunk]:
        """Runs that need no solving, in order. They may overlap, or pass the design's end."""
        if self.earlier is not None:
            yield from chunks_of(self.earlier, job.schema)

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
    def locked(self) -> Iterator[None]:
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
                try:
                    self.earlier = open_cube(self.path)
                except InputError:
                    raise file_exists() from None
                plan = extending(plan, self.earlier)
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


def _stamp(path: Path) -> bytes:
    """What tells one file from another, and survives a rename."""
    status = path.stat()
    return f"{status.st_ino} {status.st_size} {status.st_mtime_ns}".encode()
