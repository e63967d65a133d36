"""Gathering chunks, in any order and from any thread, into a cube in memory or in a netCDF file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.opening import open_netcdf
from sweepcube.cube.outline import Columns, Notes, Outline
from sweepcube.cube.reader import open_stored
from sweepcube.cube.schema import Chunk, Schema


class MemoryWriter:
    """A cube in memory."""

    def __init__(self, schema: Schema) -> None:
        self._schema, self.whole = schema, schema.empty_chunk(0, schema.runs)
        # NumPy copies nothing for a chunk that was solved into these.
        self.paths = self.whole.paths if schema.path_dtype == "float64" else None

    def write(self, chunk: Chunk) -> None:
        """Take in a chunk."""
        self.whole.put(chunk)

    def finish(self, notes: Notes) -> xr.Dataset:
        """The cube, with these further attributes."""
        outline, columns = self._schema.outline, self._schema.columns(self.whole)
        variables = {
            name: (v.dims, columns[name], {**v.attributes, **notes.get(name, {})})
            for name, v in outline.variables.items()
            if name != "run"
        }
        coordinates: dict[str, Any] = {name: variables.pop(name) for name in outline.parameters}
        coordinates["run"] = pd.RangeIndex(outline.runs)
        coordinates |= {d: (d, x, outline.axis_attributes[d]) for d, x in outline.axes.items()}
        return xr.Dataset(variables, coordinates, {**outline.attributes, **notes.get("", {})})

    def abandon(self) -> None:
        """Stop early; there is nothing to remove."""


class NetcdfFile:
    """A new netCDF-4 file. A failure to write is raised as an OSError."""

    def __init__(self, outline: Outline, path: Path) -> None:
        self._path = path
        with self._library():
            self._file = open_netcdf(path, "w")
            self._file.set_fill_off()  # every value is written, and once is enough
            self._file.setncatts(_for_r(outline.attributes))
            self._file.createDimension("run", outline.runs)
            for dim, values in outline.axes.items():
                self._file.createDimension(dim, len(values))
                kind = {"f": "f8", "i": "i4"}.get(values.dtype.kind, str)
                axis = self._file.createVariable(dim, kind, (dim,))
                axis[:] = values
                axis.setncatts(outline.axis_attributes[dim])
            self._variables = {name: self._create(outline, name) for name in outline.variables}

    def write_columns(self, start: int, columns: Columns) -> None:
        """Write the values of some variables, from the run `start` on."""
        with self._library():
            if self._file.isopen():  # a thread may finish after the sweep was interrupted
                for name, values in columns.items():
                    self._variables[name][start : start + len(values)] = values

    def close(self, notes: Notes) -> None:
        """Add these attributes, and close the file."""
        with self._library():
            for name, attributes in notes.items():
                (self._variables[name] if name else self._file).setncatts(_for_r(attributes))
            self._file.close()

    def abandon(self) -> None:
        """Stop early, and remove the file."""
        with contextlib.suppress(OSError), self._library():
            if self._file.isopen():
                self._file.close()
        self._path.unlink(missing_ok=True)

    def _create(self, outline: Outline, name: str) -> Any:
        dims, dtype, _ = outline.variables[name]
        runs, *rest = outline.tile(name)
        tile = (max(min(runs, outline.runs), 1), *rest)
        # The checksum makes damage an error when it is read, and not a wrong number.
        options: dict[str, Any] = {"chunksizes": tile, "fletcher32": True, "fill_value": False}
        if "time" in dims and outline.compress:
            options.update(compression="zlib", complevel=1, shuffle=True)
        variable = self._file.createVariable(name, dtype, dims, **options)
        # Chunks come out of order, and a tile that leaves the cache unfinished is read back.
        share = min(max(2**25 // len(outline.variables), 2**18), 2**22)
        variable.set_var_chunk_cache(size=2**23 if "time" in dims else share)
        variable.set_auto_maskandscale(False)
        variable.setncatts(outline.attributes_of(name))
        return variable

    @contextlib.contextmanager
    def _library(self) -> Iterator[None]:
        with NETCDF_LOCK:
            try:
                yield
            except RuntimeError as error:  # all that netCDF says of a full disk is "HDF error"
                raise OSError(f"{error}, which often means that the disk is full") from None


class FileWriter(NetcdfFile):
    """A cube in a new netCDF-4 file."""

    paths: np.ndarray | None = None

    def __init__(self, schema: Schema, path: Path) -> None:
        super().__init__(schema.outline, path)
        self._schema = schema

    def write(self, chunk: Chunk) -> None:
        """Take in a chunk."""
        self.write_columns(chunk.start, self._schema.stored_columns(chunk))

    def finish(self, notes: Notes) -> xr.Dataset:
        """Close the file, and open it as a cube."""
        self.close(notes)
        return open_stored(self._path, in_order=True)


def _for_r(attributes: Any) -> dict[str, Any]:
    """Whole numbers in 32 bits, as R's ncdf4 warns of larger ones."""
    return {
        key: np.int32(x) if isinstance(x, int | np.int64) and abs(int(x)) < 2**31 else x
        for key, x in attributes.items()
    }
