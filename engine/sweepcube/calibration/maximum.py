"""The best point under a likelihood, and its standard errors.

The search alternates: least squares on the deviance residuals moves the model's parameters, and a
search along each axis moves the noise. The two hardly affect each other, so a few rounds settle.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.calibration.likelihood import Likelihood
from sweepcube.calibration.prior import SearchAxes
from sweepcube.calibration.uncertainty import Uncertainty, with_known_noise
from sweepcube.search.coordinates import along_each_axis
from sweepcube.search.least_squares import TIGHT, SumOfSquares
from sweepcube.search.multistart import minimize
from sweepcube.search.objective import Optimum

_MOST_ROUNDS = 50
_NUDGE = 1e-2  # of the logarithm of a noise parameter, for its curvature


class Peak(NamedTuple):
    """A local maximum."""

    optimum: Optimum  # of the model's parameters alone
    point: np.ndarray  # in the coordinates of `SearchAxes`, as a column that ends with the noise

    def cost(self) -> float:
        """Minus twice the log density."""
        return self.optimum.cost


class Maximiser:
    """Seeks the maxima of the likelihood, times the prior where the axes count it."""

    def __init__(self, setup: FitSetup, likelihood: Likelihood, axes: SearchAxes) -> None:
        self._setup, self._likelihood, self._axes = setup, likelihood, axes
        self._count = count = len(setup.plan.varied)
        self._box, self._noise_box = axes.box(slice(count)), axes.box(slice(count, None))

    def peaks(self, tolerance: float) -> list[Peak]:
        """The maxima that many starts lead to, the best first."""
        setup, box = self._setup, self._box
        # The first noise is that about each series' mean. For counts it is a running mean: with a
        # dispersion near 0, the search would follow the few stray cases and not the outbreak.
        means = np.zeros((1, *setup.observed.values.shape))
        for term in self._likelihood.terms:
            means[0, term.row, term.present] = (
                uniform_filter1d(term.values, 3) if term.family.counts else term.values.mean()
            )
        guess = np.where(self._axes.shaped[: self._count], 1.5, setup.guess)  # 1.5 is the median
        start = self._with_best_noise(box.values(box.unit(guess)[None]), means)[0]
        deviance = self._deviance(start, tolerance)
        optima = minimize(deviance, box, guess, setup.section.starts, setup.seed)
        self._box = optima[0].box if optima else box
        distinct = {one.point.round(3).tobytes(): one for one in reversed(optima)}.values()
        found = (self.climb(one.values, tolerance) for one in distinct)
        return sorted(filter(None, found), key=Peak.cost)

    def climb(self, start: np.ndarray, tolerance: float = TIGHT) -> Peak | None:
        """The maximum above a point, or None if the model fails there."""
        point, cost = self._with_best_noise(start[: self._count])
        if not np.isfinite(cost):
            return None
        unit = self._box.unit(point[: self._count, 0])
        for _ in range(_MOST_ROUNDS):
            found = self._deviance(point, tolerance).descend(self._box, unit)
            unit, before = found.point, cost
            point, cost = self._with_best_noise(found.values)
            if not before - cost > 1e3 * tolerance + 1e-7:
                break
        return Peak(found._replace(cost=cost), point) if np.isfinite(cost) else None

    def errors(self, peak: Peak) -> Uncertainty:
        """The errors by Fisher's information, which does not mix the model with the noise."""
        terms, (values, noise) = self._likelihood.terms, np.split(peak.point, [self._count])
        predicted = self._setup.predict(values)
        spreads = np.hstack([t.family.spread(t.mean(predicted), t.level(noise)) for t in terms])

        def scaled(rows: np.ndarray) -> np.ndarray:
            found = self._setup.predict(rows)
            return np.asarray(np.hstack([term.mean(found) for term in terms]) / spreads)

        nudges = np.exp(_NUDGE * np.eye(len(noise)))
        above, below, centre = (
            self._likelihood.log_density(predicted, noise * by)
            for by in (nudges, 1 / nudges, 1 + 0 * nudges)
        )
        curvature = ((2 * centre - above - below) / _NUDGE**2)[: len(noise)]
        ends = self._noise_box.unit(noise[:, 0])
        free = (curvature > 0) & (np.minimum(ends, 1 - ends) > 1e-3)
        noise_errors = np.where(free, noise[:, 0] / np.sqrt(np.where(free, curvature, 1)), np.inf)
        jacobian = SumOfSquares(scaled).slopes(self._box, peak.optimum.point)[1]
        return with_known_noise(jacobian, noise_errors)

    def _deviance(self, point: np.ndarray, tolerance: float) -> SumOfSquares:
        """The objective for the model's parameters, while the noise stays as it is at a point."""

        def residuals(own: np.ndarray) -> np.ndarray:
            points = np.vstack([own, np.repeat(point[self._count :], own.shape[1], axis=1)])
            values, noise = np.split(self._axes.values(points), [self._count])
            predicted = self._setup.predict(np.ascontiguousarray(values))
            data = self._likelihood.residuals(predicted, noise)
            return np.hstack([data, self._axes.penalties(points).T])

        return SumOfSquares(residuals, tolerance)

    def _with_best_noise(
        self, own: np.ndarray, predicted: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """The whole point that begins with this column of the model's parameters, and its cost."""
        axes, count = self._axes, self._count
        point = np.vstack([own, self._noise_box.centre])
        if predicted is None:
            predicted = self._setup.predict(np.ascontiguousarray(axes.values(point)[:count]))
        if np.isnan(predicted).any():
            return point, np.inf

        def cost(noise: np.ndarray) -> float:
            whole = np.vstack([own, noise])
            density = self._likelihood.log_density(predicted, axes.values(whole)[count:])
            return float(np.square(axes.penalties(whole)).sum() - 2 * density[0])

        noise = along_each_axis(cost, self._noise_box)
        return np.vstack([own, noise]), cost(noise)
