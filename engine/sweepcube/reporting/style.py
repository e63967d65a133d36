"""What all plots share: colours, axes, and labels that are never read as formulas."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import ScalarFormatter

from sweepcube.files.tables import printable

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
# A parameter keeps its colour throughout, so outputs and scenarios have others. The rest are Tol's.
PARAMETER_COLOURS = (*COLOURS, "#882255", "#999933", "#44AA99", "#AA4499", "#777777", "#661100")
SERIES_COLOURS = ("#2F4B5E", "#CC6677", "#117733", "#997700", "#332288", "#6699CC")
BLUE, VERMILION = COLOURS[0], COLOURS[3]
GREY = "#666666"
SIZE = (6.4, 3.8)
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that $x_$ is not a formula
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")
MOST_SERIES = 32
_LONGEST_LABEL, _LONGEST_TITLE, _TITLE_WIDTH = 70, 110, 58
_LEGEND_ROWS = 16


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Text that fits on a plot."""
    shown = printable(str(text))
    return shown if len(shown) <= longest else shown[: longest - 3] + "..."


def first_of(count: int, most: int) -> str:
    """A note for a title, where a plot has room for only `most` of some labels."""
    return f" (the first {most} of {count})" if count > most else ""


def wrapped(text: object, width: int) -> str:
    """A label in lines of about this many characters."""
    return textwrap.fill(label(text), width, break_long_words=False)


def band(axes: Axes, x: Any, low: Any, high: Any, colour: Any, alpha: float = 0.2) -> Any:
    """Shade the area between two curves."""
    return axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0)


def stacked(keys: Mapping[str, Any]) -> list[tuple[Any, str]]:
    """Entries of a legend for bands that lie on each other, the widest first, and for lines."""
    entries: list[tuple[Any, str]] = []
    layers = 0
    for text, drawn in keys.items():
        if isinstance(drawn, Line2D):
            entries.append((drawn, text))
        else:
            layers += 1
            opacity = 1 - (1 - drawn.get_alpha()) ** layers
            entries.append((Patch(facecolor=drawn.get_facecolor()[0], alpha=opacity), text))
    return entries


def bin_edges(values: np.ndarray, scale: str, bins: int) -> np.ndarray:
    """Bins that are equal on this scale and hold all the values, even if those are one number."""
    low, high = values.min(), values.max()
    if high - low <= 1e-12 * abs(high):
        low, high = low - (0.01 * abs(low) or 1), high + (0.01 * abs(high) or 1)
    return np.asarray((np.geomspace if scale == "log" else np.linspace)(low, high, bins + 1))


class _Ticks(ScalarFormatter):
    """Plain numbers under a typeset power of ten. Typesetting each would double a figure's time."""

    def __init__(self) -> None:
        super().__init__(useMathText=True)
        self.set_powerlimits((-3, 5))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def finish(axes: Axes, title: object, x: object, y: object) -> None:
    """Set the title and the labels of the axes, and hide the top and right of the frame."""
    title = textwrap.fill(label(title, _LONGEST_TITLE), _TITLE_WIDTH)
    axes.set_title(title, loc="left", fontsize="medium", y=1.05, **PLAIN)
    axes.set_xlabel(label(x), **PLAIN)
    axes.set_ylabel(wrapped(y, 44), **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_Ticks())


def legend(axes: Axes, entries: Sequence[tuple[Any, object]]) -> None:
    """A legend beside the axes, where it hides nothing. Without entries there is none."""
    if not entries:
        return
    handles, texts = zip(*entries, strict=True)
    box = axes.legend(
        handles,
        ["-"] * len(texts),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small" if len(texts) <= 12 else "x-small",
        ncols=-(-len(texts) // _LEGEND_ROWS),
    )
    for item, text in zip(box.get_texts(), texts, strict=True):
        item.set(text=wrapped(text, 24), **PLAIN)


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), [wrapped(name, 26) for name in names], **PLAIN)
    axes.set_ylim(len(names) - 0.5, -0.5)


def name_columns(axes: Axes, names: Sequence[object], step: int = 1) -> None:
    """Label columns 0, step, 2 step, ... with slanted text."""
    ticks = range(0, len(names), step)
    axes.set_xticks(ticks, [label(names[i]) for i in ticks], rotation=45, ha="right", **PLAIN)


def scale_for(values: np.ndarray) -> str:
    """A logarithmic scale where positive values spread over decades, else a linear one."""
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() <= 0:
        return "linear"
    low, middle, high = np.quantile(finite, [0, 0.5, 1])
    return "log" if high > 30 * low and middle < 0.2 * high else "linear"
