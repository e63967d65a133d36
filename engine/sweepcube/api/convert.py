"""`convert`: a cube from one kind of store to the other."""

import contextlib
from pathlib import Path

from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.store.choice import store_at
from sweepcube.errors import InputError, listing
from sweepcube.files.atomic import check_distinct
from sweepcube.files.text import FilePath


def convert(cube: CubeLike, path: FilePath, *, overwrite: bool = False) -> Path:
    """Copy a cube to netCDF or to Zarr, in bounded memory. The copy can still be extended.

    Args:
        cube: a cube or its path. It may be a selection, or a cube in memory.
        path: where to write: a Zarr store if it ends in .zarr, and else a netCDF file.
        overwrite: replace a cube at `path`.

    Returns:
        The path.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(model="sir", vary={"beta": {"values": [0.3]}}, outputs={"R0": "R0"})
        >>> copy = sc.convert(sc.run(study), "copy.zarr", overwrite=True)
        >>> sc.info(copy)["runs"]
        1
    """
    opened = as_cube(cube)
    with contextlib.nullcontext() if opened is cube else opened:
        check_distinct(path, opened.encoding.get("source", ""))
        others = [
            str(name)
            for name, variable in opened.variables.items()
            if name not in opened.dims
            if "run" not in variable.dims or variable.dtype.kind not in "if"
        ]
        if others:
            raise InputError(
                f"a cube holds numbers along `run`, and this one also has {listing(others)}. "
                "Drop that with drop_vars, or save it with xarray."
            )
        store_at(path, overwrite).save(opened)
    return Path(path)
