"""What a report says of an output's values: their distribution, and the scenarios' differences."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.intervals import Mean, Sample
from sweepcube.cube.labels import SCENARIO, flat_name
from sweepcube.cube.quantity import Quantity, QuantitySlice
from sweepcube.cube.query_summary import Summary
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import STATISTICS
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.files.markup import in_digits
from sweepcube.model.naming import Naming
from sweepcube.reporting.cube_plots import MOST_LINES, draw_histogram
from sweepcube.reporting.fan import Fan
from sweepcube.reporting.findings import amount, phrase, spread
from sweepcube.reporting.html import Page
from sweepcube.reporting.look import Look
from sweepcube.reporting.plot_kinds import plot_kind

_DIFFERENCES_READING = (
    " How uncertain it is shows in the range from 5% to 95% of the runs: for draws of a posterior, "
    "that is the 90% credible interval. Any brackets only say how precisely these runs give a mean "
    "or a share, and narrow with more runs. A difference within the solver's error counts as 0 in "
    "the shares."
)
_MOST_COMPARED = 3  # the most scenarios that the findings compare


class _Means(NamedTuple):
    """The means over the runs of one slice of a scalar."""

    value: Mean
    positive: Mean  # the share of runs above 0
    negative: Mean
    is_yes_or_no: bool


class Distribution:
    """The part of a report on an output's values. Write it once the scan has run."""

    def __init__(self, scan: Scan, quantity: Quantity) -> None:
        self._workers, self._quantity, self._sample = scan.workers, quantity, Sample(quantity.cube)
        cube = quantity.cube
        compared = SCENARIO in quantity.dims and bool(StoredStudy.of(cube).scenarios)
        # A column that a query computed is named by its expression, and cannot be part of another.
        compared = compared and quantity.name.isidentifier()
        self._scenarios = list(map(str, quantity.labels[SCENARIO])) if compared else []
        names = [self._name_in([scenario]) for scenario in self._scenarios]
        self._differences = [Quantity(cube, f"{names[0]} - {other}") for other in names[1:]]
        every = [quantity, *self._differences]
        self._look = Look(Naming.of_data(cube.attrs))
        self._summary = Summary(scan, cube, [q for q in every if not q.is_path])
        self._fans = {q.name: Fan(scan, q) for q in every if q.is_path}
        job = partial(_means, self._sample)
        scalars = (one for q in every if not q.is_path for one in q.slices())
        self._means = {(one.quantity.name, one.at): scan.add(one, job) for one in scalars}

    def write(self, page: Page) -> None:
        """The table and the figures of the output's own values."""
        quantity, summary, named = self._quantity, self._summary.result(), self._look.name
        if not quantity.is_path:
            columns = [name for name in STATISTICS if name != "share"]
            rows = []
            for one in quantity.slices():
                count, _, *rest = one.among(summary[quantity.name].values).tolist()
                rows.append([*map(named, one.labels), f"{int(count):,}", *rest])
            page.table([*quantity.dims, *columns], rows)
        if self._is_yes_or_no:
            rows = [[*map(named, s.labels), self._share_of_ones(s)] for s in quantity.slices()]
            page.table([*quantity.dims, f"share of runs with 1{self._interval_note}"], rows)
        # With labels besides the scenarios, each scenario has a figure of its own.
        apart = self._scenarios if len(quantity.dims) > 1 else []
        for labels in [[scenario] for scenario in apart] or [[]]:
            self._figure(page, labels)
        if self._differences:
            self._write_differences(page, summary)

    def finding(self) -> str:
        """What values a scalar takes, and what each scenario changes; empty for a trajectory."""
        quantity, naming = self._quantity, self._look.naming
        if quantity.is_path:
            return ""
        summary, unit = self._summary.result(), naming.unit(quantity.name)
        own = [one for one in quantity.slices() if not (self._scenarios and one.at[0])]
        rows = [_row(one, summary) for one in own]
        where = f" in {phrase(naming, self._scenarios[0])}" if self._scenarios else ""
        if not all(row["count"] for row in rows):
            return ""
        if len(own) > 1:
            ends = [(rows[i]["median"], own[i].labels[bool(where) :]) for i in range(len(own))]
            low, high = (
                f"{amount(v, unit)} ({self._look.names(at)})" for v, at in (min(ends), max(ends))
            )
            return f"Its median{where} ranges from {low} to {high}."
        if self._is_yes_or_no:
            others = [
                f"; with {phrase(naming, one.labels[0])}, in {self._share_of_ones(one)}"
                for one in list(quantity.slices())[1 : 1 + _MOST_COMPARED]
            ]
            return f"It holds{where} in {self._share_of_ones(own[0])} of the runs{''.join(others)}."
        row = rows[0]
        if row["share"] != 1:
            where += f", among the {row['share']:.1%} of runs that have a value,"
        if row["max"] - row["min"] <= 1e-9 * abs(row["max"]):
            sentences = [f"It is {amount(row['median'], unit)}{where} in every run."]
        else:
            sentences = [f"Its median{where} is {spread(row, unit)}."]
        for scenario, difference in zip(
            self._scenarios[1:], self._differences[:_MOST_COMPARED], strict=False
        ):
            sentences.append(self._change(scenario, next(difference.slices()), summary))
        return " ".join(filter(None, sentences))

    def _means_of(self, one: QuantitySlice) -> _Means:
        return self._means[one.quantity.name, one.at][0]

    def _share_of_ones(self, one: QuantitySlice) -> str:
        return self._share(self._means_of(one).positive)

    def _change(self, scenario: str, difference: QuantitySlice, summary: xr.Dataset) -> str:
        naming, row = self._look.naming, _row(difference, summary)
        means, lead = self._means_of(difference), f"With {phrase(naming, scenario)}"
        if not row["count"]:
            return ""
        if not (means.positive.value or means.negative.value):
            return f"{lead} it is the same."
        if higher := row["median"] < 0:
            row = {"median": -row["median"], "q05": -row["q95"], "q95": -row["q05"]}
        change = spread(row, naming.unit(self._quantity.name))
        return f"{lead} it is {'higher' if higher else 'lower'} by a median of {change}."

    def _name_in(self, scenario: list[str]) -> str:
        """The output in one scenario or in all. An age group may have a scenario's name."""
        others = (labels for dim, labels in self._quantity.labels.items() if dim != SCENARIO)
        taken = {str(label) for labels in others for label in labels}
        exact = (f"{SCENARIO}={label}" if label in taken else label for label in scenario)
        return flat_name(self._quantity.name, exact)

    def _figure(self, page: Page, scenario: list[str]) -> None:
        cube, name = self._quantity.cube, self._name_in(scenario)
        kind = plot_kind(cube, None, {"output": name})
        subject = f"{self._look.name(name)} in the runs"
        # A fan and a histogram read every run, so they use the report's own scan and workers.
        if kind.name == "fan":
            with page.axes(subject, kind.reading) as axes:
                self._fans[self._quantity.name].draw(axes, self._look, scenario, name)
        elif kind.name != "histogram":
            page.plot(subject, cube, kind, output=name)
        elif not self._is_yes_or_no:
            with page.axes(subject, kind.reading) as axes:
                draw_histogram(Quantity(cube, name), axes, self._look, self._workers)

    @property
    def _is_yes_or_no(self) -> bool:
        found = map(self._means_of, self._quantity.slices())
        return not self._quantity.is_path and all(means.is_yes_or_no for means in found)

    def _write_differences(self, page: Page, summary: xr.Dataset) -> None:
        quantity, (first, *others) = self._quantity, self._scenarios
        first, named = self._look.name(first), self._look.name
        page.heading(f"Paired differences from {first}")
        page.paragraph(
            f"The value in {first} less that in each other scenario, run by run. "
            "A positive difference is what that scenario averts."
            + ("" if quantity.is_path else _DIFFERENCES_READING)
        )
        rows = []
        for scenario, difference in zip(others, self._differences, strict=True):
            if quantity.is_path:
                reading = plot_kind(quantity.cube, "fan", {}).reading
                with page.axes(named(difference.name), reading) as axes:
                    self._fans[difference.name].draw(axes, self._look)
                continue
            for one in difference.slices():
                row, means = _row(one, summary), self._means_of(one)
                middle = [row["median"], f"{in_digits(row['q05'])} to {in_digits(row['q95'])}"]
                shares = [self._share(means.positive), self._share(means.negative)]
                mean = [f"{means.value.count:,}", self._mean(means.value)]
                rows.append([*map(named, (scenario, *one.labels)), *mean, *middle, *shares])
        if rows:
            note = self._interval_note
            columns = ["pairs", f"mean{note}", "median", "5% to 95%"]
            columns += [f"share above 0{note}", f"share below 0{note}"]
            page.table([SCENARIO, *self._differences[0].dims, *columns], rows)
        if rows and quantity.runs > MOST_LINES and not self._is_yes_or_no:
            reading = "The number of runs with each difference. Above 0, the scenario has less."
            for difference in self._differences:
                with page.axes(named(difference.name), reading) as axes:
                    draw_histogram(difference, axes, self._look, self._workers)

    @property
    def _interval_note(self) -> str:
        return " [95% sampling interval]" if self._sample.is_random else ""

    def _mean(self, mean: Mean) -> str:
        return self._estimate(in_digits, mean.value, *mean.interval())

    def _share(self, share: Mean) -> str:
        return self._estimate("{:.1%}".format, share.value, *share.share_interval())

    def _estimate(self, form: Callable[[float], str], *numbers: Any) -> str:
        value, low, high = map(form, numbers)
        return f"{value} [{low}, {high}]" if self._sample.is_random else value


def _row(one: QuantitySlice, summary: xr.Dataset) -> dict[str, float]:
    values = one.among(summary[one.quantity.name].values)
    return dict(zip(STATISTICS, values.tolist(), strict=True))


def _means(sample: Sample, slab: Slab) -> _Means:
    found, yes_or_no = _Means(Mean(), Mean(), Mean(), False), True
    stored = slab.slice.quantity.name in slab.slice.quantity.cube
    for rows, block_of in sample.pieces():
        values = slab[rows, :][:, 0]
        present = np.isfinite(values)
        values, block_of = values[present], block_of[present]
        yes_or_no &= bool(np.isin(values, (0, 1)).all())
        if stored and not yes_or_no:  # only a difference needs more
            break
        error = slab.slice.quantity.solver_error
        for mean, part in zip(found[:3], (values, values > error, values < -error), strict=True):
            mean.add(part, block_of)
    return found._replace(is_yes_or_no=yes_or_no and found.value.count > 0)
