"""Trajectories in single precision."""

import numpy as np

from sweepcube.solve.problem import Solution
from sweepcube_kernels.status import INVALID_OUTPUT, SUCCESS


def in_single_precision(solution: Solution) -> Solution:
    """The solution with its trajectories as float32. A value that overflows there is NaN."""
    with np.errstate(over="ignore"):
        paths = solution.paths.astype(np.float32)
    solution.status[np.isinf(paths).any(axis=(0, 2)) & (solution.status == SUCCESS)] = (
        INVALID_OUTPUT
    )
    return solution._replace(paths=paths).blank_failures()
