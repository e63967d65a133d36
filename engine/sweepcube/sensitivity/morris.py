"""`morris`: the elementary effects of a cube."""

from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import (
    CubeLike,
    as_cube,
    blocks,
    groups_in,
    parameter_names,
    read,
    runs_per_block,
    stored_study,
)
from sweepcube.design.morris import DEFAULT_LEVELS
from sweepcube.errors import reading
from sweepcube.sensitivity.estimators.morris import NAMES, Steps, elementary_effects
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
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        drop_failed: leave out every path with a run that has no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: of the bootstrap.

    Returns:
        The statistics of the effects, and the `reason` for any NaN.

    Examples:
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

    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        design = design_of(cube, "morris", "Morris effects")
        groups, block = groups_in(cube), runs_per_block(cube)
        steps = _checked_steps(cube, groups, design)
    sizes = list(map(len, groups.values()))

    def analyse(responses: Responses) -> xr.Dataset:
        survey = responses.survey(block, drop_failed)
        kept = Steps(*(table[survey.kept] for table in steps))
        found = np.full((len(NAMES), len(groups), responses.width), np.nan)
        for times in blocks(responses.width, 2 * responses.runs):
            paths = responses[:, times].reshape(design["n"], block, -1)[survey.kept]
            found[:, :, times] = elementary_effects(paths, kept, sizes, bootstrap)
        found[:, :, survey.constant] = np.nan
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


def _checked_steps(cube: xr.Dataset, groups: dict[str, list[str]], design: dict[str, Any]) -> Steps:
    """The steps of each path, if each moves just one group. One parameter is read at a time."""
    n, vary = design["n"], stored_study(cube)["vary"]
    if cube.sizes["run"] != n * runs_per_block(cube) or len(parameter_names(cube)) < len(vary):
        raise not_whole("Morris effects")
    places, shares = np.empty((n, len(groups)), int), np.empty((n, len(groups)))
    for group, members in enumerate(groups.values()):
        own = []
        for name in members:
            changes = np.diff(read(cube[name]).reshape(n, -1))
            if (np.count_nonzero(changes, axis=1) != 1).any():
                raise not_whole("Morris effects")
            own.append(_share_of_range(changes.sum(axis=1), vary[name], design))
            if name == members[0]:
                places[:, group] = np.abs(changes).argmax(axis=1)
        shares[:, group] = own[0] if len(own) == 1 else np.abs(own).mean(axis=0)
    if (np.sort(places) != np.arange(len(groups))).any():
        raise not_whole("Morris effects")
    return Steps(places, shares)


def _share_of_range(
    change: np.ndarray, entry: dict[str, Any], design: dict[str, Any]
) -> np.ndarray:
    """A parameter's step, with its sign. One between two choices counts as the whole range."""
    if entry.get("dist") == "integer":
        return np.asarray(change / (entry["high"] - entry["low"]))
    levels = design.get("levels", DEFAULT_LEVELS)
    return np.asarray(np.sign(change) * (1 if "choices" in entry else levels / (2 * (levels - 1))))
