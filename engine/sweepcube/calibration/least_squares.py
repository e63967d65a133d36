"""Bounded least squares from many starts, for a model that is solved in batches."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from sweepcube.calibration.box import Box

Residuals = Callable[[np.ndarray], np.ndarray]  # (parameter, run) -> (run, observation)

TIGHT = 1e-12  # the share of the cost by which the last step of a search may lower it
_POLISHED = 8
_APART = 0.1  # between polished starts, as a share of a range
_BATCH = 256


class Optimum(NamedTuple):
    """A local minimum of the sum of squares."""

    cost: float
    point: np.ndarray  # in the unit cube
    converged: bool


def sobol_points(dimensions: int, count: int, seed: int) -> np.ndarray:
    """Evenly spread points of the unit cube, on (run, parameter)."""
    return qmc.Sobol(dimensions, seed=seed).random_base2((count - 1).bit_length())[:count]


def costs_at(residuals: Residuals, values: np.ndarray) -> np.ndarray:
    """The sum of squares for values on (parameter, run); NaN where the model fails."""
    batches = np.split(values, range(_BATCH, values.shape[1], _BATCH), axis=1)
    with np.errstate(over="ignore"):
        return np.concatenate(
            [np.square(residuals(np.ascontiguousarray(part))).sum(axis=1) for part in batches]
        )


def promising(residuals: Residuals, box: Box, points: np.ndarray) -> list[np.ndarray]:
    """The best few of the points, no two of them close."""
    costs = costs_at(residuals, box.values(points))
    chosen: list[np.ndarray] = []
    for index in np.argsort(costs)[: np.count_nonzero(np.isfinite(costs))]:
        if len(chosen) < _POLISHED and all(
            np.abs(points[index] - p).max() > _APART for p in chosen
        ):
            chosen.append(points[index])
    return chosen


def polish(residuals: Residuals, box: Box, start: np.ndarray, tolerance: float = TIGHT) -> Optimum:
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
        ftol=tolerance,
        xtol=1e-10,
        gtol=1e-15,
        max_nfev=100 + 20 * len(start),
    )
    return Optimum(2 * found.cost * size**2, found.x, found.status > 0)


def differences(residuals: Residuals, box: Box, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Central differences in one batch, by the unit coordinates and by the parameters."""
    nudges = np.diag(box.nudges(point))
    ends = np.clip([point + nudges, point - nudges], 0, 1)
    values = box.values(np.vstack(ends))
    above, below = np.split(residuals(values), 2)
    rise = np.nan_to_num(above - below, nan=0.0).T
    return rise / np.diag(ends[0] - ends[1]), rise / np.diag(
        np.subtract(*np.split(values, 2, axis=1))
    )
