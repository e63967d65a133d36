"""The sums behind the Sobol estimators, for the sample and every resample at once.

With outputs centred on their mean, means taken over the base points, and V the variance of
A and B together, these are SALib's estimators:

    first order    mean(B (AB_j - A)) / V                    Saltelli et al. 2010
    total          mean((AB_j - A)^2) / (2 V)                Jansen 1999
    second order   mean(BA_j AB_k - A B) / V - S1_j - S1_k   Saltelli 2002
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweepcube.analysis.bootstrap import count_pieces
from sweepcube.analysis.responses import Responses, Survey

_WORKING_BYTES = 48 * 2**20
_CACHE_BYTES = 4 * 2**20


class Variances(NamedTuple):
    """Variances on (resample, [index,] time), in units of the output's extent squared."""

    whole: np.ndarray
    first: np.ndarray
    total: np.ndarray
    second: np.ndarray  # pairs in the order of np.triu_indices; empty if not asked for


def partial_variances(
    responses: Responses, survey: Survey, groups: int, second_order: bool, resamples: int, seed: int
) -> Iterator[tuple[slice, Variances]]:
    """For one slab of times after another, in bounded memory."""
    block = (2 if second_order else 1) * groups + 2
    left, right = np.triu_indices(groups if second_order else 0, 1)
    terms = 2 + 2 * groups + len(left)
    tallest = max((resamples + 1) * terms, min(len(survey.kept), 2048) * block)
    slabs = -(-responses.columns // max(_WORKING_BYTES // (8 * tallest), 1))
    width = -(-responses.columns // slabs)
    for start in range(0, responses.columns, width):
        times = slice(start, min(start + width, responses.columns))
        mean, scale = survey.mean[times], 1 / survey.extent[times]
        sums = np.zeros((resamples + 1, terms * len(mean)))
        stride = max(_CACHE_BYTES // sums[0].nbytes, 128)
        for points, counts in count_pieces(survey.kept, resamples, seed):
            rows = slice(points.start * block, points.stop * block)
            values = responses.read(rows, times).reshape(-1, block, len(mean))
            if len(values) > counts.shape[1]:
                values = values[survey.kept[points]]
            for first in range(0, len(values), stride):
                part = slice(first, first + stride)
                centred = values[part] - mean
                centred *= scale
                sums += counts[:, part] @ _terms(centred, groups, left, right)
        means = sums.reshape(resamples + 1, terms, -1) / survey.kept.sum()
        square, centre = means[:, 1] / 2, means[:, 0] / 2
        whole = square - centre**2
        whole[whole <= 1e-12 * square] = 0  # a constant resample, up to cancellation
        first_order, total, closed = np.split(means[:, 2:], [groups, 2 * groups], axis=1)
        second = closed - first_order[:, left] - first_order[:, right]
        yield times, Variances(whole, first_order, total / 2, second)


def _terms(y: np.ndarray, groups: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """What is averaged, with a row for each base point. `y` is on (point, run, time)."""
    a, b, ab = y[:, :1], y[:, -1:], y[:, 1 : 1 + groups]
    terms = np.empty((len(y), 2 + 2 * groups + len(left), y.shape[2]))
    first, total, closed = np.split(terms[:, 2:], [groups, 2 * groups], axis=1)
    terms[:, :1] = a + b
    terms[:, 1:2] = a * a + b * b
    np.subtract(ab, a, out=total)
    np.multiply(total, b, out=first)
    np.square(total, out=total)
    if len(left):
        closed[:] = y[:, 1 + groups + left] * ab[:, right] - a * b
    return terms.reshape(len(y), -1)
