"""An expansion for each half of the base points, fitted to the runs of the other half."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.chaos.basis import Basis, Inputs, Term
from sweepcube.sensitivity.estimators.chaos.polynomials import Polynomials
from sweepcube.sensitivity.estimators.chaos.pursuit import Sample, pursue
from sweepcube.sensitivity.estimators.sobol_sums import Table
from sweepcube.sensitivity.estimators.survey import Survey

_FITTED_RUNS = 8192  # of each half; more would cost time, and hardly improve the fit
_LEAST_POINTS, _ENOUGH_POINTS = 16, 128  # of each half: for any fit, and where blocks are long
_MOST_INPUTS = 48
_GUIDING_COLUMNS = 32  # the times of a trajectory that choose its terms
_SLAB_BYTES = 16 * 2**20  # of the values that are fitted at once

_Fit = tuple[Mapping[int, Polynomials], list[Term], np.ndarray, np.ndarray]  # all but the points


class Expansion(NamedTuple):
    """A sum of orthonormal terms for each column, centred and in units of the column's extent."""

    points: slice  # the base points that it is for, none of which it was fitted to
    polynomials: Mapping[int, Polynomials]
    terms: list[Term]
    coefficients: np.ndarray  # on (term, column)
    weights: np.ndarray  # of the places in a block, for a mean over its runs


class _Runs:
    """The first blocks of a half, without those that have a gap."""

    def __init__(self, outputs: Table, layout: SaltelliBlock, survey: Survey, half: slice) -> None:
        most = max(_FITTED_RUNS // layout.size, _ENOUGH_POINTS)
        self.points = slice(half.start, min(half.stop, half.start + most))
        self.kept = survey.kept[self.points]
        self._outputs, self._block, self._survey = outputs, layout.size, survey

    def read(self, columns: slice) -> np.ndarray:
        """The values on (column, base point, place)."""
        rows = slice(self.points.start * self._block, self.points.stop * self._block)
        values = self._outputs[rows, columns].T.reshape(-1, len(self.kept), self._block)
        mean, extent = self._survey.mean[columns], self._survey.extent[columns]
        return np.asarray((values[:, self.kept] - mean[:, None, None]) / extent[:, None, None])


def cross_fitted(
    outputs: Table, layout: SaltelliBlock, survey: Survey, inputs: Inputs
) -> list[Expansion]:
    """The expansions of the two halves. With too few runs, or none that vary, they are 0."""
    count = len(survey.kept)
    halves = [slice(0, count // 2), slice(count // 2, count)]
    runs = [_Runs(outputs, layout, survey, half) for half in halves]
    zero, even = np.zeros((1, len(survey.mean))), np.full(layout.size, 1 / layout.size)
    nothing: _Fit = {}, [()], zero, even
    return [
        Expansion(half, *(_fit(train, held, layout, survey, inputs) or nothing))
        for half, train, held in zip(halves, runs[::-1], runs, strict=True)
    ]


def _fit(
    train: _Runs, held: _Runs, layout: SaltelliBlock, survey: Survey, inputs: Inputs
) -> _Fit | None:
    varying = np.flatnonzero(~survey.constant)
    if not len(varying) or min(train.kept.sum(), held.kept.sum()) < _LEAST_POINTS:
        return None
    guides = slice(varying[0], varying[-1] + 1, -(-(np.ptp(varying) + 1) // _GUIDING_COLUMNS))
    y, held_y = train.read(guides), held.read(guides)
    spread = y.std(axis=(1, 2), keepdims=True)
    usable = (spread.ravel() > 1e-9) & ~survey.constant[guides]
    if not usable.any():
        return None
    y, held_y = y[usable] / spread[usable], held_y[usable] / spread[usable]

    totals = np.square(y[..., layout.ab] - y[..., layout.a]).mean(axis=(0, 1)) / 2
    by_effect = np.argsort(-totals[inputs.groups], kind="stable")[:_MOST_INPUTS].tolist()
    chosen = sorted(which for which in by_effect if totals[inputs.groups[which]] > 0)
    if not chosen:
        return None
    from_b = layout.from_b()
    # The other places repeat A or B, as far as the chosen inputs go.
    places = np.unique(from_b[inputs.groups][chosen], axis=1, return_index=True)[1]
    whitener = _whitener(from_b[:, places], totals)

    def sample(runs: _Runs, polynomials: Mapping[int, Polynomials]) -> Sample:
        unit = inputs.points(runs.points.start, runs.points.stop)[:, runs.kept]
        return Sample(Basis(polynomials, unit, from_b[inputs.groups][:, places]), whitener)

    def whitened(values: np.ndarray) -> np.ndarray:
        return np.asarray(values[..., places] @ whitener.T).reshape(len(values), -1)

    natural = {which: inputs.marginals[which].natural for which in chosen}
    ranked = {which: inputs.marginals[which].ranked for which in chosen}
    paths = (
        pursue(sample(train, family), sample(held, family), whitened(y), whitened(held_y))
        for family in ([natural] if natural == ranked else [natural, ranked])
    )
    path = min(paths, key=lambda found: found[1])[0]

    width = max(_SLAB_BYTES // (8 * len(train.kept) * layout.size), 1)
    slabs = (slice(start, start + width) for start in range(0, len(survey.mean), width))
    fits = [path.best_fit(whitened(train.read(s)), whitened(held.read(s))) for s in slabs]
    coefficients = np.concatenate(fits).T
    size = np.flatnonzero(coefficients.any(axis=1)).max(initial=0) + 1
    weights = np.zeros(layout.size)
    weights[places] = (whitener.T @ whitener).sum(axis=1)  # those of generalised least squares
    polynomials = path.train.basis.polynomials
    return polynomials, path.terms[:size], coefficients[:size], weights / weights.sum()


def _whitener(from_b: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factor of a guess at the correlation of a block's residuals.

    Two runs that differ only in a weak group have nearly the same residual, so their difference
    measures that group's terms precisely. Each group in which they differ is taken to scale the
    correlation by 1 - sqrt(total index), within limits. A wrong guess costs only precision.
    """
    decay = np.log1p(-np.clip(np.sqrt(totals), 0.05, 0.8))
    one_way = (from_b.T * decay) @ ~from_b
    return np.asarray(linalg.inv(np.linalg.cholesky(np.exp(one_way + one_way.T))))
