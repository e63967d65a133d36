"""The spectral radius of non-negative matrices, one in each lane.

It is the limit of |K^n|^(1/n) (Gelfand's formula), taken by repeated squaring. Nothing is
subtracted, so it is accurate, and it holds for periodic and reducible matrices too.
"""

import numpy as np

from sweepcube_kernels.frame import load_lanes, store_lanes
from sweepcube_kernels.options import kernel
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.lanes import any_lane, larger, splat, sqrt, where

SQUARINGS = 60


@kernel
def spectral_radii(
    size: int,
    work: LaneArray,
    norms: LaneArray,
    rows: np.ndarray,
    matrices: np.ndarray,
    out: np.ndarray,
) -> None:
    """`matrices` is on (entry, run), `work` holds two matrices, and `norms` SQUARINGS rows."""
    power, square = work[0], work[1]
    for first in range(0, out.shape[1], width_of(norms)):
        load_lanes(square, rows, matrices, first)
        norm = splat(norms, 0.0)
        moving = norm == 0.0
        last = 0
        for last in range(SQUARINGS):
            total = change = splat(norm, 0.0)
            for entry in range(size * size):
                total += square[entry]
            norm = where(moving, total, norm)
            norms[last] = where(moving, norm, -1.0)
            scale = where(total > 0.0, 1.0 / total, 0.0)
            for entry in range(size * size):
                value = scale * square[entry]
                change = larger(abs(value - power[entry]) - 1e-15 * value, change)
                power[entry] = where(value < 1e-150, 0.0, value)
            if last > 0:
                moving &= change > 0.0
            if not any_lane(moving):
                break
            for i in range(size):
                for j in range(size):
                    total = splat(norm, 0.0)
                    for k in range(size):
                        total += power[i * size + k] * power[k * size + j]
                    square[i * size + j] = total

        # radius = n_0 sqrt(n_1 sqrt(n_2 ...)). Once n stands still, the rest is n^2.
        tail = norm * norm
        for turn in range(last, -1, -1):
            tail = where(norms[turn] < 0.0, tail, norms[turn] * sqrt(tail))
        norms[0] = tail
        store_lanes(out, norms, first)
