"""The search for the best of many local optima, also decades below the size of a range."""

import numpy as np

from sweepcube.calibration.box import Box
from sweepcube.calibration.least_squares import (
    TIGHT,
    Optimum,
    Residuals,
    costs_at,
    polish,
    promising,
    sobol_points,
)

_SMALLEST = 1e-20  # the share of its range down to which a parameter is sought
_SCAN = np.linspace(0, 1, 161)  # 8 points a decade, or 4 where a range has both signs
_RESOLVED = 1e-2  # the share of its range above which a linear axis serves a parameter
_EQUAL = 1e-6  # costs that differ by a smaller share are equally good


def search(
    residuals: Residuals,
    box: Box,
    guess: np.ndarray,
    starts: int,
    seed: int,
    tolerance: float = TIGHT,
) -> tuple[Box, list[Optimum]]:
    """Local optima, the best first, and the box that their points refer to.

    That box has the same bounds, on axes that resolve the best optimum.
    """
    points = sobol_points(len(guess), starts, seed)
    optima = _polished(residuals, box, np.vstack([box.unit(guess), points]), tolerance)
    if not box.reaches_zero.any():
        return box, optima

    # Even starts in [0, 0.1] never come near 5e-10, and no slope need lead there. So search again
    # by decades: all over the box, and along each such axis from a few likely points.
    decades = box._replace(
        scale=np.where(box.reaches_zero, _SMALLEST * (box.high - box.low), np.nan)
    )
    centres = [guess, box.values(np.full((1, len(guess)), 0.5))[:, 0]]
    centres += [_values(box, optimum) for optimum in optima[:1]]
    lines = [
        np.where(axis, _SCAN[:, None], decades.unit(centre))
        for centre in centres
        for axis in np.eye(len(guess), dtype=bool)[box.reaches_zero]
    ]
    deeper = _polished(residuals, decades, np.vstack([points, *lines]), tolerance)
    found = [(box, optimum) for optimum in optima] + [(decades, optimum) for optimum in deeper]
    if not found:
        return box, []
    found.sort(key=lambda pair: pair[1].cost)
    final = _resolving(residuals, box, _values(*found[0]), found[0][1].cost)
    best, *rest = (one._replace(point=final.unit(_values(axes, one))) for axes, one in found)
    again = polish(residuals, final, best.point, tolerance)
    return final, [again if again.cost <= best.cost * (1 + _EQUAL) else best, *rest]


def _values(box: Box, optimum: Optimum) -> np.ndarray:
    return box.values(optimum.point[None])[:, 0]


def _polished(
    residuals: Residuals, box: Box, points: np.ndarray, tolerance: float
) -> list[Optimum]:
    optima = (
        polish(residuals, box, start, tolerance) for start in promising(residuals, box, points)
    )
    return sorted((one for one in optima if np.isfinite(one.cost)), key=lambda one: one.cost)


def _resolving(residuals: Residuals, box: Box, estimate: np.ndarray, cost: float) -> Box:
    """The box with a scale for each parameter that is tiny for its range, and yet matters.

    Setting the parameter to 0 raises the cost by about (slope * estimate)^2. The scale is the
    estimate or, if that is larger, the change that would double the cost.
    """
    zeroed = np.where(np.eye(len(estimate), dtype=bool), box.nearest_zero, estimate)
    rise = costs_at(residuals, np.ascontiguousarray(zeroed.T)) - cost
    rise[np.isnan(rise)] = np.inf  # the model fails at 0
    matters = box.reaches_zero & (rise > _EQUAL * cost)
    ratio = np.divide(cost, rise, where=matters, out=np.ones(len(rise)))
    scale = np.abs(estimate) * np.sqrt(np.maximum(ratio, 1))
    tiny = matters & (scale > 0) & (scale < _RESOLVED * (box.high - box.low))
    return box._replace(scale=np.where(tiny, scale, np.nan))
