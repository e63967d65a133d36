"""`given_data`: indices of a cube of any design."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweepcube.cube.reader import CubeLike, blocks, saltelli_block, stored_study
from sweepcube.errors import InputError, suggest
from sweepcube.files.sections import as_names
from sweepcube.sensitivity.doubts import dependent_inputs, few_runs_decide
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.given_data import ESTIMATORS, given_data_indices
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    checked_bootstrap,
    for_outputs,
    may_be_dependent,
    varying_parameters,
)

_MOST_RUNS = 20_000
_FEWEST_RUNS = 50  # RBD-FAST resamples half of them, and fits 20 coefficients


def given_data(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    methods: str | Sequence[str] = ("delta", "pawn", "rbd-fast"),
    drop_failed: bool = False,
    resamples: int = 30,
    confidence: float = 0.95,
    seed: int = 0,
) -> xr.Dataset:
    """Borgonovo's `delta`, `pawn` and `pawn_max`, and `S1` by RBD-FAST, on (parameter[, time]).

    `delta` and `S1` come with `_low` and `_high`. At most 20,000 runs are used, drawn at random.

    Args:
        cube: any cube or selection of its runs, or a path.
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        methods: which of them to compute. delta is by far the slowest.
        drop_failed: leave out runs that have no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: of the bootstrap, the draw of runs, and the breaking of ties.

    Returns:
        The indices of the chosen methods, and the `reason` for any NaN.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "lhs", "n": 1000, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.given_data(sc.run(study), "R0", methods="rbd-fast")["S1"].values.round(1)
        array([1., 0.])
    """
    bootstrap = checked_bootstrap(confidence, resamples, seed)
    chosen = as_names(methods)
    for method in chosen or [""]:
        if method not in ESTIMATORS:
            raise InputError(
                f"there is no given-data method '{method}'. {suggest(method, ESTIMATORS)}"
            )
    return for_outputs(cube, output, lambda found: _analyse(found, chosen, drop_failed, bootstrap))


def _analyse(
    responses: Responses, methods: list[str], drop_failed: bool, bootstrap: Bootstrap
) -> xr.Dataset:
    cube, survey = responses.cube, responses.survey(1, drop_failed)
    usable = survey.kept
    if stored_study(cube)["design"]["kind"] == "saltelli":  # only A and B are independent
        usable = usable & saltelli_block(cube).independent(cube.get_index("run").to_numpy())
    # In random order, so that ties on a grid are not broken by the other axes.
    rows = np.random.default_rng(bootstrap.seed).permutation(np.flatnonzero(usable))[:_MOST_RUNS]
    if len(rows) < _FEWEST_RUNS:
        raise InputError(
            f"given-data indices need {_FEWEST_RUNS} independent runs or more. Use more."
        )
    parameters = varying_parameters(cube, rows)
    x = np.column_stack(list(parameters.values()))
    if may_be_dependent(cube, survey.kept):
        responses.doubts.append(dependent_inputs(parameters, len(rows)))

    names = [name for method in methods for name in ESTIMATORS[method][1]]
    found = np.full((len(names), len(parameters), responses.width), np.nan)
    constant = survey.constant.copy()
    for times in blocks(responses.width, responses.runs):
        for column, y in enumerate(responses[:, times][rows].T, times.start):
            constant[column] |= np.ptp(y) == 0
            if not constant[column]:
                scaled = (y - survey.mean[column]) / survey.extent[column]
                found[:, :, column] = given_data_indices(x, scaled, methods, bootstrap)
    if "rbd-fast" in methods:  # the others use only ranks, which have no tails
        used = np.zeros_like(usable)
        used[rows] = True
        support = responses.support(1, survey._replace(kept=used))
        responses.doubts.append(few_runs_decide(responses.name, support))
    dropped = int(np.count_nonzero(~survey.kept))
    attributes = {
        "kind": "given_data",
        "n": len(rows),
        "confidence": bootstrap.confidence,
        "dropped_runs": dropped,
    }
    variables = dict(zip(names, found, strict=True))
    return responses.labelled(
        variables, list(parameters), np.where(constant, CONSTANT, ""), attributes
    )
