"""Sensitivity indices on a terminal."""

from typing import TextIO

import xarray as xr

from sweepcube.cli.printing import write_aligned, write_warnings
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.errors import counted
from sweepcube.files.tables import TextTable, shown
from sweepcube.model.naming import Naming
from sweepcube.reporting.ranking import (
    labels_table,
    pairs_table,
    ranking_table,
    series_table,
    style_of,
)
from sweepcube.sensitivity.responses import labelled_dims

_BAR = 24
_MOST_TIMES = 21


def write_indices(result: xr.Dataset, aggregated: bool, stream: TextIO) -> None:
    """Write the indices of one output: a table for each scenario, with a row for each label."""
    dims = labelled_dims(result)
    if "time" not in result.dims and "n" not in result.dims:
        dims = [dim for dim in dims if dim == SCENARIO]
    for count, (labels, part) in enumerate(entries(result, dims)):
        if count:
            stream.write("\n")
        name = flat_name(result.attrs["output"], labels)
        _write_table(part.assign_attrs(output=name), aggregated, stream)
    write_warnings(result.attrs["warnings"].splitlines(), stream)


def _write_table(result: xr.Dataset, aggregated: bool, stream: TextIO) -> None:
    facts = result.attrs
    notes = [f"n = {facts['n']:,}", f"{facts['confidence']:.0%} intervals"]
    if aggregated:
        notes.append("whole trajectory")
    if "explained" in result and (result["explained"] >= 0).any():
        least = float(result["explained"].isel(n=-1, missing_dims="ignore").min())
        bound = "at least " if "time" in result.dims else ""
        notes.append(f"chaos explains {bound}{least:.2%}")
    for unit in ("block", "run"):
        if dropped := facts.get(f"dropped_{unit}s"):
            notes.append(f"{counted(dropped, unit)} dropped")
    print(f"{style_of(result).title} of {shown(facts['output'])} ({', '.join(notes)})", file=stream)

    series = [dim for dim in ("time", "n") if dim in result.dims]
    if (result["reason"] != "").all():
        print(f"None: the output is {result['reason'].values.flat[-1]}.", file=stream)
    elif series:
        result = result.isel(n=-1) if len(series) > 1 else result
        columns, rows = series_table(result, series[0], _MOST_TIMES)
        header, *body = zip(columns, *rows, strict=True)  # a terminal has room downwards
        write_aligned(TextTable(list(header), body), stream)
        print("--format csv gives every index and row.", file=stream)
    elif labelled_dims(result):
        write_aligned(labels_table(result), stream)
        print("--format csv gives every index and parameter.", file=stream)
    else:
        columns, rows = ranking_table(result)
        key = "# alone, + with others" if facts["kind"] == "sobol" else ""
        naming = Naming.of_data(facts)
        rows = [[*row, _bar(result, row[0]), naming.meaning(row[0])] for row in rows]
        write_aligned(TextTable([*columns, key, ""], rows), stream)
        if "S2" in result and result.sizes["parameter"] > 1:
            write_aligned(pairs_table(result), stream)


def _bar(result: xr.Dataset, parameter: str) -> str:
    sizes = abs(result[style_of(result).columns[0]]).fillna(0)
    full = max(float(sizes.max()), 1e-300 if result.attrs["kind"] == "morris" else 1.0)
    length = alone = round(_BAR * float(sizes.sel(parameter=parameter)) / full)
    if result.attrs["kind"] == "sobol":
        alone = min(
            max(round(_BAR * float(result["S1"].sel(parameter=parameter)) / full), 0), length
        )
    return "#" * alone + "+" * (length - alone)
