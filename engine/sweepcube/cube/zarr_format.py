"""A cube as a Zarr store of version 3.

Each variable is cut into shards of the same runs, and each shard is one file of tiles with
checksums. The zarr library encodes a shard in memory, so that whoever writes it decides when and
where it appears. A folder is no store until it has its metadata, which are written last.
"""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.errors import ZarrUserWarning

from sweepcube.cube.outline import Notes, Outline, power_of_two
from sweepcube.cube.study_attribute import ARRAY_PREFIX

ARRAY_GROUP = "study.arrays"  # no output can have this name
SHARD_BYTES = 64 * 2**20  # of all variables together
_MOST_FILES = 2**19
_TILES_JOINED = 8  # along `run`: the library takes longer over a small tile than its bytes do


class ZarrFormat(NamedTuple):
    """How the cube of an outline is cut into files."""

    outline: Outline
    shard_runs: int

    @classmethod
    def for_outline(cls, outline: Outline) -> "ZarrFormat":
        """Shards that are quick to hold in memory, unless those would be too many files."""
        by_bytes = power_of_two(SHARD_BYTES / outline.bytes_per_run)
        by_files = 2 * power_of_two(outline.runs * len(outline.variables) / _MOST_FILES)
        all_runs = 1 << max(outline.runs - 1, 0).bit_length()
        return cls(outline, min(max(by_bytes, by_files), all_runs))

    @property
    def shards(self) -> int:
        """The number of shards in each variable."""
        return -(-self.outline.runs // self.shard_runs)

    def runs_in(self, shard: int) -> tuple[int, int]:
        """The first run of a shard, and the first after it."""
        return shard * self.shard_runs, min((shard + 1) * self.shard_runs, self.outline.runs)

    def file(self, folder: Path, name: str, shard: int) -> Path:
        """Where a shard of a variable lies in a store."""
        return shard_file(folder, name, shard, len(self.outline.variables[name].dims))

    def encode(self, name: str, values: np.ndarray) -> Any:
        """The bytes of the file that holds these runs of a variable."""
        contents: dict[str, Any] = {}
        self._create(contents, name, len(values))[:] = values
        return contents[self.file(Path(), name, 0).as_posix()].as_numpy_array().data

    def decode(self, name: str, content: bytes, runs: int) -> np.ndarray:
        """The values in a shard's file. Damage raises a ValueError."""
        if not content:
            raise ValueError("the file is empty")
        buffer = default_buffer_prototype().buffer.from_bytes(content)
        contents: dict[str, Any] = {}
        array = self._create(contents, name, runs)
        contents[self.file(Path(), name, 0).as_posix()] = buffer
        return np.asarray(array[:])

    def write_metadata(self, folder: Path, notes: Notes) -> None:
        """Make a store of a folder that has every shard."""
        outline, contents = self.outline, dict[str, Any]()
        attributes = {**outline.attributes, **notes.get("", {})}
        arrays = {key: attributes.pop(key) for key in list(attributes) if ARRAY_PREFIX in key}
        root = zarr.create_group(zarr.storage.MemoryStore(contents), attributes=_plain(attributes))
        for name in outline.variables:
            own = {**outline.attributes_of(name), **notes.get(name, {})}
            self._create(contents, name, outline.runs, _plain(own))
        for dim, values in outline.axes.items():
            _create_whole(root, dim, values, _plain(outline.axis_attributes[dim]))
        for name, values in arrays.items():
            _create_whole(root.require_group(ARRAY_GROUP), name, np.atleast_1d(values))
        # xarray looks for consolidated metadata first. The library warns that they are its own.
        with warnings.catch_warnings(action="ignore", category=ZarrUserWarning):
            zarr.consolidate_metadata(root.store)
        for key in sorted(contents, key=lambda key: key == "zarr.json"):
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            write_durably(folder / key, contents[key].to_bytes())

    def missing_files(self, folder: Path) -> Iterator[Path]:
        """The shards that a folder lacks."""
        for name in self.outline.variables:
            present = {path.name for path in (folder / name).iterdir()}
            files = (self.file(folder, name, shard) for shard in range(self.shards))
            yield from (file for file in files if file.name not in present)

    def _create(
        self, contents: dict[str, Any], name: str, runs: int, attributes: Any = None
    ) -> Any:
        outline, (dims, dtype, _) = self.outline, self.outline.variables[name]
        tile_runs, *rest = outline.tile(name)
        shape = outline.run_shape(name)
        is_compressed = outline.compress and "time" in dims
        compression = [BloscCodec(cname="zstd", clevel=1)] if is_compressed else []
        return zarr.create_array(
            zarr.storage.MemoryStore(contents),
            name=name,
            shape=(runs, *shape),
            dtype=dtype,
            chunks=(min(_TILES_JOINED * tile_runs, self.shard_runs), *rest),
            shards=(self.shard_runs, *(-(-n // k) * k for n, k in zip(shape, rest, strict=True))),
            compressors=[*compression, Crc32cCodec()],
            # Other readers get this for a lost file. It is no number, and no status of success.
            fill_value={"f": math.nan, "i": -1}.get(np.dtype(dtype).kind),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=dims,
            attributes=attributes,
            config={"write_empty_chunks": True},
        )


def shard_file(folder: Path, name: str, shard: int, dimensions: int) -> Path:
    """The file of a shard, by Zarr's rule for names."""
    return folder / name / f"c.{shard}{'.0' * (dimensions - 1)}"


def has_every_shard(array: Any) -> bool:
    """Whether an array was written as above. Other writers leave out files that are all NaN."""
    encoding = getattr(array.metadata, "chunk_key_encoding", None)
    return bool(array.shards) and getattr(encoding, "separator", "") == "."


def write_durably(path: Path, content: Any) -> None:
    """Write a file, and flush it to the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def restored(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Attributes with the types that JSON could not hold."""
    typed = {"flag_values": np.int8, "estimated_error": float}
    return {key: typed[key](value) if key in typed else value for key, value in attributes.items()}


def _plain(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Attributes as strict JSON, which has no NaN or infinity."""
    values = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    return {
        key: str(value) if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in values.items()
    }


def _create_whole(group: Any, name: str, values: np.ndarray, attributes: Any = None) -> None:
    is_text = values.dtype.kind in "UOT"
    group.create_array(
        name,
        shape=values.shape,
        chunks=(max(len(values), 1),),
        dtype=str if is_text else values.dtype,
        compressors=[Crc32cCodec()],
        dimension_names=[name],
        attributes=attributes,
        config={"write_empty_chunks": True},
    )[:] = values.tolist() if is_text else values
