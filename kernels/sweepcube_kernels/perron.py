"""The spectral radius of non-negative matrices, one in each lane.

It is the limit of |K^n|^(1/n) (Gelfand's formula), taken by repeated squaring. Nothing is
subtracted, so it is accurate, and it holds for periodic and reducible matrices too.

Where infection passes one way along many like groups, the entries of K^n that decide the radius
underflow beside the others. The norm of the square then becomes tiny, and bisection takes over.
"""

import numpy as np

from sweepcube_kernels.frame import load_lanes, store_lanes
from sweepcube_kernels.options import kernel
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.lanes import any_lane, larger, splat, sqrt, where

SQUARINGS = 60
_NEGLIGIBLE = 1e-150  # an entry, in a matrix whose entries add up to 1
_LEAST_NORM = 1e-40  # of its square: dropping an entry moves the radius by at most that over this
_BISECTIONS = 62  # narrow a factor of 1e60 to the last digit


@kernel
def spectral_radii(
    size: int,
    work: LaneArray,
    norms: LaneArray,
    rows: np.ndarray,
    matrices: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the spectral radius of each of `matrices`, which is on (entry, run).

    `work` holds two matrices, and `norms` has SQUARINGS rows.
    The result is -1 for a matrix that needs `radii_by_bisection`.
    """
    power, square = work[0], work[1]
    for first in range(0, out.shape[1], width_of(norms)):
        load_lanes(square, rows, matrices, first)
        norm = splat(norms, 0.0)
        moving = norm == 0.0
        last, underflows = 0, ~moving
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
                power[entry] = where(value < _NEGLIGIBLE, 0.0, value)
            if last > 0:
                underflows |= (norm < _LEAST_NORM) & (norms[0] > 0.0) & (norms[0] < np.inf)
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
        norms[0] = where(underflows, -1.0, tail)
        store_lanes(out, norms, first)


def radii_by_bisection(matrices: np.ndarray) -> np.ndarray:
    """The spectral radii of matrices on (row, column, run), however badly they are scaled.

    x is above the radius exactly if x I - K is an M-matrix: if every pivot of Gauss's elimination
    is positive (Berman and Plemmons, Nonnegative Matrices in the Mathematical Sciences, 6.2).
    """
    scale = matrices.max(axis=(0, 1))
    least, size = 1e-60, len(matrices)
    low, high = np.full_like(scale, least), np.full_like(scale, size)
    for _ in range(_BISECTIONS):
        middle, rest, above = np.sqrt(low * high), matrices / scale, scale > 0
        for _ in range(size):
            above &= middle > rest[0, 0]
            pivot = np.where(above, middle - rest[0, 0], np.inf)
            paths = np.minimum(rest[1:, :1] / pivot, 1 / _NEGLIGIBLE) * rest[:1, 1:]
            rest = np.minimum(rest[1:, 1:] + paths, 1 / _NEGLIGIBLE)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.asarray(np.where(low > least, low, 0) * scale)
