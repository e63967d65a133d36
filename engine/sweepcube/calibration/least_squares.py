"""Bounded least squares from many starts, for a model that is solved in batches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

Residuals = Callable[[np.ndarray], np.ndarray]  # (parameter, run) -> (run, observation)

_POLISHED = 8
_APART = 0.1  # between polished starts, as a share of a range
_NUDGE = 1e-4
_RANK_DEFICIENT = 1e-5  # a singular value this small is within the noise of the differences
_BATCH = 256


class Box(NamedTuple):
    """The bounds, as a map from the unit cube: logarithmic where they span decades."""

    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray

    def values(self, unit: np.ndarray) -> np.ndarray:
        """From points on (run, parameter) to values on (parameter, run)."""
        ratio = np.divide(self.high, self.low, where=self.logarithmic, out=np.ones(len(self.low)))
        values = np.where(
            self.logarithmic, self.low * ratio**unit, self.low + unit * (self.high - self.low)
        )
        return np.ascontiguousarray(np.clip(values, self.low, self.high).T)

    def unit(self, values: np.ndarray) -> np.ndarray:
        """The point nearest to one set of values."""
        ends = np.array([self.low, np.clip(values, self.low, self.high), self.high])
        low, inside, high = np.log(ends, where=self.logarithmic, out=ends)
        return np.asarray((inside - low) / (high - low))


class Optimum(NamedTuple):
    """A local minimum of the sum of squares."""

    cost: float
    point: np.ndarray  # in the unit cube
    converged: bool


def promising_starts(
    residuals: Residuals, box: Box, guess: np.ndarray, count: int, seed: int
) -> list[np.ndarray]:
    """The best few of `count` Sobol points and the guess, no two of them close."""
    points = qmc.Sobol(len(box.low), seed=seed).random_base2((count - 1).bit_length())[:count]
    points = np.vstack([box.unit(guess), points])
    batches = (points[start : start + _BATCH] for start in range(0, len(points), _BATCH))
    with np.errstate(over="ignore"):
        costs = np.concatenate(
            [np.square(residuals(box.values(part))).sum(axis=1) for part in batches]
        )
    chosen: list[np.ndarray] = []
    for index in np.argsort(costs)[: np.count_nonzero(np.isfinite(costs))]:
        if len(chosen) < _POLISHED and all(
            np.abs(points[index] - p).max() > _APART for p in chosen
        ):
            chosen.append(points[index])
    return chosen


def polish(residuals: Residuals, box: Box, start: np.ndarray) -> Optimum:
    """SciPy's trust-region reflective method (Branch, Coleman and Li 1999) from one start."""

    def at(point: np.ndarray) -> np.ndarray:
        return np.asarray(residuals(box.values(point[None]))[0])

    start = np.clip(start, 1e-9, 1 - 1e-9)
    if not np.isfinite(at(start)).all():
        return Optimum(np.inf, start, False)
    size = np.abs(at(start)).max() or 1.0  # so that the tests for convergence have no unit
    found = least_squares(
        lambda point: at(point) / size,
        start,
        lambda point: differences(residuals, box, point)[0] / size,
        bounds=(0, 1),
        ftol=1e-12,
        xtol=1e-10,
        gtol=1e-15,
        max_nfev=100 + 20 * len(start),
    )
    return Optimum(2 * found.cost * size**2, found.x, found.status > 0)


def differences(residuals: Residuals, box: Box, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Central differences in one batch, by the unit coordinates and by the parameters."""
    share = np.abs(box.values(point[None])[:, 0]) / (box.high - box.low)
    nudges = np.diag(_NUDGE * np.where(box.logarithmic, 0.1, np.clip(share, 1e-2, 1)))
    ends = np.clip([point + nudges, point - nudges], 0, 1)
    values = box.values(np.vstack(ends))
    above, below = np.split(residuals(values), 2)
    rise = np.nan_to_num(above - below, nan=0.0).T
    return rise / np.diag(ends[0] - ends[1]), rise / np.diag(
        np.subtract(*np.split(values, 2, axis=1))
    )


def covariance_factor(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse of J'J, and which parameters lie along a direction that J cannot see."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    padded = np.pad(jacobian / lengths, [(0, max(len(lengths) - len(jacobian), 0)), (0, 0)])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    resolved = singular > _RANK_DEFICIENT * singular[0]
    scaled = directions[resolved] / singular[resolved, None] / lengths
    return scaled.T @ scaled, np.linalg.norm(directions[~resolved], axis=0) > 1e-2
