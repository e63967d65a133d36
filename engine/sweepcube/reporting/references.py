"""The works that a report cites."""

import re

from sweepcube.solve.methods import METHODS

_SOURCES = {
    "mckay": "McKay, Beckman and Conover (1979). A comparison of three methods for selecting "
    "values of input variables in the analysis of output from a computer code. Technometrics 21, "
    "239-245.",
    "sequence": "Sobol' (1967). On the distribution of points in a cube and the approximate "
    "evaluation of integrals. USSR Computational Mathematics and Mathematical Physics 7(4), "
    "86-112.",
    "scrambling": "Matoušek (1998). On the L2-discrepancy for anchored boxes. Journal of "
    "Complexity 14, 527-556.",
    "sobol": "Sobol' (2001). Global sensitivity indices for nonlinear mathematical models and "
    "their Monte Carlo estimates. Mathematics and Computers in Simulation 55, 271-280.",
    "saltelli": "Saltelli (2002). Making best use of model evaluations to compute sensitivity "
    "indices. Computer Physics Communications 145, 280-297.",
    "estimators": "Saltelli, Annoni, Azzini, Campolongo, Ratto and Tarantola (2010). Variance "
    "based sensitivity analysis of model output. Computer Physics Communications 181, 259-270.",
    "lamboni": "Lamboni, Monod and Makowski (2011). Multivariate sensitivity analysis to measure "
    "global contribution of input factors in dynamic models. Reliability Engineering and System "
    "Safety 96, 450-459.",
    "sudret": "Sudret (2008). Global sensitivity analysis using polynomial chaos expansions. "
    "Reliability Engineering and System Safety 93, 964-979.",
    "kruskal": "Kruskal (1958). Ordinal measures of association. Journal of the American "
    "Statistical Association 53, 814-861.",
    "morris": "Morris (1991). Factorial sampling plans for preliminary computational experiments. "
    "Technometrics 33, 161-174.",
    "marino": "Marino, Hogue, Ray and Kirschner (2008). A methodology for performing global "
    "uncertainty and sensitivity analysis in systems biology. J. Theor. Biol. 254, 178-196.",
    "pawn": "Pianosi and Wagener (2018). Distribution-based sensitivity analysis from a generic "
    "input-output sample. Environmental Modelling and Software 108, 197-207.",
    "rbd": "Tarantola, Gatelli and Mara (2006). Random balance designs for the estimation of first "
    "order global sensitivity indices. Reliability Engineering and System Safety 91, 717-727.",
    "easi": "Plischke (2010). An effective algorithm for computing global sensitivity indices "
    "(EASI). Reliability Engineering and System Safety 95, 354-360.",
    "salib": "Herman and Usher (2017). SALib: an open-source Python library for sensitivity "
    "analysis. Journal of Open Source Software 2(9), 97.",
    "watmough": "van den Driessche and Watmough (2002). Reproduction numbers and sub-threshold "
    "endemic equilibria for compartmental models of disease transmission. Math. Biosci. 180, "
    "29-48.",
    "branch": "Branch, Coleman and Li (1999). A subspace, interior, and conjugate gradient method "
    "for large-scale bound-constrained minimization problems. SIAM Journal on Scientific Computing "
    "21, 1-23.",
    "smc": "Del Moral, Doucet and Jasra (2006). Sequential Monte Carlo samplers. Journal of the "
    "Royal Statistical Society B 68, 411-436.",
    "braak": "ter Braak (2006). A Markov chain Monte Carlo version of the genetic algorithm "
    "Differential Evolution. Statistics and Computing 16, 239-249.",
    "vehtari": "Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, "
    "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
    "Analysis 16, 667-718.",
    **{name: method.source for name, method in METHODS.items()},
}
_CITATION = re.compile(rf"(?<=\s)\[({'|'.join(_SOURCES)})\]")


def numbered(text: str) -> tuple[str, list[str]]:
    """The text with a number for each [key], and the works in the order in which it cites them."""
    cited = list(dict.fromkeys(_SOURCES[key] for key in _CITATION.findall(text)))
    return _CITATION.sub(lambda key: f"[{cited.index(_SOURCES[key[1]]) + 1}]", text), cited


def without_citations(text: str) -> str:
    """The text with no [key]."""
    return re.sub(f" {_CITATION.pattern}", "", text)
