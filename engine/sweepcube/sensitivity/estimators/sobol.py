"""Sobol indices from the outputs of a Saltelli design, with percentile bootstrap intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap, percentile_interval
from sweepcube.sensitivity.estimators.sobol_sums import (
    Table,
    Variances,
    partial_variances,
    summed_variances,
)
from sweepcube.sensitivity.estimators.survey import Survey


class Summed(NamedTuple):
    """The variances of some columns together."""

    unit: float  # the largest extent of a column that varies; 0 if none does
    variances: Variances


def sobol_indices(
    outputs: Table,
    block: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    precision: type = np.float64,
) -> dict[str, np.ndarray]:
    """S1 and ST on (group, column), and S2 on (group, group, column), each with _low and _high.

    `variance` is on (column,), and where it is 0 the indices are NaN. `precision` is that of the
    resamples: see `partial_variances`.
    """
    slabs = partial_variances(outputs, block, survey, bootstrap, precision)
    parts = [_ratios(v, survey.constant[times], block, bootstrap.confidence) for times, v in slabs]
    return _in_own_units(side_by_side(parts), survey.extent)


def summed(
    outputs: Table, block: SaltelliBlock, survey: Survey, bootstrap: Bootstrap, precision: type
) -> Summed:
    """What some columns add to the indices of a whole trajectory."""
    unit = float(np.max(survey.extent[~survey.constant], initial=0.0))
    return Summed(unit, summed_variances(outputs, block, survey, bootstrap, unit or 1.0, precision))


def aggregated(
    parts: Sequence[Summed], block: SaltelliBlock, bootstrap: Bootstrap
) -> dict[str, np.ndarray]:
    """Summed partial variances over summed variances: Lamboni, Monod and Makowski 2011."""
    unit = np.array([max(part.unit for part in parts)])
    weights = [(part.unit / (unit.item() or 1.0)) ** 2 for part in parts]
    fields = zip(*(part.variances for part in parts), strict=True)
    sums = Variances(*(sum(map(np.multiply, weights, field), np.zeros(1)) for field in fields))
    return _in_own_units(_ratios(sums, unit == 0, block, bootstrap.confidence), unit)


def side_by_side(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The indices of consecutive columns as one table."""
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _in_own_units(indices: dict[str, np.ndarray], unit: np.ndarray) -> dict[str, np.ndarray]:
    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.where(indices["variance"] > 0, indices["variance"] * unit**2, 0)
    return {**indices, "variance": variance}


def _ratios(
    variances: Variances, constant: np.ndarray, block: SaltelliBlock, confidence: float
) -> dict[str, np.ndarray]:
    whole = np.where(constant, 0, variances.whole)
    divisor = np.where((whole > 0) & (whole[0] > 0), whole, np.nan)[:, None]
    parts = {"S1": variances.first, "ST": variances.total}
    if block.second_order:
        parts["S2"] = variances.second
    indices = {}
    for name, part in parts.items():
        ratios = part / divisor
        bounds = percentile_interval(ratios[1:], confidence)
        for suffix, values in zip(("", "_low", "_high"), (ratios[0], *bounds), strict=True):
            indices[name + suffix] = as_matrix(values, block.groups) if name == "S2" else values
    return {**indices, "variance": whole[0]}


def as_matrix(pairs: np.ndarray, groups: int) -> np.ndarray:
    """Values on (pair, column) as a symmetric matrix on (group, group, column)."""
    left, right = np.triu_indices(groups, 1)
    matrix = np.full((groups, groups, pairs.shape[-1]), np.nan)
    matrix[left, right] = matrix[right, left] = pairs
    return matrix
