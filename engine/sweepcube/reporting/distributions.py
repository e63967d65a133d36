"""What a report says of an output's values: their distribution, and the scenarios' differences."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.intervals import Mean, Sample
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import stored_study
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import STATISTICS
from sweepcube.cube.summaries import Summary
from sweepcube.reporting.cube_plots import MOST_LINES, draw_fan, draw_histogram
from sweepcube.reporting.html import Page
from sweepcube.reporting.plot import default_for_cube, plot


class _Means(NamedTuple):
    """Of one scalar series."""

    value: Mean
    positive: Mean  # the share of runs above 0
    negative: Mean
    is_yes_or_no: bool


class Distribution:
    """Adds its jobs to a scan, and writes its part of the page once that has run."""

    def __init__(self, scan: Scan, quantity: Quantity) -> None:
        self._workers, self._quantity, self._sample = scan.workers, quantity, Sample(quantity.cube)
        cube = quantity.cube
        compared = SCENARIO in quantity.dims and "scenarios" in stored_study(cube)
        # A column that a query computed is named by its expression, and cannot be part of another.
        compared = compared and quantity.name.isidentifier()
        self._scenarios = list(map(str, quantity.labels[SCENARIO])) if compared else []
        names = [self._name_in([scenario]) for scenario in self._scenarios]
        self._differences = [Quantity(cube, f"{names[0]} - {other}") for other in names[1:]]
        every = [quantity, *self._differences]
        self._summary = Summary(scan, cube, every)
        job = partial(_means, self._sample)
        scalars = (one for q in every if not q.is_path for one in q.series())
        self._means = {(one.quantity.name, one.at): scan.add(one, job) for one in scalars}

    def write(self, page: Page) -> None:
        """The table and the figures of the output's own values."""
        quantity, summary = self._quantity, self._summary.result()
        if not quantity.is_path:
            columns = [name for name in STATISTICS if name != "share"]
            rows = []
            for one in quantity.series():
                count, _, *rest = one.among(summary[quantity.name].values).tolist()
                rows.append([*one.labels, f"{int(count):,}", *rest])
            page.table([*quantity.dims, *columns], rows)
            self._yes_or_no(page)
        # With labels besides the scenarios, each scenario has a figure of its own.
        apart = [SCENARIO] if self._scenarios and len(quantity.dims) > 1 else []
        for labels, part in entries(summary[[quantity.name]], apart):
            self._figure(page, self._name_in(labels), part)
        if self._differences:
            self._write_differences(page, summary)

    def _name_in(self, scenario: list[str]) -> str:
        """The output in one scenario or in all. An age group may have a scenario's name."""
        others = (labels for dim, labels in self._quantity.labels.items() if dim != SCENARIO)
        taken = {str(label) for labels in others for label in labels}
        exact = (f"{SCENARIO}={label}" if label in taken else label for label in scenario)
        return flat_name(self._quantity.name, exact)

    def _figure(self, page: Page, name: str, summary: xr.Dataset) -> None:
        cube = self._quantity.cube
        with page.axes(f"{name} in the runs") as axes:
            kind = default_for_cube(cube, {"output": name})
            if kind == "fan":
                draw_fan(summary, axes, name)
            elif kind == "histogram":
                draw_histogram(Quantity(cube, name), axes, self._workers)
            else:
                plot(cube, kind, ax=axes, output=name)

    def _yes_or_no(self, page: Page) -> None:
        found = [
            (one, self._means[one.quantity.name, one.at][0]) for one in self._quantity.series()
        ]
        if all(means.is_yes_or_no for _, means in found):
            rows = [[*one.labels, self._share(means.positive)] for one, means in found]
            page.table([*self._quantity.dims, f"share of runs with 1{self._interval_note}"], rows)

    def _write_differences(self, page: Page, summary: xr.Dataset) -> None:
        quantity, (first, *others) = self._quantity, self._scenarios
        page.heading(f"Paired differences from {first}")
        page.paragraph(
            f"{quantity.name} in {first} less {quantity.name} in each other scenario, run by run. "
            "A positive difference is what that scenario averts."
            + ("" if quantity.is_path else " The range from 5% to 95% is that of the runs.")
            + (
                ""
                if quantity.is_path
                else " One within the solver's error counts as 0 in the shares."
            )
        )
        rows = []
        for scenario, difference in zip(others, self._differences, strict=True):
            if quantity.is_path:
                with page.axes(difference.name) as axes:
                    draw_fan(summary[[difference.name]], axes)
                continue
            for one in difference.series():
                values = one.among(summary[difference.name].values)
                row = dict(zip(STATISTICS, values.tolist(), strict=True))
                means = self._means[difference.name, one.at][0]
                spread = [row["median"], f"{row['q05']:.4g} to {row['q95']:.4g}"]
                shares = [self._share(means.positive), self._share(means.negative)]
                mean = [f"{means.value.count:,}", self._mean(means.value)]
                rows.append([scenario, *one.labels, *mean, *spread, *shares])
        if rows:
            note = self._interval_note
            columns = ["pairs", f"mean{note}", "median", "5% to 95%"]
            columns += [f"share above 0{note}", f"share below 0{note}"]
            page.table([SCENARIO, *self._differences[0].dims, *columns], rows)
            for difference in self._differences if quantity.runs > MOST_LINES else ():
                with page.axes(difference.name) as axes:
                    draw_histogram(difference, axes, self._workers)

    @property
    def _interval_note(self) -> str:
        return " [95% interval]" if self._sample.is_random else ""

    def _mean(self, mean: Mean) -> str:
        return self._estimate("{:.4g}", mean.value, *mean.interval())

    def _share(self, share: Mean) -> str:
        return self._estimate("{:.1%}", share.value, *share.share_interval())

    def _estimate(self, form: str, *numbers: Any) -> str:
        value, low, high = map(form.format, numbers)
        return f"{value} [{low}, {high}]" if self._sample.is_random else value


def _means(sample: Sample, slab: Slab) -> _Means:
    found, yes_or_no = _Means(Mean(), Mean(), Mean(), False), True
    stored = slab.series.quantity.name in slab.series.quantity.cube
    for rows, block_of in sample.pieces():
        values = slab[rows, :][:, 0]
        present = np.isfinite(values)
        values, block_of = values[present], block_of[present]
        yes_or_no &= bool(np.isin(values, (0, 1)).all())
        if stored and not yes_or_no:  # only a difference needs more
            break
        error = slab.series.quantity.solver_error
        for mean, part in zip(found[:3], (values, values > error, values < -error), strict=True):
            mean.add(part, block_of)
    return found._replace(is_yes_or_no=yes_or_no and found.value.count > 0)
