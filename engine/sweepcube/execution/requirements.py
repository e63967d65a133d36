"""What a cluster's workers must be able to do with files, as checks that run on each of them."""

import contextlib
import pickle
import tempfile
import time
from functools import partial
from pathlib import Path

import cloudpickle
import xarray as xr

from sweepcube.cube.reader import read
from sweepcube.execution.faults import Fault, Requirement, Trouble

_PROBE_TRIES = 12


def writes_beside(probe: Path) -> Requirement:
    """Each worker must see this new file, and be able to write in its folder."""
    return partial(_folder_trouble, probe)


def reads(cube: xr.Dataset) -> Requirement:
    """Each worker must be able to read the first value of each variable of this very cube."""
    corner = cube.isel(dict.fromkeys(cube.dims, slice(1))).drop_attrs()
    source = cube.encoding.get("source", "its path")
    return partial(_cube_trouble, cloudpickle.dumps(corner), source)


def _folder_trouble(probe: Path) -> Trouble | None:
    for _ in range(_PROBE_TRIES):  # A network file system may show a new file late.
        with contextlib.suppress(OSError):
            if probe in probe.parent.iterdir():
                break
        time.sleep(0.25)
    else:
        return Trouble(Fault.NO_FOLDER, f"does not see the folder {probe.parent}")
    try:
        tempfile.TemporaryFile(dir=probe.parent, suffix=".tmp").close()
    except OSError as error:
        return Trouble(Fault.NO_FOLDER, f"cannot write in {probe.parent} ({error.strerror})")
    return None


def _cube_trouble(packed: bytes, source: str) -> Trouble | None:
    try:
        corner = pickle.loads(packed)
        for name in corner.variables:
            read(corner[name])
    except Exception:
        return Trouble(Fault.OTHER_CUBE, f"does not see the same cube at {source}")
    return None
