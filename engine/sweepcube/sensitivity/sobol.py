"""Sobol indices of a Saltelli cube, with percentile bootstrap intervals."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.reader import CubeLike, as_cube, blocks, groups_in, read, runs_per_block
from sweepcube.errors import reading, warn
from sweepcube.sensitivity.estimators.bootstrap import percentile_interval
from sweepcube.sensitivity.estimators.sobol_sums import Variances, partial_variances
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    check_interval,
    design_of,
    for_outputs,
    not_whole,
)

_NO_BASE_VARIANCE = "constant in the base samples A and B, though not in all runs: raise n"
_SMALLEST_PREFIX = 16
_IMPLAUSIBLE = 0.02  # how far an estimate may pass what a true index can be, unremarked


class _Settings(NamedTuple):
    labels: list[str]
    second_order: bool
    block: int
    resamples: int
    confidence: float
    seed: int
    drop_failed: bool
    aggregate: bool


def sobol(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    aggregate: bool = False,
    convergence: bool = False,
    drop_failed: bool = False,
    resamples: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
) -> xr.Dataset:
    """First-order (S1) and total (ST) indices on (parameter[, time]), each with _low and _high.

    A second-order design adds S2 on (parameter, other[, time]). Estimates are not clipped to
    [0, 1]. Where there is no variance they are NaN, and `reason` says why.

    Args:
        cube: a whole cube of a saltelli design, or its path.
        output: a name. A list, or None for all scalars, adds the dimension `output`.
        aggregate: one index for a whole trajectory, each time weighted by its variance.
        convergence: add a dimension `n`, for the first n, n/2, n/4, ... base points.
        drop_failed: leave out every block with a run that has no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: of the bootstrap.
    """
    check_interval(confidence, resamples, seed)
    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        design = design_of(cube, "saltelli", "Sobol indices")
        groups, n = groups_in(cube), design["n"]
        second_order = design.get("second_order", False)
        settings = _Settings(
            list(groups),
            second_order,
            runs_per_block(cube),
            int(resamples),
            confidence,
            int(seed),
            drop_failed,
            aggregate,
        )
        _check_structure(cube, groups, n, settings)

    def analyse(responses: Responses) -> xr.Dataset:
        whole = _indices(responses, n, settings)
        _hint_at_small_n(whole)
        if not convergence:
            return whole
        sizes = [
            2**p for p in range((n - 1).bit_length()) if 2**p >= min(_SMALLEST_PREFIX, n / 2) and p
        ]
        results = [*(_indices(responses, size, settings) for size in sizes), whole]
        return xr.concat(results, xr.Variable("n", [*sizes, n])).assign_attrs(whole.attrs)

    return for_outputs(cube, output, analyse)


def widest_half_width(indices: xr.Dataset) -> float:
    """Half of the widest interval: 0 if there is none, infinite if more runs are needed."""
    if (indices["reason"] == _NO_BASE_VARIANCE).any():
        return np.inf
    names = [name for name in ("S1", "ST", "S2") if name in indices]
    widths = ((indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(0).max() for name in names)
    return float(max(widths)) / 2


def _check_structure(
    cube: xr.Dataset, groups: dict[str, list[str]], n: int, settings: _Settings
) -> None:
    """Every run of a block must hold A's or B's value of each parameter, as the design has it."""
    block = settings.block
    if cube.sizes["run"] != n * block:
        raise not_whole("Sobol indices")
    for position, members in enumerate(groups.values()):
        own = np.arange(len(groups)) == position
        from_b = np.concatenate([[False], own, *[~own] * settings.second_order, [True]])
        for name in members:
            for part in blocks(n, 32 * block) if name in cube.variables else ():
                rows = slice(part.start * block, part.stop * block)
                values = read(cube[name], rows).reshape(-1, block)
                if not np.array_equal(values, np.where(from_b, values[:, -1:], values[:, :1])):
                    raise not_whole("Sobol indices")
    if not cube.get_index("run").is_monotonic_increasing or not cube.get_index("run").is_unique:
        raise not_whole("Sobol indices")


def _indices(responses: Responses, n: int, settings: _Settings) -> xr.Dataset:
    survey = responses.survey(settings.block, settings.drop_failed, n * settings.block)
    count = len(settings.labels)
    slabs = partial_variances(
        responses, survey, count, settings.second_order, settings.resamples, settings.seed
    )
    constant, unit = survey.constant, survey.extent
    if settings.aggregate:
        # Summed partial variances over summed variances: Lamboni, Monod and Makowski 2011.
        unit = np.max(unit[~constant], initial=0.0, keepdims=True)
        weights = np.where(constant, 0, survey.extent / (unit if unit else 1)) ** 2
        sums = [0.0] * len(Variances._fields)
        for times, variances in slabs:
            sums = [
                old + new @ weights[times, None] for old, new in zip(sums, variances, strict=True)
            ]
        constant = np.array([constant.all()])
        slabs = iter([(slice(None), Variances(*map(np.asarray, sums)))])

    parts = [_ratios(variances, constant[times], settings) for times, variances in slabs]
    variables = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    reasons = np.where(
        constant, CONSTANT, np.where(variables["variance"] == 0, _NO_BASE_VARIANCE, "")
    )
    with np.errstate(over="ignore"):
        variables["variance"] *= unit**2
    attributes = {
        "kind": "sobol",
        "n": n,
        "resamples": settings.resamples,
        "confidence": settings.confidence,
        "dropped_blocks": int(np.count_nonzero(~survey.kept)),
    }
    return responses.labelled(
        variables, settings.labels, reasons, attributes, over_time=not settings.aggregate
    )


def _ratios(
    variances: Variances, constant: np.ndarray, settings: _Settings
) -> dict[str, np.ndarray]:
    whole = np.where(constant, 0, variances.whole)
    divisor = np.where((whole > 0) & (whole[0] > 0), whole, np.nan)[:, None]
    parts = {"S1": variances.first, "ST": variances.total}
    if settings.second_order:
        parts["S2"] = variances.second
    variables = {}
    for name, part in parts.items():
        ratios = part / divisor
        bounds = percentile_interval(ratios[1:], settings.confidence)
        for suffix, values in zip(("", "_low", "_high"), (ratios[0], *bounds), strict=True):
            variables[name + suffix] = _square(values, settings) if name == "S2" else values
    return {**variables, "variance": whole[0]}


def _square(pairs: np.ndarray, settings: _Settings) -> np.ndarray:
    count = len(settings.labels)
    left, right = np.triu_indices(count, 1)
    matrix = np.full((count, count, pairs.shape[-1]), np.nan)
    matrix[left, right] = matrix[right, left] = pairs
    return matrix


def _hint_at_small_n(indices: xr.Dataset) -> None:
    first, total = indices["S1"].values, indices["ST"].values
    if ((first < -_IMPLAUSIBLE) | (first > total + _IMPLAUSIBLE)).any():
        warn(
            f"Some first-order index of {indices.attrs['output']} is below 0 or above its total "
            f"index. That is sampling error: raise n, for example to {4 * indices.attrs['n']}."
        )
