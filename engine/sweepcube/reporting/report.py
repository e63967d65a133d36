"""`report`: one HTML page about a cube."""

import re
from pathlib import Path
from typing import Any

import xarray as xr

from sweepcube.cube.describe import describe
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.scan import Scan
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.cube.warnings import notices_about, notices_of
from sweepcube.errors import InputError, counted
from sweepcube.execution.analysis import workers_for
from sweepcube.files.atomic import check_destination, check_distinct, write_text
from sweepcube.files.markup import element
from sweepcube.files.text import FilePath
from sweepcube.model.model import as_model, system_of
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.reporting.distributions import Distribution
from sweepcube.reporting.fit_report import fit_page
from sweepcube.reporting.html import Page
from sweepcube.reporting.index_sections import sections_for
from sweepcube.reporting.methods import methods_text, write_methods
from sweepcube.reporting.plot import as_result_or_cube
from sweepcube.reporting.study_sections import write_failures, write_study

_RESULT_PAGES = {"fit": fit_page}  # the results that have a report, by their attribute `kind`
_MOST_FOUND = 8  # the most outputs that the findings describe


def report(
    cube: CubeLike,
    path: FilePath | None = None,
    *,
    drop_failed: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    scheduler: FilePath | None = None,
) -> Path:
    """Write one self-contained HTML page about a cube, or about a fit.

    It opens with the findings and any warnings. Then come the equations, the study, failures,
    distributions, differences between scenarios, the indices that suit the design, and a methods
    paragraph with references.

    Args:
        cube: a cube or the result of `fit`, or the path of either.
        path: where to write. The default is the cube's own path, ending in .html.
        drop_failed: compute indices without the runs that have no value.
        overwrite: replace an existing file.
        workers: the number of threads. The default is every core.
        client: a `distributed.Client`, whose workers then read the cube.
        scheduler: the address or file of a Dask scheduler, in place of `client`.

    Returns:
        The path of the page.

    Examples:
        >>> import sweepcube as sc
        >>> vary = {"beta": {"low": 0.1, "high": 0.5, "num": 20}}
        >>> cube = sc.run(sc.Study(model="sir", vary=vary, outputs={"R0": "R0"}))
        >>> sc.report(cube, "beta.html").name
        'beta.html'
    """
    data = as_result_or_cube(cube)
    result_page = _RESULT_PAGES.get(data.attrs.get("kind", ""))
    cube = data if result_page else as_cube(data)  # this refuses any other result
    source = Path(cube.encoding.get("source", "report"))
    target = Path(path) if path else source.with_suffix(".html")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML page. End its name in .html.", source=str(target))
    check_distinct(target, source)
    check_destination(target, overwrite)
    if result_page is None:
        with workers_for(cube, workers, client, scheduler) as pool:
            page = _page(cube, Scan(pool), drop_failed)
    else:
        page = result_page(data)
    write_text(target, page.render(), overwrite)
    return target


def _page(cube: xr.Dataset, scan: Scan, drop_failed: bool) -> Page:
    facts, study = describe(cube), StoredStudy.of(cube)
    page, analyses = Page(facts["title"]), _epidemic_analyses(study, facts)
    naming, found = Naming.of_data(cube.attrs), {}
    write_study(page, study, facts)
    write_failures(page, cube, facts)

    quantities = [Quantity(cube, name) for name in facts["outputs"]]
    sections = sections_for(cube, quantities, scan, drop_failed)
    distributions = [Distribution(scan, quantity) for quantity in quantities]
    scan.run()  # one reading serves all of them
    for name, distribution, indices in zip(facts["outputs"], distributions, sections, strict=True):
        page.section(naming.with_key(name))
        try:
            distribution.write(page)
            indices.write(page)
        except InputError as error:
            page.warn(Notice("no-indices", f"No indices of {name}: {error.problem}", (name,)))
        page.warn(*notices_about(cube, [name]), *indices.notices)
        analyses |= indices.analyses
        if said := " ".join(filter(None, [distribution.finding(), indices.finding])):
            found[naming.name(name)] = said

    write_methods(page, methods_text(study, facts, analyses))
    _write_findings(page, facts, found)
    page.warn(*_grouped(notices_of(cube), page.notices))
    return page


def _grouped(stored: list[Notice], shown: list[Notice]) -> list[Notice]:
    """The cube's notices and the page's, where the last of a code and outputs stands for all.

    Each analysis finds dependent inputs with a threshold of its own, and to say so once is enough.
    Notices that only the cube has are never merged, as those of an old cube all have one code.
    """
    found = {(one.code, one.outputs) for one in shown if one not in stored}
    last = {key: one for one in shown if (key := (one.code, one.outputs)) in found}
    return [last.get((one.code, one.outputs), one) for one in (*stored, *shown)]


def _write_findings(page: Page, facts: dict[str, Any], found: dict[str, str]) -> None:
    """The opening section, with some sentences for each output."""
    page.section("Findings", first=True)
    scenarios = f", each under {len(facts['scenarios'])} scenarios" if "scenarios" in facts else ""
    page.paragraph(
        f"These follow from {counted(facts['runs'], 'run')}{scenarios}, and hold for the ranges "
        "that are given under Study."
    )
    for name, text in list(found.items())[:_MOST_FOUND]:
        page.add(element("p", element("b", f"{name}."), f" {text}"))
    if len(found) > _MOST_FOUND:
        page.paragraph("The other outputs have their sections below.")


def _epidemic_analyses(study: StoredStudy, facts: dict[str, Any]) -> set[str]:
    """What the methods paragraph has to say of R0. A model's own R0 is not the derived one."""
    model, outputs = study.model, facts["outputs"].values()
    formulas = " ".join(str(output.get("expression")) for output in outputs)
    analyses = {"frozen"} if any("rates_frozen_at" in output for output in outputs) else set()
    named = "epidemic" in model and re.search(r"\bR0\b", formulas)
    if named and "R0" not in system_of(as_model(model)).meanings:
        analyses.add("R0")
    return analyses
