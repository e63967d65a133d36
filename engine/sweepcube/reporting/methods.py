"""The methods paragraph of a report, with its references."""

import re
from collections.abc import Collection
from typing import Any

from sweepcube.errors import counted
from sweepcube.solve.methods import METHODS

_SOURCES = {
    "mckay": "McKay, Beckman and Conover (1979). A comparison of three methods for selecting "
    "values "
    "of input variables in the analysis of output from a computer code. Technometrics 21, 239-245.",
    "sobol": "Sobol' (2001). Global sensitivity indices for nonlinear mathematical models and "
    "their "
    "Monte Carlo estimates. Mathematics and Computers in Simulation 55, 271-280.",
    "saltelli": "Saltelli (2002). Making best use of model evaluations to compute sensitivity "
    "indices. Computer Physics Communications 145, 280-297.",
    "estimators": "Saltelli, Annoni, Azzini, Campolongo, Ratto and Tarantola (2010). Variance "
    "based "
    "sensitivity analysis of model output. Computer Physics Communications 181, 259-270.",
    "sudret": "Sudret (2008). Global sensitivity analysis using polynomial chaos expansions. "
    "Reliability Engineering and System Safety 93, 964-979.",
    "morris": "Morris (1991). Factorial sampling plans for preliminary computational experiments. "
    "Technometrics 33, 161-174.",
    "marino": "Marino, Hogue, Ray and Kirschner (2008). A methodology for performing global "
    "uncertainty and sensitivity analysis in systems biology. J. Theor. Biol. 254, 178-196.",
    "salib": "Herman and Usher (2017). SALib: an open-source Python library for sensitivity "
    "analysis. Journal of Open Source Software 2(9), 97.",
    "watmough": "van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold "
    "endemic equilibria for compartmental models of disease transmission. Math. Biosci. 180, "
    "29-48.",
}
_DESIGNS = {
    "lhs": "a Latin hypercube [mckay]",
    "sobol": "a scrambled Sobol' sequence [sobol]",
    "saltelli": "a Saltelli design [saltelli] on {n} points of a scrambled Sobol' sequence",
    "morris": "{n} Morris trajectories [morris]",
    "grid": "a full factorial grid",
    "table": "a given table",
}
_ANALYSES = {
    "R0": "R0 is the spectral radius of the next-generation matrix [watmough].",
    "frozen": "R0 and equilibria are those of the rates at t = 0, before any event.",
    "sobol": "First-order and total Sobol' indices [sobol] were computed with the estimators of "
    "Saltelli and Jansen [estimators], with 95% percentile intervals from 500 bootstrap resamples.",
    "chaos": "First-order and total Sobol' indices [sobol] were computed with the estimators of "
    "Saltelli and Jansen [estimators] and, as a control variate, a sparse polynomial chaos "
    "expansion [sudret] that was fitted to each half of the base points and applied to the other, "
    "with 95% Student intervals from the standard errors of 500 bootstrap resamples.",
    "prcc": "Partial rank correlation coefficients [marino] are given with 95% Fisher intervals.",
    "morris": "Elementary effects [morris] were computed as in SALib [salib].",
    "given_data": "PAWN and RBD-FAST indices were computed with SALib [salib].",
}


def methods_text(
    facts: dict[str, Any], analyses: Collection[str], outside: bool = False
) -> tuple[str, list[str]]:
    """The paragraph, and the references in the order in which it cites them.

    `outside` says that another simulator made the runs.
    """
    design, solver = facts["design"], {"rtol": "?", "step": "?", **facts["solver"]}
    seed = f" (seed {design['seed']})" if "seed" in design else ""
    sampling = _DESIGNS.get(design["kind"], "a design").format(n=design.get("n"))
    sentences = [
        f"The model was evaluated for {counted(facts['design_runs'], 'parameter set')} from "
        f"{sampling}{seed}, {'outside sweepcube, and analysed with' if outside else 'with'} "
        f"sweepcube {facts['sweepcube_version']}.",
    ]
    if pairs := [f"{a} and {b}, {rho:g}" for a, b, rho in design.get("correlation", ())]:
        sentences.append(f"A Gaussian copula gave these rank correlations: {'; '.join(pairs)}.")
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
    if facts["failed"]:
        sentences.append(f"{counted(facts['failed'], 'run')} failed.")
    if "sobol" in analyses and design.get("estimator") == "chaos":
        analyses = {*analyses, "chaos"} - {"sobol"}
    sentences += [text for name, text in _ANALYSES.items() if name in analyses]

    sources = {**_SOURCES, **{name: method.source for name, method in METHODS.items()}}
    text, citation = " ".join(sentences), re.compile(rf"\[({'|'.join(sources)})\]")
    cited = list(dict.fromkeys(sources[key] for key in citation.findall(text)))
    return citation.sub(lambda key: f"[{cited.index(sources[key[1]]) + 1}]", text), cited
