"""Plots of one model: a simulation, a bifurcation diagram, a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcube.errors import InputError, suggest
from sweepcube.model.dimensions import array_name, flat_series
from sweepcube.reporting import style

_BRANCH_STYLES: dict[str, dict[str, Any]] = {
    "stable": {"color": style.BLUE, "linestyle": "-", "linewidth": 2},
    "unstable": {"color": style.VERMILION, "linestyle": "--", "linewidth": 2},
    "no verdict": {"color": style.GREY, "linestyle": ":", "linewidth": 2},
}


def _chosen(output: str | Sequence[str] | None, known: list[str]) -> list[str]:
    names = [output] if isinstance(output, str) else list(output or known)
    for name in names:
        if name not in known:
            raise InputError(f"there is no '{name}' to plot. {suggest(name, known)}")
    return names


def simulation(
    result: xr.Dataset, axes: Axes, *, output: str | Sequence[str] | None = None
) -> None:
    """States over time; on a logarithmic scale if their sizes differ by far."""
    whole = [str(name) for name in result if "time" in result[name].dims]
    result = flat_series(result[whole])
    chosen = _chosen(output or whole, [*whole, *map(str, result)])
    names = [str(x) for name in chosen for x in result if name in (x, array_name(str(x)))]
    drawn = [
        axes.plot(result["time"], result[name], **style.line_style(i))[0]
        for i, name in enumerate(names)
    ]
    peaks = [float(result[name].max()) for name in names]
    if min(float(result[name].min()) for name in names) >= 0 and max(peaks) > 100 * min(peaks) > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(max(axes.get_ylim()[0], 1e-4 * min(peaks)), 2 * max(peaks))
    style.legend(axes, list(zip(drawn, names, strict=True)))
    style.finish(axes, result.attrs.get("title", ""), "time", "")


def bifurcation(branches: xr.Dataset, axes: Axes, *, output: str | None = None) -> None:
    """The equilibria of one state against the parameter."""
    parameter = branches.attrs["parameter"]
    *states, verdicts, _ = map(str, branches)
    (state,) = _chosen(output or branches.attrs["infected"], states)
    x, values, stable = (
        branches[parameter].values,
        branches[state].values,
        branches[verdicts].values,
    )
    kinds = np.where(np.isnan(stable), "no verdict", np.where(stable == 1, "stable", "unstable"))
    present = np.isfinite(values)
    for kind, look in _BRANCH_STYLES.items():
        for row, mine in zip(values, kinds == kind, strict=True):
            axes.plot(x, np.where(mine, row, np.nan), **look)
    # Two branches that appear together meet in a fold between two values of the grid.
    for column in np.flatnonzero(np.abs(np.diff(present.sum(axis=0))) == 2):
        column += present[:, column].sum() < present[:, column + 1].sum()
        ends = np.sort(values[1:, column][present[1:, column]])
        if len(ends) > 1:
            pair = int(np.argmin(np.diff(ends)))
            axes.plot([x[column]] * 2, ends[pair : pair + 2], color=style.GREY, linewidth=1)
    entries = [
        (Line2D([], [], **look), kind)
        for kind, look in _BRANCH_STYLES.items()
        if (kinds[present] == kind).any()
    ]
    critical = axes.axvline(branches.attrs["critical_value"], color=style.GREY, linewidth=0.8)
    style.legend(axes, [*entries, (critical, "R0 = 1")])
    style.finish(
        axes,
        f"{branches.attrs['direction'].capitalize()} bifurcation",
        parameter,
        f"{state} at equilibrium",
    )


def fit(result: xr.Dataset, axes: Axes, *, output: str | Sequence[str] | None = None) -> None:
    """The observations as points, and the fitted model as lines."""
    entries = []
    for position, name in enumerate(_chosen(output, result["series"].values.tolist())):
        one, look = result.sel(series=name), style.line_style(position)
        marker = "os^Dv"[position % 5]
        points = axes.plot(
            one["time"],
            one["observed"],
            marker,
            color=look["color"],
            markersize=4,
            fillstyle="none",
        )
        curve = axes.plot(one["curve_time"], one["curve"], **look)
        entries += [(points[0], f"{name}, observed"), (curve[0], f"{name}, fitted")]
    style.legend(axes, entries)
    since = f"days since {result.attrs['origin'][:10]}" if "origin" in result.attrs else "time"
    style.finish(axes, f"Fit, with RMSE {result.attrs['rmse']:.5g}", since, "")
