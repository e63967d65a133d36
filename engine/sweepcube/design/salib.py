"""SALib's problems and parameter files as [vary] tables, and back."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sweepcube import limits
from sweepcube.design.factors import Factor
from sweepcube.errors import InputError, at_key, listing, reading, suggest
from sweepcube.files.cells import is_number
from sweepcube.files.sections import as_number
from sweepcube.files.text import decode, read_bytes
from sweepcube.files.workbook import Row, is_workbook, read_worksheet

# SALib's name, with ours and the meaning of its `bounds`. For triang, mode is a share.
_CONVENTIONS = {
    "unif": ("uniform", ("low", "high")),
    "logunif": ("loguniform", ("low", "high")),
    "norm": ("normal", ("mean", "sd")),
    "truncnorm": ("truncnormal", ("low", "high", "mean", "sd")),
    "lognorm": ("lognormal", ("mu", "sigma")),
    "triang": ("triangular", ("low", "high", "mode")),
    "weibull": ("weibull", ("shape", "scale", "low")),
}
_COLUMNS = ("names", "bounds", "dists", "groups")  # each has one item for each parameter
_UNUSED_KEYS = ("num_vars", "outputs", "sample_scaled")


def is_problem(table: Any) -> bool:
    """Whether a [vary] table is a SALib problem."""
    return isinstance(table, Mapping) and "names" in table and "bounds" in table


def vary_from_problem(problem: Mapping[str, Any]) -> dict[str, Any]:
    """The [vary] table that samples as SALib would."""
    columns = {key: problem.get(key) for key in _COLUMNS}
    if unknown := [key for key in problem if key not in (*columns, *_UNUSED_KEYS)]:
        with at_key("vary", unknown[0], problem[unknown[0]]):
            raise InputError(f"a SALib problem has no such key. {suggest(unknown[0], columns)}")
    lengths = {
        len(c) if hasattr(c, "__len__") and not isinstance(c, str) else -1
        for c in columns.values()
        if c is not None
    }
    count = max(lengths, default=-1)
    agree = count >= 0 and lengths == {problem.get("num_vars", count)}
    if not agree or len(set(map(str, problem["names"]))) < count:
        raise InputError(
            "a SALib problem needs num_vars distinct names, and as many bounds, dists and groups.",
            place="[vary]",
        )
    names, ranges = problem["names"], problem["bounds"]
    dists, groups = (["unif"] * count if columns[k] is None else problem[k] for k in _COLUMNS[2:])
    vary = {}
    for name, bounds, dist, group in zip(names, ranges, dists, groups, strict=True):
        with at_key("vary", name, bounds):
            vary[str(name)] = _entry(dist, bounds)
        if len(set(groups)) > 1:  # SALib takes a single group for none
            vary[str(name)]["group"] = str(group)
    return vary


def _entry(dist: Any, bounds: Any) -> dict[str, Any]:
    if dist not in _CONVENTIONS:
        raise InputError(f"SALib has no distribution '{dist}'. {suggest(dist, _CONVENTIONS)}")
    family, keys = _CONVENTIONS[dist]
    values = list(bounds) if hasattr(bounds, "__len__") else [bounds]
    if len(values) == 2:  # SALib's short forms start at 0
        values = {"triang": [0, *values], "weibull": [*values, 0]}.get(dist, values)
    if len(values) != len(keys):
        raise InputError(f"the bounds of {dist} are {listing(keys)}.")
    entry = {key: as_number(value, finite=False) for key, value in zip(keys, values, strict=True)}
    if dist == "triang":
        entry["mode"] = entry["low"] + entry["mode"] * (entry["high"] - entry["low"])
    return {"dist": family, **entry}


def problem_from_factors(factors: Sequence[Factor], correlation: Any = None) -> dict[str, Any]:
    """The SALib problem for some varied parameters, which must be independent."""
    if correlation:
        with at_key("design", "correlation", correlation):
            raise InputError("a SALib problem has no correlations. Remove them, or use `sample`.")
    problem = {"num_vars": len(factors), **_by_column([_row_for(factor) for factor in factors])}
    if problem["groups"] == problem["names"]:
        del problem["groups"]
    return problem


def _row_for(factor: Factor) -> tuple[str, list[float], str, str]:
    theirs = {ours: (dist, keys) for dist, (ours, keys) in _CONVENTIONS.items()}
    entry = factor.to_table()
    if entry.get("dist") not in theirs:
        with at_key("vary", factor.name, entry):
            raise InputError(
                f"SALib has no form for this. It has: {listing(theirs)}. `sample` gives the rows "
                "of any study."
            )
    dist, keys = theirs[entry["dist"]]
    values = {"low": -math.inf, "high": math.inf, **entry}  # an entry leaves open ends out
    if dist == "triang":
        values["mode"] = (values["mode"] - values["low"]) / (values["high"] - values["low"])
    return factor.name, [values[key] for key in keys], dist, entry.get("group", factor.name)


def _by_column(rows: Sequence[tuple[Any, ...]]) -> dict[str, Any]:
    return {key: [row[place] for row in rows] for place, key in enumerate(_COLUMNS)}


def read_parameter_file(path: Path) -> dict[str, Any]:
    """The problem in a file whose lines are: name, two bounds, [group, [distribution]]."""
    rows = []
    with reading(path):
        for number, cells in _rows(read_bytes(path, limits.TOML_BYTES)):
            name, low, high, group, dist, *rest = cells + [""] * (6 - len(cells))
            try:
                bounds = [float(cell.replace(",", ".").replace("−", "-")) for cell in (low, high)]
            except ValueError:
                bounds = []
            if not bounds or any(rest) or (re.fullmatch(r"[\d.]+", group) and dist.isdigit()):
                raise InputError(
                    f"line {number} is not `name low high [group [dist]]`. Correct it, or start it "
                    "with #."
                )
            key = "_".join(name.split())  # a model's names have no spaces
            rows.append((key, bounds, dist or "unif", name if group in ("", "NA") else group))
        if not rows:
            raise InputError("the file names no parameter. Add lines of `name low high`.")
    return _by_column(rows)


def _rows(data: bytes) -> list[Row]:
    """The rows of a text file or a workbook that are neither empty nor comments."""
    if is_workbook(data):
        rows = read_worksheet(data, None, bool).rows
        margin = min((next(i for i, cell in enumerate(row) if cell) for _, row in rows), default=0)
        rows = [(number, row[margin:]) for number, row in rows]
    else:
        lines = enumerate(decode(data)[0].split("\n"), 1)
        rows = [(number, _cells(line.strip())) for number, line in lines if line.strip(" \t,;")]
    return [(number, row) for number, row in rows if any(row) and not row[0].startswith("#")]


def _cells(line: str) -> list[str]:
    by_tabs = [cell.strip() for cell in line.split("\t")]
    # Commas separate only where nothing else can, as they may be decimal marks.
    if line.startswith("#"):
        cells = [line]
    elif ";" in line:
        cells = line.split(";")
    elif len(by_tabs) > 2 and all(map(is_number, by_tabs[1:3])):
        cells = by_tabs
    elif len(line.split()) > 2 and not re.search(r",\s|\s,|^\S*,|,\S*,", line):
        cells = next(csv.reader([" ".join(line.split())], delimiter=" "))
    else:
        cells = line.split(",")
    return [cell.strip(' \t"') for cell in cells]


def parameter_file_text(problem: Mapping[str, Any]) -> str:
    """The inverse of `read_parameter_file`."""
    lines = []
    columns = {"groups": problem["names"], **problem}
    for name, bounds, dist, group in zip(*(columns[key] for key in _COLUMNS), strict=True):
        start = {"triang": 0, "weibull": 2}.get(dist)  # which SALib's short forms leave out if 0
        short = [value for place, value in enumerate(bounds) if place != start or value != 0]
        if len(short) != 2 or not re.fullmatch(r"\w[\w.-]*", group):
            raise InputError(
                f"a parameter file has no room for the bounds or group of {name}. Use the dict."
            )
        lines.append(f"{name} {short[0]!r} {short[1]!r} {group} {dist}\n")
    return "".join(lines)
