"""The report of a fit."""

from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from sweepcube.cube.results import fitted_study
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.factors import read_factor
from sweepcube.errors import InputError, counted
from sweepcube.files.markup import in_digits
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.reporting.findings import amount, listed, phrase, with_unit
from sweepcube.reporting.html import Page
from sweepcube.reporting.methods import fit_methods_text, write_methods
from sweepcube.reporting.plot_kinds import plot_kind
from sweepcube.reporting.ranking import estimates_table
from sweepcube.study.display import model_html, ranges_html

_MOST_FIGURES = 12
_MOST_FOUND = 6


def fit_page(result: xr.Dataset) -> Page:
    """The estimates, the model beside the data, and how they were found."""
    if (study := fitted_study(result)) is None:
        raise InputError("this fit does not hold its study, which a report needs. Fit again.")
    naming, sampled = Naming.of_study(study.keys), "posterior" in result
    page = Page(study.keys.get("title") or f"Fit: {study.model_name}")
    page.section("Findings")
    for sentence in _findings(result, naming):
        page.paragraph(sentence)
    page.warn(*(Notice("stored", line) for line in result.attrs["warnings"].splitlines()))

    page.section("Model")
    page.add(model_html(StoredStudy({**study.keys, "fit": {}})))
    ranges = study.vary | _noise_priors(study)
    page.add(ranges_html(ranges, naming, "prior" if sampled else "range"))
    page.folded("The whole study, with its model", tomli_w.dumps(study.keys))

    page.section("Estimates")
    columns, rows = estimates_table(result)
    page.table(columns, [[naming.with_key(name), *rest] for name, *rest in rows])
    if sampled:
        page.paragraph(
            "The estimate is the best single point. 95% of the draws lie from low to high. R-hat "
            "is 1 where the chains agree, and ESS is the number of independent draws they equal."
        )
        page.plot("The posterior, pair by pair", result, plot_kind(result, "pairs", {}))
    _write_data(page, result, naming)

    write_methods(page, fit_methods_text(result, study))
    return page


def _noise_priors(study: StoredStudy) -> dict[str, Any]:
    given = study.keys.get("fit", {}).get("noise", {})
    drawn = {name: entry for name, entry in given.items() if isinstance(entry, dict | list)}
    return {name: read_factor(name, entry, 0.0).to_table() for name, entry in drawn.items()}


def _findings(result: xr.Dataset, naming: Naming) -> list[str]:
    series = listed([phrase(naming, name) for name in result["series"].values.tolist()])
    observations = counted(int(result.attrs["observations"]), "observation")
    noise, found = result.attrs.get("noise", "").splitlines(), []
    for name in [n for n in result["parameter"].values.tolist() if n not in noise][:_MOST_FOUND]:
        one, unit = result.sel(parameter=name), naming.unit(name)
        if "posterior" in result:
            digits = 3 + max(
                int(np.log10(abs(one["low"]) / (one["high"] - one["low"] or 1) + 1)), 0
            )
            median = in_digits(float(one["posterior"].median()), digits)
            ends = " to ".join(in_digits(float(one[end]), digits) for end in ("low", "high"))
            value = f"{with_unit(median, unit)} ({ends})"
        elif np.isfinite(error := float(one["standard_error"])):
            value = f"{amount(float(one['estimate']), unit)} (± {in_digits(error, 2)})"
        else:
            value = "not decided by the data"
        found.append(f"{phrase(naming, name)}, {value}")
    lead = "The estimates, with their standard errors, are"
    sentences = [f"The model was fitted to {observations} of {series}."]
    if "posterior" in result:
        lead = "The posterior medians, with 95% credible intervals, are"
        inside = (result["covered"] * result["observed"].count("time")).sum()
        sentences[0] += f" Its 95% predictive band holds {round(float(inside)):,} of them."
    return [*sentences, f"{lead}: {'; '.join(found)}."]


def _write_data(page: Page, result: xr.Dataset, naming: Naming) -> None:
    page.section("Data")
    page.paragraph(f"The columns were used so: {result.attrs['columns']}.")
    facts = {
        "observations": result["observed"].count("time"),
        "RMSE": (result["residual"] ** 2).mean("time") ** 0.5,
    }
    facts |= {"likelihood": result["likelihood"]} if "likelihood" in result else {}
    facts |= {"share in the 95% band": result["covered"]} if "covered" in result else {}
    names = result["series"].values.tolist()
    columns = [map(naming.with_key, names), *(column.values.tolist() for column in facts.values())]
    page.table(["series", *facts], zip(*columns, strict=True))
    kind = plot_kind(result, "fit", {})
    reading = kind.reading
    if "posterior" in result:
        reading += (
            " At each time, the dark band holds the model's value with 95% probability, and the "
            "pale band a new observation."
        )
    for name in names[:_MOST_FIGURES]:
        page.plot(
            f"{naming.name(name)}: the model and the data", result, kind, reading, output=name
        )
