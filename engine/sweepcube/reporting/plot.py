"""`plot`: one entry to every plot."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from sweepcube.cube.labels import flat_name, positions_of
from sweepcube.cube.quantity import quantity_named
from sweepcube.cube.reader import CubeLike, as_cube, output_names, parameter_names, stored_study
from sweepcube.cube.results import as_fit
from sweepcube.errors import InputError, listing, suggest
from sweepcube.model.naming import Naming
from sweepcube.reporting import cube_plots, fit_plots, index_plots, model_plots, style
from sweepcube.reporting.look import Look
from sweepcube.sensitivity.responses import labelled_dims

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
    "fit": fit_plots.fit,
}
PAIRS_SIZE = (8.0, 7.6)


def plot(
    data: CubeLike | Mapping[str, Any],
    kind: str | None = None,
    *,
    ax: Axes | None = None,
    labels: Mapping[str, Any] | None = None,
    colors: Any = None,
    **options: Any,
) -> Axes:
    """Draw a cube or a result.

    Without `kind`, the plot is the one that suits the data.

        data                              kind                    options
        sobol, prcc, morris, given_data   bars                    output
          of a trajectory                 time                    output, index
          with scenarios or labels        matrix                  output, index
        sobol                             second_order            output
          with convergence=True           convergence             output, index
        morris                            morris                  output
        a cube                            fan                     output, quantiles, runs
                                          lines, histogram        output
                                          scatter                 output, x
                                          heatmap                 output, x, y, at
        simulate, fit                     simulation, fit         output
        fit with draws                    pairs                   parameters
        analyze with bifurcation=         bifurcation             output

    Args:
        data: what one of the functions above returned, or the path of a cube or a fit.
        kind: one of those above.
        ax: the Axes to draw on; by default those of a new figure.
        labels: names and units, as in a [labels] table. They replace the stored ones.
        colors: colours by the name of a parameter, output, scenario or label; or a list.
        **options: `output` is a name, with any labels as in "I[old]"; for a cube, any expression.
            Scenarios and labels that it does not pick are compared in the plot.

    Returns:
        The matplotlib Axes.

    Examples:
        >>> import sweepcube as sc
        >>> vary = {"beta": {"low": 0.1, "high": 0.5, "num": 20}}
        >>> cube = sc.run(sc.Study(model="sir", vary=vary, outputs={"R0": "R0"}))
        >>> sc.plot(cube, output="1 - 1 / R0").get_xlabel()
        'Transmission rate (1/day)'
    """
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        if "bifurcation" not in data and "branches" not in data:
            raise InputError("of an analysis only the bifurcation is drawn. Add bifurcation=.")
        data = data.get("bifurcation", data)["branches"]
    if (dataset := as_fit(data)) is None:
        dataset = data if isinstance(data, xr.Dataset) and "kind" in data.attrs else as_cube(data)
    look = Look(Naming.of_data(dataset.attrs), labels, options.pop("colours", colors))
    if "parameter" in dataset.dims and "reason" in dataset:
        dataset = _one_output(dataset, options.pop("output", None))
    drawers = _drawers(dataset, options)
    if kind is not None and kind not in drawers:
        raise InputError(f"'{kind}' is no plot of these data. {suggest(kind, drawers)}")
    draw = drawers[kind or next(iter(drawers))]
    known = list(inspect.signature(draw).parameters)[3:]
    for option in set(options) - set(known):
        raise InputError(f"this plot has no option '{option}'. {suggest(option, known)}")
    if ax is None:
        from matplotlib import pyplot  # only here, as it chooses a backend

        size = (
            PAIRS_SIZE if draw is fit_plots.pairs else size_for(dataset, draw is index_plots.bars)
        )
        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    draw(dataset, ax, look, **options)
    return ax


def size_for(data: xr.Dataset, bars: bool) -> tuple[float, float]:
    """Inches, with room for every bar."""
    if not bars:
        return style.SIZE
    compared = _label_count(data) if _label_count(data) <= index_plots.MOST_COMPARED else 1
    rows = min(data.sizes["parameter"], 30) * max(compared / 2, 1)
    return style.SIZE[0], max(style.SIZE[1], 1 + 0.34 * rows)


def default_kind(result: xr.Dataset) -> str:
    """The plot that suits a result."""
    return next(iter(_drawers(result, {})))


def _label_count(result: xr.Dataset) -> int:
    return math.prod(result.sizes[dim] for dim in labelled_dims(result))


def _one_output(result: xr.Dataset, output: str | None) -> xr.Dataset:
    """The indices of one output, at any labels that follow its name."""
    several = "output" in result.dims
    names = result["output"].values.tolist() if several else [result.attrs.get("output", "")]
    name, given = output or names[0], []
    if name not in names and (found := re.fullmatch(r"(.+?)\s*\[([^\[\]]*)\]", str(name))):
        name, given = found[1], [label.strip() for label in found[2].split(",")]
    if several and name not in names:
        raise InputError(f"there is no output '{output}' here. {suggest(output, names)}")
    result = result.sel(output=name) if several else result
    if not given:
        return result
    labels = {dim: list(map(str, result[dim].values)) for dim in labelled_dims(result)}
    picked = result.isel(positions_of(name, given, labels), drop=True)
    title = flat_name(name if several else names[0], given)
    return picked.drop_vars("output", errors="ignore").assign_attrs(output=title)


def _drawers(data: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Drawer]:
    """The plots that apply, the default first."""
    kind = data.attrs.get("kind")
    if kind is None:
        return {name: _OF_CUBES[name] for name in (default_for_cube(data, options), *_OF_CUBES)}
    if kind in _OF_MODELS:
        return {
            kind: _OF_MODELS[kind],
            **({"pairs": fit_plots.pairs} if "posterior" in data else {}),
        }
    extra = [str(dim) for dim in data.dims if dim in ("time", "n")]
    if "parameter" not in data.dims or "reason" not in data or len(extra) > 1:
        raise InputError(
            f"there is no plot of a {kind} on {listing(map(str, data.dims))}. Give the cube, or "
            f"select one time."
        )
    if extra:
        return {"time" if extra == ["time"] else "convergence": index_plots.series}
    plane: dict[str, Drawer] = {"morris": index_plots.morris_plane} if kind == "morris" else {}
    pairs = {"second_order": index_plots.second_order} if kind == "sobol" else {}
    if not labelled_dims(data):
        return {**plane, "bars": index_plots.bars, **pairs}
    both: dict[str, Drawer] = {"bars": index_plots.bars, "matrix": index_plots.matrix}
    first = "bars" if _label_count(data) <= index_plots.MOST_COMPARED else "matrix"
    return {first: both[first], **both, **plane, **pairs}


def default_for_cube(cube: xr.Dataset, options: Mapping[str, Any]) -> str:
    """The kind of plot that suits a cube and these options."""
    name = options.get("output") or next(iter(output_names(cube, paths=True)), None)
    if name is not None and (output := quantity_named(cube, name)).is_path and "x" not in options:
        return "lines" if output.runs * math.prod(output.shape) <= cube_plots.MOST_LINES else "fan"
    on_grid, axes = stored_study(cube)["design"]["kind"] == "grid", len(parameter_names(cube))
    if on_grid and axes > 1 and ("x" not in options or "y" in options):
        return "heatmap"
    return "scatter" if "x" in options or (on_grid and axes) else "histogram"
