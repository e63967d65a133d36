"""Linearised standard errors of a least-squares fit, with a noise level for each series.

With J the Jacobian of the residuals r, a change dr in the data moves the estimate by
-(J'J)^-1 J' dr. For independent errors of variance v_s in series s, its covariance is therefore

    (J'J)^-1 (sum_s v_s J_s' J_s) (J'J)^-1,        v_s = |r_s|^2 / (n_s - h_s).

h_s, the series' part of the trace of J (J'J)^-1 J', is the number of parameters that it pays for.
For one series this is the usual v (J'J)^-1 with v = |r|^2 / (n - p): Seber and Wild, Nonlinear
Regression, 2.1.
"""

from collections.abc import Sequence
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
    borrowed: Sequence[int] = ()  # the series that were given the noise level of all together


def with_unknown_noise(
    jacobian: np.ndarray, residuals: np.ndarray, series: np.ndarray
) -> Uncertainty:
    """The errors at an optimum. `series` numbers the series of each residual."""
    inverse, unidentified, unit = _with_unit_noise(jacobian)
    influence = jacobian @ inverse
    counts = np.bincount(series)
    freedom = counts - np.bincount(series, (influence * jacobian).sum(axis=1))
    spare = len(residuals) - len(inverse)
    pooled = residuals @ residuals / spare if spare > 0 else np.nan
    own = (freedom >= _LEAST_FREEDOM) & (np.count_nonzero(counts) > 1)
    variances = np.full(len(counts), pooled)
    np.divide(np.bincount(series, residuals**2), freedom, where=own, out=variances)
    covariance = influence.T @ (variances[series, None] * influence)

    errors, correlation = _errors(covariance, unidentified)
    noisy = (errors[~unidentified] > 0).all()  # exact data leave the correlations at 0 / 0
    borrowed = np.flatnonzero((counts > 0) & (freedom < _LEAST_FREEDOM) & (spare > 0)).tolist()
    # Whether parameters can be told apart is a matter of the model, whatever the noise.
    return Uncertainty(errors, correlation if noisy else unit.correlation, unit.tangled, borrowed)


def with_known_noise(jacobian: np.ndarray, noise_errors: np.ndarray) -> Uncertainty:
    """The errors for residuals of variance 1, followed by these of the noise parameters."""
    unit = _with_unit_noise(jacobian)[2]
    correlation = block_diag(unit.correlation, np.eye(len(noise_errors)))
    return Uncertainty(np.append(unit.standard_error, noise_errors), correlation, unit.tangled)


def _errors(covariance: np.ndarray, unidentified: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard errors and the correlations."""
    spread = np.where(unidentified, np.nan, np.sqrt(np.diag(covariance)))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(unidentified, np.inf, spread), covariance / np.outer(spread, spread)


def _with_unit_noise(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray, Uncertainty]:
    """The pseudo-inverse of J'J, the parameters that J cannot see, and the errors at variance 1."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    padded = np.pad(jacobian / lengths, [(0, max(len(lengths) - len(jacobian), 0)), (0, 0)])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    resolved = singular > _RANK_DEFICIENT * singular[0]
    scaled = directions[resolved] / singular[resolved, None] / lengths
    inverse, unidentified = scaled.T @ scaled, np.linalg.norm(directions[~resolved], axis=0) > 1e-2
    errors, correlation = _errors(inverse, unidentified)
    partners = (np.abs(correlation - np.eye(len(errors))) > _TANGLED).any(axis=1)
    return inverse, unidentified, Uncertainty(errors, correlation, unidentified | partners)
