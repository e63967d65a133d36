"""The table of plots. `plot` and the report find every plot here, so a new one is one row."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from sweepcube.cube.quantity import quantity_named
from sweepcube.cube.reader import output_names, parameter_names
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError, listing, suggest
from sweepcube.reporting import cube_plots, fit_plots, index_plots, model_plots, style
from sweepcube.sensitivity.results import labelled_dims, running_dims

Options = Mapping[str, Any]


class PlotKind(NamedTuple):
    """One kind of plot. The default is the first in the table that applies and suits."""

    name: str
    applies: Callable[[xr.Dataset], bool]  # whether it can draw these data
    draw: Callable[..., None]  # takes the data, the Axes, a Look, and its options by keyword
    size: Callable[[xr.Dataset], tuple[float, float]] = lambda _: style.SIZE  # in inches
    suits: Callable[[xr.Dataset, Options], bool] = lambda *_: True
    reading: str = ""  # how to read it, for the caption in a report


def plot_kind(data: xr.Dataset, name: str | None, options: Options) -> PlotKind:
    """The plot of this name, or else the default for the data and the options."""
    kinds = {kind.name: kind for kind in PLOT_KINDS if kind.applies(data)}
    if not kinds:
        raise InputError(
            f"there is no plot of a {data.attrs['kind']} on {listing(map(str, data.dims))}. Give "
            "the cube, or select one time."
        )
    if name is None:
        return next(kind for kind in kinds.values() if kind.suits(data, options))
    if name not in kinds:
        raise InputError(f"'{name}' is no plot of these data. {suggest(name, kinds)}")
    return kinds[name]


def is_indices(data: xr.Dataset) -> bool:
    """Whether a sensitivity analysis returned these data."""
    return "parameter" in data.dims and "reason" in data


def _of(kind: str | None) -> Callable[[xr.Dataset], bool]:
    """A test for the attribute `kind`, which every result has and no cube has."""
    return lambda data: data.attrs.get("kind") == kind


def _indices_along(*dims: str) -> Callable[[xr.Dataset], bool]:
    return lambda data: is_indices(data) and running_dims(data) == list(dims)


_cube, _ranking = _of(None), _indices_along()


def _paths(cube: xr.Dataset, options: Options) -> int | None:
    """How many trajectories the options ask for, or None if they ask for a scalar."""
    name = options.get("output") or next(iter(output_names(cube, paths=True)), None)
    if name is None or "x" in options or not (output := quantity_named(cube, name)).is_path:
        return None
    return output.runs * math.prod(output.shape)


def _grid_axes(cube: xr.Dataset) -> int:
    return len(parameter_names(cube)) if StoredStudy.of(cube).kind.is_grid else 0


PLOT_KINDS = [
    PlotKind(
        "lines",
        _cube,
        cube_plots.lines,
        suits=lambda cube, options: _paths(cube, options) in range(cube_plots.MOST_LINES + 1),
        reading="Each line is one run.",
    ),
    PlotKind(
        "fan",
        _cube,
        cube_plots.fan,
        suits=lambda cube, options: _paths(cube, options) is not None,
        reading="The quantiles are pointwise: each time is summed up by itself, so no run follows "
        "the median or a band's edge, and their peaks are not those of the runs. Thin lines, where "
        "there are any, are runs chosen at random.",
    ),
    PlotKind(
        "heatmap",
        _cube,
        cube_plots.heatmap,
        suits=lambda cube, options: _grid_axes(cube) > 1 and ("x" not in options or "y" in options),
        reading="The map is over the two axes along which the output changes most. The title gives "
        "the values of any others.",
    ),
    PlotKind(
        "scatter",
        _cube,
        cube_plots.scatter,
        suits=lambda cube, options: "x" in options or _grid_axes(cube) > 0,
        reading="Each point is one run of the grid.",
    ),
    PlotKind(
        "histogram", _cube, cube_plots.histogram, reading="The number of runs with each value."
    ),
    PlotKind("time", _indices_along("time"), index_plots.curves),
    PlotKind("convergence", _indices_along("n"), index_plots.curves),
    PlotKind(
        "morris",
        lambda data: _ranking(data) and "mu_star" in data,
        index_plots.morris_plane,
        suits=lambda result, _: not labelled_dims(result),
    ),
    PlotKind(
        "bars",
        _ranking,
        index_plots.bars,
        index_plots.size_for_rows,
        suits=lambda result, _: index_plots.label_count(result) <= index_plots.MOST_COMPARED,
    ),
    PlotKind(
        "matrix",
        lambda data: _ranking(data) and bool(labelled_dims(data)),
        index_plots.matrix,
        index_plots.size_for_rows,
    ),
    PlotKind(
        "second_order", lambda data: _ranking(data) and "ST" in data, index_plots.second_order
    ),
    PlotKind("simulation", _of("simulation"), model_plots.simulation),
    PlotKind("bifurcation", _of("bifurcation"), model_plots.bifurcation),
    PlotKind("fit", _of("fit"), fit_plots.fit, reading="The line is the model at the best point."),
    PlotKind(
        "pairs",
        lambda data: _of("fit")(data) and "posterior" in data,
        fit_plots.pairs,
        lambda _: (8.0, 7.6),
        reading="On the diagonal are each parameter's draws, with its 95% interval dotted. Below "
        "it, darker is more probable; a slanted cloud means that the data decide two parameters "
        "only together.",
    ),
]
