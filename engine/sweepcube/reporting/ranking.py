"""Indices as tables for a person: the most influential parameter first, with intervals."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.labels import entries
from sweepcube.files.tables import TextTable
from sweepcube.reporting.index_kinds import indices_in, kind_of
from sweepcube.sensitivity.estimators.prcc import LEAST_P_VALUE
from sweepcube.sensitivity.results import labelled_dims

_MOST_PAIRS = 10
_MOST_COLUMNS = 6


def ranked(result: xr.Dataset, index: str | None = None) -> list[str]:
    """The parameters, by the largest size that an index reaches."""
    size = abs(result[index or indices_in(result)[0]]).fillna(0)
    size = size.isel(n=-1, missing_dims="ignore")
    size = size.max([dim for dim in size.dims if dim != "parameter"])
    return list(size["parameter"].values[np.argsort(-size.values, kind="stable")].tolist())


def ranking_table(result: xr.Dataset) -> TextTable:
    """A row for each parameter."""
    columns = [*indices_in(result), *kind_of(result).others]
    rows = [
        [p, *(_estimate(result.sel(parameter=p), name) for name in columns)] for p in ranked(result)
    ]
    return TextTable(["parameter", *columns], rows)


def pairs_table(result: xr.Dataset) -> TextTable:
    """The largest second-order indices."""
    pairs = itertools.combinations(result["parameter"].values.tolist(), 2)
    cells = {f"{a} x {b}": result.sel(parameter=a, other=b) for a, b in pairs}
    largest = sorted(cells, key=lambda pair: -float(cells[pair]["S2"]))[:_MOST_PAIRS]
    return TextTable(
        ["largest pairs", "S2"], [[pair, _estimate(cells[pair], "S2")] for pair in largest]
    )


def labels_table(result: xr.Dataset, name_of: Callable[[str], str] = str) -> TextTable:
    """A row for each label, with the leading index of the parameters that matter most."""
    lead, dims, names = indices_in(result)[0], labelled_dims(result), ranked(result)
    shown = names[:_MOST_COLUMNS]
    rows = [
        [*labels, *(_estimate(part.sel(parameter=p), lead) for p in shown)]
        for labels, part in entries(result, dims)
    ]
    columns = [*dims, *(f"{lead} of {name_of(name)}" for name in shown)]
    if len(names) > len(shown):
        columns, rows = [*columns, f"{len(names) - len(shown)} more"], [[*r, "..."] for r in rows]
    return TextTable(columns, rows)


def curves_table(result: xr.Dataset, dim: str, most: int) -> TextTable:
    """The leading index of each parameter at up to `most` values of time or n."""
    lead, size = indices_in(result)[0], result.sizes[dim]
    stride = max(-(-(size - 1) // (most - 1)), 1)
    parts = [result.isel({dim: i}) for i in dict.fromkeys([*range(0, size, stride), size - 1])]
    rows: list[list[Any]] = [
        [p, *(_estimate(part.sel(parameter=p), lead) for part in parts)] for p in ranked(result)
    ]
    return TextTable([f"{lead} at {dim} =", *(f"{part[dim].item():g}" for part in parts)], rows)


def estimates_table(result: xr.Dataset) -> TextTable:
    """A row for each parameter of a fit."""
    names = ["estimate", "standard_error"]
    names += ["low", "high", "r_hat", "ess"] if "posterior" in result else []
    values = [result[name].values.tolist() for name in ("parameter", *names)]
    if "posterior" in result:
        values[-2:] = [round(x, 3) for x in values[-2]], [round(x) for x in values[-1]]
    return TextTable(["parameter", *names], list(zip(*values, strict=True)))


def _estimate(one: xr.Dataset, name: str) -> str:
    """One value with its interval, if it has one."""
    form = "z.2g" if name == "p_value" else "z.3f" if kind_of(one).bounded else "z.3g"
    if math.isnan(one[name]):
        return "-"
    if name == "p_value" and one[name] <= LEAST_P_VALUE:
        return f"< {LEAST_P_VALUE:g}"
    keys = (name, f"{name}_low", f"{name}_high")
    value, *ends = (format(float(one[key]), form) for key in keys if key in one)
    return f"{value} [{', '.join(ends)}]" if ends else value
