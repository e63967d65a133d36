"""The methods paragraph of a report, with its references."""

from collections.abc import Collection
from typing import Any

import xarray as xr

from sweepcube.cube.describe import PARTIAL_STATUSES, gap_summary
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import counted, listing
from sweepcube.expr.dimensions import array_name
from sweepcube.files.markup import element
from sweepcube.reporting.html import Page
from sweepcube.reporting.index_kinds import INDEX_KINDS, SOBOL_ESTIMATORS
from sweepcube.reporting.references import numbered
from sweepcube.solve.methods import METHODS

_ANALYSES = {
    "R0": "R0 is the spectral radius of the next-generation matrix [watmough].",
    "frozen": "R0 and equilibria are those of the rates at t = 0, before any event.",
    **{name: kind.methods for name, kind in INDEX_KINDS.items()},
    "chaos": f"{SOBOL_ESTIMATORS} and, as a control variate, a sparse polynomial chaos expansion "
    "[sudret] that was fitted to each half of the base points and applied to the other, with 95% "
    "Student intervals from the standard errors of 500 bootstrap resamples.",
    "whole": "For a whole trajectory, the variances were summed over its times [lamboni].",
}
_LIKELIHOODS = {
    "normal": "normal",
    "lognormal": "log-normal about the model as the median",
    "poisson": "Poisson",
    "negative_binomial": "negative binomial with mean m and variance m + m² / dispersion",
}


def write_methods(page: Page, cited: str) -> None:
    """The last section of a report: a paragraph, and the works that it cites by their keys."""
    text, references = numbered(cited)
    page.section("Methods")
    page.paragraph(text)
    page.add(element("ol", *(element("li", work) for work in references)))


def sampling_text(study: StoredStudy) -> str:
    """A study's design as a phrase, with the keys of its references."""
    seed = "" if study.design.seed is None else f" (seed {study.design.seed})"
    return study.kind.phrase.format(n=f"{study.design.n or 0:,}") + seed


def methods_text(study: StoredStudy, facts: dict[str, Any], analyses: Collection[str]) -> str:
    """The paragraph for a cube, with the keys of its references."""
    solver = {"rtol": "?", "step": "?", **facts["solver"]}
    tool = "outside sweepcube, and analysed with" if study.is_simulator else "with"
    sentences = [
        f"The model was evaluated for {counted(study.design_runs, 'parameter set')} from "
        f"{sampling_text(study)}, {tool} sweepcube {facts['sweepcube_version']}."
    ]
    if pairs := [f"{a} and {b}, {rho:g}" for a, b, rho in study.design.correlation or ()]:
        sentences.append(
            f"A Gaussian copula gave these rank correlations [kruskal]: {'; '.join(pairs)}."
        )
    if len(scenarios := facts.get("scenarios", ())) > 1:
        sentences.append(
            f"Each set was run in {len(scenarios)} scenarios, and differences between them are "
            "paired run by run."
        )
    if facts["runs"] != facts["design_runs"]:
        sentences.append(f"What follows is of a selection of {facts['runs']:,}.")
    for name, count in facts["methods"].items():
        if name in METHODS:
            phrase = METHODS[name].phrase.format_map({**solver, "source": f"[{name}]"})
            verb = "was" if count == 1 else "were"
            sentences.append(f"{counted(count, 'run')} {verb} solved by {phrase}.")
    finished = ("success", *PARTIAL_STATUSES)
    if failed := sum(count for name, count in facts["status"].items() if name not in finished):
        sentences.append(f"{counted(min(failed, facts['failed']), 'run')} failed.")
    if gaps := facts.get("without_value"):
        sentences.append(f"The output {gap_summary(gaps, sum(facts['status'].values()))}.")
    if "sobol" in analyses and study.design.estimator == "chaos":
        analyses = {*analyses, "chaos"} - {"sobol"}
    sentences += [text for name, text in _ANALYSES.items() if name in analyses]
    return " ".join(sentences)


def fit_methods_text(result: xr.Dataset, study: StoredStudy) -> str:
    """The paragraph for a fit, with the keys of its references."""
    facts = result.attrs
    solver = {"step": facts.get("step"), "rtol": f"{facts.get('rtol', 0):.3g}"}
    phrase = METHODS[facts["method"]].phrase.format(**solver, source=f"[{facts['method']}]")
    sentences = [f"The model was solved with sweepcube {facts['sweepcube_version']}, by {phrase}."]
    if "likelihood" in result:
        pairs = zip(result["series"].values, result["likelihood"].values, strict=True)
        named = listing(f"{series}, {_LIKELIHOODS[kind]}" for series, kind in pairs)
        sentences.append(
            f"Observations were taken to be independent, with these likelihoods: {named}."
        )
    search = "a trust-region search [branch] from the best of many starts"
    if "posterior" in result:
        given = study.keys.get("fit", {}).get("noise", {})
        if plain := [name for name in facts["noise"].splitlines() if array_name(name) not in given]:
            sentences.append(f"The prior of {listing(plain)} was even in the logarithm.")
        sentences.append(
            f"{result['posterior'][..., 0].size:,} draws of the posterior (seed {facts['seed']}) "
            f"were made by {result.sizes['chain']} populations of walkers, which left the prior by "
            "tempering [smc] and then made independence, random-walk and differential-evolution "
            f"[braak] moves. R-hat [vehtari] was at most {result['r_hat'].max():.3f}, and the "
            f"effective sample size at least {result['ess'].min():,.0f}. Intervals are central. "
            f"The best point was found by {search}."
        )
    elif "likelihood" in result:
        sentences.append(
            f"The likelihood was maximised by {search}. Standard errors are from Fisher's "
            "information."
        )
    else:
        sentences.append(
            f"The sum of squared residuals was minimised by {search}. Standard errors are "
            "linearised, with one noise level for each series."
        )
    return " ".join(sentences)
