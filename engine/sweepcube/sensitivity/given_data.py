"""Given-data indices, which need no special design."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Scan
from sweepcube.errors import InputError, suggest
from sweepcube.files.sections import as_names
from sweepcube.sensitivity.analysis import Analysis, Estimate, Indices
from sweepcube.sensitivity.doubts import dependence_notice, tails_notice
from sweepcube.sensitivity.estimators.given_data import ESTIMATORS, given_data_indices
from sweepcube.sensitivity.responses import CONSTANT, Responses

_MOST_RUNS = 20_000
_FEWEST_RUNS = 50  # RBD-FAST resamples half of them, and fits 20 coefficients


@dataclass(frozen=True)
class GivenData(Analysis):
    """Indices by the methods in ESTIMATORS, of a cube of any design."""

    kind = "given_data"
    resamples: int = 30
    methods: str | Sequence[str] = tuple(ESTIMATORS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if unknown := [name for name in as_names(self.methods) or [""] if name not in ESTIMATORS]:
            raise InputError(
                f"there is no given-data method '{unknown[0]}'. {suggest(unknown[0], ESTIMATORS)}"
            )

    def prepare(self, scan: Scan, quantities: Sequence[Quantity]) -> Estimate:
        return self._estimate

    def _estimate(self, responses: Responses) -> Indices:
        methods, bootstrap = as_names(self.methods), self.bootstrap
        survey, runs = responses.survey(1, self.drop_failed), responses.cube.get_index("run")
        usable = np.flatnonzero(survey.kept & responses.study.independent(runs.to_numpy()))
        # The order is random, so that ties on a grid are not broken by the other axes.
        rows = np.random.default_rng(bootstrap.seed).permutation(usable)[:_MOST_RUNS]
        if len(rows) < _FEWEST_RUNS:
            raise InputError(
                f"given-data indices need {_FEWEST_RUNS} independent runs or more. Use more."
            )
        parameters, notices = responses.varying_parameters(rows), []
        x = np.column_stack(list(parameters.values()))
        if responses.may_be_dependent(survey.kept):
            notices.append(dependence_notice(parameters, len(rows)))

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
            used = np.zeros_like(survey.kept)
            used[rows] = True
            support = responses.support(1, survey._replace(kept=used))
            notices.append(tails_notice(responses.name, support))
        attributes = self.attributes(len(rows), dropped_runs=survey.dropped)
        variables, reasons = dict(zip(names, found, strict=True)), np.where(constant, CONSTANT, "")
        result = responses.labelled(variables, list(parameters), reasons, attributes)
        return Indices(result, list(filter(None, notices)))
