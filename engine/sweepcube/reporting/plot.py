"""`plot`: one entry to every plot."""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweepcube.cube.labels import flat_name, positions_of
from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.results import as_fit
from sweepcube.errors import InputError, suggest
from sweepcube.model.naming import Naming
from sweepcube.reporting.look import Look
from sweepcube.reporting.plot_kinds import is_indices, plot_kind
from sweepcube.sensitivity.results import labelled_dims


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
    dataset = as_result_or_cube(data)
    look = Look(Naming.of_data(dataset.attrs), labels, options.pop("colours", colors))
    if is_indices(dataset):
        dataset = _one_output(dataset, options.pop("output", None))
    chosen = plot_kind(dataset, kind, options)
    known = list(inspect.signature(chosen.draw).parameters)[3:]
    if unknown := [option for option in options if option not in known]:
        raise InputError(f"this plot has no option '{unknown[0]}'. {suggest(unknown[0], known)}")
    if ax is None:
        from matplotlib import pyplot  # imported only here, as it chooses a backend

        _, ax = pyplot.subplots(figsize=chosen.size(dataset), layout="constrained")
    chosen.draw(dataset, ax, look, **options)
    return ax


def as_result_or_cube(data: Any) -> xr.Dataset:
    """A result, which has the attribute `kind`, or else a cube. A path is opened."""
    if isinstance(data, xr.Dataset) and "kind" in data.attrs:
        return data
    return as_cube(data) if (fitted := as_fit(data)) is None else fitted


def _one_output(result: xr.Dataset, output: str | None) -> xr.Dataset:
    """The indices of one output at any labels that follow its name, which `attrs` then gives."""
    several = "output" in result.dims
    names = np.ravel(result.coords.get("output", result.attrs.get("output", ""))).tolist()
    name, given = output or names[0], []
    if name not in names and (found := re.fullmatch(r"(.+?)\s*\[([^\[\]]*)\]", str(name))):
        name, given = found[1], [label.strip() for label in found[2].split(",")]
    if several and name not in names:
        raise InputError(f"there is no output '{output}' here. {suggest(output, names)}")
    result = result.sel(output=name) if several else result
    if given:
        labels = {dim: list(map(str, result[dim].values)) for dim in labelled_dims(result)}
        result = result.isel(positions_of(name, given, labels), drop=True)
    return result.assign_attrs(output=flat_name(name if several else names[0], given))
