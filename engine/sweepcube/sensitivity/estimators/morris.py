"""Morris's elementary effects. Morris, Technometrics 33 (1991) 161-174.

An effect is the change in the output over one step of a path, divided by the share of its range
that the parameter moved. mu_star is the mean of their sizes (Campolongo, Cariboni and Saltelli,
Environmental Modelling and Software 22, 2007). The results are SALib's, its bootstrap included,
without its tables on (path, step, parameter), which grow with the square of the parameters.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from sweepcube.sensitivity.estimators.bootstrap import Bootstrap

NAMES = ("mu_star", "mu_star_low", "mu_star_high", "mu", "sigma")
_DRAWS_AT_ONCE = 2**20


class Steps(NamedTuple):
    """How each group moves, on (path, group)."""

    places: np.ndarray  # which step of the path moves it
    shares: np.ndarray  # of its range, and negative downwards


def elementary_effects(
    outputs: np.ndarray, steps: Steps, sizes: Sequence[int], bootstrap: Bootstrap
) -> np.ndarray:
    """The statistics in NAMES on (statistic, group, column), from outputs on (path, run, column).

    `sizes` are the groups' numbers of members. One of several has only mu_star, as its members
    move in different directions.
    """
    changes = np.take_along_axis(np.diff(outputs, axis=1), steps.places[..., None], axis=1)
    effects = changes / steps.shares[..., None]
    generator = np.random.default_rng(bootstrap.seed)
    spread = [
        np.mean([_spread(np.abs(own), bootstrap.resamples, generator) for _ in range(size)], axis=0)
        for own, size in zip(effects.transpose(1, 0, 2), sizes, strict=True)
    ]
    margin = stats.norm.ppf(0.5 + bootstrap.confidence / 2) * np.array(spread)
    mu_star = np.abs(effects).mean(axis=0)
    alone = np.where(np.array(sizes) == 1, 1, np.nan)[:, None]
    mu, sigma = alone * effects.mean(axis=0), alone * effects.std(axis=0, ddof=1)
    return np.array([mu_star, mu_star - margin, mu_star + margin, mu, sigma])


def _spread(values: np.ndarray, resamples: int, generator: np.random.Generator) -> np.ndarray:
    """The bootstrap's standard error of the mean of each column."""
    paths, means = len(values), []
    stride = max(_DRAWS_AT_ONCE // paths, 1)
    for first in range(0, resamples, stride):
        drawn = generator.integers(paths, size=(min(stride, resamples - first), paths))
        drawn += paths * np.arange(len(drawn))[:, None]
        counts = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
        means.append(counts @ values / paths)
    return np.asarray(np.vstack(means).std(axis=0, ddof=1))
