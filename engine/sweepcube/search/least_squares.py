"""A sum of squared residuals as an objective."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sweepcube.search.box import Box
from sweepcube.search.objective import Optimum

TIGHT = 1e-12
_BATCH = 256  # runs, which limits the memory that their residuals take


class SumOfSquares(NamedTuple):
    """An `Objective` that descends by reflective trust regions (Branch, Coleman and Li 1999)."""

    residuals: Callable[[np.ndarray], np.ndarray]  # from (parameter, run) to (run, residual)
    tolerance: float = TIGHT  # a descent ends when a step lowers the cost by less than this share

    def costs(self, values: np.ndarray) -> np.ndarray:
        """The sum of squares of each run."""
        parts = np.split(values, range(_BATCH, values.shape[1], _BATCH), axis=1)
        batches = map(self.residuals, map(np.ascontiguousarray, parts))
        with np.errstate(over="ignore"):
            return np.concatenate([np.square(batch).sum(axis=1) for batch in batches])

    def descend(self, box: Box, start: np.ndarray) -> Optimum:
        """The local minimum below a point of the unit cube."""

        def at(point: np.ndarray) -> np.ndarray:
            return np.asarray(self.residuals(box.values(point[None]))[0])

        start = np.clip(start, 1e-9, 1 - 1e-9)
        size = np.abs(at(start)).max() or 1.0  # so that the tests for convergence have no unit
        if not np.isfinite(size):
            return Optimum(np.inf, box, start, False)
        found = least_squares(
            lambda point: at(point) / size,
            start,
            lambda point: self.slopes(box, point)[0] / size,
            bounds=(0, 1),
            ftol=self.tolerance,
            xtol=1e-10,
            gtol=1e-15,
            max_nfev=100 + 20 * len(start),
        )
        return Optimum(2 * found.cost * size**2, box, found.x, found.status > 0)

    def slopes(self, box: Box, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobian of the residuals by the unit coordinates, and that by the parameters.

        Both are central differences, from one batch of runs.
        """
        nudges = np.diag(box.nudges(point))
        ends = np.clip([point + nudges, point - nudges], 0, 1)
        values = box.values(np.vstack(ends))
        rise = np.nan_to_num(np.subtract(*np.split(self.residuals(values), 2)), nan=0.0).T
        steps = np.subtract(*np.split(values, 2, axis=1))
        return rise / np.diag(ends[0] - ends[1]), rise / np.diag(steps)
