"""Whether draws lie on one hill of a density, or on several.

Each draw is linked to the nearest higher ones, at the lowest density found on the line between
them. From the highest link down, two hills are one if the lower top hardly rises above the link
(clustering by persistence: Chazal, Guibas, Oudot and Skraba, J. ACM 60, 2013, 41).
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

_LINKS = 4
_PLACES = np.array([0.25, 0.5, 0.75])[:, None, None]  # on each line
# How far the log density must fall between two tops. In many dimensions the draws lie further
# below the ridge, and so do the lines between them.
_VALLEY, _PER_DIMENSION = 2.0, 0.25


def hills(
    points: np.ndarray, heights: np.ndarray, log_density: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """For points on (point, dimension), the position of the top of each one's hill."""
    order = np.argsort(-heights, kind="stable")
    points, heights, count = points[order], heights[order], len(order)
    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    distances = np.where(np.tri(count, k=-1, dtype=bool), cdist(whitened, whitened), np.inf)
    lower = np.repeat(np.arange(count), _LINKS)
    higher = np.argsort(distances, axis=1, kind="stable")[:, :_LINKS].ravel()
    lower, higher = lower[higher < lower], higher[higher < lower]
    between = points[lower] + _PLACES * (points[higher] - points[lower])
    on_lines = log_density(between.reshape(-1, points.shape[1])).reshape(len(_PLACES), -1)
    levels = np.minimum(np.nan_to_num(on_lines, nan=-np.inf).min(axis=0), heights[lower])

    tops, valley = np.arange(count), _VALLEY + _PER_DIMENSION * points.shape[1]
    for link in np.argsort(-levels, kind="stable"):
        kept, joining = sorted((tops[lower[link]], tops[higher[link]]))
        if heights[joining] - levels[link] < valley:
            tops[tops == joining] = kept
    return np.asarray(order[tops][np.argsort(order)])
