"""What the stores on disk share: a locked folder beside the cube, from which a sweep resumes."""

import contextlib
import errno
import shutil
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import xarray as xr

from sweepcube.cube.outline import Outline, outline_of
from sweepcube.cube.reader import open_cube, open_stored
from sweepcube.cube.schema import Schema
from sweepcube.cube.store import journal
from sweepcube.cube.store.base import Store
from sweepcube.cube.store.extension import extending
from sweepcube.cube.store.identity import Identity, continuing
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError, SweepcubeError, reading
from sweepcube.files.atomic import file_exists, stamp_of, through_link
from sweepcube.files.folders import remove
from sweepcube.files.tables import size_text
from sweepcube.notices import Notice

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def check_disk(path: Path, needed: int) -> None:
    """Refuse a sweep that needs more disk space than is left beside `path`."""
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"the sweep needs {size_text(needed)} of disk while it runs, and {size_text(free)} is "
            'free. Choose another disk, save less, or set [storage] dtype = "float32".',
            source=str(path),
        )


class DiskStore(Store):
    """A cube at a path. Until it is whole, everything lives in a locked folder beside it."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = through_link(path)
        self.folder = journal.folder_for(self.path)
        self._overwrite = overwrite
        self._published = self.folder / "published"  # holds the stamp of the published cube

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Hold the folder. Afterwards only finished runs are left in it, or nothing."""
        lock = self._lock()
        try:
            self._tidy()
            yield
        except OSError as error:
            raise SweepcubeError(
                f"{self.path}: writing failed: {error.strerror or error}. The finished runs are "
                f"kept in {self.folder}: make room, then run the same command to go on."
            ) from error
        finally:
            if self.earlier is not None:
                self.earlier.close()
            self._tidy()
            empty = not self._has_runs()
            if empty:
                self.forget_runs()
                self._remove("published", "lock")
            lock.release()
            with contextlib.suppress(OSError):
                if empty:
                    self._remove("lock")  # Windows cannot remove it while it is held
                    self.folder.rmdir()

    def recover(self, schema: Schema) -> xr.Dataset | None:
        with contextlib.suppress(OSError, InputError):
            if self._published.read_bytes() == self._stamp(self.path):
                self.forget_runs()
                cube = open_cube(self.path)
                earlier, design = Identity.of(StoredStudy.of(cube)), schema.study.design
                same_n = earlier.n == design.n or (design.max_n and (earlier.n or 0) > design.n)
                if same_n and Identity.of(continuing(schema.study, earlier)).matches(earlier):
                    return cube
                cube.close()
        return None

    def adopt(self, schema: Schema) -> StoredStudy:
        study = schema.study
        with reading(self.path):
            if self.path.exists() and not self._overwrite:
                try:
                    self.earlier = open_cube(self.path)
                except InputError:
                    raise file_exists() from None
                study = extending(self.earlier, schema)
            if (earlier := self._unfinished_identity()) is None:
                return study
            resumed = continuing(study, earlier)
            changed = ", ".join(Identity.of(resumed).differences(earlier))
            if not changed and (earlier.n or 0) <= study.largest_n:
                return resumed
            self._discard(f"a study that differs in {changed}" if changed else f"n = {earlier.n}")
            return study

    def publish(self, cube: xr.Dataset) -> xr.Dataset:
        cube.close()
        if self.earlier is not None:
            self.earlier.close()
        self._put_in_place()
        return open_stored(self.path, in_order=True)

    def save(self, cube: xr.Dataset) -> None:
        """Write a copy of a whole cube, or of a selection, in bounded memory."""
        with self.held(), reading(self.path):
            if self.path.exists() and not self._overwrite:
                raise file_exists()
            if self._has_runs():
                self._discard("a study")
            outline = outline_of(cube, StoredStudy.of(cube).storage.compress)
            check_disk(self.path, outline.runs * outline.bytes_per_run)
            self._write_copy(cube, outline)
            self._put_in_place()

    def forget_runs(self) -> None:
        self._remove("*.chunk")

    @staticmethod
    @abstractmethod
    def disk_needed(schema: Schema) -> int:
        """The most bytes that a sweep holds on disk."""

    @abstractmethod
    def _write_copy(self, cube: xr.Dataset, outline: Outline) -> None:
        """Make a draft with the contents of a cube."""

    @abstractmethod
    def _put_in_place(self) -> None:
        """Give the finished draft the cube's name, and forget the runs that were kept for it."""

    def _about(self, schema: Schema) -> dict[str, Any]:
        """The header for finished runs, which tells a later command their study."""
        earlier = self.earlier if self.inherits(schema) else None
        return {
            "identity": Identity.of(schema.study)._asdict(),
            "runs": schema.runs,
            "inherited": 0 if earlier is None else earlier.sizes["run"],
            "title": schema.outline.attributes["title"],
        }

    def _has_runs(self) -> bool:
        return any(self.folder.glob("*.chunk"))

    def _unfinished_identity(self) -> Identity | None:
        entry = next(journal.intact_entries(self.folder), None)
        return Identity.noted_in(entry.header) if entry else None

    def _stamp(self, cube: Path) -> bytes:
        stamp = stamp_of(cube / "zarr.json" if cube.is_dir() else cube)
        return " ".join(map(str, stamp or ["none"])).encode()

    def _discard(self, whose: str) -> None:
        if not self._overwrite:
            raise InputError(
                f"{self.folder} holds an unfinished sweep of {whose}. Go back to that to "
                "finish it, or discard it with --overwrite (overwrite=True)."
            )
        self.forget_runs()

    def _lock(self) -> Any:
        lock = filelock.FileLock(self.folder / "lock", timeout=0)
        try:
            self.folder.mkdir(exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                "another command is writing this cube. Wait for it, or choose another name.",
                source=str(self.path),
            ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                message = f"cannot use the folder {self.folder}: {error.strerror}."
                raise SweepcubeError(message) from None
            Notice(
                "no-file-locks",
                f"The file system of {self.path} has no file locks, so nothing keeps a second "
                "command from writing this cube. Run only one at a time.",
            ).emit()
        return lock

    def _tidy(self) -> None:
        """Clear away what a killed command left half done."""
        self._remove("*.tmp")

    def _remove(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in list(self.folder.glob(pattern)):
                remove(path)
