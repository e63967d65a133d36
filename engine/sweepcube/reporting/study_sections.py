"""The opening sections of a report: what was run, and what failed."""

from typing import Any

import tomli_w
import xarray as xr

from sweepcube.cube.describe import (
    PARTIAL_STATUSES,
    count_flags,
    failed_runs,
    failing_region,
    gap_summary,
)
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.cube.warnings import notices_about
from sweepcube.errors import counted
from sweepcube.files.markup import element, in_digits
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.reporting.html import Page
from sweepcube.reporting.methods import sampling_text
from sweepcube.reporting.references import without_citations
from sweepcube.solve.remedies import REMEDIES
from sweepcube.study.display import model_html, ranges_html, scenarios_html
from sweepcube_kernels.status import NAMES


def write_study(page: Page, study: StoredStudy, facts: dict[str, Any]) -> None:
    """The model, the design, the inputs, the scenarios and the outputs."""
    keys = dict(study.keys)
    naming = Naming.of_study(keys)
    if not study.is_external:
        page.section("Model")
        if description := study.model.get("description"):
            page.paragraph(f"{description.rstrip('.')}.")
        page.add(model_html(study))
    page.section("Study")
    name = "" if facts["model"] == "model" else f" {facts['model']}"
    page.paragraph(
        f"{counted(facts['runs'], 'run')} of the model{name}, from "
        f"{without_citations(sampling_text(study))}."
    )
    if facts["runs"] != study.design_runs:
        text = f"These are a selection from the design's {study.design_runs:,} runs."
        page.warn(Notice("selection", text))
    page.add(ranges_html(study.vary, naming))
    if correlations := study.design.correlation:
        page.paragraph(
            "These inputs are not independent, so only an index of their whole group is its own."
        )
        page.table(["parameter", "with", "rank correlation"], correlations)
    if scenarios := facts.get("scenarios"):
        page.paragraph("Each scenario was run on the same parameter sets.")
        page.add(scenarios_html(scenarios, naming))
    columns = ["output", "expression", *(["estimated solver error"] if study.has_equations else [])]
    rows = [
        [naming.with_key(name), element("code", output.get("expression", "")), _error(output)]
        for name, output in facts["outputs"].items()
    ]
    page.table(columns, [row[: len(columns)] for row in rows])
    if study.kind.is_given:
        del keys["vary"]  # its rows are in the cube
    page.folded("The whole study, with its model", tomli_w.dumps(keys))


def write_failures(page: Page, cube: xr.Dataset, facts: dict[str, Any]) -> None:
    """Which runs failed and why, and what the accuracy check found."""
    solved = StoredStudy.of(cube).has_equations
    page.section("Failures and accuracy" if solved else "Failures")
    if facts["failed"]:
        scenarios = facts.get("scenarios", {})
        if (failed := failed_runs(cube, but=PARTIAL_STATUSES)).any():
            where = " in at least one scenario" if scenarios else ""
            text = f"{failed.sum():,} of {counted(facts['runs'], 'run')} failed{where}."
            page.warn(Notice("failed-runs", f"{text} {failing_region(cube, failed)}"))
        if gaps := facts.get("without_value"):
            flagged = failed_runs(cube, but=set(NAMES).difference(PARTIAL_STATUSES))
            summary = gap_summary(gaps, sum(facts["status"].values()))
            where = ", counting each scenario" if scenarios else ""
            page.warn(
                Notice("missing-values", f"{summary}{where}. {failing_region(cube, flagged)}")
            )
        counts = {
            name: count_flags(cube.isel(scenario=i), "status") for i, name in enumerate(scenarios)
        }
        counts = counts or {"runs": facts["status"]}
        rows = [
            [name, *(f"{found.get(name, 0):,}" for found in counts.values())]
            + ([REMEDIES.get(name, "")] if solved else [])
            for name in facts["status"]
        ]
        page.table(["status", *counts, *(["what to do"] if solved else [])], rows)
    else:
        page.paragraph("No run failed.")
    if inaccurate := notices_about(cube, []):
        page.warn(*inaccurate)
    elif solved and cube.attrs.get("accuracy_runs"):
        page.paragraph(
            f"The accuracy check solved {counted(cube.attrs['accuracy_runs'], 'run')} "
            "again more finely, the extremes among them. Every output's error is small "
            "beside its spread."
        )


def _error(output: dict[str, Any]) -> str:
    return in_digits(output["estimated_error"], 2) if "estimated_error" in output else "not checked"
