"""The search for the lowest of many local minima, also decades below the size of a range."""

import numpy as np
from scipy.stats import qmc

from sweepcube.search.box import Box
from sweepcube.search.objective import Objective, Optimum

_DESCENTS = 8  # from the best starts
_APART = 0.1  # the least distance between those starts, as a share of a range
_SMALLEST = 1e-20  # the share of its range down to which a parameter is sought
_SCAN = np.linspace(0, 1, 161)  # 8 points a decade, or 4 where a range has both signs
_RESOLVED = 1e-2  # the share of its range above which a linear axis serves a parameter
_EQUAL = 1e-6  # costs that differ by a smaller share are equally good


def minimize(
    objective: Objective, box: Box, guess: np.ndarray, starts: int, seed: int
) -> list[Optimum]:
    """The local minima that a guess and so many Sobol points lead to, the lowest first.

    They share one box, which has the given bounds and axes that resolve the lowest minimum. The
    list is empty if the objective fails at every start.
    """
    points = qmc.Sobol(len(guess), seed=seed).random_base2((starts - 1).bit_length())[:starts]
    optima = _descents(objective, box, np.vstack([box.unit(guess), points]))
    if not box.reaches_zero.any():
        return optima

    # Even starts in [0, 0.1] never come near 5e-10, and no slope need lead there. So search again
    # by decades: all over the box, and along each such axis from a few likely points.
    decades = box.scaled(box.reaches_zero, _SMALLEST * (box.high - box.low))
    centres = [guess, box.centre[:, 0], *(optimum.values[:, 0] for optimum in optima[:1])]
    lines = [
        np.where(axis, _SCAN[:, None], decades.unit(centre))
        for centre in centres
        for axis in np.eye(len(guess), dtype=bool)[box.reaches_zero]
    ]
    optima += _descents(objective, decades, np.vstack([points, *lines]))
    if not optima:
        return []
    optima.sort(key=lambda optimum: optimum.cost)
    final = _resolving(objective, optima[0])
    best, *rest = (one._replace(box=final, point=final.unit(one.values[:, 0])) for one in optima)
    again = objective.descend(final, best.point)
    return [again if again.cost <= best.cost + _EQUAL * abs(best.cost) else best, *rest]


def _descents(objective: Objective, box: Box, points: np.ndarray) -> list[Optimum]:
    """The minima below the best few points that lie apart, the lowest first."""
    costs = objective.costs(box.values(points))
    chosen: list[np.ndarray] = []
    for point in points[np.argsort(costs)[: np.count_nonzero(np.isfinite(costs))]]:
        if len(chosen) < _DESCENTS and all(np.abs(point - p).max() > _APART for p in chosen):
            chosen.append(point)
    optima = (objective.descend(box, start) for start in chosen)
    return sorted((one for one in optima if np.isfinite(one.cost)), key=lambda one: one.cost)


def _resolving(objective: Objective, best: Optimum) -> Box:
    """The box with a scale for each parameter that is tiny for its range, and yet matters.

    Setting the parameter to 0 raises the cost by about (slope * value)^2. The scale is the value
    or, if that is larger, the change that would add the size of the cost to it.
    """
    box, values, size = best.box, best.values[:, 0], abs(best.cost)
    zeroed = np.where(np.eye(len(values), dtype=bool), box.nearest_zero, values)
    rise = objective.costs(np.ascontiguousarray(zeroed.T)) - best.cost
    rise[np.isnan(rise)] = np.inf  # the objective fails at 0
    matters = box.reaches_zero & (rise > _EQUAL * size)
    ratio = np.divide(size, rise, where=matters, out=np.ones(len(rise)))
    scale = np.abs(values) * np.sqrt(np.maximum(ratio, 1))
    return box.scaled(matters & (scale > 0) & (scale < _RESOLVED * (box.high - box.low)), scale)
