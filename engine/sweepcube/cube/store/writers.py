"""Gathering chunks, in any order and from any thread, into a cube in memory or in a file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.reader import open_cube
from sweepcube.cube.schema import Chunk, Schema, columns
from sweepcube.cube.store.base import Notes

# A trajectory is stored in tiles, so that one run and one time are both cheap to read.
_TILE_RUNS = 256
_TILE_TIMES = 32
_TILE_ROW_BYTES = 4 * 2**20


class MemoryWriter:
    """A cube in memory."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        paths = np.empty((len(schema.paths), schema.runs, len(schema.times)), schema.path_dtype)
        by_name = dict(zip(schema.paths, paths, strict=True))
        self._arrays = {
            name: by_name[name] if name in by_name else np.empty(schema.runs, variable.dtype)
            for name, variable in schema.variables().items()
        }
        # NumPy copies nothing for a chunk that was solved into these.
        self.paths = paths if paths.dtype == np.float64 else None

    def write(self, chunk: Chunk) -> None:
        """Take in a chunk."""
        for array, values in zip(self._arrays.values(), columns(chunk), strict=True):
            array[chunk.start : chunk.stop] = values

    def finish(self, notes: Notes) -> xr.Dataset:
        """The cube, with these further attributes."""
        schema = self._schema
        variables = {
            name: (v.dims, self._arrays[name], {**v.attributes, **notes.get(name, {})})
            for name, v in schema.variables().items()
        }
        coordinates: dict[str, Any] = {name: variables.pop(name) for name in schema.parameters}
        coordinates["run"] = pd.RangeIndex(len(variables.pop("run")[1]))
        if schema.paths:
            coordinates["time"] = schema.times
        dimensions = schema.study["model"].get("dimensions", {})  # STAND-IN, to be discarded
        if dimensions:
            from sweepcube.model.model import as_model, system_of
            from sweepcube.model.outputs import read_outputs

            system = system_of(as_model(schema.study["model"]))
            for name, dims in read_outputs(schema.study["outputs"], system).dims.items():
                own = [variables.pop(n) for n in list(variables) if n.startswith(name + "[")]
                data = np.stack([v[1] for v in own], 1)
                shape = [len(system.dimensions[d]) for d in dims]
                data = data.reshape(len(data), *shape, *data.shape[2:])
                variables[name] = (("run", *dims, *own[0][0][1:]), data, own[0][2])
                coordinates |= {d: system.dimensions[d] for d in dims}
        return xr.Dataset(variables, coordinates, {**schema.attributes(), **notes.get("", {})})

    def abandon(self) -> None:
        """Stop early; there is nothing to remove."""


class FileWriter:
    """A cube in a new netCDF-4 file. A failure to write is raised as an OSError."""

    paths: np.ndarray | None = None

    def __init__(self, schema: Schema, path: Path) -> None:
        self._path = path
        with self._library():
            self._file = netCDF4.Dataset(path, "w")
            self._file.set_fill_off()  # every value is written, and once is enough
            self._file.setncatts(schema.attributes())
            self._file.createDimension("run", schema.runs)
            if schema.paths:
                self._file.createDimension("time", len(schema.times))
                self._file.createVariable("time", "f8", ("time",))[:] = schema.times
            self._variables = [self._create(schema, name) for name in schema.variables()]

    def write(self, chunk: Chunk) -> None:
        """Take in a chunk."""
        values = columns(chunk)
        with self._library():
            if self._file.isopen():  # a thread may finish after the sweep was interrupted
                for variable, column in zip(self._variables, values, strict=True):
                    variable[chunk.start : chunk.stop] = column

    def finish(self, notes: Notes) -> xr.Dataset:
        """Close the file, and open it as a cube."""
        with self._library():
            for name, attributes in notes.items():
                (self._file[name] if name else self._file).setncatts(attributes)
            self._file.close()
        return open_cube(self._path)

    def abandon(self) -> None:
        """Stop early, and remove the file."""
        with contextlib.suppress(OSError), self._library():
            if self._file.isopen():
                self._file.close()
        self._path.unlink(missing_ok=True)

    def _create(self, schema: Schema, name: str) -> Any:
        dims, dtype, attributes = schema.variables()[name]
        tile = _tile(schema) if "time" in dims else (min(_TILE_RUNS * _TILE_TIMES, schema.runs),)
        # The checksum makes damage an error when it is read, and not a wrong number.
        options: dict[str, Any] = {"chunksizes": tile, "fletcher32": True, "fill_value": False}
        if "time" in dims and schema.study.get("storage", {}).get("compress"):
            options.update(compression="zlib", complevel=1, shuffle=True)
        variable = self._file.createVariable(name, dtype, dims, **options)
        variable.set_var_chunk_cache(size=2 * _TILE_ROW_BYTES if "time" in dims else 2**19)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        if schema.parameters and name not in ("run", *schema.parameters):
            variable.coordinates = " ".join(schema.parameters)
        return variable

    @contextlib.contextmanager
    def _library(self) -> Iterator[None]:
        with NETCDF_LOCK:
            try:
                yield
            except RuntimeError as error:  # all that netCDF says of a full disk is "HDF error"
                raise OSError(f"{error}, which often means that the disk is full") from None


def _tile(schema: Schema) -> tuple[int, int]:
    times = len(schema.times)
    runs = min(_TILE_RUNS, 1 << max(_TILE_ROW_BYTES // (8 * times), 1).bit_length() - 1)
    widest = _TILE_TIMES * _TILE_RUNS // runs
    tiles = -(-times // widest)
    return min(runs, schema.runs), -(-times // tiles)
