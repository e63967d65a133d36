"""Morris's elementary effects, through SALib."""

import numpy as np
import xarray as xr
from SALib.analyze import morris as salib_morris

from sweepcube.cube.reader import CubeLike, blocks, groups_in, parameter_names, read
from sweepcube.design.morris import DEFAULT_LEVELS
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    check_interval,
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
    """
    check_interval(confidence, resamples, seed)

    def analyse(responses: Responses) -> xr.Dataset:
        design = design_of(responses.cube, "morris", "Morris effects")
        groups = groups_in(responses.cube)
        x = _checked_inputs(responses.cube, groups, design["n"])
        survey = responses.survey(len(groups) + 1, drop_failed)
        kept = np.repeat(survey.kept, len(groups) + 1)
        members = [(name, group) for group, names in groups.items() for name in names]
        problem = dict(zip(("names", "groups"), map(list, zip(*members, strict=True)), strict=True))
        options = {
            "num_resamples": int(resamples),
            "conf_level": confidence,
            "num_levels": design.get("levels", DEFAULT_LEVELS),
        }

        keys = ("mu_star", "mu_star_conf", "mu", "sigma")
        found = np.full((len(keys), len(groups), responses.columns), np.nan)
        for times in blocks(responses.columns, responses.runs):
            for column, y in enumerate(responses.read(columns=times)[kept].T, times.start):
                if not survey.constant[column]:
                    result = salib_morris.analyze(
                        {**problem, "num_vars": len(members)}, x[kept], y, seed=int(seed), **options
                    )
                    found[:, :, column] = [result[key] for key in keys]
        mu_star, margin, mu, sigma = found
        mu[[len(names) > 1 for names in groups.values()]] = np.nan
        variables = {
            "mu_star": mu_star,
            "mu_star_low": mu_star - margin,
            "mu_star_high": mu_star + margin,
            "mu": mu,
            "sigma": sigma,
        }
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
    if cube.sizes["run"] != n * (len(groups) + 1) or len(parameter_names(cube)) < len(names):
        raise not_whole("Morris effects")
    x = np.column_stack([read(cube[name]) for name in names])
    moves = np.diff(x.reshape(n, -1, len(names)), axis=1) != 0
    leaders = [names.index(members[0]) for members in groups.values()]
    if (moves.sum(axis=1) != 1).any() or (moves[:, :, leaders].sum(axis=2) != 1).any():
        raise not_whole("Morris effects")
    return x
