"""The datasets that analyses return: their dimensions, and how several become one."""

import xarray as xr

from sweepcube.cube.labels import entries, flat_name

OWN_DIMS = ("output", "n", "parameter", "other", "time")


def labelled_dims(result: xr.Dataset) -> list[str]:
    """The dimensions that a result has from its output: the scenario, and any other labels."""
    return [str(dim) for dim in result["reason"].dims if dim not in OWN_DIMS]


def running_dims(result: xr.Dataset) -> list[str]:
    """The dimensions along which the indices form a curve: time, and n for convergence."""
    return [dim for dim in ("time", "n") if dim in result.dims]


def dropped_from(result: xr.Dataset) -> tuple[int, str]:
    """How many runs or blocks the analysis left out, and the word "run" or "block"."""
    unit = "block" if "dropped_blocks" in result.attrs else "run"
    return result.attrs[f"dropped_{unit}s"], unit


def combine_outputs(results: dict[str, xr.Dataset]) -> xr.Dataset:
    """Results along a dimension `output`. Labels that only some have go into their names."""
    shared = set.intersection(*(set(labelled_dims(result)) for result in results.values()))
    flat = {
        flat_name(name, labels): part
        for name, result in results.items()
        for labels, part in entries(result, [d for d in labelled_dims(result) if d not in shared])
    }
    combined = joined(list(flat.values()), xr.Variable("output", list(flat)))
    combined.attrs.pop("output", None)
    lines = (line for one in results.values() for line in one.attrs["warnings"].splitlines())
    return combined.assign_attrs(warnings="\n".join(dict.fromkeys(lines)))


def joined(results: list[xr.Dataset], along: xr.Variable) -> xr.Dataset:
    """Results along a new dimension, with the least n and the most that any of them dropped."""
    whole = xr.concat(results, along, coords="minimal", combine_attrs="drop_conflicts")
    for key, worst in {"n": min, "dropped_runs": max, "dropped_blocks": max}.items():
        if key in results[0].attrs:
            whole.attrs[key] = worst(result.attrs[key] for result in results)
    return whole
