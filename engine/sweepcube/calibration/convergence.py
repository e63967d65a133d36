"""R-hat and the effective sample size of draws on (chain, draw), from their ranks.

Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Analysis 16 (2021) 667-718. Each chain is
cut in two. With n draws in a half, W the mean of the halves' variances and B the variance of their
means, V = W (n - 1) / n + B estimates the posterior's variance.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata


def r_hat(draws: np.ndarray) -> float:
    """sqrt(V / W): the larger of that for the draws and for their distances from the median."""
    halves, ratios = _halves(draws), []
    for values in (halves, np.abs(halves - np.median(halves))):
        within, whole = _variances(_scores(values))
        ratios.append(whole / within if within else np.inf if whole else 1.0)
    return float(np.sqrt(max(ratios)))


def effective_size(draws: np.ndarray) -> float:
    """The number of draws over 1 + 2 times the sum of their autocorrelations.

    The sum takes them in pairs, for as long as those stay positive, and lets none exceed the one
    before (Geyer, Statistical Science 7, 1992, 473-483).
    """
    scores = _scores(_halves(draws))
    count, (within, whole) = scores.shape[1], _variances(scores)
    if not whole:
        return float(scores.size)
    power = np.abs(fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * count)) ** 2
    covariances = fft.irfft(power.mean(axis=0))[:count] / count
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _scores(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values).reshape(values.shape)
    return np.asarray(ndtri((ranks - 3 / 8) / (values.size + 1 / 4)))


def _variances(scores: np.ndarray) -> tuple[float, float]:
    if not np.ptp(scores):
        return 0.0, 0.0
    count, within = scores.shape[1], scores.var(axis=1, ddof=1).mean()
    return within, within * (count - 1) / count + scores.mean(axis=1).var(ddof=1)
