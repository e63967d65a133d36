"""Writing results other than whole cubes as netCDF."""

import math
import re
import warnings

import netCDF4
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.reader import blocks, read
from sweepcube.files.atomic import writing
from sweepcube.files.text import FilePath


def save_dataset(dataset: xr.Dataset, path: FilePath, overwrite: bool) -> None:
    """Write a Dataset atomically. Lazy variables on `run` are copied a block at a time."""
    dataset = dataset.rename({n: _valid(str(n)) for n in dataset.variables if _valid(str(n)) != n})
    large = [name for name, variable in dataset.variables.items() if variable.chunks]
    with (
        writing(path, overwrite) as temporary,
        NETCDF_LOCK,
        netCDF4.Dataset(temporary, "w") as file,
    ):
        store = xr.backends.NetCDF4DataStore(file, mode="w", lock=NETCDF_LOCK)
        # A file cannot list a coordinate with a space in its name; `open_cube` restores it.
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dataset.drop_vars(large).drop_encoding().dump_to_store(store)
        for name in large:
            array = dataset[name]
            variable = file.createVariable(str(name), array.dtype, array.dims, fill_value=False)
            variable.setncatts(array.attrs)
            for rows in blocks(len(array), 8 * math.prod(array.shape[1:])):
                variable[rows] = read(array, rows)
        if any(name in dataset.coords for name in large):
            listed = (str(name) for name in dataset.coords if name not in dataset.dims)
            file.coordinates = " ".join(name for name in listed if " " not in name)


def _valid(name: str) -> str:
    """A name that netCDF allows for an expression: no slash, and no sign or bracket first."""
    return re.sub(r"^(?=\W)", "_", name.replace("/", "∕"))
