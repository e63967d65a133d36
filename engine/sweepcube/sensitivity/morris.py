"""Morris's elementary effects of a cube."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks, parameter_names, read
from sweepcube.cube.scan import Scan, Workers
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.morris import DEFAULT_LEVELS
from sweepcube.sensitivity.analysis import Analysis, Estimate, Indices
from sweepcube.sensitivity.estimators.morris import NAMES, Steps, elementary_effects
from sweepcube.sensitivity.responses import CONSTANT, Responses, not_whole


class Morris(Analysis):
    """Elementary effects, of a whole cube of a Morris design."""

    kind = "morris"

    def check(self, cube: xr.Dataset, workers: Workers) -> None:
        StoredStudy.of(cube).check_suits("morris", "Morris effects")

    def prepare(self, scan: Scan, quantities: Sequence[Quantity]) -> Estimate:
        return partial(self._estimate, _checked_steps(quantities[0].cube))

    def _estimate(self, steps: Steps, responses: Responses) -> Indices:
        n, groups, block = len(steps.places), responses.study.groups, responses.study.runs_per_block
        sizes, survey = list(map(len, groups.values())), responses.survey(block, self.drop_failed)
        kept = Steps(*(table[survey.kept] for table in steps))
        found = np.full((len(NAMES), len(groups), responses.width), np.nan)
        for times in blocks(responses.width, 2 * responses.runs):
            paths = responses[:, times].reshape(n, block, -1)[survey.kept]
            found[:, :, times] = elementary_effects(paths, kept, sizes, self.bootstrap)
        found[:, :, survey.constant] = np.nan
        variables = dict(zip(NAMES, found, strict=True))
        attributes = self.attributes(n, dropped_blocks=survey.dropped)
        reasons = np.where(survey.constant, CONSTANT, "")
        return Indices(responses.labelled(variables, list(groups), reasons, attributes), [])


def _checked_steps(cube: xr.Dataset) -> Steps:
    """The steps of each path, if each moves just one group. One parameter is read at a time."""
    study = StoredStudy.of(cube)
    n, groups, vary = study.design_runs // study.runs_per_block, study.groups, study.vary
    if cube.sizes["run"] != study.design_runs or len(parameter_names(cube)) < len(vary):
        raise not_whole("Morris effects")
    places, shares = np.empty((n, len(groups)), int), np.empty((n, len(groups)))
    for group, members in enumerate(groups.values()):
        own = []
        for name in members:
            changes = np.diff(read(cube[name]).reshape(n, -1))
            if (np.count_nonzero(changes, axis=1) != 1).any():
                raise not_whole("Morris effects")
            own.append(_share_of_range(changes.sum(axis=1), vary[name], study.design.levels))
            if name == members[0]:
                places[:, group] = np.abs(changes).argmax(axis=1)
        shares[:, group] = own[0] if len(own) == 1 else np.abs(own).mean(axis=0)
    if (np.sort(places) != np.arange(len(groups))).any():
        raise not_whole("Morris effects")
    return Steps(places, shares)


def _share_of_range(change: np.ndarray, entry: dict[str, Any], levels: int | None) -> np.ndarray:
    """A parameter's step, with its sign. One between two choices counts as the whole range."""
    if entry.get("dist") == "integer":
        return np.asarray(change / (entry["high"] - entry["low"]))
    levels = levels or DEFAULT_LEVELS
    return np.asarray(np.sign(change) * (1 if "choices" in entry else levels / (2 * (levels - 1))))
