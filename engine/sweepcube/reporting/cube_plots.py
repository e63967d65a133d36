"""Plots of the runs of a cube."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcube.cube.gather import gather
from sweepcube.cube.grid import as_grid
from sweepcube.cube.query import query
from sweepcube.cube.reader import output_named, output_names, parameter_names, read, stored_study
from sweepcube.errors import InputError, counted, suggest
from sweepcube.reporting import style

_MOST_POINTS = 4000
MOST_LINES = 10


def _output(cube: xr.Dataset, name: str | None, *, path: bool) -> xr.DataArray:
    suitable = output_names(cube, paths=path)
    if name is None and suitable:
        return output_named(cube, suitable[0])
    if name is None or ("time" in output_named(cube, name).dims) != path:
        wanted = (
            "a trajectory" if path else "a scalar output, or one time as cube.sel(time=30) gives"
        )
        raise InputError(f"this plot needs {wanted}. {suggest(name, suitable)}")
    return output_named(cube, name)


def _parameter(cube: xr.Dataset, name: str | None, default: int) -> str:
    names = parameter_names(cube)
    if name is None and default < len(names):
        return names[default]
    if name not in names:
        remedy = "This cube has too few." if name is None else suggest(name, names)
        raise InputError(f"this plot needs a varied parameter on each axis. {remedy}")
    return str(name)


def fan(cube: xr.Dataset, axes: Axes, *, output: str | None = None) -> None:
    """The median of a trajectory, with the middle 50% and 90% of the runs."""
    name = str(_output(cube, output, path=True).name)
    summary = query(cube, columns=[name], summary=True)[name]
    time, row = (
        summary["time"].values,
        dict(zip(summary["statistic"].values, summary.values, strict=True)),
    )
    outer = axes.fill_between(
        time, row["q05"], row["q95"], color=style.BLUE, alpha=0.2, linewidth=0
    )
    inner = axes.fill_between(
        time, row["q25"], row["q75"], color=style.BLUE, alpha=0.4, linewidth=0
    )
    median = axes.plot(time, row["median"], color="black")[0]
    style.legend(axes, [(median, "median"), (inner, "25% to 75%"), (outer, "5% to 95%")])
    style.finish(axes, f"{name} over {counted(int(row['count'].min()), 'run')}", "time", name)


def lines(cube: xr.Dataset, axes: Axes, *, output: str | None = None) -> None:
    """A trajectory for each of a few runs."""
    array, count = _output(cube, output, path=True), cube.sizes["run"]
    if not 0 < count <= MOST_LINES:
        raise InputError(
            f'lines suit 1 to {MOST_LINES} runs. Choose some with query, or use "fan".'
        )
    values = {name: read(cube[name]) for name in parameter_names(cube)}
    entries = []
    for run, path in enumerate(read(array)):
        text = ", ".join(f"{name} = {column[run]:.3g}" for name, column in values.items())
        text = text if 0 < len(values) <= 2 else f"run {cube['run'].values[run]}"
        entries.append((axes.plot(cube["time"], path, **style.line_style(run))[0], text))
    style.legend(axes, entries)
    style.finish(axes, array.name, "time", array.name)


def histogram(cube: xr.Dataset, axes: Axes, *, output: str | None = None) -> None:
    """The distribution of a scalar output."""
    array = _output(cube, output, path=False)
    values = read(array)
    values = values[np.isfinite(values)]
    scale = style.scale_for(values)
    if len(values):
        low, high = values.min(), values.max()
        if high - low <= 1e-12 * abs(high):
            low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
        bins = min(max(int(np.sqrt(len(values))), 5), 50)
        edges = (np.geomspace if scale == "log" else np.linspace)(low, high, bins + 1)
        axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=style.BLUE)
    axes.set_xscale(scale)
    style.finish(axes, f"{array.name} over {counted(len(values), 'run')}", array.name, "runs")


def scatter(
    cube: xr.Dataset, axes: Axes, *, output: str | None = None, x: str | None = None
) -> None:
    """An output against one parameter, with its median in bins."""
    array, x, count = _output(cube, output, path=False), _parameter(cube, x, 0), cube.sizes["run"]
    runs = np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), replace=False)
    across, values = gather(cube[x], runs), gather(array, runs)
    order = np.argsort(across)
    across, values = across[order], values[order]
    axes.set(xscale=style.scale_for(across), yscale=style.scale_for(values))
    if len(parameter_names(cube)) == 1:
        axes.plot(across, values, color=style.BLUE, marker="o" if count <= 50 else "")
    else:
        dots = axes.plot(
            across,
            values,
            ".",
            color=style.BLUE,
            alpha=0.3 if count > 300 else 0.8,
            markersize=4,
            markeredgewidth=0,
            rasterized=True,
        )[0]
        present = np.flatnonzero(np.isfinite(values))
        if len(present) >= 100:
            distinct = np.flatnonzero(np.diff(across[present])) + 1
            bins = (
                np.split(present, distinct) if len(distinct) < 20 else np.array_split(present, 12)
            )
            medians = np.array([[np.median(across[b]), np.median(values[b])] for b in bins]).T
            style.legend(axes, [(dots, "runs"), (axes.plot(*medians, color="black")[0], "median")])
    style.finish(axes, f"{array.name} in {len(runs):,} of {counted(count, 'run')}", x, array.name)


def heatmap(
    cube: xr.Dataset,
    axes: Axes,
    *,
    output: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, float] | None = None,
) -> None:
    """An output over two axes of a grid. Other axes are at the values in `at`, or their middle."""
    name = str(_output(cube, output, path=False).name)
    x = _parameter(cube, x, int(y is not None and y == _parameter(cube, None, 0)))
    y = _parameter(cube, y, int(x == _parameter(cube, None, 0)))
    formulas = stored_study(cube)["outputs"]
    r0 = [
        key
        for key in output_names(cube, paths=False)
        if "R0" in (key, str(formulas.get(key)).strip())
    ]
    grid = as_grid(cube[[name, *r0[:1]]]).sortby([x, y])
    rest = {d: grid[d].values[grid.sizes[d] // 2] for d in parameter_names(cube) if d not in (x, y)}
    if x == y or not isinstance(at or {}, Mapping) or not set(at or ()) <= set(rest):
        raise InputError(
            "x and y must be two different axes, and `at` a dict of values for the others."
        )
    grid = grid.sel({**rest, **(at or {})}, method="nearest").transpose(y, x)

    scales = [style.scale_for(grid[dim].values) for dim in (x, y)]
    values = grid[name].values
    edges = (_edges(grid[dim].values, scale) for dim, scale in zip((x, y), scales, strict=True))
    mesh = axes.pcolormesh(
        *edges, values, cmap="viridis", norm=style.scale_for(values), rasterized=True
    )
    axes.set(xscale=scales[0], yscale=scales[1])
    axes.figure.colorbar(mesh, ax=axes).set_label(style.label(name), **style.PLAIN)
    if r0 and min(values.shape) > 1 and grid[r0[0]].min() < 1 < grid[r0[0]].max():
        for colour, width in (("black", 3.5), ("white", 1.8)):  # visible on any colour
            axes.contour(grid[x], grid[y], grid[r0[0]], [1], colors=colour, linewidths=width)
        key = Line2D([], [], color="white", linewidth=1.8)
        axes.legend(
            [key],
            ["R0 = 1"],
            facecolor="#444444",
            labelcolor="white",
            fontsize="small",
            loc="upper left",
        )
    fixed = "".join(f", {dim} = {grid[dim].item():.3g}" for dim in rest)
    style.finish(axes, name + fixed, x, y)


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    points = np.log(centres) if scale == "log" else centres
    halves = np.diff(points) / 2 if len(points) > 1 else np.array([0.05 * abs(points[0]) or 0.5])
    edges = np.concatenate(
        [points[:1] - halves[0], points[:-1] + halves[: len(points) - 1], points[-1:] + halves[-1]]
    )
    return np.exp(edges) if scale == "log" else edges
