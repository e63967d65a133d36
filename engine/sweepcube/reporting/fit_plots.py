"""Plots of a fit: the model beside the data, and the pairs of a posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from sweepcube.errors import InputError
from sweepcube.reporting import style
from sweepcube.reporting.look import Look
from sweepcube.reporting.model_plots import chosen

MOST_PAIRED = 8
_GAP = 0.12  # the gap between panels, as a share of a panel
_BINS = 28
_BANDS = {"95% of new data": ("time", "predictive"), "95% for the model": ("curve_time", "curve")}
_MOST_UNEQUAL = 30  # the largest ratio of two series that a linear axis can show


def fit(
    result: xr.Dataset, axes: Axes, look: Look, *, output: str | Sequence[str] | None = None
) -> None:
    """The observations as points and the best fit as lines; for a posterior, with its bands."""
    names = chosen(output, result["series"].values.tolist())
    keys: list[tuple[Any, str]] = []
    explained: dict[str, Any] = {}
    for position, name in enumerate(names):
        one, line = result.sel(series=name), look.series(name, position, len(names))
        colour, marker = line["color"], "os^Dv"[position % 5]
        points = axes.plot(
            one["time"], one["observed"], marker, color=colour, markersize=4, fillstyle="none"
        )
        curve = axes.plot(one["curve_time"], one["curve"], **line)
        prefix = f"{look.name(name)}, " if len(names) > 1 else ""
        if len(names) <= 4:
            keys += [(points[0], f"{prefix}observed"), (curve[0], f"{prefix}fitted")]
        else:
            keys.append((curve[0], look.name(name)))
        for text, (time, ends) in _BANDS.items() if "posterior" in result else ():
            band = style.band(axes, one[time], one[f"{ends}_low"], one[f"{ends}_high"], colour)
            explained.setdefault(text, band)
    heights = abs(result["curve"].sel(series=names)).max("curve_time").values
    if 0 < _MOST_UNEQUAL * heights.min() < heights.max():  # as with deaths beside cases
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(heights.min() / 3)))
    style.legend(axes, [*keys, *style.stacked(explained)])
    origin = str(result.attrs.get("origin", ""))[:10]
    title = f"Fit, with RMSE {result.attrs['rmse']:.5g}"
    style.finish(
        axes,
        "Best fit, with pointwise bands" if "posterior" in result else title,
        f"days since {origin}" if origin else look.axis("time"),
        look.axis(names[0]) if len(names) == 1 else "",
    )


def pairs(
    result: xr.Dataset, axes: Axes, look: Look, *, parameters: Sequence[str] | None = None
) -> None:
    """Each parameter's draws as a histogram, and each pair's as a density, in panels of `axes`."""
    everyone = result["parameter"].values.tolist()
    names = chosen(parameters, everyone)
    if parameters is not None and len(names) > MOST_PAIRED:
        raise InputError(
            f"the pairs of at most {MOST_PAIRED} parameters fit in a plot. Name fewer."
        )
    note, names = style.first_of(len(names), MOST_PAIRED), names[:MOST_PAIRED]
    draws = {name: result["posterior"].sel(parameter=name).values.ravel() for name in names}
    scales = {name: style.scale_for(values) for name, values in draws.items()}
    edges = {name: style.bin_edges(draws[name], scales[name], _BINS) for name in names}
    size, shades = 1 / len(names), LinearSegmentedColormap.from_list("", ["white", "#1b2a36"])
    for row, y in enumerate(names):
        for column, x in enumerate(names[: row + 1]):
            box = column * size, 1 - (row + 1) * size, size * (1 - _GAP), size * (1 - _GAP)
            panel, one = axes.inset_axes(box), result.sel(parameter=x)
            if x == y:
                colour = look.parameter(x, everyone)["color"]
                panel.stairs(np.histogram(draws[x], edges[x])[0], edges[x], fill=True, color=colour)
                for end in (float(one["low"]), float(one["high"])):
                    panel.axvline(end, color="black", linewidth=0.8, linestyle=":")
                panel.set_yticks([])
                panel.spines["left"].set_visible(False)
            else:
                counts = np.histogram2d(draws[y], draws[x], (edges[y], edges[x]))[0]
                panel.pcolormesh(edges[x], edges[y], np.sqrt(counts), cmap=shades, rasterized=True)
                panel.set_yscale(scales[y])
            panel.set(xscale=scales[x], xlim=edges[x][[0, -1]])
            _label_panel(
                panel, look, x if row == len(names) - 1 else "", y if row > 0 == column else ""
            )
    axes.set_axis_off()
    title = f"Posterior: {result['posterior'][..., 0].size:,} draws{note}"
    axes.set_title(title, loc="left", fontsize="medium")


def _label_panel(panel: Axes, look: Look, x: str, y: str) -> None:
    """Only the panels at the edges have names and numbers."""
    style.finish(panel, "", "", "")
    for axis, name in ((panel.xaxis, x), (panel.yaxis, y)):
        if axis.get_scale() == "linear" and len(axis.get_ticklocs()):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter("{x:.6g}")
        text = style.wrapped(look.axis(name), 18) if name else ""
        axis.set_label_text(text, fontsize="small", **style.PLAIN)
        axis.set_tick_params(which="both", labelsize="x-small", label1On=bool(name))
    panel.tick_params("x", which="both", labelrotation=40)
