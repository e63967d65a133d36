"""Signs, in the residuals of the best point, that a likelihood does not suit its series."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

from sweepcube.calibration.likelihood import Likelihood, Term
from sweepcube.notices import Notice

_BY_CHANCE = 1e-4  # a sound fit gets each warning about this often
_LEAST_EXCESS = 1.5  # of the variance; less hardly changes an interval
_LEAST_COUNT = 0.3  # a row that expects fewer adds much less than 1 to the deviance, on average
_OUTLIER = 5.5  # a residual that one in 25 million passes
_STREAKY, _SCORE = 0.4, 3.7  # a correlation of neighbours that matters, and one beyond chance


def residual_notices(
    likelihood: Likelihood, fitted: np.ndarray, noise: np.ndarray, times: np.ndarray
) -> Iterator[Notice]:
    """The notices of every series. `fitted` is on (1, series, time), and `noise` is a column."""
    for term in likelihood.terms:
        residuals, model = term.residuals(fitted, noise)[0], fitted[0, term.row, term.present]
        if term.family.counts and not np.allclose(term.values, np.rint(term.values), 1e-12, 1e-9):
            yield Notice(
                "counts-not-whole",
                f"{term.name} has values that are not whole, and a likelihood for counts, whose "
                "noise follows from their size. Give the counts themselves, and not rates or "
                'averages; or use "lognormal".',
            )
        yield from _misfit(term, residuals, model, times[term.present])
        yield from _streaks(term, residuals, times[term.present])


def _misfit(
    term: Term, residuals: np.ndarray, model: np.ndarray, times: np.ndarray
) -> Iterator[Notice]:
    """At most one notice of large residuals, as each cause also gives the signs of the next."""
    impossible = (model <= term.family.lowest) & (term.values > 0)
    # Where no noise is estimated, the deviance is about chi-squared.
    telling = residuals[(model >= _LEAST_COUNT) | (not term.family.counts)]
    count, deviance, worst = len(telling), telling @ telling, np.abs(residuals).argmax()
    allowed = max(chi2.isf(_BY_CHANCE, count), _LEAST_EXCESS * count)
    if (impossible | (model < term.family.lowest - 1e-3 * np.abs(model).max())).any():
        yield Notice(
            "fit-not-positive",
            f"The best fit of {term.name} is 0 or less at some observations, which its likelihood "
            "cannot weigh. Add a background to the output, or leave those rows out. At a Caputo "
            "order below 1, incidence itself turns negative once its flow has dwindled.",
        )
    elif term.slot is None and count and not deviance < allowed:
        remedy = "Let its noise be estimated" if term.family.noise else 'Use "negative_binomial"'
        yield Notice(
            "overdispersion",
            f"{term.name} scatters about {np.sqrt(deviance / count):.2g} times as far as its "
            f"likelihood allows, so the intervals are too narrow. {remedy}, or improve the model.",
        )
    elif abs(residuals[worst]) > _OUTLIER:
        yield Notice(
            "outlier",
            f"{term.name} is {term.values[worst]:g} at t = {times[worst]:g}, where the best fit "
            f"has {model[worst]:.3g}. That is far beyond chance, so this row may pull the whole "
            "fit. Check it; for stray cases, add a small background to the output.",
        )


def _streaks(term: Term, residuals: np.ndarray, times: np.ndarray) -> Iterator[Notice]:
    """A notice of runs of one sign. Misfit shows only so where an estimated noise takes it up."""
    # A stretch of zeros that the model matches has tiny residuals of one sign, and says nothing.
    telling = (term.values != 0) | (np.abs(residuals) > 1) | (not term.family.counts)
    _, at_time = np.unique(times[telling], return_inverse=True)
    means = np.bincount(at_time, residuals[telling]) / np.sqrt(np.bincount(at_time))
    if means @ means < 0.1 * len(means) or len(means) < 8:
        return
    correlation = means[1:] @ means[:-1] / (means @ means)
    if correlation >= max(_STREAKY, min(_SCORE / np.sqrt(len(means)), 0.8)):
        yield Notice(
            "correlated-residuals",
            f"The residuals of {term.name} run in streaks (neighbours correlate at "
            f"{correlation:.2f}), and the likelihood takes them to be independent, so the "
            "intervals are too narrow. The model misses a trend, or the data are cumulative or "
            "smoothed.",
        )
