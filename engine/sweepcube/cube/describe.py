"""A cube at a glance."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.labels import label_dims, scenarios_of
from sweepcube.cube.reader import blocks, output_names, parameter_names, read
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.cube.warnings import notices_of
from sweepcube.errors import counted, listing
from sweepcube_kernels.status import NAMES

# A run with one of these was solved to its end, and only some output has no value.
PARTIAL_STATUSES = ("invalid_output", "no_equilibrium")


def failed_runs(cube: xr.Dataset, but: Collection[str] = ()) -> np.ndarray:
    """For each run, whether in any scenario it has a status other than success and these."""
    failed = np.zeros(cube.sizes["run"], dtype=bool)
    if "status" in cube.variables:
        status, spared = cube["status"].transpose("run", ...), [0, *map(NAMES.index, but)]
        for rows in blocks(len(failed), 16):
            codes = read(status, rows)
            failed[rows] = ~np.isin(codes, spared).reshape(len(codes), -1).all(axis=1)
    return failed


def gaps_in(cube: xr.Dataset, statuses: Collection[str] = PARTIAL_STATUSES) -> dict[str, int]:
    """For each output, how many runs with these statuses lack some of it; each scenario counts."""
    status, gaps = cube["status"].transpose("run", ...), Counter[str]()
    for name in output_names(cube):
        output = cube[name].transpose(*status.dims, ..., missing_dims="ignore")
        for rows in blocks(len(status), 8 * math.prod(output.shape[1:])):
            flagged = np.isin(read(status, rows), [*map(NAMES.index, statuses)])
            if flagged.any():
                lacking = np.isnan(read(output, rows)).reshape(*flagged.shape, -1).any(axis=-1)
                gaps[name] += int(np.count_nonzero(flagged & lacking))
    return dict(+gaps)


def has_values(cube: xr.Dataset) -> bool:
    """Whether any output has a value in any run."""
    outputs = (cube[name].transpose("run", ...) for name in output_names(cube))
    return any(
        not np.isnan(read(output, rows)).all()
        for output in outputs
        for rows in blocks(len(output), 8 * math.prod(output.shape[1:]))
    )


def gap_summary(gaps: Mapping[str, int], runs: int) -> str:
    """The start of a sentence on which outputs have no value, in how many runs."""
    by_count: dict[int, list[str]] = {}
    for name, count in gaps.items():
        by_count.setdefault(count, []).append(name)
    return "; ".join(
        f"{listing(names)} {'has' if len(names) == 1 else 'have'} no value in {count:,} of "
        f"{counted(runs, 'run')}"
        for count, names in by_count.items()
    )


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
    study = StoredStudy.of(cube)
    status = count_flags(cube, "status")
    return {
        "finished": True,
        "title": cube.attrs.get("title", ""),
        "model": study.model_name,
        "runs": cube.sizes["run"],
        "design_runs": study.design_runs,
        "failed": int(failed_runs(cube).sum()) if status.keys() - {"success"} else 0,
        "status": status,
        **({"without_value": gaps_in(cube)} if status.keys() & PARTIAL_STATUSES else {}),
        "methods": count_flags(cube, "method"),
        "design": study.keys["design"],
        "vary": {name: _brief(entry) for name, entry in study.vary.items()},
        "solver": study.keys.get("solver", {}),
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


def _labels(cube: xr.Dataset, study: StoredStudy) -> dict[str, Any]:
    """`labels` by dimension and `scenarios` with what each sets, where the cube has any."""
    dims = dict.fromkeys(dim for name in output_names(cube) for dim in label_dims(cube[name]))
    found = {
        "labels": {dim: cube[dim].values.tolist() for dim in dims},
        "scenarios": {k: study.scenarios[k] for k in scenarios_of(cube) if k in study.scenarios},
    }
    return {key: value for key, value in found.items() if value}


def _without_warnings(attributes: dict[Any, Any]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key != "warnings"}


def _brief(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry of [vary], with a long list of values cut down to its range and length."""
    if len(values := entry.get("values", ())) <= 20:
        return entry
    return {"low": min(values), "high": max(values), "num": len(values)}
