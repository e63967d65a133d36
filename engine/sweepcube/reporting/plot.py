"""`plot`: one entry to every plot."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sweepcube.cube.reader import CubeLike, as_cube, output_names, parameter_names, stored_study
from sweepcube.errors import InputError, listing, suggest
from sweepcube.reporting import cube_plots, index_plots, model_plots, style

Drawer = Callable[..., None]
_OF_CUBES: dict[str, Drawer] = {
    "fan": cube_plots.fan,
    "lines": cube_plots.lines,
    "histogram": cube_plots.histogram,
    "scatter": cube_plots.scatter,
    "heatmap": cube_plots.heatmap,
}
_OF_MODELS: dict[str, Drawer] = {
    "simulation": model_plots.simulation,
    "bifurcation": model_plots.bifurcation,
    "fit": model_plots.fit,
}


def plot(
    data: CubeLike | Mapping[str, Any],
    kind: str | None = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw a cube or a result, and return the matplotlib Axes.

    Without `kind`, the plot is the one that suits the data.

        data                              kind                    options
        sobol, prcc, morris, given_data   bars                    output
          of a trajectory                 time                    output, index
        sobol                             second_order            output
          with convergence=True           convergence             output, index
        morris                            morris                  output
        a cube                            fan, lines, histogram   output
                                          scatter                 output, x
                                          heatmap                 output, x, y, at
        simulate, fit                     simulation, fit         output
        analyze with bifurcation=         bifurcation             output
    """
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        if "bifurcation" not in data and "branches" not in data:
            raise InputError("of an analysis only the bifurcation is drawn. Add bifurcation=.")
        data = data.get("bifurcation", data)["branches"]
    dataset = data if isinstance(data, xr.Dataset) and "kind" in data.attrs else as_cube(data)
    if "parameter" in dataset.dims and dataset.attrs.get("kind") != "fit":
        dataset = _one_output(dataset, options.pop("output", None))
    drawers = _drawers(dataset, options)
    if kind is not None and kind not in drawers:
        raise InputError(f"'{kind}' is no plot of these data. {suggest(kind, drawers)}")
    draw = drawers[kind or next(iter(drawers))]
    known = list(inspect.signature(draw).parameters)[2:]
    for option in set(options) - set(known):
        raise InputError(f"this plot has no option '{option}'. {suggest(option, known)}")
    if ax is None:
        from matplotlib import pyplot  # only here, as it chooses a backend

        _, ax = pyplot.subplots(
            figsize=size_for(dataset, draw is index_plots.bars), layout="constrained"
        )
    draw(dataset, ax, **options)
    return ax


def size_for(data: xr.Dataset, bars: bool) -> tuple[float, float]:
    """Inches, with room for every bar."""
    rows = min(data.sizes.get("parameter", 0), 30) * bars
    return style.SIZE[0], max(style.SIZE[1], 1 + 0.28 * rows)


def _one_output(result: xr.Dataset, output: str | None) -> xr.Dataset:
    if "output" not in result.dims:
        return result
    names = result["output"].values.tolist()
    if output is not None and output not in names:
        raise InputError(f"there is no output '{output}' here. {suggest(output, names)}")
    return result.sel(output=output or names[0])


def _drawers(data: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Drawer]:
    """The plots that apply, the default first."""
    kind = data.attrs.get("kind")
    if kind is None:
        return {name: _OF_CUBES[name] for name in (_default_for_cube(data, options), *_OF_CUBES)}
    if kind in _OF_MODELS:
        return {kind: _OF_MODELS[kind]}
    extra = [str(dim) for dim in data.dims if dim in ("time", "n")]
    if "parameter" not in data.dims or len(extra) > 1:
        raise InputError(
            f"there is no plot of a {kind} on {listing(map(str, data.dims))}. Give the cube, or "
            f"select one time."
        )
    if extra:
        return {"time" if extra == ["time"] else "convergence": index_plots.series}
    plane: dict[str, Drawer] = {"morris": index_plots.morris_plane} if kind == "morris" else {}
    pairs = {"second_order": index_plots.second_order} if kind == "sobol" else {}
    return {**plane, "bars": index_plots.bars, **pairs}


def _default_for_cube(cube: xr.Dataset, options: Mapping[str, Any]) -> str:
    paths = output_names(cube, paths=True)
    if options.get("output", next(iter(paths), None)) in paths and "x" not in options:
        return "lines" if cube.sizes["run"] <= cube_plots.MOST_LINES else "fan"
    on_grid, axes = stored_study(cube)["design"]["kind"] == "grid", len(parameter_names(cube))
    if on_grid and axes > 1 and ("x" not in options or "y" in options):
        return "heatmap"
    return "scatter" if "x" in options or (on_grid and axes) else "histogram"
