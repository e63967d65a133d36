"""Opening cubes, and reading what they say of themselves."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.opening import open_lazily
from sweepcube.cube.stored_study import StoredStudy, damaged
from sweepcube.errors import InputError, reading
from sweepcube.files.text import FilePath, unreadable

CubeLike: TypeAlias = xr.Dataset | FilePath
_BLOCK_BYTES = 16 * 2**20


def open_cube(path: FilePath) -> xr.Dataset:
    """A stored cube, read lazily. Close it, or use it in a `with` block, to free the file.

    Args:
        path: a netCDF file, or the folder of a Zarr store.

    Returns:
        The cube, as `run` returned it. Damaged data raise an error when they are read.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(model="sir", vary={"beta": {"values": [0.3]}}, outputs={"R0": "R0"})
        >>> sc.run(study, "small.zarr", overwrite=True).close()
        >>> with sc.open_cube("small.zarr") as cube:
        ...     print(cube["R0"].values.round(2))
        [3.]
    """
    return open_stored(Path(path), in_order=False)


def open_stored(path: Path, in_order: bool) -> xr.Dataset:
    """A stored cube. `in_order` spares reading `run`, where that is known to count from 0."""
    with reading(path), contextlib.nullcontext() if path.is_dir() else NETCDF_LOCK:
        opener = _opener_for(path)
        try:
            cube = opener(path)
        except (OSError, RuntimeError, AttributeError, ValueError, KeyError, TypeError) as error:
            raise damaged(error) from None
        try:
            _add_coordinates(cube, in_order)
        except BaseException:
            cube.close()
            raise
    return _in_study_order(cube) if path.is_dir() else cube


def _opener_for(path: Path) -> Callable[[Path], xr.Dataset]:
    if is_zarr(path):
        from sweepcube.cube.zarr_opening import open_zarr_lazily  # zarr is slow to import

        return open_zarr_lazily
    unfinished = path if path.suffix == ".partial" else Path(f"{path}.partial")
    if unfinished.is_dir() and (unfinished == path or not path.exists()):
        raise InputError(
            "the sweep is not finished, so there is no cube yet. `sweepcube info` says how far "
            "it is, and the same `run` command resumes it."
        )
    if path.is_dir():
        raise InputError("this is a folder, and no Zarr store. Give a cube that `run` wrote.")
    try:
        path.open("rb").close()  # also keeps netCDF from taking the path for a URL
    except OSError as error:
        raise unreadable(path, error) from None
    return open_lazily


def is_netcdf(path: FilePath) -> bool:
    """Whether a file begins as a netCDF file does."""
    try:
        with Path(path).open("rb") as file:
            return file.read(4).startswith((b"\x89HDF", b"CDF"))
    except OSError:
        return False


def is_zarr(path: FilePath) -> bool:
    """Whether a folder is a Zarr store."""
    with contextlib.suppress(OSError):
        return any((Path(path) / name).is_file() for name in ("zarr.json", ".zgroup"))
    return False


def is_cube(path: FilePath) -> bool:
    """Whether a path is of a kind that cubes are."""
    return is_netcdf(path) or is_zarr(path)


def _add_coordinates(cube: xr.Dataset, in_order: bool) -> None:
    """Index each dimension. Runs in design order get a range, which takes no memory."""
    for name in parameter_names(cube):
        if name in cube.data_vars:  # a name with a space, which the file could not list
            cube.coords[name] = cube.variables[name]
    for dim in set(cube.dims) & set(cube.variables) - {"run"}:
        values = read(cube[dim])
        values = values if values.dtype.kind in "iuf" else np.array(values.tolist())
        cube.coords[dim] = dim, values, cube[dim].attrs
    runs = cube.sizes["run"]
    in_order = in_order or all(
        np.array_equal(read(cube["run"], rows), np.arange(rows.start, rows.stop))
        for rows in blocks(runs, 64)
    )
    cube.coords["run"] = pd.RangeIndex(runs) if in_order else read(cube["run"])


def _in_study_order(cube: xr.Dataset) -> xr.Dataset:
    """A Zarr store keeps no order of its variables, and the first output is often the default."""
    outputs = [name for name in StoredStudy.of(cube).outputs if name in cube]
    outputs.sort(key=lambda name: "time" in cube[name].dims)
    first = ["run", *parameter_names(cube), *outputs, *(n for n in ("status",) if n in cube)]
    ordered = cube[list(dict.fromkeys([*first, *cube.variables]))]
    ordered.set_close(cube.close)
    return ordered


def as_cube(cube: CubeLike) -> xr.Dataset:
    """A cube from a cube or a path."""
    if isinstance(cube, xr.Dataset):
        StoredStudy.of(cube)
        return cube
    if not isinstance(cube, str) and not hasattr(cube, "__fspath__"):
        raise InputError("give a whole cube, as run or open_cube return it, or its path.")
    return open_cube(cube)


def output_names(cube: xr.Dataset, *, paths: bool | None = None) -> list[str]:
    """All outputs, or only the trajectories, or only the scalars."""
    return [
        str(name)
        for name, variable in cube.data_vars.items()
        if name not in ("status", "method") and "run" in variable.dims
        if paths in (None, "time" in variable.dims)
    ]


def parameter_names(cube: xr.Dataset) -> list[str]:
    """The varied parameters."""
    return [name for name in StoredStudy.of(cube).vary if name in cube.variables]


def read(array: xr.DataArray, *key: Any) -> np.ndarray:
    """Read part of a variable into memory. Damage raises an input error."""
    try:
        part = array.variable[key or ...]
        # Dask's threads would wait for the netCDF lock, which the caller may hold.
        return np.asarray((part.compute(scheduler="synchronous") if part.chunks else part).values)
    except (OSError, RuntimeError) as error:
        with reading(array.encoding.get("source")):
            raise damaged(error) from None


def blocks(count: int, item_bytes: int) -> Iterator[slice]:
    """Slices of `count` items, each small enough to hold in memory."""
    size = max(_BLOCK_BYTES // max(item_bytes, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
