"""Partial rank correlation coefficients.

The PRCC of a parameter is the correlation of its ranks with the output's, after the linear
effect of the other parameters' ranks is taken out of both (Marino, Hogue, Ray and Kirschner,
Journal of Theoretical Biology 254, 2008). One regression gives them all: with C the
correlation matrix of the ranks, b the coefficients and s the residual share of the variance,

    PRCC_j = b_j / sqrt(b_j^2 + s (C^-1)_jj).

p-values are from Student's t, and intervals from Fisher's z.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

LEAST_P_VALUE = 1e-300  # stands for any that is smaller, as those underflow to 0


class RankedInputs:
    """The parameters' ranks. Raises LinAlgError if they are linearly dependent."""

    def __init__(self, parameters: Sequence[np.ndarray]) -> None:
        self._x = np.hstack([_unit_ranks(values[:, None]) for values in parameters])
        correlations = self._x.T @ self._x
        if np.linalg.cond(correlations) > 1e12:
            raise np.linalg.LinAlgError("the ranks are dependent")
        self._inverse = np.linalg.inv(correlations)

    def partial_correlations(self, outputs: np.ndarray) -> np.ndarray:
        """The PRCC on (parameter, column), for outputs on (run, column)."""
        y = _unit_ranks(outputs)
        slopes = self._inverse @ (self._x.T @ y)
        y -= self._x @ slopes
        size = np.sqrt(slopes**2 + np.outer(np.diag(self._inverse), np.square(y).sum(axis=0)))
        # Where the others explain everything, nothing is left for this one.
        return np.asarray(np.divide(slopes, size, where=size > 1e-10, out=np.zeros_like(size)))


def with_intervals(prcc: np.ndarray, freedom: int, confidence: float) -> dict[str, np.ndarray]:
    """The coefficients with their bounds and p-values, for so many degrees of freedom."""
    with np.errstate(divide="ignore"):
        z, t = np.arctanh(prcc), prcc * np.sqrt(freedom / (1 - prcc**2))
    margin = stats.norm.ppf(0.5 + confidence / 2) / np.sqrt(freedom - 1)
    return {
        "prcc": prcc,
        "prcc_low": np.tanh(z - margin),
        "prcc_high": np.tanh(z + margin),
        "p_value": np.maximum(2 * stats.t.sf(np.abs(t), freedom), LEAST_P_VALUE),
    }


def _unit_ranks(values: np.ndarray) -> np.ndarray:
    """The ranks of each column, centred and of length 1; all 0 for a constant column."""
    ranks = stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    return np.asarray(ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1e-300))
