"""Plots of sensitivity indices."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweepcube.cube.labels import entries, flat_name
from sweepcube.errors import InputError, suggest
from sweepcube.reporting import style
from sweepcube.reporting.ranking import ranked, style_of
from sweepcube.sensitivity.responses import labelled_dims

_MEANINGS = {
    "ST": "total (ST)",
    "S1": "first order (S1)",
    "prcc": "PRCC",
    "mu_star": "μ*",
    "pawn": "PAWN",
}
_MOST_BARS, _MOST_LINES = 30, 8
MOST_COMPARED = len(style.COLOURS)  # labels, as bars side by side


def _indices(result: xr.Dataset) -> list[str]:
    return [name for name in style_of(result).columns if name not in ("p_value", "mu", "sigma")]


def _name(result: xr.Dataset) -> str:
    return str(result["output"].item() if "output" in result.coords else result.attrs["output"])


def _largest(result: xr.Dataset, index: str, most: int) -> tuple[xr.Dataset, str]:
    """The parameters that matter most, in that order, and a title that says if some are missing."""
    names = ranked(result, index)
    title = _name(result)
    if len(names) > most:
        title += f" (the largest {most} of {len(names)})"
    return result.sel(parameter=names[:most]), title


def _first_labels(result: xr.Dataset) -> xr.Dataset:
    """For a plot with no room to compare labels: the first, which the title then names."""
    labels, part = entries(result, labelled_dims(result))[0]
    name = flat_name(_name(result), labels)
    return part.drop_vars("output", errors="ignore").assign_attrs(output=name)


def bars(result: xr.Dataset, axes: Axes) -> None:
    """A bar for each parameter and index, with its interval; with labels, for each label."""
    names = _indices(result)
    result, title = _largest(result, names[0], _MOST_BARS)
    groups = [(_MEANINGS.get(name, name), name, result) for name in names]
    what = groups[0][0] if len(names) == 1 or labelled_dims(result) else "index"
    if dims := labelled_dims(result):
        groups = [(", ".join(labels), names[0], part) for labels, part in entries(result, dims)]
        title, groups = title + style.first_of(len(groups), MOST_COMPARED), groups[:MOST_COMPARED]
    keys, height = [], 0.8 / len(groups)
    for position, (text, name, part) in enumerate(groups):
        rows = np.arange(part.sizes["parameter"]) + height * (position - (len(groups) - 1) / 2)
        values = part[name].values
        colours = (
            np.where(values < 0, style.VERMILION, style.BLUE)
            if name == "prcc" and not dims
            else style.COLOURS[position]
        )
        keys.append((axes.barh(rows, values, height, color=colours), text))
        if f"{name}_low" in part:
            axes.hlines(rows, part[f"{name}_low"], part[f"{name}_high"], "black", linewidth=1.2)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_rows(axes, list(result["parameter"].values))
    if names == ["prcc"]:
        axes.set_xlim(-1, 1)
    if len(groups) > 1 or dims:
        style.legend(axes, keys)
    style.finish(axes, title, f"{what}, with {result.attrs['confidence']:.0%} interval", "")


def matrix(result: xr.Dataset, axes: Axes, *, index: str | None = None) -> None:
    """One index as a colour, for each parameter and each of many labels."""
    index, dims = _chosen_index(result, index), labelled_dims(result)
    result, title = _largest(result, index, _MOST_BARS)
    values = (
        result[index].transpose("parameter", *dims).values.reshape(result.sizes["parameter"], -1)
    )
    top = float(np.abs(np.nan_to_num(values)).max()) or 1.0
    colours, bottom = ("RdBu", -top) if index in ("prcc", "mu") else ("Blues", 0.0)
    image = axes.imshow(values, cmap=colours, vmin=bottom, vmax=top, aspect="auto")
    style.name_rows(axes, list(result["parameter"].values))
    texts = [", ".join(map(str, at)) for at in itertools.product(*(result[d].values for d in dims))]
    ticks = range(0, len(texts), -(-len(texts) // 20))
    axes.set_xticks(
        ticks, [style.label(texts[i]) for i in ticks], rotation=45, ha="right", **style.PLAIN
    )
    axes.figure.colorbar(image, ax=axes, label=_MEANINGS.get(index, index))
    style.finish(axes, title, ", ".join(dims), "")


def series(result: xr.Dataset, axes: Axes, *, index: str | None = None) -> None:
    """One index of each parameter over time or, for a convergence table, over n.

    With scenarios or labels, a parameter keeps its colour and each label has its own dashes.
    """
    dim, index = "n" if "n" in result.dims else "time", _chosen_index(result, index)
    dims = labelled_dims(result)
    result, title = _largest(result, index, len(style.COLOURS) if dims else _MOST_LINES)
    parts, keys = entries(result, dims), []
    title += style.first_of(len(parts), len(style.DASHES))
    for position, name in enumerate(result["parameter"].values):
        for dashes, (_, part) in zip(style.DASHES, parts, strict=False):
            look = style.line_style(position) | ({"linestyle": dashes} if dims else {})
            x, one = part[dim].values, part.isel(parameter=position)
            line = axes.plot(x, one[index], marker="o" if dim == "n" else "", markersize=3, **look)
            if part is parts[0][1]:
                keys.append((line[0], name))
            if f"{index}_low" in one:
                bounds = one[f"{index}_low"].values, one[f"{index}_high"].values
                axes.fill_between(x, *bounds, color=look["color"], alpha=0.18, linewidth=0)
    for dashes, (labels, _) in zip(style.DASHES, parts if dims else (), strict=False):
        keys.append((Line2D([], [], color="black", linestyle=dashes), ", ".join(labels)))
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    if dim == "n":
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    style.legend(axes, keys)
    style.finish(
        axes, title, "base points, n" if dim == "n" else "time", _MEANINGS.get(index, index)
    )


def _chosen_index(result: xr.Dataset, index: str | None) -> str:
    index = index or _indices(result)[0]
    if (
        index not in result
        or "parameter" not in result[index].dims
        or "other" in result[index].dims
    ):
        raise InputError(f"there is no index '{index}' here. {suggest(index, _indices(result))}")
    return index


def second_order(result: xr.Dataset, axes: Axes) -> None:
    """The matrix of second-order Sobol indices."""
    if "S2" not in result:
        raise InputError("there are no second-order indices. Set [design] second_order = true.")
    result, title = _largest(_first_labels(result), "ST", 12)
    names = list(result["parameter"].values)
    pairs = result["S2"].sel(other=names).values
    # These estimates are noisy, and colour would make noise look like a finding.
    clear = result["S2_low"].sel(other=names).values > 0
    shade = np.where(clear, pairs, 0 * pairs)
    top = max(float(np.nan_to_num(shade).max()), 0.05)
    image = axes.imshow(shade, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    for cell in zip(*np.nonzero(np.isfinite(pairs)), strict=True):
        text = format(pairs[cell], "z.3f" if len(names) <= 6 else "z.2f")
        colour = "white" if shade[cell] > 0.6 * top else "black" if clear[cell] else style.GREY
        axes.text(
            cell[1],
            cell[0],
            text if clear[cell] else f"({text})",
            ha="center",
            va="center",
            color=colour,
            fontsize=6 if len(names) > 8 else 8,
        )
    style.name_rows(axes, names)
    axes.set_xticks(
        range(len(names)), list(map(style.label, names)), rotation=45, ha="right", **style.PLAIN
    )
    axes.figure.colorbar(image, ax=axes, label="second order (S2)")
    style.finish(axes, title, "in brackets: the interval reaches 0", "")


def morris_plane(result: xr.Dataset, axes: Axes) -> None:
    """Mean size of the effects against their spread. Above the line they are far from linear."""
    result, title = _largest(_first_labels(result), "mu_star", _MOST_BARS)
    sizes, spreads = result["mu_star"].values, result["sigma"].fillna(0).values
    reach = 1.15 * max(float(result["mu_star_high"].fillna(0).max()), spreads.max()) or 1.0
    line = axes.plot([0, reach], [0, reach], ":", color=style.GREY)[0]
    axes.hlines(spreads, result["mu_star_low"], result["mu_star_high"], style.BLUE)
    axes.plot(sizes, spreads, "o", color=style.BLUE, clip_on=False)
    placed: list[tuple[float, float]] = []
    for name, x, y, group in zip(
        result["parameter"].values, sizes, spreads, result["sigma"].isnull().values, strict=True
    ):
        height = y / reach + 0.02
        while any(abs(x / reach - a) < 0.14 and abs(height - b) < 0.055 for a, b in placed):
            height += 0.02  # stack labels that would overlap
        placed.append((x / reach, height))
        text = style.label(name) + (" (group: no σ)" if group else "")
        if np.isfinite(x) and height < 1:
            pointer = {"arrowstyle": "-", "color": "#BBBBBB", "relpos": (0, 0), "shrinkA": 0}
            axes.annotate(
                text,
                (x, y),
                (x + 0.015 * reach, height * reach),
                arrowprops=pointer,
                fontsize="small",
                **style.PLAIN,
            )
    axes.set(xlim=(0, reach), ylim=(0, reach))
    style.legend(axes, [(line, "σ = μ*")])
    style.finish(axes, title, "μ*, mean size of the effects", "σ, their standard deviation")
