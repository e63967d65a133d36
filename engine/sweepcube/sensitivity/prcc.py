"""`prcc`: partial rank correlations of a cube."""

from functools import partial

import numpy as np
import xarray as xr

from sweepcube.cube.reader import CubeLike, blocks, runs_per_block
from sweepcube.cube.scan import Scan, Slab, Workers
from sweepcube.errors import InputError, counted
from sweepcube.sensitivity.doubts import PRCC_DEPENDENCE, dependent_inputs
from sweepcube.sensitivity.estimators.prcc import RankedInputs, with_intervals
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    checked_bootstrap,
    for_outputs,
    may_be_dependent,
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
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        drop_failed: leave out runs that have no value, instead of refusing.
        confidence: the level of the intervals.

    Returns:
        The coefficients, their bounds and p-values, and the `reason` for any NaN.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "lhs", "n": 1000, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.prcc(sc.run(study), "R0")["prcc"].values.round(1)
        array([ 1. , -0.9])
    """
    checked_bootstrap(confidence)
    return for_outputs(cube, output, lambda found: analyse_prcc(found, drop_failed, confidence))


def analyse_prcc(
    responses: Responses,
    drop_failed: bool,
    confidence: float = 0.95,
    workers: Workers | None = None,
) -> xr.Dataset:
    """The result of `prcc` for one series."""
    survey = responses.survey(1, drop_failed)
    parameters = varying_parameters(responses.cube, survey.kept)
    # The runs of a Saltelli block or a Morris path share most values, so they count as one.
    independent = len(
        np.unique(responses.cube.get_index("run")[survey.kept] // runs_per_block(responses.cube))
    )
    freedom = independent - len(parameters) - 1
    if freedom < 2:
        raise InputError(
            f"PRCC of {counted(len(parameters), 'parameter')} needs at least {len(parameters) + 3} "
            f"independent runs. Use more."
        )
    if may_be_dependent(responses.cube, survey.kept):
        responses.doubts.append(dependent_inputs(parameters, independent, PRCC_DEPENDENCE))
    try:
        ranks = RankedInputs(list(parameters.values()))
    except np.linalg.LinAlgError:
        raise InputError(
            "two parameters rise and fall together exactly. Drop one from the cube."
        ) from None
    scan = Scan(workers or Workers())
    slabs = scan.add(responses.slice, partial(_correlations, ranks, survey.kept))
    scan.run()
    found = np.hstack(slabs)
    found[:, survey.constant] = np.nan
    variables = with_intervals(found, freedom, confidence)
    dropped = int(np.count_nonzero(~survey.kept))
    attributes = {
        "kind": "prcc",
        "n": int(survey.kept.sum()),
        "confidence": confidence,
        "dropped_runs": dropped,
    }
    return responses.labelled(
        variables, list(parameters), np.where(survey.constant, CONSTANT, ""), attributes
    )


def _correlations(ranks: RankedInputs, kept: np.ndarray, slab: Slab) -> np.ndarray:
    parts = blocks(slab.width, (8 if slab.is_held else 1) * slab.runs)  # ranking makes copies
    return np.hstack([ranks.partial_correlations(slab[:, times][kept]) for times in parts])
