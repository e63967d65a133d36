"""The fan of a trajectory: its quantiles at each time, and a few of its runs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweepcube.cube.labels import entries
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.query_summary import Summary
from sweepcube.cube.scan import Scan, Slab
from sweepcube.errors import InputError, at_key, counted
from sweepcube.files.sections import as_count, as_number
from sweepcube.reporting import style
from sweepcube.reporting.look import Look

QUANTILES = (0.05, 0.25, 0.75, 0.95)
RUNS = 5
MOST_SHADED = 4  # in a plot of more slices than this, each has only a line
_MOST_RUNS = 200


class Fan:
    """A fan that adds its jobs to a scan, and can be drawn once the scan has run."""

    def __init__(
        self, scan: Scan, quantity: Quantity, quantiles: Any = QUANTILES, runs: int = RUNS
    ) -> None:
        self._quantity, self._bands = quantity, _bands(quantiles)
        shares = sorted({0.0, 0.5, 1.0, *(share for band in self._bands for share in band)})
        self._summary = Summary(scan, quantity.cube, [quantity], shares={str(s): s for s in shares})
        with at_key("", "runs", runs):
            count = min(as_count(runs, least=0), _MOST_RUNS, quantity.runs)
        picks = np.random.default_rng(0).choice(quantity.runs, count, replace=False).tolist()
        slices = list(quantity.slices())[: style.MOST_SERIES]
        self._runs = {tuple(one.labels): scan.add(one, partial(_rows, picks)) for one in slices}

    def draw(self, axes: Axes, look: Look, first: Sequence[str] = (), name: str = "") -> None:
        """Draw the slices whose labels begin with `first`, and call them `name`."""
        quantity, summary = self._quantity, self._summary.result()[[self._quantity.name]]
        parts = [
            (labels, part[quantity.name])
            for labels, part in entries(summary, quantity.dims)
            if labels[: len(first)] == list(first)
        ]
        note, parts = style.first_of(len(parts), style.MOST_SERIES), parts[: style.MOST_SERIES]
        name, alone, shaded = name or quantity.name, len(parts) == 1, len(parts) <= MOST_SHADED
        keys: list[tuple[Any, str]] = []
        explained: dict[str, Any] = {}
        for position, (labels, part) in enumerate(parts):
            row = dict(zip(part["statistic"].values, part.values, strict=True))
            own = labels[len(first) :]
            line = look.series(",".join(own) or quantity.name, position, len(parts))
            colour = line["color"]
            median = axes.plot(quantity.time, row["0.5"], zorder=3, linewidth=1.8, **line)[0]
            keys.append((median, "median" if alone else look.names(own)))
            for low, high in self._bands[: None if alone else int(shaded)]:
                band = style.band(axes, quantity.time, row[str(low)], row[str(high)], colour)
                explained.setdefault(f"{100 * low:.4g}% to {100 * high:.4g}%", band)
            paths = np.hstack(self._runs.get(tuple(labels), [np.empty((0, 0))]))
            for path in paths[: None if alone else -(-len(paths) // 2) if shaded else 0]:
                thin = "#222222" if alone else colour
                run = axes.plot(quantity.time, path, color=thin, linewidth=0.5, alpha=0.7)[0]
                explained.setdefault("single runs", run)
        style.legend(axes, [*keys, *style.stacked(explained)])
        runs = counted(int(summary[quantity.name].sel(statistic="count").min()), "run")
        what = "quantiles" if shaded else "medians"
        title = f"{look.name(name)}: pointwise {what} of {runs}{note}"
        style.finish(axes, title, look.axis("time"), look.axis(quantity.name))


def _bands(quantiles: Any) -> list[tuple[float, float]]:
    """The lower and upper end of each band, the widest first."""
    with at_key("", "quantiles", quantiles):
        given = list(quantiles) if hasattr(quantiles, "__iter__") else [quantiles]
        shares = sorted(set(map(as_number, given)) - {0.5})
        if len(shares) % 2 or not all(0 <= share <= 1 for share in shares):
            raise InputError(
                "give both ends of each band as shares from 0 to 1, such as [0.025, 0.975]. The "
                "median is always drawn."
            )
    return list(zip(shares[: len(shares) // 2], shares[::-1], strict=False))


def _rows(runs: list[int], slab: Slab) -> np.ndarray:
    return np.reshape([slab[run : run + 1, :] for run in runs], (len(runs), slab.width))
