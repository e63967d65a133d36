"""Sparse linear systems whose pattern is known in advance, and is the same in every lane.

The pivots are the diagonal entries, in an order that keeps the fill small (Markowitz, Management
Science 3, 1957, 255-269). With no exchange of rows, every lane does the same work, and an unknown
that nothing drives stays exactly 0. A small pivot costs digits, so a caller must check its result.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sweepcube_kernels.linear import finite_or_zero
from sweepcube_kernels.options import inlined
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import Lanes, Mask, splat, where


class Pattern(NamedTuple):
    """The entries of the factors, row after row in the order of elimination."""

    size: int
    pivots: np.ndarray  # the unknowns, in that order
    starts: np.ndarray  # the first entry of each of those rows, and then the number of entries
    diagonal: np.ndarray  # for each unknown, its diagonal entry
    stops: np.ndarray  # for each unknown, the entry after its row
    columns: np.ndarray  # for each entry
    sources: np.ndarray  # for each entry, its row in the result of the Jacobian's program
    entry_at: np.ndarray  # on (row, column)


def pattern_of(places: np.ndarray, size: int) -> Pattern:
    """The pattern of the first `size` unknowns of a matrix with entries at these (row, column)s.

    Their values are in the same order in the program's result, and a row of zeros follows them.
    """
    return _analysed(places.astype(np.int64).tobytes(), size)


@lru_cache(maxsize=8)  # a sweep and its checks ask for the same
def _analysed(packed_places: bytes, size: int) -> Pattern:
    places = np.frombuffer(packed_places, dtype=np.int64).reshape(-1, 2)
    own = np.flatnonzero((places < size).all(axis=1))
    filled = np.zeros((size, size), dtype=bool)
    filled[*places[own].T] = True
    filled, left = filled | np.eye(size, dtype=bool), np.ones(size, dtype=bool)
    in_row, in_column, pivots = filled.sum(axis=1), filled.sum(axis=0), []
    for _ in range(size):
        pivot = int(np.where(left, (in_row - 1) * (in_column - 1), size**2).argmin())
        pivots.append(pivot)
        left[pivot] = False
        below, beside = (np.flatnonzero(line & left) for line in (filled[:, pivot], filled[pivot]))
        fill = ~filled[np.ix_(below, beside)]
        filled[np.ix_(below, beside)] = True
        in_row[below] += fill.sum(axis=1) - 1
        in_column[beside] += fill.sum(axis=0) - 1

    order = np.array(pivots, dtype=int)
    rank, (rows, columns) = np.argsort(order), np.nonzero(filled)
    by_rank = np.lexsort((rank[columns], rank[rows]))
    rows, columns = rows[by_rank], columns[by_rank]
    entry_at = np.zeros((size, size), dtype=np.uint32)
    entry_at[rows, columns] = np.arange(len(rows))
    starts = np.append(0, filled.sum(axis=1)[order].cumsum())
    sources = np.full(len(rows), len(places))
    sources[entry_at[*places[own].T]] = own
    arrays = (order, starts, entry_at.diagonal(), starts[1:][rank], columns, sources)
    return Pattern._make([size, *(array.astype(np.uint32) for array in arrays), entry_at])


@inlined
def fill_row(
    pattern: Pattern, matrix: LaneArray, position: int, jacobian: LaneArray, gain: Lanes
) -> None:
    """Write one row of I - gain J, for the unknown at this position in the order of elimination."""
    row = pattern.pivots[position]
    for entry in range(pattern.starts[position], pattern.stops[row]):
        matrix[entry] = -gain * finite_or_zero(jacobian[pattern.sources[entry]])
    matrix[pattern.diagonal[row]] += 1.0


@inlined
def factorise_all(pattern: Pattern, matrices: LaneArray, count: int) -> None:
    """Factorise `count` matrices on (matrix, entry) in place, with reciprocals on the diagonal."""
    for position in range(pattern.size):
        row = pattern.pivots[position]
        for entry in range(pattern.starts[position], pattern.diagonal[row]):
            pivot = pattern.columns[entry]
            for which in range(count):
                matrices[which][entry] *= matrices[which][pattern.diagonal[pivot]]
            for upper in range(pattern.diagonal[pivot] + np.uint32(1), pattern.stops[pivot]):
                target = pattern.entry_at[row, pattern.columns[upper]]
                for which in range(count):
                    matrices[which][target] -= matrices[which][entry] * matrices[which][upper]
        for which in range(count):
            matrices[which][pattern.diagonal[row]] = 1.0 / matrices[which][pattern.diagonal[row]]


@inlined
def has_positive_determinant(pattern: Pattern, factors: LaneArray) -> Mask:
    """Where the matrix that these factors come from has a determinant above 0."""
    sign = splat(factors, 1.0)
    for row in range(pattern.size):
        sign = where(factors[pattern.diagonal[row]] < 0.0, -sign, sign)
    return sign > 0.0


@inlined
def substitute(pattern: Pattern, factors: LaneArray, b: LaneArray) -> None:
    """Replace `b` by the solution."""
    for position in range(pattern.size):
        row = pattern.pivots[position]
        total = b[row]
        for entry in range(pattern.starts[position], pattern.diagonal[row]):
            total -= factors[entry] * b[pattern.columns[entry]]
        b[row] = total
    for position in range(pattern.size - 1, -1, -1):
        row = pattern.pivots[position]
        total = b[row]
        for entry in range(pattern.diagonal[row] + np.uint32(1), pattern.stops[row]):
            total -= factors[entry] * b[pattern.columns[entry]]
        b[row] = total * factors[pattern.diagonal[row]]
