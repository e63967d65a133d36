"""The plain and the controlled partial variances, for the sample and every resample at once.

An output is y = g + r: an expansion, and its residual. Every partial variance is a quadratic
form, so with g_u the terms of g that belong to index u, and c their coefficients,

    V_u(y) = sum of c^2  +  2 E[g_u r]  +  V_u(r).

The first part is exact, the second is a mean over all runs, and the third is the plain estimator
applied to r. That holds for any g.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import POINTS_PER_PIECE, Bootstrap, count_pieces
from sweepcube.sensitivity.estimators.chaos.basis import Basis, Inputs
from sweepcube.sensitivity.estimators.chaos.expansion import Expansion
from sweepcube.sensitivity.estimators.sobol_sums import Table, group_pairs
from sweepcube.sensitivity.estimators.survey import Survey

_WORKING_BYTES = 32 * 2**20
_CACHE_BYTES = 2**20
_RUNS_AT_ONCE = 4096


class Estimates(NamedTuple):
    """Variances in units of the output's extent squared.

    The first two are on (resample, index, column), and resample 0 is the sample. The indices are
    the whole variance, the first orders, the totals, and the pairs as np.triu_indices has them.
    """

    plain: np.ndarray
    controlled: np.ndarray
    unexplained: np.ndarray  # the mean of w, a base point's squared residual, on (column,)
    unexplained_error: np.ndarray  # sqrt(sum of w^2) / n: how well that mean is known


def partial_variances(
    outputs: Table,
    layout: SaltelliBlock,
    survey: Survey,
    inputs: Inputs,
    expansions: list[Expansion],
    bootstrap: Bootstrap,
) -> Iterator[tuple[slice, Estimates]]:
    """The variances of one slab of columns after another, in bounded memory."""
    block, columns, every = layout.size, len(survey.mean), np.ones_like(survey.kept)
    controls = [_Control(expansion, layout, inputs) for expansion in expansions]
    moments, stride = 1 + len(controls[0].members), max(_RUNS_AT_ONCE // block, 1)
    tallest = max(2 * moments * max(bootstrap.resamples + 1, stride), POINTS_PER_PIECE * block)
    width = max(_WORKING_BYTES // (8 * tallest), 1)
    for start in range(0, columns, width):
        times = slice(start, min(start + width, columns))
        mean, extent = survey.mean[times], survey.extent[times]
        sums = np.zeros((bootstrap.resamples + 1, 2, moments, len(mean)))
        used, unexplained = np.zeros(len(sums)), np.zeros((2, len(mean)))
        for piece, counts in count_pieces(every, bootstrap.resamples, bootstrap.seed):
            values = outputs[piece.start * block : piece.stop * block, times]
            values = values.reshape(-1, block, len(mean))
            used += counts @ survey.kept[piece]
            for control, points in _parts(controls, piece, stride):
                local = slice(points.start - piece.start, points.stop - piece.start)
                y = (values[local] - mean) / extent
                table, squares = control.summands(y, points, times, survey.kept[points])
                sums += np.tensordot(counts[:, local], table, 1)
                unexplained += [squares.sum(axis=0), np.square(squares).sum(axis=0)]
        means = sums / np.maximum(used, 1)[:, None, None, None]
        variances, square = means[:, :, 1:], means[:, :, 1].copy()
        whole = square - means[:, :, 0] ** 2
        variances[:, :, 0] = np.where(whole > 1e-12 * np.abs(square), whole, 0)  # cancellation
        variances[..., survey.constant[times]] = 0
        unexplained[1] **= 0.5
        yield times, Estimates(variances[:, 0], variances[:, 1], *(unexplained / used[0]))


class _Control:
    """An expansion, with the indices that each of its terms belongs to."""

    def __init__(self, expansion: Expansion, layout: SaltelliBlock, inputs: Inputs) -> None:
        self.expansion, self._layout, self._inputs = expansion, layout, inputs
        self._from_b = layout.from_b()[inputs.groups]
        has = np.zeros((layout.groups, len(expansion.terms)), dtype=bool)
        for position, term in enumerate(expansion.terms):
            has[[inputs.groups[which] for which, _ in term], position] = True
        order, (left, right) = has.sum(axis=0), group_pairs(layout)
        members = [order >= 0, has & (order == 1), has, has[left] & has[right] & (order == 2)]
        self.members = np.vstack(members).astype(float)  # on (index, term)

    def summands(
        self, y: np.ndarray, points: slice, times: slice, kept: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is summed, on (point, plain or controlled, moment, column); the residual's squares.

        `y` is on (point, place, column).
        """
        _, polynomials, terms, coefficients, weights = self.expansion
        coefficients = coefficients[:, times]
        unit = self._inputs.points(points.start, points.stop)
        basis = Basis(polynomials, unit, self._from_b).values(terms)
        fitted = (basis.T @ coefficients).reshape(y.shape)
        if not kept.all():
            y = np.where(np.isfinite(y), y, fitted)
        residual = y - fitted
        plain, controlled = _moments(y, self._layout), _moments(residual, self._layout)
        squares = controlled[kept, 1]

        controlled[:, 0] += coefficients[0]
        controlled[:, 1:] += self.members @ coefficients**2
        by_point = basis.reshape(len(terms), len(y), -1).transpose(1, 0, 2)
        residual *= 2 * weights[:, None]
        stride = max(_CACHE_BYTES // coefficients.nbytes, 1)
        for start in range(0, len(y), stride):
            part = slice(start, start + stride)
            controlled[part, 1:] += self.members @ (by_point[part] @ residual[part] * coefficients)

        # With its gaps filled by the expansion, y has a value everywhere, so the identity holds.
        # Taking the dropped blocks out again leaves the very sums that the plain estimator means.
        controlled[~kept] -= plain[~kept]
        plain[~kept] = 0
        return np.stack([plain, controlled], axis=1), squares


def _parts(controls: list[_Control], piece: slice, stride: int) -> Iterator[tuple[_Control, slice]]:
    """A piece of the base points in parts, each with its half's expansion."""
    for control in controls:
        half = control.expansion.points
        stop = min(half.stop, piece.stop)
        for start in range(max(half.start, piece.start), stop, stride):
            yield control, slice(start, min(start + stride, stop))


def _moments(y: np.ndarray, layout: SaltelliBlock) -> np.ndarray:
    """What the plain estimators average, on (point, moment, column): y, y^2, then each index."""
    a, b, ab, ba = y[:, layout.a], y[:, layout.b], y[:, layout.ab], y[:, layout.ba]
    first, (left, right) = b * (ab - a), group_pairs(layout)
    second = ba[:, left] * ab[:, right] - a * b - first[:, left] - first[:, right]
    return np.hstack([(a + b) / 2, (a * a + b * b) / 2, first, (ab - a) ** 2 / 2, second])
