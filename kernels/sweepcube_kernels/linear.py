"""Small dense linear systems, one in each lane: Gaussian elimination with threshold pivoting.

Golub and Van Loan, Matrix Computations, 3.4. Lanes choose their own pivots, so an exchange of
rows is a masked swap, and is recorded as one.
"""

from typing import NamedTuple

from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, any_lane, splat, where

_PIVOT_RATIO = 4.0  # a row becomes the pivot only if it is this much larger


class Factors(NamedTuple):
    """A matrix, and after `factorise` its factors, with reciprocals on the diagonal."""

    size: int
    matrix: LaneArray
    swaps: LaneArray  # [k][row]: 1 where that row changed places with row k; [k][k]: any did


def make_factors(size: int, width: int) -> Factors:
    """Working memory for matrices of one size."""
    return Factors(size, LaneArray.zeros(size, size, width), LaneArray.zeros(size, size, width))


@inlined
def finite_or_zero(value: Lanes) -> Lanes:
    """For Jacobians, where sqrt(y) at y = 0 must not spoil a step."""
    return where(value - value == 0.0, value, 0.0)


@helper
def factorise(factors: Factors) -> Mask:
    """Factorise in place, and return where the determinant is positive."""
    a, sign = factors.matrix, splat(factors.matrix, 1.0)
    for k in range(factors.size):
        top, swaps = a[k], factors.swaps[k]
        swaps[k] = 0.0
        for row in range(k + 1, factors.size):
            swap = abs(a[row][k]) > _PIVOT_RATIO * abs(top[k])
            swaps[row] = where(swap, 1.0, 0.0)
            if any_lane(swap):
                swaps[k] = 1.0
                sign = where(swap, -sign, sign)
                for j in range(k, factors.size):
                    upper, lower = top[j], a[row][j]
                    top[j], a[row][j] = where(swap, lower, upper), where(swap, upper, lower)
        sign = where(top[k] > 0.0, sign, where(top[k] < 0.0, -sign, 0.0))
        top[k] = 1.0 / top[k]
        for row in range(k + 1, factors.size):
            if any_lane(a[row][k] != 0.0):  # most Jacobians are sparse
                multiple = a[row][k] * top[k]
                a[row][k] = multiple
                for j in range(k + 1, factors.size):
                    a[row][j] -= multiple * top[j]
    return sign > 0.0


@helper
def solve(factors: Factors, b: LaneArray) -> None:
    """Replace `b` by the solution."""
    a = factors.matrix
    for k in range(factors.size):
        swaps, value = factors.swaps[k], b[k]
        if swaps[k, 0] != 0.0:
            for row in range(k + 1, factors.size):
                swap, other = swaps[row] != 0.0, b[row]
                b[row], value = where(swap, value, other), where(swap, other, value)
            b[k] = value
        for row in range(k + 1, factors.size):
            b[row] -= a[row][k] * value
    for k in range(factors.size - 1, -1, -1):
        total = b[k]
        for j in range(k + 1, factors.size):
            total -= a[k][j] * b[j]
        b[k] = total * a[k][k]
