"""The table of sensitivity analyses, which tables, plots, the report and the commands all read."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import xarray as xr

from sweepcube.model.naming import Naming
from sweepcube.reporting import findings
from sweepcube.sensitivity.analysis import Analysis
from sweepcube.sensitivity.given_data import GivenData
from sweepcube.sensitivity.morris import Morris
from sweepcube.sensitivity.prcc import Prcc
from sweepcube.sensitivity.sobol import Sobol


class IndexKind(NamedTuple):
    """How the results of one analysis are computed and shown."""

    analysis: type[Analysis]
    title: str
    indices: Mapping[str, str]  # each index with its label; the first ranks the parameters
    methods: str  # the sentence in a report's methods, with the keys of its references
    others: tuple[str, ...] = ()  # further columns of a table
    signed: tuple[str, ...] = ()  # the variables whose sign is the direction of an effect
    bounded: bool = True  # its indices are at most 1 in size
    alone: str = ""  # the index for the part of the first that a parameter causes alone
    finding: Callable[[xr.Dataset, Naming], str] | None = None  # takes ranked indices
    reading: str = ""  # how to read its plots, for the captions in a report
    readings: Mapping[str, str] = {}  # the same by the name of a plot, where that differs


_TOTAL = "The total index is the share of the variance that a parameter has any part in."
SOBOL_ESTIMATORS = (
    "First-order and total Sobol' indices [sobol] were computed with the estimators of Saltelli "
    "and Jansen [estimators]"
)
INDEX_KINDS = {
    "sobol": IndexKind(
        Sobol,
        "Sobol indices",
        {"ST": "total (ST)", "S1": "first order (S1)"},
        f"{SOBOL_ESTIMATORS}, with 95% percentile intervals from 500 bootstrap resamples.",
        alone="S1",
        finding=findings.of_sobol,
        reading=f"{_TOTAL} Black lines are 95% intervals.",
        readings={
            "bars": f"{_TOTAL} The first-order index is the share that it causes alone. Black "
            "lines are 95% intervals.",
            "matrix": f"{_TOTAL} Darker is more.",
            "time": f"{_TOTAL} Each time is analysed by itself, so an index can be large where the "
            "output hardly varies. Bands are pointwise 95% intervals.",
            "convergence": "Each point uses the first n base points, with its 95% interval. Lines "
            "that have levelled off, in narrow bands, mean that there are enough runs.",
            "second_order": "The share of the variance that a pair causes together, beyond what "
            "each causes alone.",
        },
    ),
    "prcc": IndexKind(
        Prcc,
        "Partial rank correlations",
        {"prcc": "PRCC"},
        "Partial rank correlation coefficients [marino] are given with 95% Fisher intervals.",
        others=("p_value",),
        signed=("prcc",),
        finding=findings.of_prcc,
        reading="+1 and -1 mean that the output rises or falls steadily with a parameter, once the "
        "others are allowed for. An effect that turns round does not show. Intervals are at 95%.",
    ),
    "morris": IndexKind(
        Morris,
        "Morris effects",
        {"mu_star": "μ*"},
        "Elementary effects [morris] were computed as in SALib [salib].",
        others=("mu", "sigma"),
        signed=("mu",),
        bounded=False,
        finding=findings.of_morris,
        reading="μ* is the mean size of the effect of a step in one parameter.",
        readings={
            "morris": "Further right, a parameter's effects are larger; lines are 95% intervals. "
            "Above the dotted line they differ from place to place by more than their size."
        },
    ),
    "given_data": IndexKind(
        GivenData,
        "Given-data indices",
        {"delta": "delta", "S1": "first order (S1)", "pawn": "PAWN"},
        "PAWN [pawn] and RBD-FAST [rbd] indices, the latter from sorted runs [easi], were computed "
        "with SALib [salib].",
    ),
}


def kind_of(result: xr.Dataset) -> IndexKind:
    """The row for a result."""
    return INDEX_KINDS[result.attrs["kind"]]


def indices_in(result: xr.Dataset) -> list[str]:
    """The indices that a result has. The first ranks the parameters."""
    return [name for name in kind_of(result).indices if name in result]
