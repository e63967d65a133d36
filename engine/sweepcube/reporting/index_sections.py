"""What a report says of an output's sensitivity: the indices that suit the design."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.gather import select
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import parameter_names, runs_per_block, stored_study
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import Statistics
from sweepcube.errors import InputError, counted
from sweepcube.reporting.html import Page
from sweepcube.reporting.plot import plot, size_for
from sweepcube.reporting.ranking import labels_table, ranked, ranking_table, series_table
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.given_data import given_data
from sweepcube.sensitivity.morris import morris
from sweepcube.sensitivity.prcc import analyse_prcc
from sweepcube.sensitivity.responses import Responses, for_labels, labelled_dims
from sweepcube.sensitivity.sobol import SobolAnalysis, SobolOptions, check_design

_MOST_RANKED = 2**19  # runs: PRCC holds the ranks of every parameter
_STRETCH = 2048  # consecutive runs, which are cheap to read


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
        self.analyses: set[str] = set()  # those that the page shows
        if self._kind == "saltelli":
            options = SobolOptions(Bootstrap(500), drop_failed=drop_failed)
            whole = options._replace(aggregate=True, convergence=not self._has_labels)
            self._whole = SobolAnalysis(scan, quantity, whole)
            by_time = quantity.is_path and not self._has_labels
            self._by_time = SobolAnalysis(scan, quantity, options) if by_time else None
        elif self._kind != "grid" and not self._has_labels:
            job = partial(_moments, runs_per_block(quantity.cube))
            self._moments = [(one, scan.add(one, job)) for one in quantity.series()]

    def write(self, page: Page) -> None:
        """The figures and the tables. An output that cannot be analysed raises an InputError."""
        self._page = page
        if self._kind != "grid":
            {"saltelli": self._sobol, "morris": self._morris}.get(self._kind, self._prcc)()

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

    def _morris(self) -> None:
        result = morris(self._quantity.cube, self._quantity.name, drop_failed=self._drop_failed)
        self._draw_each(result, "Morris effects on {}")
        self._tables("Morris effects", result)
        self._write_moments()

    def _prcc(self) -> None:
        quantity, drop_failed = self._few_enough(), self._drop_failed
        analyse = partial(analyse_prcc, drop_failed=drop_failed, workers=self._workers)
        result = for_labels(quantity, analyse)
        (self._draw_each if quantity.is_path else self._draw_together)(result, "PRCC of {}")
        if not quantity.is_path and not self._has_labels:
            self._scatter(result, 2)
        self._tables("Partial rank correlations", result)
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
        for responses in map(Responses, quantity.series()):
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
            with self._page.axes(description.format(result.attrs["output"]), size) as axes:
                plot(result, kind, ax=axes)

    def _scatter(self, result: xr.Dataset, most: int) -> None:
        cube, name = self._quantity.cube, self._quantity.name
        for parameter in [p for p in ranked(result) if p in parameter_names(cube)][:most]:
            with self._page.axes(f"{name} against {parameter}") as axes:
                plot(cube, "scatter", ax=axes, output=name, x=parameter)

    def _tables(self, heading: str, result: xr.Dataset) -> None:
        self.analyses.add(result.attrs["kind"])
        for labels, part in self._by_scenario(result):
            if (part["reason"] != "").all():
                continue
            self._page.heading(": ".join([heading, *labels]))
            self._say_dropped(part)
            series = [dim for dim in ("time", "n") if dim in part.dims]
            if labelled_dims(part):
                if series:
                    self._page.paragraph("At the last time.")
                self._page.table(*labels_table(part.isel(time=-1, missing_dims="ignore")))
            else:
                self._page.table(
                    *(series_table(part, series[0], 6) if series else ranking_table(part))
                )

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
    for share in (8, 4, 2, 1) if slab.columns.stop == slab.series.quantity.columns else ():
        statistics = Statistics()
        for piece in slab.pieces(block, slab.runs // block // share):
            statistics.add(piece[np.isfinite(piece[:, -1]), -1])
        count, mean, deviation = statistics.moments()
        if count > 1:
            rows.append([f"{count:,}", float(mean), float(deviation)])
    return rows
