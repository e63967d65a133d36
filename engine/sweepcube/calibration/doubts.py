"""What a user should know before trusting a fit."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from sweepcube.calibration.box import Box
from sweepcube.calibration.least_squares import Optimum
from sweepcube.calibration.prior import FLAT
from sweepcube.calibration.uncertainty import Uncertainty
from sweepcube.design.factors import Sampled
from sweepcube.errors import listing

_UNEXPLAINED = 0.1  # the share of a series' variance above which the model follows it poorly
_RUINED = 0.25  # the share of its mean square above which the model misses it altogether
_LOST_IN_ROUNDING = 1e5  # squared, this ratio of two series nears the tolerance of the search


def doubts_of_priors(factors: Sequence[Sampled]) -> list[str]:
    """Name the distributions that say more than their bounds, as least squares ignores that."""
    shaped = [
        f"{factor.name} ({factor.distribution.family})"
        for factor in factors
        if factor.distribution.family not in FLAT
    ]
    if not shaped:
        return []
    return [
        f"A fit uses no prior, so only the bounds were used of the distribution of "
        f"{listing(shaped)}. Write [low, high] under [vary], or set [fit] draws to sample the "
        "posterior."
    ]


def doubts_of_series(
    result: xr.Dataset, outputs: Collection[str], weights: np.ndarray, errors: Uncertainty
) -> list[str]:
    """Name the series that may not belong, or that the sum of squares cannot do justice to."""
    doubts = []
    if len(errors.borrowed):
        doubts.append(
            f"Too few observations to show their own noise: "
            f"{listing(result['series'].values[errors.borrowed])}. The standard errors take it to "
            "be that of the other series. If it is not, set [fit] weights to 1 / noise for each."
        )
    has_data = result["observed"].notnull().any("time").values
    names = result["series"].values[has_data]
    observed, residual = (result[key].values[has_data] for key in ("observed", "residual"))

    # A state beside the study's own series may be a namesake, such as R for a reproduction number.
    unasked = [name for name in names if name not in outputs]
    misfit = np.nanmean(residual**2, axis=1)
    astray = np.isin(names, unasked) & (misfit > _UNEXPLAINED * np.nanvar(observed, axis=1))
    ruined = misfit > _RUINED * np.nanmean(observed**2, axis=1)
    if 0 < len(unasked) < len(names) and (astray | ruined).any():
        doubts.append(
            f"Fitted because the model has their name, though [outputs] has not: "
            f"{listing(unasked)}. The fit is poor, so rename a column that means something else; "
            f'or confirm it with {unasked[0]} = "{unasked[0]}" under [outputs].'
        )
    sizes = np.nanmax(np.abs(observed), axis=1)
    weighted = sizes * weights[has_data, 0]
    if (lost := (weighted > 0) & (weighted * _LOST_IN_ROUNDING < weighted.max())).any():
        even = ", ".join(f"{n} = {1 / s:.2g}" for n, s in zip(names, sizes, strict=True) if s)
        doubts.append(
            f"Too small beside the other series to count in the sum of squares: "
            f"{listing(names[lost])}. Set [fit] weights = {{ {even} }}."
        )
    return doubts


def doubts_of_fit(
    varied: Sequence[str],
    best: Optimum,
    optima: list[Optimum],
    equal: float,
    box: Box,
    errors: Uncertainty,
    orders: Collection[str],
) -> list[str]:
    """Name the parameters that the data do not decide, and a search that did not end.

    Optima whose costs differ by no more than `equal` are equally good.
    """
    names, tangled = np.array(varied), errors.tangled.copy()
    for other in optima[1:]:
        if other.converged and other.cost <= optima[0].cost + equal:
            tangled |= np.abs(other.point - optima[0].point) > 0.02
    at_bound = ~tangled & (np.minimum(best.point, 1 - best.point) < 1e-6)
    ordinary = np.isin(names, list(orders)) & (box.high == 1) & (best.point > 0.5)
    findings = [
        (
            tangled,
            "The data cannot tell these parameters apart, or say nothing of them: {}. "
            "Fix one, or add a series.",
        ),
        (
            ~tangled & (errors.standard_error[: len(names)] > (box.high - box.low) / 2),
            "The data hardly narrow the range of {}.",
        ),
        (
            at_bound & ordinary,
            "At a bound: {}. No Caputo order is above 1, and 1 is the ordinary derivative, so the "
            "data show no memory. Fix it at 1 and fit again: standard errors do not hold there.",
        ),
        (
            at_bound & ~ordinary,
            "At a bound: {}. Widen the range if you can: standard errors do not hold there.",
        ),
    ]
    doubts = [text.format(listing(names[found])) for found, text in findings if found.any()]
    if not best.converged:
        doubts.append("The search stopped before it converged. Narrow the ranges.")
    return doubts
