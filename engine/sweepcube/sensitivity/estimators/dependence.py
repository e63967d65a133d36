"""Whether the inputs of some runs depend on each other.

With C the correlation matrix of the inputs, the others explain a share

    R_j^2 = 1 - 1 / (C^-1)_jj

of input j. For n independent runs of k independent normal inputs it follows Beta((k - 1) / 2,
(n - k) / 2), which says how much of it can be chance.
"""

import numpy as np
from scipy import special, stats

_BY_CHANCE = 1e-4  # how often independent inputs may be called dependent
_EXACT = 0.99


def explained_shares(x: np.ndarray, independent: int) -> np.ndarray:
    """For inputs on (run, input), the share of each that the others explain; 0 if it is chance.

    It is the largest of three: in ranks; in the values, for an exact relation such as a fixed
    sum; and by one other input through a U shape, which no correlation shows.
    """
    count, inputs = min(independent, len(x)), x.shape[1]
    if inputs < 2 or count <= inputs + 1:
        return np.zeros(inputs)
    ranks = _standardised(stats.rankdata(x, axis=0))
    in_values = _explained(_standardised(x))
    linear = np.maximum(_explained(ranks), np.where(in_values > _EXACT, in_values, 0))
    linear[linear < _chance(inputs - 1, count, inputs)] = 0

    bends = _standardised(np.square(ranks))
    pairs = np.maximum(np.square(bends.T @ ranks), np.square(bends.T @ bends))
    np.fill_diagonal(pairs, 0)
    pairs[pairs < _chance(1, count, 2 * inputs**2)] = 0
    return np.asarray(np.max([linear, pairs.max(axis=0), pairs.max(axis=1)], axis=0))


def _standardised(x: np.ndarray) -> np.ndarray:
    """Each column centred and of length 1; all 0 where it is constant up to round-off."""
    scaled = x / np.maximum(np.abs(x).max(axis=0), 1e-300)
    centred = scaled - scaled.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(length > 1e-12, length, np.inf))


def _explained(unit: np.ndarray) -> np.ndarray:
    correlations = unit.T @ unit
    np.fill_diagonal(correlations, 1 + 1e-9)  # so that an exact relation has an inverse too
    return 1 - 1 / np.diag(np.linalg.inv(correlations))


def _chance(regressors: int, count: int, tests: int) -> float:
    """The R^2 that none of so many tests is likely to reach with independent inputs."""
    freedom = count - regressors - 1
    return float(special.betaincinv(regressors / 2, freedom / 2, 1 - _BY_CHANCE / tests))
