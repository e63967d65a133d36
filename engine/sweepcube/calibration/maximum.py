"""The best point under a likelihood, and its standard errors.

The search alternates: least squares on the deviance residuals moves the model's parameters, and a
search along each axis moves the noise. The two hardly affect each other, so a few rounds settle.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from sweepcube.calibration.least_squares import TIGHT, Optimum, differences, polish
from sweepcube.calibration.likelihood import Likelihood
from sweepcube.calibration.prior import SearchAxes
from sweepcube.calibration.search import search
from sweepcube.calibration.task import Predictor
from sweepcube.calibration.uncertainty import Uncertainty, with_known_noise

_MOST_ROUNDS = 50
_NUDGE = 1e-2  # of the logarithm of a noise parameter, for its curvature


class Peak(NamedTuple):
    """A local maximum."""

    optimum: Optimum  # its cost is minus twice the log density
    point: np.ndarray  # in the search's coordinates, as a column that ends with the noise


class Maximiser:
    """Seeks the maxima of the likelihood, times the prior where the axes count it."""

    def __init__(self, predict: Predictor, likelihood: Likelihood, axes: SearchAxes) -> None:
        self.predict, self._likelihood, self._axes = predict, likelihood, axes
        self._count = len(axes.shaped) - len(likelihood.noise)  # the model's parameters
        self.box, self._noise_box = axes.box(slice(self._count)), axes.box(slice(self._count, None))

    def peaks(self, guess: np.ndarray, starts: int, seed: int, tolerance: float) -> list[Peak]:
        """The maxima that many starts lead to, the best first."""
        likelihood = self._likelihood
        level = np.zeros(
            (1, len(likelihood.families), 1 + max(t.present[-1] for t in likelihood.terms))
        )
        # The first noise is that about each series' mean. For counts it is a running mean: with a
        # dispersion near 0, the search would follow the few stray cases and not the outbreak.
        for term in likelihood.terms:
            level[0, term.row, term.present] = (
                uniform_filter1d(term.values, 3) if term.family.counts else term.values.mean()
            )
        guess = np.where(self._axes.shaped[: self._count], 1.5, guess)
        start = self._with_best_noise(self.box.values(self.box.unit(guess)[None]), level)[0]
        residuals = partial(self._residuals, start[self._count :])
        self.box, optima = search(residuals, self.box, guess, starts, seed, tolerance)
        distinct = {one.point.round(3).tobytes(): one for one in reversed(optima)}.values()
        found = (self.climb(self.box.values(one.point[None]), tolerance) for one in distinct)
        return sorted(filter(None, found), key=lambda peak: peak.optimum.cost)

    def climb(self, start: np.ndarray, tolerance: float = TIGHT) -> Peak | None:
        """The maximum above a point; None if the model fails there."""
        point, cost = self._with_best_noise(start[: self._count])
        if not np.isfinite(cost):
            return None
        unit = self.box.unit(point[: self._count, 0])
        for _ in range(_MOST_ROUNDS):
            found = polish(
                partial(self._residuals, point[self._count :]), self.box, unit, tolerance
            )
            unit, before = found.point, cost
            point, cost = self._with_best_noise(self.box.values(unit[None]))
            if not before - cost > 1e3 * tolerance + 1e-7:
                break
        return Peak(found._replace(cost=cost), point) if np.isfinite(cost) else None

    def errors(self, peak: Peak) -> Uncertainty:
        """From Fisher's information, in which the model's parameters and the noise do not mix."""
        likelihood, (values, noise) = self._likelihood, np.split(peak.point, [self._count])
        predicted = self.predict(values)
        spreads = likelihood.spreads(predicted, noise)

        def scaled(rows: np.ndarray) -> np.ndarray:
            found = self.predict(rows)
            return np.asarray(np.hstack([t.mean(found) for t in likelihood.terms]) / spreads)

        nudges = np.exp(_NUDGE * np.eye(len(noise)))
        above, below, centre = (
            likelihood.log_density(predicted, noise * by)
            for by in (nudges, 1 / nudges, 1 + 0 * nudges)
        )
        curvature = ((2 * centre - above - below) / _NUDGE**2)[: len(noise)]
        ends = self._noise_box.unit(noise[:, 0])
        free = (curvature > 0) & (np.minimum(ends, 1 - ends) > 1e-3)
        noise_errors = np.where(free, noise[:, 0] / np.sqrt(np.where(free, curvature, 1)), np.inf)
        return with_known_noise(differences(scaled, self.box, peak.optimum.point)[1], noise_errors)

    def _residuals(self, noise: np.ndarray, own: np.ndarray) -> np.ndarray:
        points = np.vstack([own, np.repeat(noise, own.shape[1], axis=1)])
        values, levels = np.split(self._axes.values(points), [self._count])
        data = self._likelihood.residuals(self.predict(np.ascontiguousarray(values)), levels)
        return np.hstack([data, self._axes.penalties(points).T])

    def _with_best_noise(
        self, own: np.ndarray, predicted: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """The whole point, for the model's parameters in one column; and its cost."""
        unit = np.full((1, len(self._noise_box.low)), 0.5)

        def whole() -> np.ndarray:
            return np.vstack([own, self._noise_box.values(unit)])

        if predicted is None:
            predicted = self.predict(
                np.ascontiguousarray(self._axes.values(whole())[: self._count])
            )
        if np.isnan(predicted).any():
            return whole(), np.inf

        def cost(position: float = 0.0, axis: int | None = None) -> float:
            if axis is not None:
                unit[0, axis] = position
            point = whole()
            density = self._likelihood.log_density(
                predicted, self._axes.values(point)[self._count :]
            )
            return float(np.square(self._axes.penalties(point)).sum() - 2 * density[0])

        for axis in range(unit.shape[1]):
            with np.errstate(invalid="ignore", divide="ignore"):  # a range may end at 0
                unit[0, axis] = minimize_scalar(
                    cost, bounds=(0, 1), args=(axis,), options={"xatol": 1e-8}
                ).x
        return whole(), cost()
