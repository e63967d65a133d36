"""Linearised standard errors of a least-squares fit, with a noise level for each series.

With J the Jacobian of the residuals r, a change dr in the data moves the estimate by
-(J'J)^-1 J' dr. For independent errors of variance v_s in series s, its covariance is therefore

    (J'J)^-1 (sum_s v_s J_s' J_s) (J'J)^-1,        v_s = |r_s|^2 / (n_s - h_s).

h_s, the series' part of the trace of J (J'J)^-1 J', is the number of parameters that it pays for.
For one series this is the usual v (J'J)^-1 with v = |r|^2 / (n - p): Seber and Wild, Nonlinear
Regression, 2.1.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

_RANK_DEFICIENT = 1e-5  # a singular value this small is within the noise of the differences
_TANGLED = 0.999
_LEAST_FREEDOM = 0.5  # with fewer degrees of freedom, a series' residuals do not show its noise


class Uncertainty(NamedTuple):
    """How well the data decide the parameters."""

    standard_error: np.ndarray
    correlation: np.ndarray
    tangled: np.ndarray  # the parameters that the data cannot tell apart
    borrowed: np.ndarray  # the series that were given the noise level of all together


def uncertainty(jacobian: np.ndarray, residuals: np.ndarray, series: np.ndarray) -> Uncertainty:
    """The errors at an optimum. `series` numbers the series of each residual."""
    inverse, unidentified = _pseudo_inverse(jacobian)
    influence = jacobian @ inverse
    counts = np.bincount(series)
    freedom = counts - np.bincount(series, (influence * jacobian).sum(axis=1))
    spare = len(residuals) - len(inverse)
    pooled = residuals @ residuals / spare if spare > 0 else np.nan
    own = (freedom >= _LEAST_FREEDOM) & (np.count_nonzero(counts) > 1)
    variances = np.full(len(counts), pooled)
    np.divide(np.bincount(series, residuals**2), freedom, where=own, out=variances)
    covariance = influence.T @ (variances[series, None] * influence)

    # Whether parameters can be told apart is a matter of the model, whatever the noise.
    alike = _correlation(inverse, unidentified)
    noisy = (np.diag(covariance)[~unidentified] > 0).all()
    return Uncertainty(
        np.where(unidentified, np.inf, np.sqrt(np.diag(covariance))),
        _correlation(covariance, unidentified) if noisy else alike,
        _tangled(alike, unidentified),
        np.flatnonzero((counts > 0) & (freedom < _LEAST_FREEDOM) & (spare > 0)),
    )


def with_known_noise(jacobian: np.ndarray, noise_errors: np.ndarray) -> Uncertainty:
    """For residuals of variance 1. The noise parameters follow, with these standard errors."""
    inverse, unidentified = _pseudo_inverse(jacobian)
    alike = _correlation(inverse, unidentified)
    return Uncertainty(
        np.append(np.where(unidentified, np.inf, np.sqrt(np.diag(inverse))), noise_errors),
        block_diag(alike, np.eye(len(noise_errors))),
        _tangled(alike, unidentified),
        np.empty(0, dtype=int),
    )


def _tangled(correlation: np.ndarray, unidentified: np.ndarray) -> np.ndarray:
    partners = np.abs(correlation - np.eye(len(correlation))) > _TANGLED
    return np.asarray(unidentified | partners.any(axis=1))


def _correlation(covariance: np.ndarray, unidentified: np.ndarray) -> np.ndarray:
    spread = np.where(unidentified, np.nan, np.sqrt(np.diag(covariance)))
    return covariance / np.outer(spread, spread)


def _pseudo_inverse(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse of J'J, and which parameters lie along a direction that J cannot see."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    padded = np.pad(jacobian / lengths, [(0, max(len(lengths) - len(jacobian), 0)), (0, 0)])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    resolved = singular > _RANK_DEFICIENT * singular[0]
    scaled = directions[resolved] / singular[resolved, None] / lengths
    return scaled.T @ scaled, np.linalg.norm(directions[~resolved], axis=0) > 1e-2
