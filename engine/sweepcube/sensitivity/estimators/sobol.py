"""Sobol indices from the outputs of a Saltelli design, with percentile bootstrap intervals."""

import numpy as np

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap, percentile_interval
from sweepcube.sensitivity.estimators.sobol_sums import Table, Variances, partial_variances
from sweepcube.sensitivity.estimators.survey import Survey


def sobol_indices(
    outputs: Table,
    block: SaltelliBlock,
    survey: Survey,
    bootstrap: Bootstrap,
    aggregate: bool = False,
) -> dict[str, np.ndarray]:
    """S1 and ST on (group, column), and S2 on (group, group, column), each with _low and _high.

    `variance` is on (column,), and where it is 0 the indices are NaN. `aggregate` sums the
    columns into one.
    """
    slabs = partial_variances(outputs, block, survey, bootstrap)
    constant, unit = survey.constant, survey.extent
    if aggregate:
        # Summed partial variances over summed variances: Lamboni, Monod and Makowski 2011.
        unit = np.max(unit[~constant], initial=0.0, keepdims=True)
        weights = np.where(constant, 0, survey.extent / (unit if unit else 1)) ** 2
        sums = [0.0] * len(Variances._fields)
        for columns, variances in slabs:
            sums = [
                old + new @ weights[columns, None] for old, new in zip(sums, variances, strict=True)
            ]
        constant = np.array([constant.all()])
        slabs = iter([(slice(None), Variances(*map(np.asarray, sums)))])

    parts = [_ratios(v, constant[columns], block, bootstrap.confidence) for columns, v in slabs]
    indices = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    with np.errstate(over="ignore"):
        indices["variance"] = np.where(indices["variance"] > 0, indices["variance"] * unit**2, 0)
    return indices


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
            indices[name + suffix] = _as_matrix(values, block.groups) if name == "S2" else values
    return {**indices, "variance": whole[0]}


def _as_matrix(pairs: np.ndarray, groups: int) -> np.ndarray:
    left, right = np.triu_indices(groups, 1)
    matrix = np.full((groups, groups, pairs.shape[-1]), np.nan)
    matrix[left, right] = matrix[right, left] = pairs
    return matrix
