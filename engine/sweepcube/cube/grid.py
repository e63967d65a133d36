"""`as_grid`: a grid cube with one dimension for each parameter."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.reader import CubeLike, as_cube, parameter_names, read
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError


def as_grid(cube: CubeLike) -> xr.Dataset:
    """The cube of a grid design, in memory, with its axes as dimensions in place of `run`.

    Args:
        cube: a cube of a grid design, a selection of its runs, or a path.

    Returns:
        Each output on the axes, then its scenarios, labels and times. Points that a selection has
        left out are NaN.

    Examples:
        >>> import sweepcube as sc
        >>> vary = {"beta": {"values": [0.2, 0.4]}, "gamma": {"values": [0.1, 0.2]}}
        >>> cube = sc.run(sc.Study(model="sir", vary=vary, outputs={"R0": "R0"}))
        >>> round(sc.as_grid(cube)["R0"].sel(beta=0.4, gamma=0.1).item(), 6)
        4.0
    """
    cube = as_cube(cube)
    study = StoredStudy.of(cube)
    if not study.kind.is_grid or parameter_names(cube) != list(study.vary):
        raise InputError(
            f"as_grid needs a grid design with all its axes, and this cube's is "
            f"{study.design.kind}. Use query, or run the study with values under [vary]."
        )
    axes = {name: pd.Index(entry["values"]) for name, entry in study.vary.items()}
    shape = tuple(map(len, axes.values()))
    position = np.zeros(cube.sizes["run"], dtype=int)
    for name, axis in axes.items():
        position = position * len(axis) + axis.get_indexer(read(cube[name]))

    whole = len(np.unique(position)) == math.prod(shape)
    grid = xr.Dataset(coords=axes, attrs={**cube.attrs, "kind": "grid"})
    for name in ("run", *cube):
        array = cube[name].transpose("run", ...)
        values = np.empty((math.prod(shape), *array.shape[1:]), array.dtype if whole else float)
        values[:] = 0 if whole else np.nan
        values[position] = read(array)
        values = values.reshape((*shape, *array.shape[1:]))
        grid[name] = (*axes, *array.dims[1:]), values, array.attrs
    return grid.assign_coords({dim: cube[dim].values for dim in grid.dims if dim not in axes})
