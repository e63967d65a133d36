"""What a user should know before trusting the estimate of a fit."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.calibration.prior import FLAT
from sweepcube.calibration.uncertainty import Uncertainty
from sweepcube.design.factors import Sampled
from sweepcube.errors import listing
from sweepcube.notices import Notice
from sweepcube.search.objective import Optimum

_UNEXPLAINED = 0.1  # the share of a series' variance above which the model follows it poorly
_RUINED = 0.25  # the share of its mean square above which the model misses it altogether
_LOST_IN_ROUNDING = 1e5  # squared, this ratio of two series nears the tolerance of the search


def prior_notices(factors: Sequence[Sampled]) -> Iterator[Notice]:
    """Name the distributions that say more than their bounds, as only a posterior uses that."""
    families = {factor.name: factor.distribution.family for factor in factors}
    if shaped := listing(f"{name} ({kind})" for name, kind in families.items() if kind not in FLAT):
        yield Notice(
            "prior-ignored",
            f"A fit uses no prior, so only the bounds were used of the distribution of {shaped}. "
            "Write [low, high] under [vary], or set [fit] draws to sample the posterior.",
        )


def series_notices(
    setup: FitSetup, result: xr.Dataset, weights: np.ndarray, errors: Uncertainty
) -> Iterator[Notice]:
    """Name the series that may not belong, or that the sum of squares cannot do justice to."""
    if short := listing(setup.observed.names[row] for row in errors.borrowed):
        yield Notice(
            "short-series",
            f"Too few observations to show their own noise: {short}. The standard errors take it "
            "to be that of the other series. If not, set [fit] weights to 1 / noise for each.",
        )
    has_data = result["observed"].notnull().any("time").values
    names, observed, residual = (
        result[key].values[has_data] for key in ("series", "observed", "residual")
    )
    # A state beside the study's own series may be a namesake, such as R for a reproduction number.
    outputs = setup.given.problem.outputs
    unasked = [name for name in names if name not in outputs.scalars | outputs.paths]
    misfit = np.nanmean(residual**2, axis=1)
    astray = np.isin(names, unasked) & (misfit > _UNEXPLAINED * np.nanvar(observed, axis=1))
    ruined = misfit > _RUINED * np.nanmean(observed**2, axis=1)
    if 0 < len(unasked) < len(names) and (astray | ruined).any():
        yield Notice(
            "namesake-column",
            f"Fitted because the model has their name, though [outputs] has not: "
            f"{listing(unasked)}. The fit is poor, so rename a column that means something else; "
            f'or confirm it with {unasked[0]} = "{unasked[0]}" under [outputs].',
        )
    sizes = np.nanmax(np.abs(observed), axis=1)
    weighted = sizes * weights[has_data, 0]
    if lost := listing(names[(weighted > 0) & (weighted * _LOST_IN_ROUNDING < weighted.max())]):
        even = ", ".join(f"{n} = {1 / s:.2g}" for n, s in zip(names, sizes, strict=True) if s)
        text = f"Too small beside the other series to count in the sum of squares: {lost}."
        yield Notice("small-series", f"{text} Set [fit] weights = {{ {even} }}.")


def estimate_notices(
    setup: FitSetup, best: Optimum, optima: list[Optimum], equal: float, errors: Uncertainty
) -> Iterator[Notice]:
    """Name the parameters that the data do not decide, and a search that did not end.

    Optima whose costs differ by no more than `equal` are equally good.
    """
    names, box, tangled = np.array(setup.plan.varied), best.box, errors.tangled.copy()
    for other in optima[1:]:
        if other.converged and other.cost <= optima[0].cost + equal:
            tangled |= np.abs(other.point - optima[0].point) > 0.02
    wide = errors.standard_error[: len(names)] > (box.high - box.low) / 2
    at_bound = ~tangled & (np.minimum(best.point, 1 - best.point) < 1e-6)
    ordinary = np.isin(names, list(setup.orders)) & (box.high == 1) & (best.point > 0.5)
    if found := listing(names[tangled]):
        text = f"The data cannot tell these parameters apart, or say nothing of them: {found}."
        yield Notice("not-identifiable", f"{text} Fix one, or add a series.")
    if found := listing(names[wide & ~tangled]):
        yield Notice("wide-estimate", f"The data hardly narrow the range of {found}.")
    if found := listing(names[at_bound & ordinary]):
        yield Notice(
            "order-at-one",
            f"At a bound: {found}. No Caputo order is above 1, and 1 is the ordinary derivative, "
            "so the data show no memory. Fix it at 1 and fit again: standard errors do not hold "
            "there.",
        )
    if found := listing(names[at_bound & ~ordinary]):
        remedy = "Widen the range if you can: standard errors do not hold there."
        yield Notice("at-bound", f"At a bound: {found}. {remedy}")
    if not best.converged:
        text = "The search stopped before it converged. Narrow the ranges."
        yield Notice("search-not-converged", text)
