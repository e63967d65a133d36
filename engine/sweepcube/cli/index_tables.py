"""Sensitivity indices for a person: the most influential first, with intervals and bars."""

import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from sweepcube.cli.printing import shown, write_aligned
from sweepcube.files.tables import Table

if TYPE_CHECKING:
    import xarray as xr

_BAR = 24
_MOST_TIMES = 21
_MOST_PAIRS = 10


class _Style(NamedTuple):
    title: str
    columns: tuple[str, ...]  # the first ranks the parameters
    number: str


_STYLES = {
    "sobol": _Style("Sobol indices", ("ST", "S1"), ".3f"),
    "prcc": _Style("Partial rank correlations", ("prcc", "p_value"), ".3g"),
    "morris": _Style("Morris effects", ("mu_star", "mu", "sigma"), ".3g"),
    "given_data": _Style("Given-data indices", ("delta", "S1", "pawn"), ".3f"),
}


def write_indices(result: "xr.Dataset", aggregated: bool, stream: TextIO) -> None:
    """Write the indices of one output."""
    facts = result.attrs
    style = _STYLES[facts["kind"]]
    style = style._replace(columns=tuple(name for name in style.columns if name in result))
    notes = [f"n = {facts['n']:,}", f"{facts['confidence']:.0%} intervals"]
    notes += ["whole trajectory"] * aggregated
    for unit in ("blocks", "runs"):
        if facts.get(f"dropped_{unit}"):
            notes.append(f"{facts[f'dropped_{unit}']:,} {unit} dropped")
    print(f"{style.title} of {shown(facts['output'])} ({', '.join(notes)})", file=stream)

    if (result["reason"] != "").all():
        print(f"None: the output is {result['reason'].values.flat[-1]}.", file=stream)
    elif "time" in result.dims:
        _write_series(result.isel(n=-1, missing_dims="ignore"), "time", style, stream)
    elif "n" in result.dims:
        _write_series(result, "n", style, stream)
    else:
        _write_ranking(result, style, stream)


def _estimate(result: "xr.Dataset", name: str, style: _Style) -> str:
    text = format(float(result[name]), " " + style.number)
    if f"{name}_low" not in result or math.isnan(result[name]):
        return text
    low, high = (format(float(result[f"{name}_{end}"]), style.number) for end in ("low", "high"))
    return f"{text} [{low}, {high}]"


def _ranked(result: "xr.Dataset", style: _Style) -> list[str]:
    size = abs(result[style.columns[0]]).fillna(0)
    size = size.max([dim for dim in size.dims if dim != "parameter"])
    return [str(name) for name in size.sortby(-size)["parameter"].values]


def _write_ranking(result: "xr.Dataset", style: _Style, stream: TextIO) -> None:
    sobol = result.attrs["kind"] == "sobol"
    lead = abs(result[style.columns[0]]).fillna(0)
    full = float(lead.max()) if result.attrs["kind"] == "morris" else max(float(lead.max()), 1.0)
    rows = []
    for name in _ranked(result, style):
        one = result.sel(parameter=name)
        length = round(_BAR * float(lead.sel(parameter=name)) / (full or 1))
        alone = min(max(round(_BAR * float(one["S1"]) / full), 0), length) if sobol else length
        bar = "#" * alone + "+" * (length - alone)
        rows.append([name, *(_estimate(one, column, style) for column in style.columns), bar])
    legend = "# alone, + with others" if sobol else ""
    write_aligned(Table(["parameter", *(f" {c}" for c in style.columns), legend], rows), stream)
    if "S2" in result and result.sizes["parameter"] > 1:
        pairs = itertools.combinations(result["parameter"].values.tolist(), 2)
        cells = {f"{a} x {b}": result.sel(parameter=a, other=b) for a, b in pairs}
        largest = sorted(cells, key=lambda pair: -float(cells[pair]["S2"]))[:_MOST_PAIRS]
        rows = [[pair, _estimate(cells[pair], "S2", style)] for pair in largest]
        write_aligned(Table(["largest pairs", " S2"], rows), stream)


def _write_series(result: "xr.Dataset", dim: str, style: _Style, stream: TextIO) -> None:
    """The leading index of each parameter, along time or n."""
    lead, names, size = style.columns[0], _ranked(result, style), result.sizes[dim]
    positions = dict.fromkeys([*range(0, size, -(-size // _MOST_TIMES)), size - 1])
    rows: list[list[Any]] = []
    for position in positions:
        part = result.isel({dim: position})
        cells = [_estimate(part.sel(parameter=name), lead, style) for name in names]
        rows.append([part[dim].item(), *cells])
    write_aligned(Table([dim, *(f" {lead} of {name}" for name in names)], rows), stream)
    print("--format csv gives every index and row.", file=stream)
