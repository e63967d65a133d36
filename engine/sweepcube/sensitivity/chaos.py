"""The chaos estimator on a cube: whether it is wanted, and the inputs behind the cube's runs."""

from typing import Any

from scipy import special

from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.factors import read_factor
from sweepcube.design.sobol_sequence import SobolSequence
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.sections import as_count
from sweepcube.sensitivity.estimators.chaos.basis import Inputs
from sweepcube.sensitivity.estimators.chaos.polynomials import Marginal

_ESTIMATORS = ("saltelli", "chaos")


def estimator_for(study: StoredStudy, asked: Any = None) -> str:
    """The estimator that was asked for, or else that of the cube's study, or else "saltelli"."""
    name = (study.design.estimator or "saltelli") if asked is None else asked
    if not isinstance(name, str) or name.strip().lower() not in _ESTIMATORS:
        with at_key("", "estimator", name):
            raise InputError(f"there is no such estimator. {suggest(name, _ESTIMATORS)}")
    return name.strip().lower()


def chaos_inputs(study: StoredStudy) -> Inputs:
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
