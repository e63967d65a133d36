"""A local method for parameters that hardly affect each other."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from sweepcube.search.box import Box


def along_each_axis(cost: Callable[[np.ndarray], float], box: Box) -> np.ndarray:
    """The values that Brent's method finds from the centre of the box, one axis after another.

    They are one column, and so is the argument of `cost`.
    """
    point = np.full((1, len(box.low)), 0.5)

    def moved(position: float, axis: int) -> float:
        point[0, axis] = position
        return cost(box.values(point))

    for axis in range(len(box.low)):
        with np.errstate(invalid="ignore", divide="ignore"):  # the cost may be infinite at a bound
            found = minimize_scalar(moved, bounds=(0, 1), args=(axis,), options={"xatol": 1e-8})
        point[0, axis] = found.x
    return box.values(point)
