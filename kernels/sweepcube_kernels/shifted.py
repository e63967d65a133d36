"""Sparse systems (s I - h J) x = b for one real shift s and two complex ones, all at once.

They share the pattern of sparse.py, so one pass over it serves them all, and their arithmetic
overlaps. Each entry, and each unknown, is a group of rows: the real system's value, and then the
real and the imaginary part of each complex one's.
"""

import numpy as np

from sweepcube_kernels.linear import finite_or_zero
from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import LaneArray, local_rows, rows_from
from sweepcube_kernels.simd.lanes import Lanes, Mask, splat, where
from sweepcube_kernels.sparse import Pattern

SYSTEMS = 5  # rows in a group
_NEXT = np.uint32(1)


@inlined
def _multiply(out: LaneArray, a: LaneArray, b: LaneArray) -> None:
    out[0] = a[0] * b[0]
    for k in range(1, SYSTEMS, 2):
        out[k], out[k + 1] = a[k] * b[k] - a[k + 1] * b[k + 1], a[k] * b[k + 1] + a[k + 1] * b[k]


@inlined
def _subtract_product(out: LaneArray, a: LaneArray, b: LaneArray) -> None:
    out[0] -= a[0] * b[0]
    for k in range(1, SYSTEMS, 2):
        real, imaginary = b[k], b[k + 1]
        out[k] = out[k] - a[k] * real + a[k + 1] * imaginary
        out[k + 1] = out[k + 1] - a[k] * imaginary - a[k + 1] * real


@helper
def factorise_shifted(
    pattern: Pattern, factors: LaneArray, jacobian: LaneArray, shifts: np.ndarray, h: Lanes
) -> Mask:
    """Fill the factors, and return where the real system's determinant is positive."""
    multiple, sign = local_rows(h, SYSTEMS), splat(h, 1.0)
    for position in range(pattern.size):
        row = pattern.pivots[position]
        for entry in range(pattern.starts[position], pattern.stops[row]):
            factors[SYSTEMS * entry] = real = -h * finite_or_zero(jacobian[pattern.sources[entry]])
            for k in range(1, SYSTEMS, 2):
                factors[SYSTEMS * entry + k], factors[SYSTEMS * entry + k + 1] = real, 0.0
        diagonal = rows_from(factors, SYSTEMS * pattern.diagonal[row])
        for k in range(SYSTEMS):
            diagonal[k] += shifts[k]

        for entry in range(pattern.starts[position], pattern.diagonal[row]):
            pivot, lower = pattern.columns[entry], rows_from(factors, SYSTEMS * entry)
            _multiply(multiple, lower, rows_from(factors, SYSTEMS * pattern.diagonal[pivot]))
            for k in range(SYSTEMS):
                lower[k] = multiple[k]
            for upper in range(pattern.diagonal[pivot] + _NEXT, pattern.stops[pivot]):
                target = rows_from(factors, SYSTEMS * pattern.entry_at[row, pattern.columns[upper]])
                _subtract_product(target, multiple, rows_from(factors, SYSTEMS * upper))

        sign = where(diagonal[0] < 0.0, -sign, sign)
        diagonal[0] = 1.0 / diagonal[0]
        for k in range(1, SYSTEMS, 2):
            per_square = 1.0 / (diagonal[k] * diagonal[k] + diagonal[k + 1] * diagonal[k + 1])
            diagonal[k], diagonal[k + 1] = diagonal[k] * per_square, -diagonal[k + 1] * per_square
    return sign > 0.0


@helper
def solve_shifted(pattern: Pattern, factors: LaneArray, b: LaneArray) -> None:
    """Replace the groups of `b` by those of the solutions."""
    total = local_rows(b, SYSTEMS)
    for sweep in range(2 * pattern.size):  # down through L, and then up through U
        down = sweep < pattern.size
        position = sweep if down else 2 * pattern.size - 1 - sweep
        row = pattern.pivots[position]
        own, diagonal = rows_from(b, SYSTEMS * row), pattern.diagonal[row]
        first = pattern.starts[position] if down else np.uint32(diagonal + _NEXT)
        for k in range(SYSTEMS):
            total[k] = own[k]
        for entry in range(first, diagonal if down else pattern.stops[row]):
            known = rows_from(b, SYSTEMS * pattern.columns[entry])
            _subtract_product(total, rows_from(factors, SYSTEMS * entry), known)
        if down:
            for k in range(SYSTEMS):
                own[k] = total[k]
        else:
            _multiply(own, total, rows_from(factors, SYSTEMS * diagonal))


@helper
def solve_real_twice(pattern: Pattern, factors: LaneArray, a: LaneArray, b: LaneArray) -> None:
    """Replace two plain vectors by their solutions of the real system."""
    for sweep in range(2 * pattern.size):
        down = sweep < pattern.size
        position = sweep if down else 2 * pattern.size - 1 - sweep
        row = pattern.pivots[position]
        x, y, diagonal = a[row], b[row], pattern.diagonal[row]
        first = pattern.starts[position] if down else np.uint32(diagonal + _NEXT)
        for entry in range(first, diagonal if down else pattern.stops[row]):
            x -= factors[SYSTEMS * entry] * a[pattern.columns[entry]]
            y -= factors[SYSTEMS * entry] * b[pattern.columns[entry]]
        scale = splat(x, 1.0) if down else factors[SYSTEMS * diagonal]
        a[row], b[row] = scale * x, scale * y
