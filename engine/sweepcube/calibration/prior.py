"""The prior, as a map from independent standard normal scores to the parameters' values.

Every distribution has a quantile function, so none needs a density, and correlations and choices
come along. The sampler works on the scores, where nothing has a bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sweepcube.design.base import to_values
from sweepcube.design.correlation import Copula
from sweepcube.design.factors import Sampled
from sweepcube.search.box import Box

FLAT = ("uniform", "loguniform")
_REACH = 6.0  # in scores: how far into a tail a search goes
_LEAST_SHARE = 1e-300


@dataclass(frozen=True)
class Prior:
    """The prior of the model's varied parameters, and after them of the noise parameters."""

    factors: Sequence[Sampled]
    copula: Copula | None = None

    def values(self, scores: np.ndarray) -> np.ndarray:
        """From scores on (point, parameter) to values on (parameter, point)."""
        shares = np.clip(ndtr(scores.T), _LEAST_SHARE, 1 - 2**-53, order="C")
        if self.copula:
            shares[self.copula.members] = self.copula.correlate(shares[self.copula.members])
        return to_values(self.factors, shares)


class SearchAxes:
    """The coordinates in which the best point is sought. All arrays are on (parameter, point).

    The coordinate of a parameter with a flat prior is its value. That of any other, a shaped one,
    is its score, moved into [1, 2]. The score then joins the residuals, as the log density of the
    prior is minus half its square.
    """

    def __init__(self, prior: Prior, shaped: bool) -> None:
        """Unless `shaped`, every prior counts as flat within its bounds."""
        self._prior = prior
        joined = prior.copula.members if prior.copula else []
        families = np.array([factor.distribution.family for factor in prior.factors])
        self._logarithmic = families == "loguniform"
        self.shaped = shaped & (~np.isin(families, FLAT) | np.isin(range(len(families)), joined))
        bounds = np.array([factor.reach(10**7) for factor in prior.factors])
        bounds[self.shaped] = 1, 2
        self._low, self._high = bounds.T[:, :, None]

    def box(self, part: slice) -> Box:
        """The bounds of some coordinates."""
        return Box.between(self._low[part, 0], self._high[part, 0])

    def values(self, points: np.ndarray) -> np.ndarray:
        """The parameters' values."""
        if not self.shaped.any():
            return points
        return np.where(self.shaped[:, None], self._prior.values(self.scores(points).T), points)

    def penalties(self, points: np.ndarray) -> np.ndarray:
        """The residuals that stand for the prior."""
        return np.asarray((2 * points[self.shaped] - 3) * _REACH)

    def scores(self, points: np.ndarray) -> np.ndarray:
        """The sampler's coordinates of these points."""
        low, high, at = map(self._stretched, (self._low, self._high, points))
        shares = np.clip((at - low) / (high - low), _LEAST_SHARE, 1 - 2**-53)
        return np.where(self.shaped[:, None], (2 * shares - 1) * _REACH, ndtri(shares))

    def points(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `scores`."""
        moved = np.clip(1.5 + scores / (2 * _REACH), 1, 2)
        return np.where(self.shaped[:, None], moved, self._prior.values(scores.T))

    def _stretched(self, values: np.ndarray) -> np.ndarray:
        logarithmic = (self._logarithmic & ~self.shaped)[:, None]
        return np.asarray(np.log(values, where=logarithmic, out=np.array(values, dtype=float)))
