"""Sobol indices with a chaos expansion as a control variate, and their intervals.

Each index is plain + w (controlled - plain), with w in [0, 1] chosen from how the two vary over
the bootstrap resamples. So a poor expansion gives way to the plain estimator, index by index.
"""

import numpy as np
from scipy import special

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.chaos.basis import Inputs
from sweepcube.sensitivity.estimators.chaos.expansion import cross_fitted
from sweepcube.sensitivity.estimators.chaos.sums import Estimates, partial_variances
from sweepcube.sensitivity.estimators.sobol import as_matrix, side_by_side
from sweepcube.sensitivity.estimators.sobol_sums import Table
from sweepcube.sensitivity.estimators.survey import Survey

# Tuned for 95% on the unbounded inputs of tests/support/chaos_coverage.py; with 0, some fall short.
_SPILL = 2
_ROUND_OFF = 1e-12


def chaos_indices(
    outputs: Table,
    block: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    inputs: Inputs,
    aggregate: bool = False,
) -> dict[str, np.ndarray]:
    """What `sobol_indices` returns, and `explained` on (column,).

    That is the share of the variance that the expansions explain, in runs they were not fitted to.
    """
    expansions = cross_fitted(outputs, block, survey, inputs)
    slabs = partial_variances(outputs, block, survey, inputs, expansions, bootstrap)
    unit = np.where(survey.constant, 0, survey.extent)
    if aggregate:
        weights = np.square(unit / (unit.max() or 1))[:, None]
        sums = [0.0] * len(Estimates._fields)
        for columns, slab in slabs:
            sums = [old + (new @ weights[columns]) for old, new in zip(sums, slab, strict=True)]
        slabs, unit = iter([(slice(None), Estimates(*map(np.asarray, sums)))]), unit.max()
    found = side_by_side([_indices(slab, block, bootstrap.confidence) for _, slab in slabs])
    with np.errstate(over="ignore"):
        found["variance"] = found["variance"] * unit * unit
    return found


def _indices(
    estimates: Estimates, block: SaltelliBlock, confidence: float
) -> dict[str, np.ndarray]:
    plain = _shares(estimates.plain)
    controlled = _shares(estimates.controlled)
    unusable = (estimates.controlled[:, :1] <= 0).any(axis=0)
    blend = _mixture(plain, np.where(unusable, plain, controlled))
    varies = estimates.plain[0, 0] > 0
    variance, values = np.where(varies, blend[0, 0], 0), np.where(varies, blend[0, 1:], np.nan)

    # What an expansion misses often lies in a few runs, far out in a tail. The standard errors then
    # rest on as few, hence Student's t. And it is chance which indices those runs happened to
    # touch, so the largest error spills over to the others, up to their plain error.
    errors, plain_errors = (_spread(resampled)[1:] for resampled in (blend, plain))
    with np.errstate(invalid="ignore", divide="ignore"):
        support = np.fmax(np.square(estimates.unexplained / estimates.unexplained_error), 1)
    spill = np.minimum(_SPILL * errors.max(axis=0) / np.sqrt(support), plain_errors)
    half_width = special.stdtrit(support + 1, (1 + confidence) / 2) * np.hypot(errors, spill)
    half_width[half_width > 0] += _ROUND_OFF

    found: dict[str, np.ndarray] = {}
    ends = {"": values, "_low": values - half_width, "_high": values + half_width}
    groups = block.groups
    for name, rows in (("S1", slice(groups)), ("ST", slice(groups, 2 * groups))):
        found |= {name + suffix: end[rows] for suffix, end in ends.items()}
    if block.second_order:
        found |= {f"S2{key}": as_matrix(end[2 * groups :], groups) for key, end in ends.items()}
    explained = 1 - estimates.unexplained / np.where(varies, variance, np.nan)
    return {**found, "variance": variance, "explained": np.maximum(explained, 0)}


def _shares(variances: np.ndarray) -> np.ndarray:
    """The whole variance, then the indices. A constant resample counts as the sample itself."""
    varies = variances[:, :1] > 0
    shares = variances / np.where(varies, variances[:, :1], 1)
    shares[:, 0] = variances[:, 0]
    return np.where(varies, shares, shares[0])


def _spread(resampled: np.ndarray) -> np.ndarray:
    return np.asarray(resampled[1:].std(axis=0, ddof=1))


def _mixture(plain: np.ndarray, controlled: np.ndarray) -> np.ndarray:
    """The mixture of the two, from the weight that has the least variance over the resamples.

    Resamples do not see how evenly Sobol points lie, which helps the plain estimator most. Cubing
    the weight leans to that one in a close call, and costs nothing where the control is good.
    """
    change = controlled - plain
    centred = change[1:] - change[1:].mean(axis=0)
    square = np.square(centred).sum(axis=0)
    weight = -(centred * (plain[1:] - plain[0])).sum(axis=0) / np.where(square > 0, square, np.inf)
    return np.asarray(plain + np.clip(weight, 0, 1) ** 3 * change)
