"""A cube at a glance."""

import math
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import (
    blocks,
    output_names,
    parameter_names,
    read,
    runs_per_block,
    stored_study,
)
from sweepcube.cube.warnings import warnings_of


def failing_region(cube: xr.Dataset, missing: np.ndarray) -> str:
    """A sentence on where the marked runs lie, by the parameters that confine them most."""
    regions = []
    for name in parameter_names(cube):
        values = read(cube[name], slice(len(missing)))
        low, high = values[missing].min(), values[missing].max()
        regions.append((np.mean((low <= values) & (values <= high)), name, low, high))
    where = ", ".join(f"{name} in [{a:.4g}, {b:.4g}]" for _, name, a, b in sorted(regions)[:3])
    return f"They have {where}." if where else ""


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
        "design_runs": design_runs(cube, study),
        "failed": sum(status.values()) - status.get("success", 0),
        "status": status,
        "methods": count_flags(cube, "method"),
        "design": study["design"],
        "vary": {name: _brief(entry) for name, entry in study["vary"].items()},
        "solver": study.get("solver", {}),
        "saved_times": cube.sizes.get("time", 0),
        "outputs": {
            name: {"dimensions": list(cube[name].dims), **_without_warnings(cube[name].attrs)}
            for name in output_names(cube)
        },
        "warnings": warnings_of(cube),
        "format_version": int(cube.attrs["format_version"]),
        "sweepcube_version": cube.attrs.get("sweepcube_version", ""),
    }


def _without_warnings(attributes: dict[Any, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != "warnings"}


def _brief(entry: dict[str, Any]) -> dict[str, Any]:
    values = entry.get("values", ())
    return (
        entry
        if len(values) <= 20
        else {"low": min(values), "high": max(values), "num": len(values)}
    )


def design_runs(cube: xr.Dataset, study: dict[str, Any]) -> int:
    """The number of runs in the design: more than the cube has, if it is a selection."""
    lengths = [len(entry.get("values", ())) for entry in study["vary"].values()]
    listed = max(lengths) if study["design"]["kind"] == "table" else math.prod(lengths)
    return int(study["design"].get("n", listed) * runs_per_block(cube))
