"""The store of a cube in Zarr. Workers write its shards, and this process only its metadata."""

import contextlib
import hashlib
import json
import secrets
from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.cube.outline import Notes, Outline
from sweepcube.cube.reader import is_zarr, open_stored, read
from sweepcube.cube.schema import Schema
from sweepcube.cube.store import journal
from sweepcube.cube.store.base import gaps
from sweepcube.cube.store.disk import DiskStore, check_disk
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.store.shard_draft import ShardDraft, Source, chunk_sources
from sweepcube.cube.zarr_format import ZarrFormat, write_durably
from sweepcube.errors import InputError, SweepcubeError
from sweepcube.files.atomic import check_parent, file_exists
from sweepcube.files.folders import exchange, remove

_SHARDS_UNDER_WAY = 16  # the runs of so many shards may be on disk twice


class SharedDraft:
    """A `ShardDraft` as the command that owns it sees it."""

    def __init__(self, shards: ShardDraft, schema: Schema, sources: list[Source]) -> None:
        self.shards, self.sources = shards, sources
        self.format = shards.format(schema)
        # A worker that finds this file sees our folder, and not just one of the same name.
        self.probe = shards.folder.parent / f"{secrets.token_hex(8)}.tmp"
        self.probe.touch()

    def finish(self, notes: Notes) -> xr.Dataset:
        """Write the metadata, and open the draft as a cube."""
        cube = self.shards.folder / "cube"
        if lost := next(self.format.missing_files(cube), None):
            raise SweepcubeError(f"{lost} was removed. Run the same command to solve it again.")
        self.format.write_metadata(cube, notes)
        return open_stored(cube, in_order=True)

    def abandon(self) -> None:
        """Stop early. The shards stay, and without metadata they are no cube."""


class ShardStore(DiskStore):
    """A cube in a folder, which many processes write."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        if path.is_dir() and not is_zarr(path) and any(path.iterdir()):
            raise InputError(
                "this folder is no Zarr store, so it is never replaced. Choose another name.",
                source=str(path),
            )
        check_parent(path)
        super().__init__(path, overwrite)
        self._draft = self.folder / "copy.tmp"
        # The new cube waits here before it takes the cube's name, and the old one afterwards.
        self._arriving, self._leaving = self.folder / "new", self.folder / "old"

    @staticmethod
    def disk_needed(schema: Schema) -> int:
        """The bytes of the uncompressed cube, and of the parts of some unfinished shards."""
        under_way = _SHARDS_UNDER_WAY * ZarrFormat.for_outline(schema.outline).shard_runs
        return (schema.runs + min(schema.runs, under_way)) * schema.bytes_per_run

    def check_space(self, schema: Schema) -> None:
        drafts = (draft for draft in drafts_in(self.folder) if draft.about["runs"] == schema.runs)
        kept = sum(stop - start for draft in drafts for start, stop, *_ in draft.sources())
        check_disk(self.path, self.disk_needed(schema) - kept * schema.bytes_per_run)

    def open_draft(self, schema: Schema) -> SharedDraft:
        outline, about = schema.outline, self._about(schema)
        layout = {
            "runs": schema.runs,
            "shard_runs": ZarrFormat.for_outline(outline).shard_runs,
            "compress": outline.compress,
        }
        identity = Identity.noted_in(about)
        name = hashlib.sha256(json.dumps([identity.digests, layout]).encode()).hexdigest()[:16]
        shards = ShardDraft(self.folder.absolute() / f"{name}.draft", about | layout)
        self._draft = shards.folder / "cube"
        self._make_folders(outline)
        (shards.folder / "shards").mkdir(exist_ok=True)
        (self._draft / "zarr.json").unlink(missing_ok=True)
        write_durably(self.folder / "about.tmp", json.dumps(shards.about).encode())
        (self.folder / "about.tmp").replace(shards.folder / "about.json")

        sources = chunk_sources(self.folder.absolute())
        for draft in drafts_in(self.folder.absolute()):
            if identity.matches(Identity.noted_in(draft.about)):
                sources += draft.sources()
        if about["inherited"]:
            sources.append(Source(0, about["inherited"], "cube", self.path.absolute()))
        return SharedDraft(shards, schema, sources)

    def forget_runs(self) -> None:
        self._remove("*.chunk", "*.draft")

    def grow_from(self, cube: xr.Dataset) -> None:
        cube.close()  # its draft stays, as a source of the larger one
        (self._draft / "zarr.json").unlink()

    def _make_folders(self, outline: Outline) -> None:
        folders = [self._draft / name for name in [*outline.variables, *outline.axes]]
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in self._draft.iterdir()}
        for folder in folders:
            if folder.name not in names:
                raise InputError(
                    f"each variable of a Zarr cube is a folder, and this file system cannot tell "
                    f"'{folder.name}' from another name. Rename it, or use a .nc cube."
                )

    def _write_copy(self, cube: xr.Dataset, outline: Outline) -> None:
        form = ZarrFormat.for_outline(outline)
        self._make_folders(outline)
        for name, variable in outline.variables.items():
            array = cube[name].transpose(*variable.dims)
            for shard in range(form.shards):
                values = read(array, slice(*form.runs_in(shard)))
                write_durably(form.file(self._draft, name, shard), form.encode(name, values))
        form.write_metadata(self._draft, {})

    def _put_in_place(self) -> None:
        """At any moment either the old cube or the new one has the name, if the system allows."""
        taken = self.path.exists()
        if taken and not self._overwrite and self.earlier is None:
            raise file_exists(path=self.path)
        (self.folder / "origin").write_text(self._draft.parent.name)
        self._published.write_bytes(self._stamp(self._draft))
        self._draft.rename(self._arriving)
        if not (taken and exchange(self._arriving, self.path)):
            if taken:
                self.path.rename(self._leaving)
            self._arriving.rename(self.path)
        self.forget_runs()

    def _tidy(self) -> None:
        """Also undo a publication that was cut short, so that both cubes are where they were."""
        if self._leaving.exists() and not self.path.exists():
            self._leaving.rename(self.path)
        with contextlib.suppress(OSError):
            origin = self.folder / (self.folder / "origin").read_text()
            is_new = self._published.read_bytes() == self._stamp(self._arriving)
            if is_new and origin in self.folder.glob("*.draft"):
                self._arriving.rename(origin / "cube")
        self._remove("new", "old", "origin", "*.tmp", "*.draft/*.tmp", "*.draft/shards/*.tmp")

    def _has_runs(self) -> bool:
        return super()._has_runs() or any(draft.sources() for draft in drafts_in(self.folder))

    def _unfinished_identity(self) -> Identity | None:
        for draft in sorted(drafts_in(self.folder), key=lambda draft: draft.about["runs"]):
            if draft.sources():
                return Identity.noted_in(draft.about)
            remove(draft.folder)
        return super()._unfinished_identity()


def drafts_in(folder: Path) -> list[ShardDraft]:
    """The drafts of an unfinished sweep: one for each size that it has had."""
    return [draft for path in folder.glob("*.draft") if (draft := ShardDraft.found_in(path))]


def describe_drafts(folder: Path) -> dict[str, Any] | None:
    """How far an unfinished Zarr sweep is; None if the folder holds none."""
    if not (drafts := drafts_in(folder)):
        return None
    largest = max(drafts, key=lambda draft: draft.about["runs"])
    runs, done = largest.about["runs"], [(0, largest.about["inherited"])]
    done += [(source.start, source.stop) for draft in drafts for source in draft.sources()]
    return {
        "finished": False,
        "runs": runs,
        "runs_done": runs - sum(stop - start for start, stop in gaps(done, 0, runs)),
        "failed": largest.failures() + journal.describe_progress(largest.folder)["failed"],
        "title": largest.about["title"],
    }
