"""The sums behind the Sobol estimators, for the sample and every resample at once.

With outputs centred on their mean, means taken over the base points, and V the variance of
A and B together, these are SALib's estimators:

    first order    mean(B (AB_j - A)) / V                    Saltelli et al. 2010
    total          mean((AB_j - A)^2) / (2 V)                Jansen 1999
    second order   mean(BA_j AB_k - A B) / V - S1_j - S1_k   Saltelli 2002
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import POINTS_PER_PIECE, Bootstrap, byte_counts
from sweepcube.sensitivity.estimators.survey import Survey

_WORKING_BYTES = 48 * 2**20
_TABLE_BYTES = 4 * 2**20
_CACHE_BYTES = 2**19
_CANCELLATION: dict[type, float] = {np.float64: 1e-12, np.float32: 1e-4}  # of a mean square


class Table(Protocol):
    """Outputs on (run, column): a NumPy array, or a stored one that is read as it is sliced."""

    def __getitem__(self, key: tuple[slice, slice], /) -> np.ndarray: ...


class Variances(NamedTuple):
    """Variances on (resample, [index,] time), in units of the output's extent squared."""

    whole: np.ndarray
    first: np.ndarray
    total: np.ndarray
    second: np.ndarray  # pairs in the order of np.triu_indices; empty if not asked for


def partial_variances(
    outputs: Table,
    layout: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    precision: type = np.float64,
) -> Iterator[tuple[slice, Variances]]:
    """The variances of one slab of columns after another, in bounded memory.

    Nearly all the time goes into the product of the resamples' counts with the terms. A
    `precision` of float32 halves that, and moves a bound by about 1e-7. The estimates themselves
    are always summed as doubles.
    """
    columns, rows, terms = len(survey.mean), bootstrap.resamples + 1, _term_count(layout)
    tallest = max(rows * terms, min(len(survey.kept), POINTS_PER_PIECE) * layout.size)
    slabs = -(-columns // max(_WORKING_BYTES // (8 * tallest), 1))
    width = -(-columns // slabs)
    for start in range(0, columns, width):
        times = slice(start, min(start + width, columns))
        mean, scale = survey.mean[times], 1 / survey.extent[times]
        height = min(max(_TABLE_BYTES // (8 * terms * len(mean)), 128), POINTS_PER_PIECE)
        table: np.ndarray = np.empty((height, terms, len(mean)), precision)
        sums = np.zeros((rows, terms, len(mean)))
        for counts, values in _resampled(outputs, times, layout, survey, bootstrap, height):
            for part, found in _terms(values, mean, scale, layout):
                sums[0] += np.einsum("ipt->it", found)
                table[part] = found.transpose(1, 0, 2)
            sums[1:] += _product(counts[1:], table[: len(values)])
        means = sums / survey.kept.sum()
        yield times, _variances((means[:, 0] / 2) ** 2, means[:, 1:], layout, precision)


def summed_variances(
    outputs: Table,
    layout: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    unit: float,
    precision: type = np.float64,
) -> Variances:
    """The variances summed over the columns that vary, as one column, in units of `unit` squared.

    The terms are summed over the columns before they meet the counts. Only A + B, whose mean is
    squared, keeps a place for each column.
    """
    columns, rows, joined = len(survey.mean), bootstrap.resamples + 1, _term_count(layout) - 1
    means, squared_centre = np.zeros((rows, joined, 1)), np.zeros((rows, 1))
    tallest = max(rows, min(len(survey.kept), POINTS_PER_PIECE) * layout.size)
    width = max(_WORKING_BYTES // (8 * tallest), 1)
    for times in (slice(start, start + width) for start in range(0, columns, width)):
        mean, scale = survey.mean[times], ~survey.constant[times] / unit
        sums = np.zeros((rows, joined + len(mean)))
        height = min(max(_TABLE_BYTES // sums[0].nbytes, 128), POINTS_PER_PIECE)
        table, ones = np.empty((height, sums.shape[1])), np.ones(len(mean))
        for counts, values in _resampled(outputs, times, layout, survey, bootstrap, height):
            for part, found in _terms(values, mean, scale, layout):
                table[part, :joined], table[part, joined:] = (found[1:] @ ones).T, found[0]
            sums[0] += table[: len(values)].sum(axis=0)
            sums[1:] += _product(counts[1:], table[: len(values)].astype(precision, copy=False))
        sums /= survey.kept.sum()
        means[..., 0] += sums[:, :joined]
        squared_centre[:, 0] += np.square(sums[:, joined:] / 2).sum(axis=1)
    return _variances(squared_centre, means, layout, precision)


def _resampled(
    outputs: Table,
    times: slice,
    layout: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    height: int,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Up to `height` kept points: counts on (resample, point), values on (point, run, time)."""
    block = layout.size
    for points, counts in byte_counts(survey.kept, bootstrap.resamples, bootstrap.seed):
        values = outputs[points.start * block : points.stop * block, times]
        values = values.reshape(-1, block, values.shape[1])
        if len(values) > counts.shape[1]:
            values = values[survey.kept[points]]
        for first in range(0, len(values), height):
            yield counts[:, first : first + height], values[first : first + height]


def _terms(
    values: np.ndarray, mean: np.ndarray, scale: np.ndarray, layout: SaltelliBlock
) -> Iterator[tuple[slice, np.ndarray]]:
    """What is averaged, on (term, point, time), from values on (point, run, time).

    The terms are A + B, A^2 + B^2, and those of the first-order, total and closed indices. They
    come a few points at a time, in the same memory, so that each pass finds the last in cache.
    With the points after the term, NumPy's inner loops are long.
    """
    groups, (left, right) = layout.groups, group_pairs(layout)
    stride = min(max(_CACHE_BYTES // (8 * _term_count(layout) * len(mean)), 1), len(values))
    means, scales = np.tile(mean, (stride, 1)), np.tile(scale, (stride, 1))
    centred, table = (np.empty((n, *means.shape)) for n in (layout.size, _term_count(layout)))
    for start in range(0, len(values), stride):
        count = min(stride, len(values) - start)
        y, terms = centred[:, :count], table[:, :count]
        y[:] = values[start : start + count].transpose(1, 0, 2)
        y -= means[:count]
        y *= scales[:count]
        a, b, ab = y[layout.a], y[layout.b], y[layout.ab]
        np.add(a, b, out=terms[:1])
        np.add(a * a, b * b, out=terms[1:2])
        change = np.subtract(ab, a, out=terms[2 + groups : 2 + 2 * groups])
        np.multiply(change, b, out=terms[2 : 2 + groups])
        np.square(change, out=change)
        if len(left):
            terms[2 + 2 * groups :] = y[layout.ba.start + left] * ab[right] - a * b
        yield slice(start, start + count), terms


@cache
def group_pairs(layout: SaltelliBlock) -> tuple[np.ndarray, ...]:
    """The first and the second group of each pair that has a second-order index."""
    return np.triu_indices(layout.groups if layout.second_order else 0, 1)


def _term_count(layout: SaltelliBlock) -> int:
    return 2 + 2 * layout.groups + len(group_pairs(layout)[0])


def _product(counts: np.ndarray, table: np.ndarray) -> np.ndarray:
    flat = counts.astype(table.dtype) @ table.reshape(len(table), -1)
    return flat.reshape(len(counts), *table.shape[1:])


def _variances(
    squared_centre: np.ndarray, means: np.ndarray, layout: SaltelliBlock, precision: type
) -> Variances:
    """From the means of every term but the first, on (resample, term, time)."""
    square = means[:, 0] / 2
    whole, noise = square - squared_centre, np.full((len(means), 1), _CANCELLATION[precision])
    noise[0] = _CANCELLATION[np.float64]
    whole[whole <= noise * square] = 0  # a constant resample
    first, total, closed = np.split(means[:, 1:], [layout.groups, 2 * layout.groups], axis=1)
    left, right = group_pairs(layout)
    return Variances(whole, first, total / 2, closed - first[:, left] - first[:, right])
