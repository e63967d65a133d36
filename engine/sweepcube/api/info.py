"""`info`: what a cube holds, or how far its sweep is."""

from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.cube.describe import describe
from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.store import journal


def info(cube: CubeLike) -> dict[str, Any]:
    """Facts about a cube, as plain data.

    For a sweep that is running or was stopped, `finished` is false and `runs_done` says how far
    it is. Where an older cube is in place meanwhile, that stands under `unfinished`.

    Args:
        cube: a cube, or the path of one that may be unfinished.

    Returns:
        A dict with `finished`, `runs`, `failed`, `status`, `methods`, `design`, `vary`, `solver`,
        `outputs` and `warnings`, among others.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "lhs", "n": 100, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.info(sc.run(study))["status"]
        {'success': 100}
    """
    if isinstance(cube, xr.Dataset):
        return describe(as_cube(cube))
    path = Path(cube)
    if path.suffix == ".partial" and path.is_dir():
        return _progress(path)
    folder = journal.folder_for(path) if path.name else path
    if folder.is_dir() and not path.exists():
        return _progress(folder)
    with as_cube(path) as opened:
        facts = describe(opened)
    return {**facts, "unfinished": _progress(folder)} if folder.is_dir() else facts


def _progress(folder: Path) -> dict[str, Any]:
    from sweepcube.cube.store.shards import describe_drafts  # zarr is slow to import

    return describe_drafts(folder) or journal.describe_progress(folder)
