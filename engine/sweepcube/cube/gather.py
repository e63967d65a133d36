"""Scattered runs of a stored variable, read in bounded memory."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import blocks, read

_EAGER_BYTES = 64 * 2**20
_LONGEST_GAP_BYTES = 2**19  # reading through less than this is cheaper than another call


def gather(array: xr.DataArray, runs: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """The values at some positions of `run` and, for a trajectory, of `time`.

    netCDF would read a list of positions one by one; this reads stretches and picks from them.
    """
    key: tuple[slice, ...] = ()
    picked: tuple[Any, ...] = (slice(None),)
    if times is not None:
        key, picked = (slice(times.min(), times.max() + 1),), (slice(None), times - times.min())
    row_bytes = 8 * (1 if times is None else int(np.ptp(times)) + 1)
    out = np.empty((len(runs), *([] if times is None else [len(times)])), array.dtype)
    order = np.argsort(runs, kind="stable")
    wanted = runs[order]
    gaps = np.flatnonzero(np.diff(wanted) * row_bytes > _LONGEST_GAP_BYTES) + 1
    edges = np.searchsorted(wanted, [part.start for part in blocks(len(array), row_bytes)])
    cuts = np.unique(np.concatenate([gaps, edges, [0, len(runs)]]).astype(int))
    for start, stop in itertools.pairwise(cuts):
        first = wanted[start]
        values = read(array, slice(first, wanted[stop - 1] + 1), *key)
        out[order[start:stop]] = values[picked][wanted[start:stop] - first]
    return out


def select(cube: xr.Dataset, runs: np.ndarray, times: np.ndarray | None) -> xr.Dataset:
    """The cube at some positions. A large trajectory stays lazy."""
    variables = {}
    for name, variable in cube.variables.items():
        if name in ("run", "time") or "run" not in variable.dims:
            continue
        array = cube[name].transpose("run", ...)
        along = times if "time" in array.dims else None
        if along is None or 8 * len(runs) * len(along) <= _EAGER_BYTES:
            variables[name] = xr.Variable(array.dims, gather(array, runs, along), array.attrs)
        else:
            variables[name] = xr.Variable(array.dims, _lazily(array, runs, along), array.attrs)
    coordinates = {name: variables.pop(name) for name in cube.coords if name in variables}
    coordinates["run"] = xr.Variable("run", cube.get_index("run")[runs].to_numpy())
    if times is not None and "time" in cube.dims:
        coordinates["time"] = cube["time"].variable[times]
    return xr.Dataset(variables, coordinates, cube.attrs)


def _lazily(array: xr.DataArray, runs: np.ndarray, times: np.ndarray) -> object:
    import dask.array  # slow to import

    pieces = dask.array.from_array(runs, next(blocks(len(runs), 8 * len(times))).stop, name=False)
    return pieces.map_blocks(
        lambda piece: gather(array, piece, times),
        chunks=(pieces.chunks[0], (len(times),)),
        new_axis=1,
        meta=np.empty((0, 0), array.dtype),
        name=f"gather-{pieces.name}-{id(array)}",
    )
