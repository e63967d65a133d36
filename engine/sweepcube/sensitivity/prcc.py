"""Partial rank correlation coefficients.

The PRCC of a parameter is the correlation of its ranks with the output's, after the linear
effect of the other parameters' ranks is taken out of both (Marino, Hogue, Ray and Kirschner,
Journal of Theoretical Biology 254, 2008). One regression gives them all: with C the
correlation matrix of the ranks, b the coefficients and s the residual share of the variance,

    PRCC_j = b_j / sqrt(b_j^2 + s (C^-1)_jj).

p-values are from Student's t, and intervals from Fisher's z.
"""

import numpy as np
import xarray as xr
from scipy import stats

from sweepcube.cube.reader import CubeLike, blocks, runs_per_block
from sweepcube.errors import InputError
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    check_interval,
    for_outputs,
    varying_parameters,
)


def prcc(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    drop_failed: bool = False,
    confidence: float = 0.95,
) -> xr.Dataset:
    """`prcc`, `prcc_low`, `prcc_high` and `p_value` on (parameter[, time]).

    They measure monotone effects only. Tied values share their mean rank.

    Args:
        cube: any cube or selection of its runs, or a path.
        output: a name. A list, or None for all scalars, adds the dimension `output`.
        drop_failed: leave out runs that have no value, instead of refusing.
        confidence: the level of the intervals.
    """
    check_interval(confidence)
    return for_outputs(cube, output, lambda found: _analyse(found, drop_failed, confidence))


def _unit_ranks(values: np.ndarray) -> np.ndarray:
    """The ranks of each column, centred and of length 1; all 0 for a constant column."""
    ranks = stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    return np.asarray(ranks / np.maximum(np.linalg.norm(ranks, axis=0), 1e-300))


def _analyse(responses: Responses, drop_failed: bool, confidence: float) -> xr.Dataset:
    survey = responses.survey(1, drop_failed)
    parameters = varying_parameters(responses.cube, survey.kept)
    x = np.hstack([_unit_ranks(values[:, None]) for values in parameters.values()])
    # The runs of a Saltelli block or a Morris path share most values, so they count as one.
    independent = len(
        np.unique(responses.cube.get_index("run")[survey.kept] // runs_per_block(responses.cube))
    )
    freedom = independent - len(parameters) - 1
    if freedom < 2:
        raise InputError(
            f"PRCC of {len(parameters)} parameters needs at least {len(parameters) + 3} "
            f"independent runs. Use more."
        )
    correlations = x.T @ x
    if np.linalg.cond(correlations) > 1e12:
        raise InputError("two parameters rise and fall together exactly. Drop one from the cube.")
    inverse = np.linalg.inv(correlations)

    found = np.empty((len(parameters), responses.columns))
    for times in blocks(responses.columns, responses.runs):
        y = _unit_ranks(responses.read(columns=times)[survey.kept])
        slopes = inverse @ (x.T @ y)
        y -= x @ slopes
        size = np.sqrt(slopes**2 + np.outer(np.diag(inverse), np.square(y).sum(axis=0)))
        # Where the others explain everything, nothing is left for this one.
        found[:, times] = np.divide(slopes, size, where=size > 1e-10, out=np.zeros_like(size))
    found[:, survey.constant] = np.nan

    with np.errstate(divide="ignore"):
        z, t = np.arctanh(found), found * np.sqrt(freedom / (1 - found**2))
    margin = stats.norm.ppf(0.5 + confidence / 2) / np.sqrt(freedom - 1)
    variables = {
        "prcc": found,
        "prcc_low": np.tanh(z - margin),
        "prcc_high": np.tanh(z + margin),
        "p_value": 2 * stats.t.sf(np.abs(t), freedom),
    }
    dropped = int(np.count_nonzero(~survey.kept))
    attributes = {"kind": "prcc", "n": len(x), "confidence": confidence, "dropped_runs": dropped}
    return responses.labelled(
        variables, list(parameters), np.where(survey.constant, CONSTANT, ""), attributes
    )
