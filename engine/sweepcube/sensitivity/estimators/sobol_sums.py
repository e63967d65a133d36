"""The sums behind the Sobol estimators, for the sample and every resample at once.

With outputs centred on their mean, means taken over the base points, and V the variance of
A and B together, these are SALib's estimators:

    first order    mean(B (AB_j - A)) / V                    Saltelli et al. 2010
    total          mean((AB_j - A)^2) / (2 V)                Jansen 1999
    second order   mean(BA_j AB_k - A B) / V - S1_j - S1_k   Saltelli 2002
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import POINTS_PER_PIECE, Bootstrap, count_pieces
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
    outputs: Table, layout: SaltelliBlock, survey: Survey, bootstrap: Bootstrap
) -> Iterator[tuple[slice, Variances]]:
    """The variances of one slab of columns after another, in bounded memory."""
    groups, block, columns = layout.groups, layout.size, len(survey.mean)
    resamples, seed = bootstrap.resamples, bootstrap.seed
    left, right = np.triu_indices(groups if layout.second_order else 0, 1)
    terms = 2 + 2 * groups + len(left)
    tallest = max((resamples + 1) * terms, min(len(survey.kept), POINTS_PER_PIECE) * block)
    slabs = -(-columns // max(_WORKING_BYTES // (8 * tallest), 1))
    width = -(-columns // slabs)
    for start in range(0, columns, width):
        times = slice(start, min(start + width, columns))
        mean, scale = survey.mean[times], 1 / survey.extent[times]
        sums = np.zeros((resamples + 1, terms * len(mean)))
        table = np.empty(
            (min(max(_TABLE_BYTES // sums[0].nbytes, 128), POINTS_PER_PIECE), terms, len(mean))
        )
        for points, counts in count_pieces(survey.kept, resamples, seed):
            rows = slice(points.start * block, points.stop * block)
            values = outputs[rows, times].reshape(-1, block, len(mean))
            if len(values) > counts.shape[1]:
                values = values[survey.kept[points]]
            for first in range(0, len(values), len(table)):
                part = values[first : first + len(table)]
                _fill_terms(table[: len(part)], part, mean, scale, layout, (left, right))
                sums += counts[:, first : first + len(part)] @ table[: len(part)].reshape(
                    len(part), -1
                )
        means = sums.reshape(resamples + 1, terms, -1) / survey.kept.sum()
        square, centre = means[:, 1] / 2, means[:, 0] / 2
        whole = square - centre**2
        whole[whole <= 1e-12 * square] = 0  # a constant resample, up to cancellation
        first_order, total, closed = np.split(means[:, 2:], [groups, 2 * groups], axis=1)
        second = closed - first_order[:, left] - first_order[:, right]
        yield times, Variances(whole, first_order, total / 2, second)


def _fill_terms(
    table: np.ndarray,
    values: np.ndarray,
    mean: np.ndarray,
    scale: np.ndarray,
    layout: SaltelliBlock,
    pairs: tuple[np.ndarray, ...],
) -> None:
    """What is averaged, on (point, term, time), from values on (point, run, time)."""
    left, right = pairs
    groups = layout.groups
    stride = max(_CACHE_BYTES // table[0].nbytes, 1)  # so that each pass finds the last in cache
    for start in range(0, len(table), stride):
        terms, y = table[start : start + stride], values[start : start + stride] - mean
        y *= scale
        a, b, ab = y[:, layout.a], y[:, layout.b], y[:, layout.ab]
        change = ab - a
        np.add(a, b, out=terms[:, :1])
        np.add(a * a, b * b, out=terms[:, 1:2])
        np.multiply(change, b, out=terms[:, 2 : 2 + groups])
        np.square(change, out=terms[:, 2 + groups : 2 + 2 * groups])
        if len(left):
            terms[:, 2 + 2 * groups :] = y[:, layout.ba.start + left] * ab[:, right] - a * b
