"""The chaos estimator on a cube: whether it is wanted, and the inputs behind the cube's runs."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.factors import read_factor
from sweepcube.design.sobol_sequence import SobolSequence
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.sections import as_count
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.chaos.basis import Inputs
from sweepcube.sensitivity.estimators.chaos.indices import chaos_indices
from sweepcube.sensitivity.estimators.chaos.polynomials import Marginal
from sweepcube.sensitivity.estimators.sobol_sums import Table
from sweepcube.sensitivity.estimators.survey import Survey

_ESTIMATORS = ("saltelli", "chaos")


def estimator_for(cube: xr.Dataset, asked: Any = None) -> str:
    """The estimator that was asked for, or else that of the cube's study, or else "saltelli"."""
    name = (StoredStudy.of(cube).design.estimator or "saltelli") if asked is None else asked
    if not isinstance(name, str) or name.strip().lower() not in _ESTIMATORS:
        with at_key("", "estimator", name):
            raise InputError(f"there is no such estimator. {suggest(name, _ESTIMATORS)}")
    return name.strip().lower()


def chaos_variables(
    outputs: Table, survey: Survey, cube: xr.Dataset, bootstrap: Bootstrap, aggregate: bool
) -> dict[str, np.ndarray]:
    """The indices of an output of a Saltelli cube, from the blocks that were surveyed."""
    study = StoredStudy.of(cube)
    inputs = _inputs_of(study)
    return chaos_indices(outputs, study.saltelli_block, survey, bootstrap, inputs, aggregate)


def _inputs_of(study: StoredStudy) -> Inputs:
    """The inputs, with their unit points made again: stored ones may be rounded or correlated."""
    design, groups = study.design, study.groups.values()
    group_of = {name: place for place, members in enumerate(groups) for name in members}
    # A Gaussian copula mixes normal scores, so an output is smooth in those.
    correlated = {name for triple in design.correlation or () for name in triple[:2]}
    marginals = [
        Marginal(special.ndtri if name in correlated else read_factor(name, entry, 0).quantile)
        for name, entry in study.vary.items()
    ]
    with at_key("design", "seed", design.seed):
        seed = as_count(design.seed, least=0)
    sequence = SobolSequence(2 * len(marginals), seed, design.n)
    return Inputs(marginals, [group_of[name] for name in study.vary], sequence.points)
