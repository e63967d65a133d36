"""Opening a cube's file lazily, and only ever that file.

xarray closes files and opens them again by name: after `close`, after pickling, and when many
are open. If another cube has taken the name, its data would appear under the old study.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.errors import SweepcubeError

_CACHE_BYTES = 2**21
Stamp = tuple[int, int, int]


def open_lazily(path: Path) -> xr.Dataset:
    """The Dataset in a netCDF file. Reading it fails once the file is another."""
    name = str(path.resolve())
    manager = xr.backends.CachingFileManager(
        _open_unchanged, name, _stamp(name), mode="r", lock=NETCDF_LOCK
    )
    try:
        dataset = xr.open_dataset(
            xr.backends.NetCDF4DataStore(manager, mode="r", lock=NETCDF_LOCK),
            engine="store",
            cache=False,
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
        )
    except BaseException:
        manager.close()
        raise
    dataset.encoding["source"] = name
    return dataset


def _open_unchanged(name: str, stamp: Stamp, mode: str) -> netCDF4.Dataset:
    if _stamp(name) != stamp:
        raise SweepcubeError(
            f"{name}: the file was replaced, changed or removed after this cube was opened, so "
            "its data are gone. Open it again with open_cube; load() keeps a cube in memory."
        )
    with _small_cache():
        return netCDF4.Dataset(name, mode)


def _stamp(name: str) -> Stamp | None:
    """What tells one file from the next of its name; None if there is none."""
    try:
        status = Path(name).stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def _small_cache() -> Iterator[None]:
    """netCDF keeps tens of megabytes for each variable, and a cube may have hundreds."""
    size, *rest = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES, *rest)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(size, *rest)
