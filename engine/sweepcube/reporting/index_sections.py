"""What a report says of an output's sensitivity: the indices that suit the design."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.gather import select
from sweepcube.cube.grid import as_grid
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import parameter_names
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import Statistics
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError, counted
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.reporting import findings
from sweepcube.reporting.grid_effects import total_effects
from sweepcube.reporting.html import Page
from sweepcube.reporting.index_kinds import INDEX_KINDS, indices_in, kind_of
from sweepcube.reporting.look import Look
from sweepcube.reporting.plot_kinds import plot_kind
from sweepcube.reporting.ranking import curves_table, labels_table, ranked, ranking_table
from sweepcube.sensitivity.analysis import Indices, for_labels
from sweepcube.sensitivity.given_data import GivenData
from sweepcube.sensitivity.morris import Morris
from sweepcube.sensitivity.prcc import Prcc
from sweepcube.sensitivity.responses import surveyed
from sweepcube.sensitivity.results import dropped_from, labelled_dims, running_dims
from sweepcube.sensitivity.sobol import Sobol

_MOST_RANKED = 2**19  # the most runs for PRCC, which holds the ranks of every parameter
_STRETCH = 2048  # a larger cube is sampled in stretches of this many runs, which read fast
_VAGUE = 0.5  # a total index with a wider interval cannot rank the parameters
_SCATTER_READING = (
    "Each dot is a run, and the line follows their median. The scatter about it comes from the "
    "other parameters."
)


class IndexSection(ABC):
    """The part of a report on one output's indices. Write it once the scan has run."""

    def __init__(self, scan: Scan, quantity: Quantity, drop_failed: bool) -> None:
        self._workers, self._quantity, self._drop_failed = scan.workers, quantity, drop_failed
        self._study = StoredStudy.of(quantity.cube)
        self._naming = Naming.of_data(quantity.cube.attrs)
        self._scenarios = [SCENARIO] if SCENARIO in quantity.dims else []
        self._has_labels = len(quantity.dims) > len(self._scenarios)
        # `write` fills these in.
        self.analyses: set[str] = set()
        self.notices: list[Notice] = []
        self.finding = ""
        self._add_jobs(scan)

    def _add_jobs(self, scan: Scan) -> None:  # noqa: B027
        """Add the jobs whose results `write` needs."""

    @abstractmethod
    def write(self, page: Page) -> None:
        """Write the figures and tables. An output that cannot be analysed raises an InputError."""

    def _result(self, indices: Indices) -> xr.Dataset:
        self.notices += indices.notices
        return indices.result

    def _by_scenario(self, result: xr.Dataset) -> list[tuple[list[str], xr.Dataset]]:
        return [
            (labels, part.assign_attrs(output=flat_name(self._quantity.name, labels)))
            for labels, part in entries(result, self._scenarios)
        ]

    def _draw(self, page: Page, result: xr.Dataset, title: str, name: str | None = None) -> None:
        """Draw a figure for each scenario, or compare the scenarios in one if `name` is "bars".

        An output with labels of its own gets the default plot, in a figure for each scenario.
        """
        analysis, together = kind_of(result), name == "bars" and not self._has_labels
        for part in [result] if together else [part for _, part in self._by_scenario(result)]:
            if (part["reason"] == "").any():
                kind = plot_kind(part, None if self._has_labels else name, {})
                compares = kind.name == "bars" and labelled_dims(part)  # it shows only one index
                reading = None if compares else analysis.readings.get(kind.name, kind.reading)
                subject = title.format(findings.phrase(self._naming, part.attrs["output"]))
                page.plot(subject, part, kind, reading or analysis.reading, colors=self._colours())

    def _colours(self) -> dict[str, Any]:
        """Each parameter's colour, from its group's place in the study. A result may lack some."""
        groups, look = self._study.groups, Look(self._naming)
        return {
            name: look.parameter(group, list(groups))["color"]
            for group, members in groups.items()
            for name in (group, *members)
        }

    def _scatter(self, page: Page, result: xr.Dataset, most: int) -> None:
        cube, name, naming = self._quantity.cube, self._quantity.name, self._naming
        kind, colours = plot_kind(cube, "scatter", {}), self._colours()
        for x in [p for p in ranked(result) if p in parameter_names(cube)][:most]:
            subject = f"{naming.name(name)} against {findings.phrase(naming, x)}"
            page.plot(subject, cube, kind, _SCATTER_READING, output=name, x=x, colors=colours)

    def _tables(self, page: Page, result: xr.Dataset, heading: str = "") -> None:
        self.analyses.add(result.attrs["kind"])
        heading = heading or kind_of(result).title
        for labels, part in self._by_scenario(result):
            if (part["reason"] != "").all():
                continue
            page.heading(": ".join([heading, *map(self._naming.name, labels)]))
            count, unit = dropped_from(part)
            if count:
                text = f"{'Up to ' if self._quantity.dims else ''}{counted(count, unit)}"
                text += f" with missing values {'was' if count == 1 else 'were'} left out."
                page.warn(Notice("dropped-runs", text, (self._quantity.name,)))
            along = running_dims(part)
            if labelled_dims(part):
                if along:
                    page.paragraph("At the last time.")
                last = part.isel(time=-1, missing_dims="ignore")
                page.table(*labels_table(last, self._naming.name))
            else:
                columns, rows = curves_table(part, along[0], 6) if along else ranking_table(part)
                page.table(columns, ([self._naming.with_key(p), *rest] for p, *rest in rows))

    def _finding(self, result: xr.Dataset) -> str:
        """Which parameters matter, in the first scenario. It is empty for indices in doubt."""
        opening = "over the whole trajectory it" if self._quantity.is_path else "it"
        if self._scenarios:
            first = findings.phrase(self._naming, str(result[SCENARIO].values[0]))
            opening, result = f"in {first}, {opening}", result.isel({SCENARIO: 0})
        opening, tell = opening[0].upper() + opening[1:], kind_of(result).finding
        in_doubt = (result["reason"] != "").all() or result.attrs["warnings"]
        if in_doubt or "time" in result.dims or tell is None:
            return ""
        if "ST" in result and (result["ST_high"] - result["ST_low"]).max() > _VAGUE:
            return "There are too few runs to rank its parameters."
        if labelled_dims(result):
            return f"{opening} {findings.by_label(result, indices_in(result)[0], self._naming)}."
        return f"{opening} {tell(result.sel(parameter=ranked(result)), self._naming)}."


class _Refused(IndexSection):
    """The section for a cube that is not the whole design which its analysis needs."""

    def __init__(self, error: InputError, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._error = error

    def write(self, page: Page) -> None:
        raise self._error


class _Grid(IndexSection):
    """The share of the variance that each axis of a grid has a part in."""

    def write(self, page: Page) -> None:
        cube, quantity, axes = self._quantity.cube, self._quantity, list(self._study.vary)
        if quantity.is_path or len(axes) < 2 or axes != parameter_names(cube):
            return
        grid = as_grid(select(cube, [quantity], np.arange(quantity.runs), self._workers))
        effects = total_effects(grid[quantity.name], axes)
        if any(effects.values()):
            self.finding = findings.of_grid(effects, self._naming)
            page.heading("Total indices over the points of the grid")
            rows = [[self._naming.with_key(x), f"{share:.3f}"] for x, share in effects.items()]
            page.table(["axis", "share of the variance that it has a part in"], rows)


class _Sobol(IndexSection):
    """Sobol indices, with their convergence."""

    def _add_jobs(self, scan: Scan) -> None:
        quantity, by_time = self._quantity, Sobol(self._drop_failed)
        whole = replace(by_time, aggregate=True, convergence=not self._has_labels)
        self._whole = whole.prepare(scan, [quantity])
        over_time = quantity.is_path and not self._has_labels
        self._by_time = by_time.prepare(scan, [quantity]) if over_time else None

    def write(self, page: Page) -> None:
        is_path = self._quantity.is_path
        by_n = self._result(for_labels(self._quantity, self._whole))
        whole = by_n.isel(n=-1, missing_dims="ignore")
        if self._by_time is not None:
            by_time = self._result(for_labels(self._quantity, self._by_time))
            self._draw(page, by_time, "Total indices of {} over time")
        self._draw(page, whole, "Sobol indices of {}", "bars")
        if not self._has_labels:
            self._draw(page, by_n, "Total indices of {} as n grows")
            if "S2" in whole and whole.sizes["parameter"] > 1:
                self._draw(page, whole, "Second-order indices of {}", "second_order")
            elif not is_path:
                self._scatter(page, whole, 1)
        self._tables(page, whole, "Sobol indices of the whole trajectory" if is_path else "")
        if not self._has_labels:
            self._tables(page, by_n.isel(n=slice(-4, None)), "Convergence")
        if "explained" in whole and (whole["explained"] >= 0).any():
            page.paragraph(
                f"The chaos expansion explains at least {float(whole['explained'].min()):.1%} of "
                "the variance. The less it does, the wider the intervals; it adds no bias."
            )
        self.analyses |= {"whole"} if is_path else set()
        self.finding = self._finding(whole)


class _WithMoments(IndexSection):
    """A section that also shows how the mean and the standard deviation settle."""

    def _add_jobs(self, scan: Scan) -> None:
        job = partial(_moments, self._study.runs_per_block)
        slices = () if self._has_labels else self._quantity.slices()
        self._moments = [(one, scan.add(one, job)) for one in slices]

    def _conclude(self, page: Page, result: xr.Dataset) -> None:
        self._tables(page, result)
        self.finding = self._finding(result)
        if self._moments:
            page.heading("Convergence" + (" at the last time" if self._quantity.is_path else ""))
            rows = [[*one.labels, *row] for one, slabs in self._moments for row in slabs[-1]]
            page.table([*self._quantity.dims, "first runs", "mean", "sd"], rows)


class _Morris(_WithMoments):
    """Elementary effects."""

    def write(self, page: Page) -> None:
        result = self._result(Morris(self._drop_failed).of(self._quantity, self._workers))
        self._draw(page, result, "Morris effects on {}")
        self._conclude(page, result)


class _Prcc(_WithMoments):
    """PRCC and, for a scalar, given-data indices."""

    def write(self, page: Page) -> None:
        quantity = self._few_enough(page)
        result = self._result(Prcc(self._drop_failed).of(quantity, self._workers))
        self._draw(page, result, "PRCC of {}", None if quantity.is_path else "bars")
        if not quantity.is_path and not self._has_labels:
            self._scatter(page, result, 2)
        self._conclude(page, result)
        if not quantity.is_path:  # these indices see effects that are not monotone
            analysis = GivenData(self._drop_failed, methods=("pawn", "rbd-fast"))
            self._tables(page, self._result(analysis.of(quantity, self._workers)))

    def _few_enough(self, page: Page) -> Quantity:
        """The output in all runs or, of very many, in stretches from all over the cube."""
        quantity = self._quantity
        most = min(_MOST_RANKED, 16 * _MOST_RANKED // max(len(parameter_names(quantity.cube)), 1))
        if quantity.runs <= most:
            return quantity
        _, refusals = surveyed(quantity, 1, self._drop_failed)
        starts = np.linspace(0, quantity.runs - _STRETCH, most // _STRETCH).astype(int)
        runs = (starts[:, None] + np.arange(_STRETCH)).ravel()
        if refusals:  # a gap outside the stretches counts too
            runs = np.union1d(runs, [error.first_run for error in refusals])
        page.paragraph(f"The indices are of {len(runs):,} runs from all over the design.")
        return Quantity(select(quantity.cube, [quantity], runs, self._workers), quantity.name)


# The key is the analysis that a design says suits it best.
_SECTIONS: dict[str, Any] = {"sobol": _Sobol, "morris": _Morris, "prcc": _Prcc, "grid": _Grid}


def sections_for(
    cube: xr.Dataset, quantities: list[Quantity], scan: Scan, drop_failed: bool
) -> list[IndexSection]:
    """A section for each output, of the kind that suits the cube's design."""
    suited = StoredStudy.of(cube).kind.analysis
    section = _SECTIONS[suited]
    try:
        if suited in INDEX_KINDS:
            INDEX_KINDS[suited].analysis().check(cube, scan.workers)
    except InputError as error:
        section = partial(_Refused, error)
    return [section(scan, quantity, drop_failed) for quantity in quantities]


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
