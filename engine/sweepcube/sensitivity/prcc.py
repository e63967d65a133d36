"""Partial rank correlations of a cube."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Scan, Slab
from sweepcube.errors import InputError, counted
from sweepcube.sensitivity.analysis import Analysis, Estimate, Indices
from sweepcube.sensitivity.doubts import PRCC_DEPENDENCE, dependence_notice
from sweepcube.sensitivity.estimators.prcc import RankedInputs, with_intervals
from sweepcube.sensitivity.responses import CONSTANT, Responses


class Prcc(Analysis):
    """Partial rank correlations, of a cube of any design."""

    kind = "prcc"

    def prepare(self, scan: Scan, quantities: Sequence[Quantity]) -> Estimate:
        return partial(self._estimate, scan)

    def _estimate(self, scan: Scan, responses: Responses) -> Indices:
        survey = responses.survey(1, self.drop_failed)
        parameters = responses.varying_parameters(survey.kept)
        runs = responses.cube.get_index("run")[survey.kept]
        # The runs of a Saltelli block or a Morris path share most values, so they count as one.
        independent = len(np.unique(runs // responses.study.runs_per_block))
        freedom = independent - len(parameters) - 1
        if freedom < 2:
            raise InputError(
                f"PRCC of {counted(len(parameters), 'parameter')} needs at least "
                f"{len(parameters) + 3} independent runs. Use more."
            )
        notice = None
        if responses.may_be_dependent(survey.kept):
            notice = dependence_notice(parameters, independent, PRCC_DEPENDENCE)
        try:
            ranks = RankedInputs(list(parameters.values()))
        except np.linalg.LinAlgError:
            raise InputError(
                "two parameters rise and fall together exactly. Drop one from the cube."
            ) from None
        slabs = scan.add(responses.slice, partial(_correlations, ranks, survey.kept))
        scan.run()
        found = np.hstack(slabs)
        found[:, survey.constant] = np.nan
        variables = with_intervals(found, freedom, self.confidence)
        attributes = self.attributes(len(runs), dropped_runs=survey.dropped)
        reasons = np.where(survey.constant, CONSTANT, "")
        result = responses.labelled(variables, list(parameters), reasons, attributes)
        return Indices(result, [notice] if notice else [])


def _correlations(ranks: RankedInputs, kept: np.ndarray, slab: Slab) -> np.ndarray:
    parts = blocks(slab.width, (8 if slab.is_held else 1) * slab.runs)  # ranking makes copies
    return np.hstack([ranks.partial_correlations(slab[:, times][kept]) for times in parts])
