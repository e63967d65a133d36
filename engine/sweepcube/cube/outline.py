"""A cube without the values of its runs: all that a file format needs to lay it out."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

Notes = Mapping[str, Mapping[str, Any]]  # more attributes by variable; "" is the cube itself
Columns = Mapping[str, np.ndarray]  # the values of some consecutive runs, by variable

_TILE_VALUES, _TILE_RUNS = 8192, 256  # so a trajectory's tile is 256 runs by 32 times
_TILE_ROW_VALUES = 2**19  # the most values in all tiles of the same runs


class Variable(NamedTuple):
    """A variable whose first dimension is `run`."""

    dims: tuple[str, ...]
    dtype: str
    attributes: dict[str, Any]


class Outline(NamedTuple):
    """The sizes, names and attributes of a cube."""

    runs: int
    axes: dict[str, np.ndarray]  # the coordinate of each other dimension: times, or labels
    axis_attributes: dict[str, dict[str, Any]]
    variables: dict[str, Variable]
    parameters: list[str]  # the variables that are coordinates
    attributes: dict[str, Any]
    compress: bool  # whether the trajectories are compressed

    def run_shape(self, name: str) -> tuple[int, ...]:
        """The shape of a variable in one run."""
        return tuple(len(self.axes[dim]) for dim in self.variables[name].dims[1:])

    def run_bytes(self, name: str) -> int:
        """The size of a variable in one run, uncompressed."""
        return np.dtype(self.variables[name].dtype).itemsize * math.prod(self.run_shape(name))

    @property
    def bytes_per_run(self) -> int:
        """The size of one run, uncompressed."""
        return sum(map(self.run_bytes, self.variables))

    def attributes_of(self, name: str) -> dict[str, Any]:
        """A variable's attributes in a file, where they also name its coordinates."""
        attributes = dict(self.variables[name].attributes)
        # The CF conventions separate these names by spaces, so one with a space cannot be listed.
        listed = " ".join(parameter for parameter in self.parameters if " " not in parameter)
        if listed and name not in ("run", *self.parameters):
            attributes["coordinates"] = listed
        return attributes

    def tile(self, name: str) -> tuple[int, ...]:
        """The shape of the pieces in which a variable is stored. Its runs are a power of two."""
        shape = self.run_shape(name)
        if self.variables[name].dims[-1] != "time":
            return power_of_two(_TILE_VALUES // math.prod(shape)), *shape
        runs, times = path_tile(shape[-1])
        return runs, *[1] * (len(shape) - 1), times


def path_tile(times: int) -> tuple[int, int]:
    """The runs and times in a trajectory's tile, so that one run and one time are cheap to read."""
    runs = min(_TILE_RUNS, power_of_two(_TILE_ROW_VALUES // times))
    tiles = -(-times // (_TILE_VALUES // runs))
    return runs, -(-times // tiles)


def power_of_two(limit: float) -> int:
    """The largest power of two up to the limit, and at least 1."""
    return 1 << max(int(limit), 1).bit_length() - 1


def outline_of(cube: xr.Dataset, compress: bool) -> Outline:
    """The outline of a cube that exists. Only what lies along `run` counts as its variables."""
    variables = {
        str(name): Variable(
            ("run", *(str(dim) for dim in variable.dims if dim != "run")),
            "int32" if name == "run" else variable.dtype.name,
            dict(variable.attrs),
        )
        for name in dict.fromkeys(["run", *cube.coords, *cube.data_vars])
        if "run" in (variable := cube.variables[name]).dims
    }
    dims = dict.fromkeys(dim for variable in variables.values() for dim in variable.dims[1:])
    parameters = [name for name in variables if name in cube.coords and name != "run"]
    axes = {dim: cube[dim].values for dim in dims}
    of_axes = {dim: dict(cube[dim].attrs) for dim in dims}
    return Outline(
        cube.sizes["run"], axes, of_axes, variables, parameters, dict(cube.attrs), compress
    )
