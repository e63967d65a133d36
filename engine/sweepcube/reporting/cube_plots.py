"""Plots of the runs of a cube. An output's scenarios and labels are drawn over each other."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcube.cube.gather import gather, select
from sweepcube.cube.grid import as_grid
from sweepcube.cube.labels import SCENARIO
from sweepcube.cube.quantity import Quantity, QuantitySlice, quantity_named
from sweepcube.cube.reader import output_names, parameter_names, read
from sweepcube.cube.scan import Scan, Slab, Workers
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError, counted, suggest
from sweepcube.execution.analysis import analysis_threads
from sweepcube.reporting import style
from sweepcube.reporting.fan import MOST_SHADED, QUANTILES, RUNS, Fan
from sweepcube.reporting.grid_effects import total_effects
from sweepcube.reporting.look import Look

_MOST_POINTS = 4000
MOST_LINES = 10
_DOTS: dict[str, Any] = {"markersize": 4, "markeredgewidth": 0, "rasterized": True}
_DARK_LEGEND: dict[str, Any] = {"facecolor": "#444444", "labelcolor": "white", "fontsize": "small"}


def _output(cube: xr.Dataset, name: str | None, *, path: bool) -> Quantity:
    suitable = output_names(cube, paths=path)
    if name is None and suitable:
        return Quantity(cube, suitable[0])
    if name is None or (quantity := quantity_named(cube, name)).is_path != path:
        wanted = "a trajectory" if path else 'a scalar output, or one time such as "at(I, 30)"'
        raise InputError(f"this plot needs {wanted}. {suggest(name, suitable)}")
    return quantity


def _parameter(cube: xr.Dataset, name: str | None, default: int) -> str:
    names = parameter_names(cube)
    if name is None and default < len(names):
        return names[default]
    if name not in names:
        remedy = "This cube has too few." if name is None else suggest(name, names)
        raise InputError(f"this plot needs a varied parameter on each axis. {remedy}")
    return str(name)


def _shown(quantity: Quantity) -> tuple[list[QuantitySlice], str]:
    """The slices that fit in a plot, and a note for its title if some do not."""
    slices = list(quantity.slices())
    return slices[: style.MOST_SERIES], style.first_of(len(slices), style.MOST_SERIES)


def fan(
    cube: xr.Dataset,
    axes: Axes,
    look: Look,
    *,
    output: str | None = None,
    quantiles: Sequence[float] = QUANTILES,
    runs: int = RUNS,
) -> None:
    """The median of a trajectory at each time, bands between its quantiles, and a few runs."""
    scan = Scan(analysis_threads())
    found = Fan(scan, _output(cube, output, path=True), quantiles, runs)
    scan.run()
    found.draw(axes, look)


def lines(cube: xr.Dataset, axes: Axes, look: Look, *, output: str | None = None) -> None:
    """A trajectory for each of a few runs."""
    quantity, count = _output(cube, output, path=True), cube.sizes["run"]
    slices = list(quantity.slices())
    if not 0 < count <= MOST_LINES or count * len(slices) > style.MOST_SERIES:
        raise InputError(
            f"lines suit 1 to {MOST_LINES} runs, and {style.MOST_SERIES} lines with all their "
            'labels. Choose some with query, or use "fan".'
        )
    values = {name: read(cube[name]) for name in parameter_names(cube)}
    keys: list[tuple[Line2D, str]] = []
    for run in range(count):
        text = ", ".join(f"{name} = {column[run]:.3g}" for name, column in values.items())
        text = text if 0 < len(values) <= 2 else f"run {cube['run'].values[run]}"
        for one in slices:
            path, entry = one.read(slice(run, run + 1))[0], look.names([*one.labels, text])
            line = look.series(entry, len(keys), count * len(slices))
            keys.append((axes.plot(quantity.time, path, **line)[0], entry))
    style.legend(axes, keys)
    style.finish(axes, look.name(quantity.name), look.axis("time"), look.axis(quantity.name))


def histogram(cube: xr.Dataset, axes: Axes, look: Look, *, output: str | None = None) -> None:
    """The distribution of a scalar output."""
    draw_histogram(_output(cube, output, path=False), axes, look, analysis_threads())


def draw_histogram(quantity: Quantity, axes: Axes, look: Look, workers: Workers) -> None:
    """The histogram of each slice of a scalar, on the same bins."""
    (slices, note), scan = _shown(quantity), Scan(workers)
    spans = [scan.add(one, _span) for one in slices]
    scan.run()
    counts = [found[0][0] for found in spans]
    count = max(counts)
    fewest = f"{min(counts):,} to " if min(counts) < count else ""
    marks = np.concatenate([found[0][1] for found in spans])
    scale = style.scale_for(marks)
    if len(marks):
        edges = style.bin_edges(marks, scale, min(max(int(np.sqrt(count)), 5), 50))
        heights = [scan.add(one, partial(_heights, edges)) for one in slices]
        scan.run()
        keys = []
        for position, (one, (found,)) in enumerate(zip(slices, heights, strict=True)):
            line = look.series(",".join(one.labels) or quantity.name, position, len(slices))
            if len(slices) <= MOST_SHADED:
                alpha = 0.85 if len(slices) == 1 else 0.2
                axes.stairs(found, edges, fill=True, color=line["color"], alpha=alpha)
            if len(slices) > 1:
                outline = axes.stairs(found, edges, linewidth=1.4, **line)
                keys.append((outline, look.names(one.labels)))
        style.legend(axes, keys)
    axes.set_xscale(scale)
    title = f"{look.name(quantity.name)} over {fewest}{counted(count, 'run')}{note}"
    style.finish(axes, title, look.axis(quantity.name), "runs")


def _span(slab: Slab) -> tuple[int, np.ndarray]:
    """How many values are finite, and the lowest, the highest and about the middle one."""
    count, marks = 0, []
    for piece in slab.pieces():
        if len(values := piece[np.isfinite(piece)]):
            count += len(values)
            middle = np.median(values[:: -(-len(values) // _MOST_POINTS)])
            marks.append([values.min(), middle, values.max()])
    if not marks:
        return 0, np.empty(0)
    lows, middles, highs = np.transpose(marks)
    return count, np.array([lows.min(), np.median(middles), highs.max()])


def _heights(edges: np.ndarray, slab: Slab) -> np.ndarray:
    return np.sum([np.histogram(p[np.isfinite(p)], edges)[0] for p in slab.pieces()], axis=0)


def scatter(
    cube: xr.Dataset, axes: Axes, look: Look, *, output: str | None = None, x: str | None = None
) -> None:
    """An output against a parameter or an expression, with its median in bins."""
    quantity, count = _output(cube, output, path=False), cube.sizes["run"]
    if x is None or x in parameter_names(cube):  # an axis of the design, shared by all scenarios
        along = Quantity(cube, _parameter(cube, x, 0), as_stored=True)
    else:
        along = quantity_named(cube, x, "column")
    if along.is_path or along.dims:
        raise InputError(
            f"x must have one value in each run, and {along.name} has more. Reduce it over time, "
            "or pick a label or a scenario, as in (beta / gamma)[baseline]."
        )
    runs = np.random.default_rng(0).choice(count, min(count, _MOST_POINTS), replace=False)
    across, (slices, note) = gather(along, runs), _shown(quantity)
    order = np.argsort(across)
    across, table = across[order], gather(quantity, runs)[order]
    axes.set(xscale=style.scale_for(across), yscale=style.scale_for(table))
    keys = []
    for position, one in enumerate(slices):
        values, line = one.among(table), look.series(",".join(one.labels), position, len(slices))
        if len(slices) == 1 and along.name in parameter_names(cube):
            line["color"] = look.parameter(along.name, parameter_names(cube))["color"]
        if parameter_names(cube) == [along.name]:
            key = axes.plot(across, values, marker="o" if count <= 50 else "", **line)[0]
        else:
            alpha = 0.3 if count > 300 else 0.8
            key = axes.plot(across, values, ".", color=line["color"], alpha=alpha, **_DOTS)[0]
            if (medians := _binned_medians(across, values)) is not None and len(slices) == 1:
                keys = [(key, "runs"), (axes.plot(*medians, color="black")[0], "median")]
            elif medians is not None:
                key = axes.plot(*medians, zorder=3, **line)[0]
        if len(slices) > 1:
            keys.append((key, look.names(one.labels)))
    style.legend(axes, keys)
    title = f"{look.name(quantity.name)} in {len(runs):,} of {counted(count, 'run')}{note}"
    style.finish(axes, title, look.axis(along.name), look.axis(quantity.name))


def _binned_medians(across: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    present = np.flatnonzero(np.isfinite(values) & np.isfinite(across))
    if len(present) < 100:
        return None
    distinct = np.flatnonzero(np.diff(across[present])) + 1
    bins = np.split(present, distinct) if len(distinct) < 20 else np.array_split(present, 12)
    return np.array([[np.median(across[b]), np.median(values[b])] for b in bins]).T


def heatmap(
    cube: xr.Dataset,
    axes: Axes,
    look: Look,
    *,
    output: str | None = None,
    x: str | None = None,
    y: str | None = None,
    at: Mapping[str, float | str] | None = None,
) -> None:
    """An output over two axes of a grid.

    By default those are the two along which it changes most. Other axes are at the values in `at`,
    or their middle; labels at those in `at`, or the first.
    """
    quantity = _output(cube, output, path=False)
    name = quantity.name
    r0 = _threshold(cube, quantity)
    part = select(cube, [quantity, *r0], np.arange(cube.sizes["run"]), Workers())
    grid, every = as_grid(part), parameter_names(cube)
    taken = [x, y, *(at if isinstance(at, Mapping) else ())]
    free = [axis for axis in total_effects(grid[name], every) if axis not in taken]
    leading = iter(sorted(free[: [x, y].count(None)], key=every.index))
    x, y = (_parameter(cube, axis or next(leading, None), len(every)) for axis in (x, y))
    grid = grid.sortby([x, y])
    rest = {d: grid[d].values[grid.sizes[d] // 2] for d in parameter_names(cube) if d not in (x, y)}
    rest |= {dim: labels[0] for dim, labels in quantity.labels.items()}
    if x == y or not isinstance(at or {}, Mapping) or not set(at or ()) <= set(rest):
        raise InputError(
            "x and y must be two different axes, and `at` a dict of values for the others."
        )
    for dim, value in {**rest, **(at or {})}.items():
        if dim in quantity.labels and value not in (labels := quantity.labels[dim].tolist()):
            raise InputError(f"{dim} has no label '{value}'. {suggest(value, map(str, labels))}")
        grid = grid.sel({dim: value}, method=None if dim in quantity.labels else "nearest")
    grid = grid.transpose(y, x, ...)

    scales = [style.scale_for(grid[dim].values) for dim in (x, y)]
    values = grid[name].values
    edges = (_edges(grid[dim].values, scale) for dim, scale in zip((x, y), scales, strict=True))
    mesh = axes.pcolormesh(
        *edges, values, cmap="viridis", norm=style.scale_for(values), rasterized=True
    )
    axes.set(xscale=scales[0], yscale=scales[1])
    axes.figure.colorbar(mesh, ax=axes).set_label(style.wrapped(look.axis(name), 44), **style.PLAIN)
    if r0 and min(values.shape) > 1 and grid[r0[0].name].min() < 1 < grid[r0[0].name].max():
        for colour, width in (("black", 3.5), ("white", 1.8)):  # visible on any colour
            axes.contour(grid[x], grid[y], grid[r0[0].name], [1], colors=colour, linewidths=width)
        key = Line2D([], [], color="white", linewidth=1.8)
        axes.legend([key], ["R0 = 1"], loc="upper left", **_DARK_LEGEND)
    fixed = (
        look.name(grid[dim].item()) if dim in quantity.labels else f"{dim} = {grid[dim].item():.3g}"
        for dim in rest
    )
    style.finish(axes, ", ".join([look.name(name), *fixed]), look.axis(x), look.axis(y))


def _threshold(cube: xr.Dataset, shown: Quantity) -> list[Quantity]:
    """The output that is R0, as a list of one. It is empty if none fits the scenario shown."""
    formulas = StoredStudy.of(cube).outputs
    names = output_names(cube, paths=False)
    found = (Quantity(cube, n) for n in names if "R0" in (n, str(formulas.get(n)).strip()))
    return [r0 for r0 in found if set(r0.dims) <= {SCENARIO} & set(shown.dims)][:1]


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    points = np.log(centres) if scale == "log" else centres
    halves = np.diff(points) / 2 if len(points) > 1 else np.array([0.05 * abs(points[0]) or 0.5])
    edges = np.concatenate(
        [points[:1] - halves[0], points[:-1] + halves[: len(points) - 1], points[-1:] + halves[-1]]
    )
    return np.exp(edges) if scale == "log" else edges
