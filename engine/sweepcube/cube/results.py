"""Reading netCDF files that are no cubes: the results of `fit`, and other programs' draws."""

from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.cube.lock import NETCDF_LOCK
from sweepcube.cube.opening import open_netcdf
from sweepcube.cube.reader import is_netcdf
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.cube.study_attribute import data_tables, study_in
from sweepcube.errors import InputError
from sweepcube.model.schema import names_a_file


def load_result(path: Path, group: str = "") -> xr.Dataset:
    """A small file in memory; or that group of it, if it has one."""
    try:
        with NETCDF_LOCK, open_netcdf(path.resolve(), "r") as file:
            store = xr.backends.NetCDF4DataStore(file.groups.get(group, file), lock=NETCDF_LOCK)
            result = xr.open_dataset(store, decode_times=False, decode_timedelta=False).load()
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"this netCDF file is damaged ({error}). Write it again.", source=str(path)
        ) from None
    result.set_close(None)
    result.encoding["source"] = str(path)
    return result


def as_fit(data: Any) -> xr.Dataset | None:
    """The result of a fit, from itself or its file; None for anything else."""
    if isinstance(data, xr.Dataset):
        return data if data.attrs.get("kind") == "fit" else None
    if not (isinstance(data, str) or hasattr(data, "__fspath__")) or not is_netcdf(data):
        return None
    try:
        with NETCDF_LOCK, open_netcdf(Path(data).resolve(), "r") as file:
            is_fit = getattr(file, "kind", "") == "fit"
    except (OSError, RuntimeError):  # whoever opens it as a cube says what is wrong
        return None
    return load_result(Path(data)) if is_fit else None


def fitted_study(result: xr.Dataset) -> StoredStudy | None:
    """The study of a fit, or None if it is missing or names a file."""
    try:
        study = study_in(result.attrs)
        return None if names_a_file(*data_tables(study)) else StoredStudy(study)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
