"""What all plots share: colours, axes, and labels in which text stays text."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from sweepcube.files.tables import printable

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
BLUE, VERMILION = COLOURS[0], COLOURS[3]
GREY = "#666666"
SIZE = (6.4, 3.8)
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that $x_$ is not a formula
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":")
MOST_SERIES = 32
_LONGEST_LABEL, _LONGEST_TITLE = 60, 80
_LEGEND_ROWS = 16


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """Text that fits on a plot."""
    shown = printable(str(text))
    return shown if len(shown) <= longest else shown[: longest - 3] + "..."


def first_of(count: int, most: int) -> str:
    """A note for a title, where a plot has room for only `most` of some labels."""
    return f" (the first {most} of {count})" if count > most else ""


def line_style(position: int, count: int = 0) -> dict[str, Any]:
    """Lines differ in colour and in dashes, so they survive grey print too.

    A `count` of more labels than there are colours, such as ages, runs from dark to light.
    """
    if count > len(COLOURS):
        return {"color": matplotlib.colormaps["viridis"](0.9 * position / (count - 1))}
    return {
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": DASHES[(position + position // 12) % 4],
    }


class _Ticks(ScalarFormatter):
    """Plain numbers under a typeset power of ten. Typesetting each would double a figure's time."""

    def __init__(self) -> None:
        super().__init__(useMathText=True)
        self.set_powerlimits((-3, 5))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def finish(axes: Axes, title: object, x: object, y: object) -> None:
    """Label the axes, and quieten the frame."""
    axes.set_title(label(title, _LONGEST_TITLE), loc="left", fontsize="medium", y=1.05, **PLAIN)
    axes.set_xlabel(label(x), **PLAIN)
    axes.set_ylabel(label(y), **PLAIN)
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(_Ticks())


def legend(axes: Axes, entries: Sequence[tuple[Any, object]]) -> None:
    """A legend beside the axes, where it hides nothing."""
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
        item.set(text=label(text), **PLAIN)


def name_rows(axes: Axes, names: Sequence[object]) -> None:
    """Label rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(names)), list(map(label, names)), **PLAIN)
    axes.set_ylim(len(names) - 0.5, -0.5)


def scale_for(values: np.ndarray) -> str:
    """A logarithmic scale where positive values spread over decades, else a linear one."""
    finite = values[np.isfinite(values)]
    if not len(finite) or finite.min() <= 0:
        return "linear"
    low, middle, high = np.quantile(finite, [0, 0.5, 1])
    return "log" if high > 30 * low and middle < 0.2 * high else "linear"
