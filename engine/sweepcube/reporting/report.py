"""`report`: one HTML page about a cube."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr
from matplotlib.figure import Figure

from sweepcube.cube.query import query
from sweepcube.cube.reader import (
    CubeLike,
    as_cube,
    parameter_names,
    read,
    runs_per_block,
    stored_study,
)
from sweepcube.cube.summary import describe, failing_region
from sweepcube.cube.warnings import warnings_about
from sweepcube.errors import InputError, SweepcubeWarning, counted
from sweepcube.files.atomic import check_destination, check_distinct, write_text
from sweepcube.files.tables import shown
from sweepcube.files.text import FilePath
from sweepcube.model.model import as_model, system_of
from sweepcube.reporting.html import Page
from sweepcube.reporting.methods import methods_text
from sweepcube.reporting.plot import plot, size_for
from sweepcube.reporting.ranking import ranked, ranking_table, series_table
from sweepcube.sensitivity.given_data import given_data
from sweepcube.sensitivity.morris import morris
from sweepcube.sensitivity.prcc import prcc
from sweepcube.sensitivity.sobol import sobol
from sweepcube.solve.remedies import REMEDIES


def report(
    cube: CubeLike,
    path: FilePath | None = None,
    *,
    drop_failed: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a self-contained page, and return its path.

    It holds the study, failures, accuracy, distributions, the indices that suit the design,
    convergence, and a methods paragraph with references.

    Args:
        cube: a cube or its path.
        path: where to write. The default is the cube's own path, ending in .html.
        drop_failed: compute indices without the runs that have no value.
        overwrite: replace an existing file.
    """
    cube = as_cube(cube)
    source = Path(cube.encoding.get("source", "report"))
    target = Path(path) if path else source.with_suffix(".html")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML page. End its name in .html.", source=str(target))
    check_distinct(target, source)
    check_destination(target, overwrite)
    write_text(target, _Report(cube, drop_failed).page.render(), overwrite)
    return target


def _epidemic_analyses(cube: xr.Dataset, facts: dict[str, Any]) -> set[str]:
    """What the methods paragraph has to say of R0. A model's own R0 is not the derived one."""
    model, outputs = stored_study(cube)["model"], facts["outputs"].values()
    formulas = " ".join(str(output.get("expression")) for output in outputs)
    analyses = {"frozen"} if any("rates_frozen_at" in output for output in outputs) else set()
    named = "epidemic" in model and re.search(r"\bR0\b", formulas)
    if named and "R0" not in system_of(as_model(model)).meanings:
        analyses.add("R0")
    return analyses


class _Report:
    def __init__(self, cube: xr.Dataset, drop_failed: bool) -> None:
        self._cube, self._drop_failed = cube, drop_failed
        self._facts = facts = describe(cube)
        self._analyses = _epidemic_analyses(cube, facts)
        self.page = Page(facts["title"])
        if facts["warnings"]:
            self.page.section("Warnings")
            for line in facts["warnings"]:
                self.page.paragraph(line, warning=True)
        self._study()
        self._failures()
        for name in facts["outputs"]:
            self._output(name)
        self.page.section("Methods")
        text, references = methods_text(facts, self._analyses)
        self.page.paragraph(text)
        self.page.numbered(references)

    def _study(self) -> None:
        facts, page = self._facts, self.page
        page.section("Study")
        page.paragraph(
            f"{counted(facts['runs'], 'run')} of the model {facts['model']}. Design: "
            f"{shown(facts['design'])}."
        )
        if facts["runs"] != facts["design_runs"]:
            page.paragraph(
                f"These are a selection from the design's {facts['design_runs']:,} runs.",
                warning=True,
            )
        page.table(
            ["parameter", "values"], [[name, shown(entry)] for name, entry in facts["vary"].items()]
        )
        rows = [
            [name, output.get("expression", ""), output.get("estimated_error", "not checked")]
            for name, output in facts["outputs"].items()
        ]
        page.table(["output", "expression", "estimated solver error"], rows)
        study = stored_study(self._cube)
        if facts["design"]["kind"] == "table":
            del study["vary"]  # its rows are in the cube
        page.folded("The whole study, with its model", tomli_w.dumps(study))

    def _failures(self) -> None:
        facts, page = self._facts, self.page
        page.section("Failures and accuracy")
        if facts["failed"]:
            region = failing_region(self._cube, read(self._cube["status"]) != 0)
            page.paragraph(
                f"{facts['failed']:,} of {counted(facts['runs'], 'run')} failed. {region}",
                warning=True,
            )
            rows = [
                [name, f"{count:,}", REMEDIES.get(name, "")]
                for name, count in facts["status"].items()
            ]
            page.table(["status", "runs", "what to do"], rows)
        else:
            page.paragraph("No run failed.")
        if self._cube.attrs.get("accuracy_warning"):
            page.paragraph(self._cube.attrs["accuracy_warning"], warning=True)
        elif "accuracy_runs" in self._cube.attrs:
            page.paragraph(
                f"The accuracy check solved {counted(self._cube.attrs['accuracy_runs'], 'run')} "
                "again more finely, the extremes among them. Every output's error is small "
                "beside its spread."
            )

    def _output(self, name: str) -> None:
        cube, kind = self._cube, self._facts["design"]["kind"]
        self.page.section(name)
        if "time" not in cube[name].dims:
            summary = query(cube, columns=[name], summary=True)[name].drop_sel(statistic="share")
            self.page.table(
                list(summary["statistic"].values),
                [[f"{int(summary[0]):,}", *summary.values[1:].tolist()]],
            )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SweepcubeWarning)
            try:
                self._draw(cube, None, f"{name} in the runs", output=name)
                if kind != "grid":
                    {"saltelli": self._sobol, "morris": self._morris}.get(kind, self._prcc)(name)
            except InputError as error:
                self.page.paragraph(f"No indices: {error.problem}", warning=True)
        raised = (str(w.message) for w in caught if w.category is SweepcubeWarning)
        for text in dict.fromkeys([*warnings_about(cube, [name]), *raised]):
            self.page.paragraph(text, warning=True)

    def _draw(self, data: xr.Dataset, kind: str | None, description: str, **options: Any) -> None:
        if "reason" in data and (data["reason"] != "").all():
            return
        figure = Figure(size_for(data, kind == "bars"), layout="constrained")
        plot(data, kind, ax=figure.add_subplot(), **options)
        self.page.figure(figure, description)

    def _table(self, heading: str, result: xr.Dataset) -> None:
        self._analyses.add(result.attrs["kind"])
        if (result["reason"] != "").all():
            return
        self.page.heading(heading)
        for unit in ("block", "run"):
            if dropped := result.attrs.get(f"dropped_{unit}s"):
                verb = "was" if dropped == 1 else "were"
                self.page.paragraph(
                    f"{counted(dropped, unit)} with missing values {verb} left out.", warning=True
                )
        series = [dim for dim in ("time", "n") if dim in result.dims]
        self.page.table(*(series_table(result, series[0], 6) if series else ranking_table(result)))

    def _sobol(self, name: str) -> None:
        options: dict[str, Any] = {"drop_failed": self._drop_failed}
        is_path = "time" in self._cube[name].dims
        if is_path:
            self._draw(
                sobol(self._cube, name, **options), "time", f"Total indices of {name} over time"
            )
        by_n = sobol(self._cube, name, aggregate=True, convergence=True, **options)
        whole = by_n.isel(n=-1)
        self._draw(whole, "bars", f"Sobol indices of {name}")
        self._draw(by_n, "convergence", f"Total indices of {name} as n grows")
        if "S2" in whole and whole.sizes["parameter"] > 1:
            self._draw(whole, "second_order", f"Second-order indices of {name}")
        elif not is_path:
            self._scatter(name, whole)
        self._table("Sobol indices of the whole trajectory" if is_path else "Sobol indices", whole)
        self._table("Convergence", by_n.isel(n=slice(-4, None)))

    def _morris(self, name: str) -> None:
        result = morris(self._cube, name, drop_failed=self._drop_failed)
        self._draw(result, None, f"Morris effects on {name}")
        self._table("Morris effects", result)
        self._moments(name)

    def _prcc(self, name: str) -> None:
        result = prcc(self._cube, name, drop_failed=self._drop_failed)
        is_path = "time" in result.dims
        self._draw(result, "time" if is_path else "bars", f"PRCC of {name}")
        if not is_path:
            self._scatter(name, result, 2)
        self._table("Partial rank correlations", result)
        self._moments(name)
        if not is_path:  # these see effects that are not monotone
            methods = ("pawn", "rbd-fast")
            self._table(
                "Given-data indices",
                given_data(self._cube, name, methods=methods, drop_failed=self._drop_failed),
            )

    def _scatter(self, name: str, result: xr.Dataset, most: int = 1) -> None:
        for parameter in [p for p in ranked(result) if p in parameter_names(self._cube)][:most]:
            self._draw(
                self._cube, "scatter", f"{name} against {parameter}", output=name, x=parameter
            )

    def _moments(self, name: str) -> None:
        """How the distribution settles as runs are added; for a trajectory, at its end."""
        array, block = self._cube[name], runs_per_block(self._cube)
        values, rows = read(array.isel(time=-1, missing_dims="ignore")), []
        for share in (8, 4, 2, 1):
            part = values[: len(values) // block // share * block]
            if len(part := part[np.isfinite(part)]) > 1:
                rows.append([f"{len(part):,}", float(part.mean()), float(part.std(ddof=1))])
        self.page.heading("Convergence at the last time" if "time" in array.dims else "Convergence")
        self.page.table(["first runs", "mean", "sd"], rows)
