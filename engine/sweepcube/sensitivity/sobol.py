"""Sobol indices of a Saltelli cube, with percentile bootstrap intervals."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.reader import CubeLike, as_cube, blocks, groups_in, read, saltelli_block
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.errors import reading, warn
from sweepcube.sensitivity.doubts import few_runs_decide
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.sobol import sobol_indices
from sweepcube.sensitivity.estimators.survey import Survey
from sweepcube.sensitivity.estimators.tails import Support
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    checked_bootstrap,
    design_of,
    for_outputs,
    not_whole,
)

_NO_BASE_VARIANCE = "constant in the base samples A and B, though not in all runs: raise n"
_SMALLEST_PREFIX = 16
_IMPLAUSIBLE = 0.02  # how far an estimate may pass what a true index can be, unremarked
_MINOR_VARIANCE = 0.01  # as a share of a trajectory's largest


class _Settings(NamedTuple):
    labels: list[str]
    block: SaltelliBlock
    bootstrap: Bootstrap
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

    Returns:
        The indices and their bounds, with the output's `variance` and the `reason` for any NaN.
        The attribute `warnings` has the cube's warnings about the output, and any on heavy tails.

    Example:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "saltelli", "n": 1024, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.sobol(sc.run(study), "R0")["ST"].values.round(2)
        array([0.96, 0.04])
    """
    bootstrap = checked_bootstrap(confidence, resamples, seed)
    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        design = design_of(cube, "saltelli", "Sobol indices")
        groups, n = groups_in(cube), design["n"]
        settings = _Settings(list(groups), saltelli_block(cube), bootstrap, aggregate)
        _check_structure(cube, groups, n, settings.block)

    def analyse(responses: Responses) -> xr.Dataset:
        size = settings.block.size
        survey = responses.survey(size, drop_failed)
        whole = _indices(responses, survey, settings)
        if doubt := few_runs_decide(responses.name, responses.support(size, survey)):
            responses.doubts.append(doubt)
        else:
            _hint_at_small_n(whole)
        if not convergence:
            return whole
        sizes = [
            2**p for p in range((n - 1).bit_length()) if 2**p >= min(_SMALLEST_PREFIX, n / 2) and p
        ]
        surveys = (responses.survey(size, drop_failed, points * size) for points in sizes)
        results = [*(_indices(responses, part, settings) for part in surveys), whole]
        return xr.concat(results, xr.Variable("n", [*sizes, n])).assign_attrs(whole.attrs)

    return for_outputs(cube, output, analyse)


def support_of(cube: xr.Dataset, output: str) -> Support:
    """On how many base points of a Saltelli cube an output's variance rests."""
    responses, size = Responses(cube, output), saltelli_block(cube).size
    return responses.support(size, responses.survey(size, drop_failed=False))


def widest_half_width(indices: xr.Dataset) -> float:
    """Half of the widest interval: 0 if there is none, infinite if more runs are needed."""
    if (indices["reason"] == _NO_BASE_VARIANCE).any():
        return np.inf
    names = [name for name in ("S1", "ST", "S2") if name in indices]
    widths = ((indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(0).max() for name in names)
    return float(max(widths)) / 2


def _check_structure(
    cube: xr.Dataset, groups: dict[str, list[str]], n: int, layout: SaltelliBlock
) -> None:
    """Every run of a block must hold A's or B's value of each parameter, as the design has it."""
    block = layout.size
    if cube.sizes["run"] != n * block:
        raise not_whole("Sobol indices")
    for members, from_b in zip(groups.values(), layout.from_b(), strict=True):
        for name in members:
            for part in blocks(n, 32 * block) if name in cube.variables else ():
                rows = slice(part.start * block, part.stop * block)
                values = read(cube[name], rows).reshape(-1, block)
                if not np.array_equal(
                    values, np.where(from_b, values[:, layout.b], values[:, layout.a])
                ):
                    raise not_whole("Sobol indices")
    if not cube.get_index("run").is_monotonic_increasing or not cube.get_index("run").is_unique:
        raise not_whole("Sobol indices")


def _indices(responses: Responses, survey: Survey, settings: _Settings) -> xr.Dataset:
    variables = sobol_indices(
        responses, settings.block, survey, settings.bootstrap, settings.aggregate
    )
    constant = survey.constant.all(keepdims=True) if settings.aggregate else survey.constant
    reasons = np.select([constant, np.isnan(variables["ST"][0])], [CONSTANT, _NO_BASE_VARIANCE], "")
    attributes = {
        "kind": "sobol",
        "n": len(survey.kept),
        "resamples": settings.bootstrap.resamples,
        "confidence": settings.bootstrap.confidence,
        "dropped_blocks": int(np.count_nonzero(~survey.kept)),
    }
    return responses.labelled(
        variables, settings.labels, reasons, attributes, over_time=not settings.aggregate
    )


def _hint_at_small_n(indices: xr.Dataset) -> None:
    first, total = indices["S1"].values, indices["ST"].values
    # Where a trajectory has all but died away, no affordable n would help.
    matters = indices["variance"].values >= _MINOR_VARIANCE * indices["variance"].values.max()
    if (matters & ((first < -_IMPLAUSIBLE) | (first > total + _IMPLAUSIBLE))).any():
        warn(
            f"Some first-order index of {indices.attrs['output']} is below 0 or above its total "
            f"index. That is sampling error: raise n, for example to {4 * indices.attrs['n']}."
        )
