"""Plots of sensitivity indices."""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweepcube.cube.labels import entries, flat_name
from sweepcube.errors import InputError, suggest
from sweepcube.reporting import style
from sweepcube.reporting.index_kinds import indices_in, kind_of
from sweepcube.reporting.look import Look
from sweepcube.reporting.ranking import ranked
from sweepcube.sensitivity.results import labelled_dims, running_dims

_MOST_BARS, _MOST_LINES = 30, 8
_SHADES, _HATCHES = (1.0, 0.45, 0.2), ("", "////", "....", "xxxx", "----", "||||")
_POINTER = {"arrowstyle": "-", "color": "#BBBBBB", "relpos": (0, 0), "shrinkA": 0}
MOST_COMPARED = len(_HATCHES)  # the most labels whose bars stand side by side


def label_count(result: xr.Dataset) -> int:
    """The number of combinations of a result's scenarios and labels."""
    return math.prod(result.sizes[dim] for dim in labelled_dims(result))


def size_for_rows(result: xr.Dataset) -> tuple[float, float]:
    """A size in inches that has room for each parameter's row of bars."""
    compared = count if (count := label_count(result)) <= MOST_COMPARED else 1
    rows = min(result.sizes["parameter"], _MOST_BARS) * max(compared / 2, 1)
    return style.SIZE[0], max(style.SIZE[1], 1 + 0.34 * rows)


def _largest(result: xr.Dataset, look: Look, index: str, most: int) -> tuple[xr.Dataset, str]:
    """The parameters that matter most, in that order, and a title that says if some are missing."""
    names = ranked(result, index)
    title = look.name(result.attrs["output"])
    if len(names) > most:
        title += f" (the largest {most} of {len(names)})"
    return result.sel(parameter=names[:most]), title


def _lines(result: xr.Dataset, look: Look) -> dict[str, dict[str, Any]]:
    """Each parameter's colour and dashes, which follow from its place before any ranking."""
    everyone = result["parameter"].values.tolist()
    return {name: look.parameter(name, everyone) for name in everyone}


def _first_labels(result: xr.Dataset) -> xr.Dataset:
    """The indices at the first labels, named after them, for a plot that cannot compare labels."""
    labels, part = entries(result, labelled_dims(result))[0]
    return part.assign_attrs(output=flat_name(result.attrs["output"], labels))


def bars(result: xr.Dataset, axes: Axes, look: Look) -> None:
    """A bar for each parameter and index, with its interval; with labels, for each label.

    The colour is the parameter's. Indices differ in shade, and labels in hatching.
    """
    kind, names, lines = kind_of(result), indices_in(result), _lines(result, look)
    result, title = _largest(result, look, names[0], _MOST_BARS)
    parameters = result["parameter"].values.tolist()
    groups = [(kind.indices[name], name, result) for name in names]
    what = groups[0][0] if len(names) == 1 or labelled_dims(result) else "index"
    if dims := labelled_dims(result):
        groups = [(",".join(labels), names[0], part) for labels, part in entries(result, dims)]
        title, groups = title + style.first_of(len(groups), MOST_COMPARED), groups[:MOST_COMPARED]
    keys, height = [], 0.8 / len(groups)
    for position, (text, name, part) in enumerate(groups):
        rows = np.arange(len(parameters)) + height * (position - (len(groups) - 1) / 2)
        finish: dict[str, Any] = {"alpha": _SHADES[position]} if not dims else {}
        finish |= {"hatch": _HATCHES[position], "edgecolor": "white"} if dims else {}
        own = next((look.series(k)["color"] for k in (text, name) if look.is_chosen(k)), None)
        colours = own or [lines[parameter]["color"] for parameter in parameters]
        axes.barh(rows, part[name].values, height, color=colours, linewidth=0, **finish)
        key = Patch(facecolor=own or style.GREY, linewidth=0, **finish)
        keys.append((key, look.names(text.split(",")) if dims else text))
        if f"{name}_low" in part:
            axes.hlines(rows, part[f"{name}_low"], part[f"{name}_high"], "black", linewidth=1.2)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_rows(axes, list(map(look.name, parameters)))
    if kind.bounded and names[0] in kind.signed:
        axes.set_xlim(-1, 1)
    if len(groups) > 1 or dims:
        style.legend(axes, keys)
    style.finish(axes, title, f"{what}, with {result.attrs['confidence']:.0%} interval", "")


def matrix(result: xr.Dataset, axes: Axes, look: Look, *, index: str | None = None) -> None:
    """One index as a colour, for each parameter and each of many labels."""
    (index, meaning), dims = _chosen_index(result, index), labelled_dims(result)
    result, title = _largest(result, look, index, _MOST_BARS)
    values = result[index].transpose("parameter", *dims).values.reshape(-1, label_count(result))
    top = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    colours, bottom = ("RdBu", -top) if index in kind_of(result).signed else ("Blues", 0.0)
    image = axes.imshow(values, cmap=colours, vmin=bottom, vmax=top, aspect="auto")
    style.name_rows(axes, list(map(look.name, result["parameter"].values)))
    texts = [look.names(at) for at in itertools.product(*(result[d].values for d in dims))]
    style.name_columns(axes, texts, step=-(-len(texts) // 20))
    axes.figure.colorbar(image, ax=axes, label=meaning)
    style.finish(axes, title, look.names(dims), "")


def curves(result: xr.Dataset, axes: Axes, look: Look, *, index: str | None = None) -> None:
    """One index of each parameter over time or, for a convergence table, over n.

    With scenarios or labels, a parameter keeps its colour and each label has its own dashes.
    """
    (dim,), (index, meaning) = running_dims(result), _chosen_index(result, index)
    dims, lines = labelled_dims(result), _lines(result, look)
    result, title = _largest(result, look, index, len(style.COLOURS) if dims else _MOST_LINES)
    parts, keys = entries(result, dims), []
    title += style.first_of(len(parts), len(style.DASHES))
    for position, name in enumerate(result["parameter"].values):
        for dashes, (_, part) in zip(style.DASHES, parts, strict=False):
            own = lines[name] | ({"linestyle": dashes} if dims else {})
            x, one = part[dim].values, part.isel(parameter=position)
            line = axes.plot(x, one[index], marker="o" if dim == "n" else "", markersize=3, **own)
            if part is parts[0][1]:
                keys.append((line[0], look.name(name)))
            if f"{index}_low" in one:
                style.band(axes, x, one[f"{index}_low"], one[f"{index}_high"], own["color"], 0.18)
    for dashes, (labels, _) in zip(style.DASHES, parts if dims else (), strict=False):
        keys.append((Line2D([], [], color="black", linestyle=dashes), look.names(labels)))
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    if dim == "n":
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    style.legend(axes, keys)
    style.finish(axes, title, "base points, n" if dim == "n" else look.axis("time"), meaning)


def _chosen_index(result: xr.Dataset, index: str | None) -> tuple[str, str]:
    """The name and the label of the index that was asked for, or else of the leading one."""
    index = index or indices_in(result)[0]
    if index not in result or {"parameter", "other"} & set(result[index].dims) != {"parameter"}:
        raise InputError(f"there is no index '{index}' here. {suggest(index, indices_in(result))}")
    return index, kind_of(result).indices.get(index, index)


def second_order(result: xr.Dataset, axes: Axes, look: Look) -> None:
    """The matrix of second-order Sobol indices."""
    if "S2" not in result:
        raise InputError("there are no second-order indices. Set [design] second_order = true.")
    result, title = _largest(_first_labels(result), look, "ST", 12)
    names = list(result["parameter"].values)
    pairs = result["S2"].sel(other=names).values
    # These estimates are noisy, and colour would make noise look like a finding.
    clear = result["S2_low"].sel(other=names).values > 0
    shade = np.where(clear, pairs, 0 * pairs)
    top = max(float(np.nan_to_num(shade).max()), 0.05)
    image = axes.imshow(shade, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    size = 6 if len(names) > 8 else 8
    for cell in zip(*np.nonzero(np.isfinite(pairs)), strict=True):
        text = format(pairs[cell], "z.3f" if len(names) <= 6 else "z.2f")
        colour = "white" if shade[cell] > 0.6 * top else "black" if clear[cell] else style.GREY
        text = text if clear[cell] else f"({text})"
        axes.text(cell[1], cell[0], text, ha="center", va="center", color=colour, fontsize=size)
    names = list(map(look.name, names))
    style.name_rows(axes, names)
    style.name_columns(axes, names)
    axes.figure.colorbar(image, ax=axes, label="second order (S2)")
    style.finish(axes, title, "in brackets: the interval reaches 0", "")


def morris_plane(result: xr.Dataset, axes: Axes, look: Look) -> None:
    """Mean size of the effects against their spread. Above the line they are far from linear."""
    lines = _lines(result, look)
    result, title = _largest(_first_labels(result), look, "mu_star", _MOST_BARS)
    colours = [lines[name]["color"] for name in result["parameter"].values]
    sizes, spreads = result["mu_star"].values, result["sigma"].fillna(0).values
    reach = 1.15 * max(float(result["mu_star_high"].fillna(0).max()), spreads.max()) or 1.0
    line = axes.plot([0, reach], [0, reach], ":", color=style.GREY)[0]
    axes.hlines(spreads, result["mu_star_low"], result["mu_star_high"], colours)
    axes.plot(
        sizes, spreads, "o", color="black", fillstyle="none", markeredgewidth=0.5, clip_on=False
    )
    axes.scatter(sizes, spreads, color=colours, clip_on=False)
    placed: list[tuple[float, float]] = []
    groups = result["sigma"].isnull().values
    for name, x, y, group in zip(result["parameter"].values, sizes, spreads, groups, strict=True):
        height = y / reach + 0.02
        while any(abs(x / reach - a) < 0.14 and abs(height - b) < 0.055 for a, b in placed):
            height += 0.02  # stack labels that would overlap
        placed.append((x / reach, height))
        text = style.label(look.name(name)) + (" (group: no σ)" if group else "")
        if np.isfinite(x) and height < 1:
            place = x + 0.015 * reach, height * reach
            axes.annotate(text, (x, y), place, arrowprops=_POINTER, fontsize="small", **style.PLAIN)
    axes.set(xlim=(0, reach), ylim=(0, reach))
    style.legend(axes, [(line, "σ = μ*")])
    style.finish(axes, title, "μ*, mean size of the effects", "σ, their standard deviation")
