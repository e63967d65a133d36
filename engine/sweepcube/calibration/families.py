"""The likelihoods: how an observation y scatters about the model's value m.

    normal              y ~ N(m, sd^2)
    lognormal           log y ~ N(log m, sd^2), so that m is the median
    poisson             mean m, variance m
    negative_binomial   mean m, variance m + m^2 / dispersion

Each log density is written as its value at m = y, less half the deviance. The deviance is a square,
so a least-squares search serves them all. McCullagh and Nelder, Generalized Linear Models, 2.3.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

_LEAST = 1e-300  # where only a positive m makes sense, a lower one counts as this
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Family(NamedTuple):
    """One likelihood. Its functions take arrays that broadcast, of which the last is the noise."""

    noise: str  # the ending of the noise parameter's name; empty if there is none
    deviance: Callable[[np.ndarray, np.ndarray, Any], np.ndarray]  # of y and m
    saturated: Callable[[np.ndarray, Any], np.ndarray]  # the log density of y, at m = y
    spread: Callable[[np.ndarray, Any], np.ndarray]  # 1 / sqrt(Fisher's information) at m
    draw: Callable[[np.random.Generator, np.ndarray, Any], np.ndarray]  # a new y, given m
    lowest: float = _LEAST  # a lower m counts as this
    counts: bool = False


def _negative_binomial_saturated(y: np.ndarray, k: Any) -> np.ndarray:
    ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
    return np.asarray(ways + xlogy(y, y / (y + k)) - k * np.log1p(y / k))


def _poisson_draw(generator: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    exact = mean < 1e15  # NumPy refuses far larger means, whose noise does not show anyway
    return np.where(exact, generator.poisson(np.where(exact, mean, 0)), mean)


FAMILIES = {
    "normal": Family(
        "sd",
        deviance=lambda y, m, sd: np.square((y - m) / sd),
        saturated=lambda y, sd: 0 * y - np.log(sd) - _LOG_ROOT_TWO_PI,
        spread=lambda m, sd: 0 * m + sd,
        draw=lambda generator, m, sd: generator.normal(m, sd),
        lowest=-np.inf,
    ),
    "lognormal": Family(
        "sd",
        deviance=lambda y, m, sd: np.square((np.log(y) - np.log(m)) / sd),
        saturated=lambda y, sd: -np.log(y) - np.log(sd) - _LOG_ROOT_TWO_PI,
        spread=lambda m, sd: m * sd,
        draw=lambda generator, m, sd: generator.lognormal(np.log(m), sd),
    ),
    "poisson": Family(
        "",
        deviance=lambda y, m, _: 2 * (xlogy(y, y) - xlogy(y, m) - y + m),
        saturated=lambda y, _: xlogy(y, y) - y - gammaln(y + 1),
        spread=lambda m, _: np.sqrt(m),
        draw=lambda generator, m, _: _poisson_draw(generator, m),
        counts=True,
    ),
    "negative_binomial": Family(
        "dispersion",
        deviance=lambda y, m, k: (
            2 * (xlogy(y, y) - y * np.log(m) - (y + k) * np.log((y + k) / (m + k)))
        ),
        saturated=_negative_binomial_saturated,
        spread=lambda m, k: np.sqrt(m + m * m / k),
        draw=lambda generator, m, k: _poisson_draw(generator, generator.gamma(k, m / k)),
        counts=True,
    ),
}
