"""Opening a cube's Zarr store lazily, with the checks that the format leaves to its reader.

To Zarr a missing shard is one full of NaN, and a store is whatever now has its name. Here both
are errors, as they are for a netCDF cube.
"""

import errno
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.core import indexing

from sweepcube.cube.opening import replaced
from sweepcube.cube.zarr_format import ARRAY_GROUP, has_every_shard, restored, shard_file
from sweepcube.files.atomic import stamp_of


def open_zarr_lazily(path: Path) -> xr.Dataset:
    """The Dataset in a Zarr store. Reading it fails once the store is another."""
    path = path.resolve()
    stamp = stamp_of(path / "zarr.json")
    group = zarr.open_group(zarr.storage.LocalStore(path, read_only=True), mode="r")
    dataset = xr.open_dataset(
        xr.backends.ZarrStore(group, mode="r", use_zarr_fill_value_as_mask=stamp is None),
        engine="store",
        cache=False,
        decode_times=False,
        decode_timedelta=False,
        create_default_indexes=False,
    )
    for name, variable in dataset.variables.items():
        array = group[str(name)]
        if isinstance(array, zarr.Array) and has_every_shard(array):
            checked: Any = indexing.LazilyIndexedArray(_CheckedArray(array, path, stamp))
            # xarray has no public way to replace the data of a variable and keep it lazy.
            variable._data = checked
        variable.attrs = restored(variable.attrs)
        variable.encoding = {"source": str(path)}
    dataset.attrs = restored(dataset.attrs)
    if ARRAY_GROUP in group and isinstance(arrays := group[ARRAY_GROUP], zarr.Group):
        dataset.attrs |= {name: array[:] for name, array in arrays.arrays()}
    dataset.encoding["source"] = str(path)
    return dataset


class _CheckedArray(xr.backends.BackendArray):
    """A stored array whose every failure is an OSError, or says that the store was replaced."""

    def __init__(self, array: Any, path: Path, stamp: Any) -> None:
        self.shape, self.dtype = array.shape, array.dtype
        self._array, self._path, self._stamp = array, path, stamp

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, support, self._read))

    def _read(self, key: tuple[Any, ...]) -> Any:
        try:
            values = self._array.oindex[key]
            for shard in self._shards(key[0]):
                file = shard_file(self._path, self._array.basename, shard, len(self.shape))
                if not stamp_of(file) or not file.stat().st_size:
                    raise OSError(errno.ENOENT, f"{file.relative_to(self._path)} is missing")
            return values
        except (ValueError, IndexError) as error:  # a wrong checksum, or a file cut short
            raise OSError(f"a shard of {self._array.basename} fails its checksum") from error
        finally:
            if stamp_of(self._path / "zarr.json") != self._stamp:
                raise replaced(str(self._path))

    def _shards(self, runs: Any) -> list[int]:
        size = self._array.shards[0]
        if not isinstance(runs, slice):
            return list(np.unique(np.asarray(runs) % self.shape[0] // size))
        rows = range(self.shape[0])[runs]
        return list(range(rows[0] // size, rows[-1] // size + 1)) if rows else []
