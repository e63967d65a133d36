"""Writing results other than whole cubes as netCDF."""

import netCDF4
import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.reader import blocks, read
from sweepcube.files.atomic import writing
from sweepcube.files.text import FilePath


def save_dataset(dataset: xr.Dataset, path: FilePath, overwrite: bool) -> None:
    """Write a Dataset atomically. Variables on (run, time) are copied a block at a time."""
    large = [name for name, variable in dataset.items() if variable.dims == ("run", "time")]
    with (
        writing(path, overwrite) as temporary,
        NETCDF_LOCK,
        netCDF4.Dataset(temporary, "w") as file,
    ):
        store = xr.backends.NetCDF4DataStore(file, mode="w", lock=NETCDF_LOCK)
        dataset.drop_vars(large).drop_encoding().dump_to_store(store)
        for name in large:
            array = dataset[name]
            variable = file.createVariable(str(name), array.dtype, array.dims, fill_value=False)
            variable.setncatts(array.attrs)
            for rows in blocks(len(array), 8 * array.shape[1]):
                variable[rows] = read(array, rows)
