"""What a report says of an output's sensitivity: the indices that suit the design."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.gather import select
from sweepcube.cube.grid import as_grid
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import groups_in, parameter_names, runs_per_block, stored_study
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import Statistics
from sweepcube.errors import InputError, counted
from sweepcube.model.naming import Naming
from sweepcube.reporting import findings
from sweepcube.reporting.distributions import SCATTER_READING
from sweepcube.reporting.grid_effects import total_effects
from sweepcube.reporting.html import Page
from sweepcube.reporting.look import Look
from sweepcube.reporting.plot import default_kind, plot, size_for
from sweepcube.reporting.ranking import labels_table, ranked, ranking_table, series_table
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.given_data import given_data
from sweepcube.sensitivity.morris import morris
from sweepcube.sensitivity.prcc import analyse_prcc
from sweepcube.sensitivity.responses import Responses, for_labels, labelled_dims
from sweepcube.sensitivity.sobol import SobolAnalysis, SobolOptions, check_design

_MOST_RANKED = 2**19  # runs: PRCC holds the ranks of every parameter
_STRETCH = 2048  # consecutive runs, which are cheap to read
_TOTAL = "The total index is the share of the variance that a parameter has any part in."
_READINGS = {  # by the kind of plot and of result
    ("bars", "sobol"): f"{_TOTAL} The first-order index is the share that it causes alone. Black "
    "lines are 95% intervals.",
    ("compared", "sobol"): f"{_TOTAL} Black lines are 95% intervals.",
    ("matrix", "sobol"): f"{_TOTAL} Darker is more.",
    ("time", "sobol"): f"{_TOTAL} Each time is analysed by itself, so an index can be large where "
    "the output hardly varies. Bands are pointwise 95% intervals.",
    ("convergence", "sobol"): "Each point uses the first n base points, with its 95% interval. "
    "Lines that have levelled off, in narrow bands, mean that there are enough runs.",
    ("second_order", "sobol"): "The share of the variance that a pair causes together, beyond what "
    "each causes alone.",
    ("morris", "morris"): "Further right, a parameter's effects are larger; lines are 95% "
    "intervals. Above the dotted line they differ from place to place by more than their size.",
}
_GENERAL_READINGS = {
    "prcc": "+1 and -1 mean that the output rises or falls steadily with a parameter, once the "
    "others are allowed for. An effect that turns round does not show. Intervals are at 95%.",
    "morris": "μ* is the mean size of the effect of a step in one parameter.",
}


def design_refusal(cube: xr.Dataset, scan: Scan) -> InputError | None:
    """Why a cube of a Saltelli design has no Sobol indices, if it has none."""
    try:
        if stored_study(cube)["design"]["kind"] == "saltelli":
            check_design(cube, scan.workers)
    except InputError as error:
        return error
    return None


class Indices:
    """Adds its jobs to a scan, and writes its part of the page once that has run."""

    def __init__(self, scan: Scan, quantity: Quantity, drop_failed: bool) -> None:
        self._workers, self._quantity, self._drop_failed = scan.workers, quantity, drop_failed
        self._kind = stored_study(quantity.cube)["design"]["kind"]
        self._scenarios = [SCENARIO] if SCENARIO in quantity.dims else []
        self._has_labels = len(quantity.dims) > len(self._scenarios)
        self._naming = Naming.of_data(quantity.cube.attrs)
        self.analyses: set[str] = set()  # those that the page shows
        self.finding = ""  # once it is written
        if self._kind == "saltelli":
            options = SobolOptions(Bootstrap(500), drop_failed=drop_failed)
            whole = options._replace(aggregate=True, convergence=not self._has_labels)
            self._whole = SobolAnalysis(scan, quantity, whole)
            by_time = quantity.is_path and not self._has_labels
            self._by_time = SobolAnalysis(scan, quantity, options) if by_time else None
        elif self._kind != "grid" and not self._has_labels:
            job = partial(_moments, runs_per_block(quantity.cube))
            self._moments = [(one, scan.add(one, job)) for one in quantity.slices()]

    def write(self, page: Page) -> None:
        """The figures and the tables. An output that cannot be analysed raises an InputError."""
        self._page = page
        writers = {"saltelli": self._sobol, "morris": self._morris, "grid": self._grid}
        writers.get(self._kind, self._prcc)()

    def _grid(self) -> None:
        cube, quantity = self._quantity.cube, self._quantity
        axes = parameter_names(cube)
        if quantity.is_path or len(axes) < 2 or axes != list(stored_study(cube)["vary"]):
            return
        grid = as_grid(select(cube, [quantity], np.arange(quantity.runs), self._workers))
        effects = total_effects(grid[quantity.name], axes)
        if any(effects.values()):
            self.finding = findings.of_grid(effects, self._naming)
            self._page.heading("Total indices over the points of the grid")
            rows = [
                [self._naming.with_key(axis), f"{share:.3f}"] for axis, share in effects.items()
            ]
            self._page.table(["axis", "share of the variance that it has a part in"], rows)

    def _sobol(self) -> None:
        is_path, by_n = self._quantity.is_path, self._whole.result()
        whole = by_n.isel(n=-1, missing_dims="ignore")
        if self._by_time is not None:
            self._draw_each(self._by_time.result(), "Total indices of {} over time")
        self._draw_together(whole, "Sobol indices of {}")
        if not self._has_labels:
            self._draw_each(by_n, "Total indices of {} as n grows")
            if "S2" in whole and whole.sizes["parameter"] > 1:
                self._draw_each(whole, "Second-order indices of {}", "second_order")
            elif not is_path:
                self._scatter(whole, 1)
        self._tables("Sobol indices of the whole trajectory" if is_path else "Sobol indices", whole)
        if not self._has_labels:
            self._tables("Convergence", by_n.isel(n=slice(-4, None)))
        if "explained" in whole and (whole["explained"] >= 0).any():
            self._page.paragraph(
                f"The chaos expansion explains at least {float(whole['explained'].min()):.1%} of "
                "the variance. The less it does, the wider the intervals; it adds no bias."
            )
        self.analyses |= {"whole"} if is_path else set()
        self.finding = findings.of_indices(whole, self._naming, is_path)

    def _morris(self) -> None:
        result = morris(self._quantity.cube, self._quantity.name, drop_failed=self._drop_failed)
        self._draw_each(result, "Morris effects on {}")
        self._tables("Morris effects", result)
        self.finding = findings.of_indices(result, self._naming, False)
        self._write_moments()

    def _prcc(self) -> None:
        quantity, drop_failed = self._few_enough(), self._drop_failed
        analyse = partial(analyse_prcc, drop_failed=drop_failed, workers=self._workers)
        result = for_labels(quantity, analyse)
        (self._draw_each if quantity.is_path else self._draw_together)(result, "PRCC of {}")
        if not quantity.is_path and not self._has_labels:
            self._scatter(result, 2)
        self._tables("Partial rank correlations", result)
        self.finding = findings.of_indices(result, self._naming, False)
        self._write_moments()
        if not quantity.is_path:  # these see effects that are not monotone
            methods = ("pawn", "rbd-fast")
            found = given_data(
                quantity.cube, quantity.name, methods=methods, drop_failed=drop_failed
            )
            self._tables("Given-data indices", found)

    def _few_enough(self) -> Quantity:
        """The output in all runs or, of very many, in stretches from all over the cube."""
        quantity = self._quantity
        most = min(_MOST_RANKED, 16 * _MOST_RANKED // max(len(parameter_names(quantity.cube)), 1))
        if quantity.runs <= most:
            return quantity
        for responses in map(Responses, quantity.slices()):
            responses.survey(1, self._drop_failed)  # a gap anywhere counts
        starts = np.linspace(0, quantity.runs - _STRETCH, most // _STRETCH).astype(int)
        runs = (starts[:, None] + np.arange(_STRETCH)).ravel()
        self._page.paragraph(f"The indices are of {len(runs):,} runs from all over the design.")
        return Quantity(select(quantity.cube, [quantity], runs, self._workers), quantity.name)

    def _by_scenario(self, result: xr.Dataset) -> list[tuple[list[str], xr.Dataset]]:
        return [
            (labels, part.assign_attrs(output=flat_name(self._quantity.name, labels)))
            for labels, part in entries(result, self._scenarios)
        ]

    def _draw_together(self, result: xr.Dataset, description: str) -> None:
        """One figure for all scenarios, unless each has labels of its own to show."""
        if self._has_labels:
            self._draw_each(result, description)
        else:
            self._draw(result, description, "bars")

    def _draw_each(self, result: xr.Dataset, description: str, kind: str | None = None) -> None:
        for _, part in self._by_scenario(result):
            self._draw(part, description, kind)

    def _draw(self, result: xr.Dataset, description: str, kind: str | None) -> None:
        if (result["reason"] == "").any():
            has_rows = kind == "bars" or (
                kind is None and result["reason"].ndim == self._has_labels
            )
            size = size_for(
                result, has_rows and "n" not in result.dims and "time" not in result.dims
            )
            drawn, analysis = kind or default_kind(result), result.attrs["kind"]
            drawn = "compared" if drawn == "bars" and labelled_dims(result) else drawn
            reading = _READINGS.get((drawn, analysis)) or _GENERAL_READINGS[analysis]
            subject = description.format(findings.phrase(self._naming, result.attrs["output"]))
            with self._page.axes(subject, reading, size) as axes:
                plot(result, kind, ax=axes, colors=self._colours())

    def _colours(self) -> dict[str, Any]:
        """By the place in the study, as a result may lack some parameters. A group has one."""
        groups, look = groups_in(self._quantity.cube), Look(self._naming)
        return {
            name: look.parameter(group, list(groups))["color"]
            for group, members in groups.items()
            for name in (group, *members)
        }

    def _scatter(self, result: xr.Dataset, most: int) -> None:
        cube, name = self._quantity.cube, self._quantity.name
        for parameter in [p for p in ranked(result) if p in parameter_names(cube)][:most]:
            subject = (
                f"{self._naming.name(name)} against {findings.phrase(self._naming, parameter)}"
            )
            with self._page.axes(subject, SCATTER_READING) as axes:
                plot(cube, "scatter", ax=axes, output=name, x=parameter, colors=self._colours())

    def _tables(self, heading: str, result: xr.Dataset) -> None:
        self.analyses.add(result.attrs["kind"])
        for labels, part in self._by_scenario(result):
            if (part["reason"] != "").all():
                continue
            self._page.heading(": ".join([heading, *map(self._naming.name, labels)]))
            self._say_dropped(part)
            series = [dim for dim in ("time", "n") if dim in part.dims]
            if labelled_dims(part):
                if series:
                    self._page.paragraph("At the last time.")
                last = part.isel(time=-1, missing_dims="ignore")
                self._page.table(*labels_table(last, self._naming.name))
            else:
                columns, rows = series_table(part, series[0], 6) if series else ranking_table(part)
                self._page.table(columns, ([self._naming.with_key(p), *rest] for p, *rest in rows))

    def _say_dropped(self, result: xr.Dataset) -> None:
        for unit in ("block", "run"):
            if dropped := result.attrs.get(f"dropped_{unit}s"):
                text = f"{counted(dropped, unit)} with missing values"
                text = f"Up to {text}" if self._quantity.dims else text
                verb = "was" if dropped == 1 else "were"
                self._page.paragraph(f"{text} {verb} left out.", warning=True)

    def _write_moments(self) -> None:
        if not self._has_labels:
            is_path = self._quantity.is_path
            self._page.heading("Convergence at the last time" if is_path else "Convergence")
            rows = [[*one.labels, *row] for one, slabs in self._moments for row in slabs[-1]]
            self._page.table([*self._quantity.dims, "first runs", "mean", "sd"], rows)


def _moments(block: int, slab: Slab) -> list[list[Any]]:
    """How the distribution settles as runs are added; for a trajectory, at its end."""
    rows = []
    for share in (8, 4, 2, 1) if slab.columns.stop == slab.slice.quantity.columns else ():
        statistics = Statistics()
        for piece in slab.pieces(block, slab.runs // block // share):
            statistics.add(piece[np.isfinite(piece[:, -1]), -1])
        count, mean, deviation = statistics.moments()
        if count > 1:
            rows.append([f"{count:,}", float(mean), float(deviation)])
    return rows
