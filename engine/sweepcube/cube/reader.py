"""Opening cubes, and reading what they say of themselves."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.opening import open_lazily
from sweepcube.cube.schema import FORMAT_VERSION
from sweepcube.design.blocks import SaltelliBlock, block_size
from sweepcube.errors import InputError, reading, suggest
from sweepcube.files.text import FilePath, unreadable
from sweepcube.model.schema import names_a_file

CubeLike: TypeAlias = xr.Dataset | FilePath
_BLOCK_BYTES = 16 * 2**20


def open_cube(path: FilePath) -> xr.Dataset:
    """A stored cube, read lazily. Close it, or use it in a `with` block, to free the file."""
    try:
        Path(path).open("rb").close()  # also keeps netCDF from taking the path for a URL
    except OSError as error:
        raise unreadable(path, error) from None
    with reading(path), NETCDF_LOCK:
        try:
            cube = open_lazily(Path(path))
        except (OSError, RuntimeError, AttributeError, ValueError) as error:
            raise _damaged(error) from None
        try:
            stored_study(cube)
            _add_indexes(cube)
        except BaseException:
            cube.close()
            raise
    return cube


def is_netcdf(path: FilePath) -> bool:
    """Whether a file begins as a netCDF file does."""
    try:
        with Path(path).open("rb") as file:
            return file.read(4).startswith((b"\x89HDF", b"CDF"))
    except OSError:
        return False


def _damaged(error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or error
    return InputError(
        f"this is not a netCDF file, or it is damaged ({cause}). "
        "Give a cube that `sweepcube run` wrote, restore it from a copy, or run its study again."
    )


def _add_indexes(cube: xr.Dataset) -> None:
    """Index `time` and `run`. Runs in design order get a range, which takes no memory."""
    if "time" in cube.dims:
        cube.coords["time"] = read(cube["time"])
    runs = cube.sizes["run"]
    in_order = all(
        np.array_equal(read(cube["run"], rows), np.arange(rows.start, rows.stop))
        for rows in blocks(runs, 64)
    )
    cube.coords["run"] = pd.RangeIndex(runs) if in_order else read(cube["run"])


def as_cube(cube: CubeLike) -> xr.Dataset:
    """A cube from a cube or a path."""
    if isinstance(cube, xr.Dataset):
        stored_study(cube)
        return cube
    if not isinstance(cube, str) and not hasattr(cube, "__fspath__"):
        raise InputError("give a whole cube, as run or open_cube return it, or its path.")
    return open_cube(cube)


def stored_study(cube: xr.Dataset) -> dict[str, Any]:
    """The keys of the study that made the cube."""
    version = cube.attrs.get("format_version")
    if "study" not in cube.attrs or not isinstance(version, int | np.integer):
        raise InputError(
            "this is not a sweepcube cube: it lacks the attributes 'format_version' and 'study'. "
            "Give a cube that `sweepcube run` wrote, or open this one with xarray."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"the cube has format version {version}, and this sweepcube reads up to "
            f"{FORMAT_VERSION}. Upgrade sweepcube."
        )
    try:
        study = json.loads(cube.attrs["study"])
        # With its model inside and no file named, a stranger's cube makes us read nothing else.
        whole = all(isinstance(study[key], dict) for key in ("model", "vary", "design", "outputs"))
        data = (study["model"].get(key) for key in ("parameters", "initial", "series"))
        whole = whole and not names_a_file(study.get("parameters"), *data)
        if not whole or "file" in study["design"] or "kind" not in study["design"]:
            raise ValueError
    except (ValueError, KeyError, TypeError, RecursionError):
        raise _damaged(ValueError("its 'study' attribute cannot be read")) from None
    if "run" not in cube.dims:
        raise InputError("this has no 'run' dimension. Give the cube itself.")
    return study


def output_names(cube: xr.Dataset, *, paths: bool | None = None) -> list[str]:
    """All outputs, or only the trajectories, or only the scalars."""
    return [
        str(name)
        for name, variable in cube.data_vars.items()
        if name not in ("status", "method") and "run" in variable.dims
        if paths in (None, "time" in variable.dims)
    ]


def output_named(cube: xr.Dataset, name: str) -> xr.DataArray:
    """One output, with `run` as its first dimension."""
    if name not in output_names(cube):
        raise InputError(f"the cube has no output '{name}'. {suggest(name, output_names(cube))}")
    return cube[name].transpose("run", ...)


def parameter_names(cube: xr.Dataset) -> list[str]:
    """The varied parameters."""
    return [name for name in stored_study(cube)["vary"] if name in cube.variables]


def groups_in(cube: xr.Dataset) -> dict[str, list[str]]:
    """The members of each group, in first-seen order."""
    groups: dict[str, list[str]] = {}
    for name, entry in stored_study(cube)["vary"].items():
        groups.setdefault(entry.get("group", name), []).append(name)
    return groups


def runs_per_block(cube: xr.Dataset) -> int:
    """How many consecutive runs of the design belong together."""
    design = stored_study(cube)["design"]
    return block_size(design["kind"], len(groups_in(cube)), design.get("second_order", False))


def saltelli_block(cube: xr.Dataset) -> SaltelliBlock:
    """The layout of each block of a Saltelli cube."""
    design = stored_study(cube)["design"]
    return SaltelliBlock(len(groups_in(cube)), design.get("second_order", False))


def read(array: xr.DataArray, *key: Any) -> np.ndarray:
    """Part of a variable, in memory."""
    try:
        part = array.variable[key or ...]
        # Dask's threads would wait for the netCDF lock, which the caller may hold.
        return np.asarray((part.compute(scheduler="synchronous") if part.chunks else part).values)
    except (OSError, RuntimeError) as error:
        with reading(array.encoding.get("source")):
            raise _damaged(error) from None


def blocks(count: int, item_bytes: int) -> Iterator[slice]:
    """Slices of `count` items, each small enough to hold in memory."""
    size = max(_BLOCK_BYTES // max(item_bytes, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))
