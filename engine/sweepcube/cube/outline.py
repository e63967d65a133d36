"""A cube without the values of its runs: all that a file format needs to lay it out."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

Notes = Mapping[str, Mapping[str, Any]]  # more attributes by variable; "" is the cube itself
Columns = Mapping[str, np.ndarray]  # the values of some consecutive runs, by variable


class Variable(NamedTuple):
    """A variable whose first dimension is `run`."""

    dims: tuple[str, ...]
    dtype: str
    attributes: dict[str, Any]


class Outline(NamedTuple):
    """The sizes, names and attributes of a cube."""

    runs: int
    axes: dict[str, np.ndarray]  # the coordinate of each other dimension: times, or labels
    variables: dict[str, Variable]
    parameters: list[str]  # the variables that are coordinates
    attributes: dict[str, Any]
    compress: bool  # the trajectories

    def run_shape(self, name: str) -> tuple[int, ...]:
        """The shape of a variable in one run."""
        return tuple(len(self.axes[dim]) for dim in self.variables[name].dims[1:])

    def run_bytes(self, name: str) -> int:
        """The size of a variable in one run, uncompressed."""
        return np.dtype(self.variables[name].dtype).itemsize * math.prod(self.run_shape(name))

    def attributes_of(self, name: str) -> dict[str, Any]:
        """A variable's attributes in a file, where they also name its coordinates."""
        attributes = dict(self.variables[name].attributes)
        # The CF conventions separate these names by spaces, so one with a space cannot be listed.
        listed = " ".join(parameter for parameter in self.parameters if " " not in parameter)
        if listed and name not in ("run", *self.parameters):
            attributes["coordinates"] = listed
        return attributes

    def tile(self, name: str, values: int, most_runs: int) -> tuple[int, ...]:
        """The shape of a stored piece of about so many values; its runs are a power of two.

        A trajectory's tile has some runs by some times of one label, so that one run, one time
        and one label are all cheap to read.
        """
        shape, is_path = self.run_shape(name), self.variables[name].dims[-1] == "time"
        if not is_path:
            return power_of_two(values // math.prod(shape)), *shape
        runs = min(most_runs, power_of_two(4 * 2**20 // (8 * math.prod(shape))))
        tiles = -(-shape[-1] // (values // runs))
        return runs, *[1] * (len(shape) - 1), -(-shape[-1] // tiles)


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
    return Outline(cube.sizes["run"], axes, variables, parameters, dict(cube.attrs), compress)
