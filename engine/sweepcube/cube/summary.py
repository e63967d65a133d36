"""A cube at a glance."""

from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import blocks, output_names, read, stored_study


def count_flags(cube: xr.Dataset, name: str) -> dict[str, int]:
    """How many runs have each value of `status` or `method`, by its meaning."""
    if name not in cube.variables:
        return {}
    meanings = cube[name].attrs.get("flag_meanings", "").split()
    counts = np.zeros(256, dtype=np.int64)
    for rows in blocks(cube.sizes["run"], 16):
        counts += np.bincount(read(cube[name], rows).astype(np.uint8), minlength=256)
    return {
        meanings[code] if code < len(meanings) else str(code): int(counts[code])
        for code in np.flatnonzero(counts)
    }


def describe(cube: xr.Dataset) -> dict[str, Any]:
    """The facts that `info` gives of a finished cube."""
    study = stored_study(cube)
    status = count_flags(cube, "status")
    return {
        "finished": True,
        "title": cube.attrs.get("title", ""),
        "model": study["model"].get("name", "model"),
        "runs": cube.sizes["run"],
        "failed": sum(status.values()) - status.get("success", 0),
        "status": status,
        "methods": count_flags(cube, "method"),
        "design": study["design"],
        "vary": study["vary"],
        "solver": study.get("solver", {}),
        "saved_times": cube.sizes.get("time", 0),
        "outputs": {
            name: {"dimensions": list(cube[name].dims), **cube[name].attrs}
            for name in output_names(cube)
        },
        "format_version": int(cube.attrs["format_version"]),
        "sweepcube_version": cube.attrs.get("sweepcube_version", ""),
    }
