"""Plots of sensitivity indices."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweepcube.errors import InputError, suggest
from sweepcube.reporting import style
from sweepcube.reporting.ranking import ranked, style_of

_MEANINGS = {
    "ST": "total (ST)",
    "S1": "first order (S1)",
    "prcc": "PRCC",
    "mu_star": "μ*",
    "pawn": "PAWN",
}
_MOST_BARS, _MOST_LINES = 30, 8


def _indices(result: xr.Dataset) -> list[str]:
    return [name for name in style_of(result).columns if name not in ("p_value", "mu", "sigma")]


def _largest(result: xr.Dataset, index: str, most: int) -> tuple[xr.Dataset, str]:
    """The parameters that matter most, in that order, and a title that says if some are missing."""
    names = ranked(result, index)
    title = str(result["output"].item() if "output" in result.coords else result.attrs["output"])
    if len(names) > most:
        title += f" (the largest {most} of {len(names)})"
    return result.sel(parameter=names[:most]), title


def bars(result: xr.Dataset, axes: Axes) -> None:
    """A bar for each parameter and index, with its interval."""
    names = _indices(result)
    result, title = _largest(result, names[0], _MOST_BARS)
    entries, height = [], 0.8 / len(names)
    for position, name in enumerate(names):
        rows = np.arange(result.sizes["parameter"]) + height * (position - (len(names) - 1) / 2)
        values = result[name].values
        colours = (
            np.where(values < 0, style.VERMILION, style.BLUE)
            if name == "prcc"
            else style.COLOURS[position]
        )
        entries.append((axes.barh(rows, values, height, color=colours), _MEANINGS.get(name, name)))
        if f"{name}_low" in result:
            axes.hlines(rows, result[f"{name}_low"], result[f"{name}_high"], "black", linewidth=1.2)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    style.name_rows(axes, list(result["parameter"].values))
    if names == ["prcc"]:
        axes.set_xlim(-1, 1)
    if len(names) > 1:
        style.legend(axes, entries)
    what = entries[0][1] if len(names) == 1 else "index"
    style.finish(axes, title, f"{what}, with {result.attrs['confidence']:.0%} interval", "")


def series(result: xr.Dataset, axes: Axes, *, index: str | None = None) -> None:
    """One index of each parameter over time or, for a convergence table, over n."""
    dim, index = "n" if "n" in result.dims else "time", index or _indices(result)[0]
    if index not in result or result[index].dims[0] not in ("parameter", dim):
        raise InputError(f"there is no index '{index}' here. {suggest(index, _indices(result))}")
    result, title = _largest(result, index, _MOST_LINES)
    entries = []
    for position, name in enumerate(result["parameter"].values):
        one, look = result.sel(parameter=name), style.line_style(position)
        entries.append(
            (
                axes.plot(
                    one[dim], one[index], marker="o" if dim == "n" else "", markersize=3, **look
                )[0],
                name,
            )
        )
        if f"{index}_low" in one:
            axes.fill_between(
                one[dim],
                one[f"{index}_low"],
                one[f"{index}_high"],
                color=look["color"],
                alpha=0.18,
                linewidth=0,
            )
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    if dim == "n":
        axes.set_xscale("log", base=2)
    style.legend(axes, entries)
    style.finish(
        axes, title, "base points, n" if dim == "n" else "time", _MEANINGS.get(index, index)
    )


def second_order(result: xr.Dataset, axes: Axes) -> None:
    """The matrix of second-order Sobol indices."""
    if "S2" not in result:
        raise InputError("there are no second-order indices. Set [design] second_order = true.")
    result, title = _largest(result, "ST", 12)
    names = list(result["parameter"].values)
    matrix = result["S2"].sel(other=names).values
    # These estimates are noisy, and colour would make noise look like a finding.
    clear = result["S2_low"].sel(other=names).values > 0
    shade = np.where(clear, matrix, 0 * matrix)
    top = max(float(np.nan_to_num(shade).max()), 0.05)
    image = axes.imshow(shade, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    for cell in zip(*np.nonzero(np.isfinite(matrix)), strict=True):
        text = format(matrix[cell], "z.3f" if len(names) <= 6 else "z.2f")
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
    result, title = _largest(result, "mu_star", _MOST_BARS)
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
