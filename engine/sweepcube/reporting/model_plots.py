"""Plots of one model: a simulation, and a bifurcation diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcube.errors import InputError, suggest
from sweepcube.expr.dimensions import array_name, flat_variables
from sweepcube.reporting import style
from sweepcube.reporting.look import Look

_BRANCH_STYLES: dict[str, dict[str, Any]] = {
    "stable": {"color": style.BLUE, "linestyle": "-", "linewidth": 2},
    "unstable": {"color": style.VERMILION, "linestyle": "--", "linewidth": 2},
    "no verdict": {"color": style.GREY, "linestyle": ":", "linewidth": 2},
}
_MOST_NAMED = 8  # the most lines or arrays that a simulation's legend names


def chosen(output: str | Sequence[str] | None, known: list[str]) -> list[str]:
    """The names that the user asked for; by default all."""
    names = [output] if isinstance(output, str) else list(output or known)
    for name in names:
        if name not in known:
            raise InputError(f"there is no '{name}' to plot. {suggest(name, known)}")
    return names


def simulation(
    result: xr.Dataset, axes: Axes, look: Look, *, output: str | Sequence[str] | None = None
) -> None:
    """States over time; on a logarithmic scale if their sizes differ by far."""
    whole = [str(name) for name in result if "time" in result[name].dims]
    result = flat_variables(result[whole])
    wanted = chosen(output or whole, [*whole, *map(str, result)])
    names = [str(x) for name in wanted for x in result if name in (x, array_name(str(x)))]
    paths = {name: result[name].values for name in names}
    style.legend(axes, _draw_states(axes, look, result["time"].values, paths))
    peaks = [path.max() for path in paths.values() if path.any()] or [0.0]
    if min(path.min() for path in paths.values()) >= 0 and max(peaks) > 100 * min(peaks) > 0:
        axes.set_yscale("log", nonpositive="mask")
        least = max(1e-4 * min(peaks), 1e-12 * max(peaks))
        axes.set_ylim(max(axes.get_ylim()[0], least), 2 * max(peaks))
    arrays, units = {array_name(name) for name in names}, set(map(look.naming.unit, names))
    y = look.axis(arrays.pop()) if len(arrays) == 1 else units.pop() if len(units) == 1 else ""
    style.finish(axes, result.attrs.get("title", ""), look.axis("time"), y)


def _draw_states(
    axes: Axes, look: Look, time: np.ndarray, paths: dict[str, np.ndarray]
) -> list[tuple[Line2D, str]]:
    """Draw the lines. If they are many, each array has one colour, and minor ones are grey."""
    groups: dict[str, list[str]] = {}
    for name in paths:
        groups.setdefault(array_name(name), []).append(name)
    if len(paths) <= _MOST_NAMED or (len(groups) == 1 and len(paths) <= style.MOST_SERIES):
        count = len(paths) if len(groups) == 1 else 1  # only labels have an order to show
        lines = (look.series(name, i, count) for i, name in enumerate(paths))
        return [
            (axes.plot(time, path, **line)[0], look.name(name))
            for (name, path), line in zip(paths.items(), lines, strict=True)
        ]
    change = {group: max(np.ptp(paths[name]) for name in own) for group, own in groups.items()}
    by_interest = sorted(groups, key=lambda group: (not look.is_chosen(group), -change[group]))
    named = by_interest[:_MOST_NAMED]
    keys = []
    for position, group in enumerate(group for group in groups if group in named):
        own, line = groups[group], look.series(group, position)
        line |= {"linewidth": 0.7, "alpha": 0.8, "linestyle": "-"} if len(own) > 1 else {}
        drawn = axes.plot(time, np.column_stack([paths[name] for name in own]), **line)
        keys.append((drawn[0], look.name(group) + (f" ({len(own)} lines)" if len(own) > 1 else "")))
    if rest := [paths[name] for group in groups if group not in named for name in groups[group]]:
        drawn = axes.plot(time, np.column_stack(rest), color="#C8C8C8", linewidth=0.6, zorder=1)
        keys.append((drawn[0], f"{len(rest):,} that change less"))
    return keys


def bifurcation(branches: xr.Dataset, axes: Axes, look: Look, *, output: str | None = None) -> None:
    """The equilibria of one state against the parameter."""
    parameter = branches.attrs["parameter"]
    *states, verdicts, _ = map(str, branches)
    (state,) = chosen(output or branches.attrs["infected"], states)
    x, values, stable = (branches[name].values for name in (parameter, state, verdicts))
    kinds = np.where(np.isnan(stable), "no verdict", np.where(stable == 1, "stable", "unstable"))
    present = np.isfinite(values)
    styles = {
        kind: line | ({"color": look.series(kind)["color"]} if look.is_chosen(kind) else {})
        for kind, line in _BRANCH_STYLES.items()
    }
    for kind, line in styles.items():
        for row, mine in zip(values, kinds == kind, strict=True):
            axes.plot(x, np.where(mine, row, np.nan), **line)
    # Two branches that appear together meet in a fold between two values of the grid.
    for column in np.flatnonzero(np.abs(np.diff(present.sum(axis=0))) == 2):
        column += present[:, column].sum() < present[:, column + 1].sum()
        ends = np.sort(values[1:, column][present[1:, column]])
        if len(ends) > 1:
            pair = int(np.argmin(np.diff(ends)))
            axes.plot([x[column]] * 2, ends[pair : pair + 2], color=style.GREY, linewidth=1)
    entries = [(Line2D([], [], **styles[kind]), kind) for kind in styles if kind in kinds[present]]
    critical = axes.axvline(branches.attrs["critical_value"], color=style.GREY, linewidth=0.8)
    style.legend(axes, [*entries, (critical, "R0 = 1")])
    title = f"{branches.attrs['direction'].capitalize()} bifurcation"
    style.finish(axes, title, look.axis(parameter), f"{look.axis(state)} at equilibrium")
