"""The sums behind the Sobol estimators, for the sample and every resample at once.

With outputs centred on their mean, means taken over the base points, and V the variance of
A and B together, these are SALib's estimators:

    first order    mean(B (AB_j - A)) / V                    Saltelli et al. 2010
    total          mean((AB_j - A)^2) / (2 V)                Jansen 1999
    second order   mean(BA_j AB_k - A B) / V - S1_j - S1_k   Saltelli 2002
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import POINTS_PER_PIECE, Bootstrap, byte_counts
from sweepcube.sensitivity.estimators.survey import Survey

_WORKING_BYTES = 48 * 2**20
_TABLE_BYTES = 4 * 2**20
_CACHE_BYTES = 2**18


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

    Nearly all the time goes into the product of the resamples' counts with the indices' terms.
    A `precision` of float32 halves that, and moves a bound by about 1e-7. The estimates and the
    whole variance, in which terms cancel, are always summed as doubles.
    """
    columns, rows, terms = len(survey.mean), bootstrap.resamples + 1, _index_terms(layout)
    tallest = max(rows * (2 + terms), min(len(survey.kept), POINTS_PER_PIECE) * layout.size)
    slabs = -(-columns // max(_WORKING_BYTES // (8 * tallest), 1))
    width = -(-columns // slabs)
    for start in range(0, columns, width):
        times = slice(start, min(start + width, columns))
        mean, scale = survey.mean[times], 1 / survey.extent[times]
        height = min(max(_TABLE_BYTES // (8 * terms * len(mean)), 128), POINTS_PER_PIECE)
        base, table = (
            np.empty((height, 2, len(mean))),
            np.empty((height, terms, len(mean)), precision),
        )
        moments, sums = np.zeros((rows, *base.shape[1:])), np.zeros((rows, *table.shape[1:]))
        for counts, values in _resampled(outputs, times, layout, survey, bootstrap, height):
            for part, y in _centred(values, mean, scale):
                base[part] = _base_terms(y, layout).transpose(1, 0, 2)
                found = _index_terms_of(y, layout)
                sums[0] += found.sum(axis=1)
                table[part] = found.transpose(1, 0, 2)
            moments += _product(counts, base[: len(values)])
            sums[1:] += _product(counts[1:], table[: len(values)])
        count = survey.kept.sum()
        square, centre = moments[:, 1] / (2 * count), moments[:, 0] / (2 * count)
        yield times, _variances(square, centre**2, sums / count, layout)


def summed_variances(
    outputs: Table, layout: SaltelliBlock, survey: Survey, bootstrap: Bootstrap, unit: float
) -> Variances:
    """The variances summed over the columns that vary, as one column, in units of `unit` squared.

    The terms are summed over the columns before they meet the counts. Only the mean of each
    column, which is squared, needs a product of its own.
    """
    columns, rows, terms = len(survey.mean), bootstrap.resamples + 1, _index_terms(layout)
    count, sums, squared_centre = survey.kept.sum(), np.zeros((rows, 1 + terms)), np.zeros(rows)
    tallest = max(rows, min(len(survey.kept), POINTS_PER_PIECE) * layout.size)
    width = max(_WORKING_BYTES // (8 * tallest), 1)
    height = min(max(_TABLE_BYTES // (8 * terms), 128), POINTS_PER_PIECE)
    for times in (slice(start, start + width) for start in range(0, columns, width)):
        mean, scale = survey.mean[times], ~survey.constant[times] / unit
        base, table = np.empty((height, len(mean))), np.empty((height, 1 + terms))
        totals = np.zeros((rows, len(mean)))
        for counts, values in _resampled(outputs, times, layout, survey, bootstrap, height):
            for part, y in _centred(values, mean, scale):
                base[part], squares = _base_terms(y, layout)
                table[part, 0] = np.einsum("pt->p", squares)
                table[part, 1:] = np.einsum("ipt->pi", _index_terms_of(y, layout))
            counts = counts.astype(float)
            totals += counts @ base[: len(values)]
            sums += counts @ table[: len(values)]
        squared_centre += np.square(totals / (2 * count)).sum(axis=1)
    means = sums[..., None] / count
    return _variances(means[:, 0] / 2, squared_centre[:, None], means[:, 1:], layout)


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


def _centred(
    values: np.ndarray, mean: np.ndarray, scale: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """A few points at a time, so that each pass finds the last in cache, on (run, point, time).

    In that order each run of the block is contiguous, and NumPy's inner loops are long.
    """
    stride = min(max(_CACHE_BYTES // values[0].nbytes, 1), len(values))
    means, scales = np.tile(mean, (stride, 1)), np.tile(scale, (stride, 1))
    for start in range(0, len(values), stride):
        y = values[start : start + stride].transpose(1, 0, 2).astype(np.float64, order="C")
        y -= means[: y.shape[1]]
        y *= scales[: y.shape[1]]
        yield slice(start, start + y.shape[1]), y


def _base_terms(y: np.ndarray, layout: SaltelliBlock) -> np.ndarray:
    """A + B and A^2 + B^2, on (term, point, time)."""
    a, b = y[layout.a], y[layout.b]
    return np.concatenate([a + b, a * a + b * b])


def _pairs(layout: SaltelliBlock) -> tuple[np.ndarray, ...]:
    return np.triu_indices(layout.groups if layout.second_order else 0, 1)


def _index_terms(layout: SaltelliBlock) -> int:
    return 2 * layout.groups + math.comb(layout.groups, 2) * layout.second_order


def _index_terms_of(y: np.ndarray, layout: SaltelliBlock) -> np.ndarray:
    """What is averaged for the first-order, total and closed indices, on (term, point, time)."""
    groups, a, b, ab = layout.groups, y[layout.a], y[layout.b], y[layout.ab]
    terms = np.empty((_index_terms(layout), *y.shape[1:]))
    change = np.subtract(ab, a, out=terms[groups : 2 * groups])
    np.multiply(change, b, out=terms[:groups])
    np.square(change, out=change)
    if layout.second_order:
        left, right = _pairs(layout)
        terms[2 * groups :] = y[layout.ba.start + left] * ab[right] - a * b
    return terms


def _product(counts: np.ndarray, table: np.ndarray) -> np.ndarray:
    flat = counts.astype(table.dtype) @ table.reshape(len(table), -1)
    return flat.reshape(len(counts), *table.shape[1:])


def _variances(
    square: np.ndarray, squared_centre: np.ndarray, means: np.ndarray, layout: SaltelliBlock
) -> Variances:
    whole = square - squared_centre
    whole[whole <= 1e-12 * square] = 0  # a constant resample, up to cancellation
    first_order, total, closed = np.split(means, [layout.groups, 2 * layout.groups], axis=1)
    left, right = _pairs(layout)
    return Variances(
        whole, first_order, total / 2, closed - first_order[:, left] - first_order[:, right]
    )
