"""`morris`: the elementary effects of a cube."""

import numpy as np
import xarray as xr

from sweepcube.cube.reader import (
    CubeLike,
    blocks,
    groups_in,
    parameter_names,
    read,
    runs_per_block,
    stored_study,
)
from sweepcube.design.morris import DEFAULT_LEVELS, with_usual_steps
from sweepcube.sensitivity.estimators.morris import NAMES, elementary_effects
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    checked_bootstrap,
    design_of,
    for_outputs,
    not_whole,
)


def morris(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    drop_failed: bool = False,
    resamples: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
) -> xr.Dataset:
    """`mu_star` with `_low` and `_high`, `mu` and `sigma` on (parameter[, time]).

    An effect is the change in the output for a change across a parameter's whole range. A group
    of several parameters has only `mu_star`, as its members move in different directions.

    Args:
        cube: a whole cube of a morris design, or its path.
        output: a name. A list, or None for all scalars, adds the dimension `output`.
        drop_failed: leave out every path with a run that has no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: of the bootstrap.

    Returns:
        The statistics of the effects, and the `reason` for any NaN.

    Example:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "morris", "n": 200, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.morris(sc.run(study), "R0")["mu"].values.round()
        array([ 4., -1.])
    """
    bootstrap = checked_bootstrap(confidence, resamples, seed)

    def analyse(responses: Responses) -> xr.Dataset:
        design = design_of(responses.cube, "morris", "Morris effects")
        groups = groups_in(responses.cube)
        x = _checked_inputs(responses.cube, groups, design["n"])
        block = runs_per_block(responses.cube)
        survey = responses.survey(block, drop_failed)
        kept = np.repeat(survey.kept, block)
        group_of = [group for group, names in groups.items() for _ in names]
        levels = design.get("levels", DEFAULT_LEVELS)
        vary = stored_study(responses.cube)["vary"]
        entries = [vary[name] for names in groups.values() for name in names]
        found = np.full((len(NAMES), len(groups), responses.columns), np.nan)
        for times in blocks(responses.columns, responses.runs):
            for column, y in enumerate(responses[:, times][kept].T, times.start):
                if not survey.constant[column]:
                    y = with_usual_steps(y, x[kept], entries, block, levels)
                    found[:, :, column] = elementary_effects(
                        x[kept], y, group_of, levels, bootstrap
                    )
        variables = dict(zip(NAMES, found, strict=True))
        dropped = int(np.count_nonzero(~survey.kept))
        attributes = {
            "kind": "morris",
            "n": design["n"],
            "confidence": confidence,
            "dropped_blocks": dropped,
        }
        return responses.labelled(
            variables, list(groups), np.where(survey.constant, CONSTANT, ""), attributes
        )

    return for_outputs(cube, output, analyse)


def _checked_inputs(cube: xr.Dataset, groups: dict[str, list[str]], n: int) -> np.ndarray:
    """The parameters on (run, parameter), by group, if each step moves just one group."""
    names = [name for members in groups.values() for name in members]
    if cube.sizes["run"] != n * runs_per_block(cube) or len(parameter_names(cube)) < len(names):
        raise not_whole("Morris effects")
    x = np.column_stack([read(cube[name]) for name in names])
    moves = np.diff(x.reshape(n, -1, len(names)), axis=1) != 0
    leaders = [names.index(members[0]) for members in groups.values()]
    if (moves.sum(axis=1) != 1).any() or (moves[:, :, leaders].sum(axis=2) != 1).any():
        raise not_whole("Morris effects")
    return x
