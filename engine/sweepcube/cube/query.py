"""`query`: the runs of a cube that answer a question."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweepcube.cube.conditions import evaluate_on_runs
from sweepcube.cube.gather import gather, select
from sweepcube.cube.reader import CubeLike, as_cube, blocks
from sweepcube.cube.warnings import warnings_about
from sweepcube.errors import InputError, at_key, reading, suggest
from sweepcube.files.sections import as_count, as_names, as_number

_QUANTILES = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}
_STATISTICS = ["count", "share", "mean", "sd", *_QUANTILES]


def query(
    cube: CubeLike,
    where: str | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    sort: str | None = None,
    descending: bool = False,
    limit: int | None = None,
    summary: bool = False,
) -> xr.Dataset:
    """Some runs of a cube, as a cube in which `run` keeps their numbers.

    Args:
        cube: a cube or its path.
        where: a condition on parameters, outputs, `status` and `run`, such as "R0 > 1".
        columns: the variables to keep. The varied parameters stay as coordinates.
        times: the saved times to keep.
        sort: a name or an expression. Missing values come last.
        descending: sort from the highest value down.
        limit: the most runs to return.
        summary: replace `run` by `statistic`: the count of runs with a value, their share of
            all runs, mean, sd, min, q05, q25, median, q75, q95 and max.
    """
    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        runs = np.arange(cube.sizes["run"])
        if where is not None:
            with at_key("", "where", where):
                runs = np.flatnonzero(np.abs(evaluate_on_runs(cube, where)) > 0)
        if sort is not None:
            with at_key("", "sort", sort):
                keys = evaluate_on_runs(cube, sort)[runs]
            runs = runs[np.argsort(-keys if descending else keys, kind="stable")]
        if limit is not None:
            with at_key("", "limit", limit):
                runs = runs[: as_count(limit, least=0)]
        names, positions = _columns(cube, columns), _time_positions(cube, times)
        if summary:
            return _summarise(
                cube,
                [n for n in names if columns is not None or n not in ("status", "method")],
                runs,
                positions,
            )
        return select(cube[names], runs, positions)


def _columns(cube: xr.Dataset, columns: str | Sequence[str] | None) -> list[str]:
    known = [
        str(name) for name in (*cube.coords, *cube) if "run" in cube[name].dims and name != "run"
    ]
    names = [
        n for n in (known if columns is None else as_names(columns)) if n not in ("run", "time")
    ]
    for name in names:
        if name not in known:
            raise InputError(f"the cube has no column '{name}'. {suggest(name, known)}")
    return list(dict.fromkeys(names)) or ["status"]


def _time_positions(cube: xr.Dataset, times: float | Sequence[float] | None) -> np.ndarray | None:
    if times is None:
        return np.arange(cube.sizes["time"]) if "time" in cube.dims else None
    with at_key("", "times", times):
        if "time" not in cube.dims or not np.size(times):
            raise InputError("give one or more saved times of a cube that has trajectories.")
        saved, positions = cube["time"].values, []
        for time in map(as_number, np.ravel(times)):
            positions.append(int(np.abs(saved - time).argmin()))
            if abs(saved[positions[-1]] - time) > 1e-9 * abs(time):
                raise InputError(
                    f"{time:g} is not a saved time. The nearest is {saved[positions[-1]]:g}."
                )
    return np.array(positions)


def _summarise(
    cube: xr.Dataset, names: list[str], runs: np.ndarray, times: np.ndarray | None
) -> xr.Dataset:
    result = xr.Dataset(coords={"statistic": _STATISTICS})
    total = cube.sizes["run"]
    for name in names:
        array = cube[name].transpose("run", ...)
        if times is None or "time" not in array.dims:
            result[name] = "statistic", _statistics(gather(array, runs), total)
            continue
        slabs = (gather(array, runs, times[part]).T for part in blocks(len(times), len(runs)))
        result.coords["time"] = cube["time"].values[times]
        result[name] = (
            ("statistic", "time"),
            np.array([_statistics(y, total) for slab in slabs for y in slab]).T,
        )
    return result.assign_attrs(
        kind="summary",
        runs=len(runs),
        share=len(runs) / max(total, 1),
        warnings="\n".join(warnings_about(cube, names)),
    )


def _statistics(values: np.ndarray, total: int) -> list[float]:
    values = values[~np.isnan(values)].astype(float, copy=False)
    if not len(values):
        return [0, 0, *[np.nan] * (len(_STATISTICS) - 2)]
    deviation = values.std(ddof=1) if len(values) > 1 else np.nan
    moments = [len(values), len(values) / total, values.mean(), deviation]
    values.sort()  # much faster than the partitions of np.quantile
    places = (len(values) - 1) * np.array(list(_QUANTILES.values()))
    below, above = values[places.astype(int)], values[np.ceil(places).astype(int)]
    return [*moments, *(below + places % 1 * (above - below))]
