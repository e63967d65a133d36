"""A cube at a glance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.labels import label_dims, scenarios_of
from sweepcube.cube.reader import (
    blocks,
    output_names,
    parameter_names,
    read,
    runs_per_block,
    stored_study,
)
from sweepcube.cube.warnings import notices_of
from sweepcube.errors import counted


def failed_runs(cube: xr.Dataset) -> np.ndarray:
    """For each run, whether it failed, in any scenario."""
    failed = np.zeros(cube.sizes["run"], dtype=bool)
    if "status" in cube.variables:
        status = cube["status"].transpose("run", ...)
        for rows in blocks(len(failed), 16):
            codes = read(status, rows)
            failed[rows] = codes.reshape(len(codes), -1).any(axis=1)
    return failed


def failing_region(cube: xr.Dataset, missing: np.ndarray) -> str:
    """A sentence on where the marked runs lie, by the parameters that confine them most."""
    regions, parts = [], list(blocks(len(missing), 8))
    for name in parameter_names(cube):
        marked = (read(cube[name], rows)[missing[rows]] for rows in parts if missing[rows].any())
        ends = [end for values in marked for end in (values.min(), values.max())]
        low, high = min(ends), max(ends)
        pieces = (read(cube[name], rows) for rows in parts)
        inside = sum(np.count_nonzero((low <= values) & (values <= high)) for values in pieces)
        regions.append((inside, name, low, high))
    where = ", ".join(f"{name} in [{a:.4g}, {b:.4g}]" for _, name, a, b in sorted(regions)[:3])
    return f"They have {where}." if where else ""


def failure_summary(failed: int, runs: int) -> str:
    """The start of a sentence on how many runs failed."""
    whose = "its" if failed == 1 else "their"
    return f"{failed:,} of {counted(runs, 'run')} failed, and {whose} outputs are NaN"


def count_flags(cube: xr.Dataset, name: str) -> dict[str, int]:
    """How many runs have each `status` or `method`, by its meaning; each scenario counts."""
    if name not in cube.variables:
        return {}
    flags = cube[name].transpose("run", ...)
    meanings = flags.attrs.get("flag_meanings", "").split()
    counts = np.zeros(256, dtype=np.int64)
    for rows in blocks(len(flags), 16 * math.prod(flags.shape[1:])):
        counts += np.bincount(read(flags, rows).astype(np.uint8).ravel(), minlength=256)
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
        "failed": int(failed_runs(cube).sum()) if status.keys() - {"success"} else 0,
        "status": status,
        "methods": count_flags(cube, "method"),
        "design": study["design"],
        "vary": {name: _brief(entry) for name, entry in study["vary"].items()},
        "solver": study.get("solver", {}),
        "saved_times": cube.sizes.get("time", 0),
        **_labels(cube, study),
        "outputs": {
            name: {"dimensions": list(cube[name].dims), **_without_warnings(cube[name].attrs)}
            for name in output_names(cube)
        },
        "warnings": [notice.text for notice in notices_of(cube)],
        "format_version": int(cube.attrs["format_version"]),
        "sweepcube_version": cube.attrs.get("sweepcube_version", ""),
    }


def _labels(cube: xr.Dataset, study: dict[str, Any]) -> dict[str, Any]:
    """`labels` by dimension and `scenarios` with what each sets, where the cube has any."""
    dims = dict.fromkeys(dim for name in output_names(cube) for dim in label_dims(cube[name]))
    settings = study.get("scenarios", {})
    found = {
        "labels": {dim: cube[dim].values.tolist() for dim in dims},
        "scenarios": {name: settings[name] for name in scenarios_of(cube) if name in settings},
    }
    return {key: value for key, value in found.items() if value}


def _without_warnings(attributes: dict[Any, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != "warnings"}


def _brief(entry: dict[str, Any]) -> dict[str, Any]:
    values = entry.get("values", ())
    return (
        entry
        if len(values) <= 20
        else {"low": min(values), "high": max(values), "num": len(values)}
    )


def listed_values(entry: dict[str, Any]) -> Sequence[float]:
    """The values that an entry under [vary] has on a grid or in a table; none if continuous."""
    if entry.get("dist") == "integer":
        return range(int(entry["low"]), int(entry["high"]) + 1)
    return entry.get("values", entry.get("choices", ()))


def design_runs(cube: xr.Dataset, study: dict[str, Any]) -> int:
    """The number of runs in the design: more than the cube has, if it is a selection."""
    lengths = [len(listed_values(entry)) for entry in study["vary"].values()]
    listed = max(lengths) if study["design"]["kind"] == "table" else math.prod(lengths)
    return int(study["design"].get("n", listed) * runs_per_block(cube))
