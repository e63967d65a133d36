"""Opening a cube's netCDF file lazily, and only ever that file.

xarray closes files and opens them again by name: after `close`, after pickling, and when many
are open. If another cube has taken the name, its data would appear under the old study.
"""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

import netCDF4
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.errors import SweepcubeError
from sweepcube.files.atomic import Stamp, stamp_of

_CACHE_BYTES = 2**21


def open_lazily(path: Path) -> xr.Dataset:
    """The Dataset in a netCDF file. Reading it fails once the file is another."""
    name = str(path.resolve())
    manager = xr.backends.CachingFileManager(
        _open_unchanged, name, stamp_of(name), mode="r", lock=NETCDF_LOCK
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
    if stamp_of(name) != stamp:
        raise replaced(name)
    with _small_cache():
        file = open_netcdf(Path(name), mode)
    for variable in file.variables.values():
        if variable.dimensions == ("run",) and isinstance(variable.chunking(), list):
            variable.set_var_chunk_cache(size=_CACHE_BYTES // 16)  # two tiles
    return file


def replaced(name: str) -> SweepcubeError:
    """The error for reading a cube that is no longer there."""
    return SweepcubeError(
        f"{name}: the file was replaced, changed or removed after this cube was opened, so "
        "its data are gone. Open it again with open_cube; load() keeps a cube in memory."
    )


def open_netcdf(path: Path, mode: str) -> netCDF4.Dataset:
    """A netCDF file. The library has one message for all causes, so we look for the true one."""
    try:
        return netCDF4.Dataset(path, mode)
    except OSError:
        if sys.platform == "win32" and not str(path).isascii():
            cause = "on Windows, the netCDF library needs a path in plain ASCII. Use such a "
            cause += "folder and name, or a .zarr cube."
        else:
            cause = _lock_trouble(path)
        if not cause:
            raise
        raise SweepcubeError(f"{path}: {cause}") from None


def _lock_trouble(path: Path) -> str:
    """Why the lock that HDF5 takes on each file cannot be had; empty if it can."""
    if sys.platform == "win32" or not path.is_file():
        return ""
    import fcntl

    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return "another program has this file open for writing. Close it there first."
        except OSError as error:
            return (
                f"this file system has no file locks ({error.strerror}), and netCDF asks for one. "
                "Set the environment variable HDF5_USE_FILE_LOCKING=FALSE before Python starts, "
                "or use a .zarr cube."
            )
    return ""


@contextlib.contextmanager
def _small_cache() -> Iterator[None]:
    """netCDF keeps tens of megabytes for each variable, and a cube may have hundreds."""
    size, *rest = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES, *rest)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(size, *rest)
