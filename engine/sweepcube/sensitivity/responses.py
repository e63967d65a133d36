"""An output of a cube, read in pieces for analysis, and what to do about its gaps."""

from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.describe import PARTIAL_STATUSES, failed_runs, failing_region
from sweepcube.cube.labels import SCENARIO
from sweepcube.cube.quantity import Quantity, QuantitySlice
from sweepcube.cube.reader import parameter_names, read
from sweepcube.cube.scan import Slab
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError, counted
from sweepcube.model.naming import Naming
from sweepcube.sensitivity.estimators.survey import Survey, survey
from sweepcube.sensitivity.estimators.tails import Support, variance_support

CONSTANT = "constant: it varies only by round-off, so there is nothing to apportion"


class GapError(InputError):
    """The refusal of a slice in which some runs have no value. Other slices may have them all."""

    first_run = 0  # the position of one such run


class Responses(Slab):
    """All runs of one slice of an output, on (run, time). A scalar has one column."""

    def __init__(self, part: QuantitySlice) -> None:
        super().__init__(part)
        self.cube, self.name = part.quantity.cube, part.name
        self.study = StoredStudy.of(self.cube)

    def survey(self, block: int, drop_failed: bool) -> Survey:
        """Find the blocks of `block` runs that can be used."""
        found = survey(self.pieces(block), block, self.slice.quantity.resolution)
        self.check_gaps(found.missing, block, drop_failed)
        return found

    def support(self, block: int, survey: Survey) -> Support:
        """Find how many of the surveyed blocks carry the variance."""
        return variance_support(self.pieces(block, len(survey.kept)), block, survey)

    def check_gaps(self, missing: np.ndarray, block: int, drop_failed: bool) -> int:
        """Count the blocks that have a `missing` run. Refuse them, unless they may be dropped."""
        dropped = int(missing.reshape(-1, block).any(axis=1).sum()) if missing.any() else 0
        enough = len(missing) // block - dropped >= 2
        if dropped and not (drop_failed and enough):
            error = GapError(self._refusal(missing, block, can_drop=enough))
            error.first_run = int(missing.argmax())
            raise error
        if not enough:
            raise InputError("there are too few runs for any index. Use more.")
        return dropped

    def _refusal(self, missing: np.ndarray, block: int, can_drop: bool) -> str:
        labels = dict(zip(self.slice.quantity.dims, self.slice.labels, strict=True))
        own = self.cube
        if SCENARIO in labels and SCENARIO in own.dims:
            own = own.sel({SCENARIO: labels[SCENARIO]})
        flagged, failed = (
            int(np.count_nonzero(missing & failed_runs(own, but)[: len(missing)]))
            for but in ((), PARTIAL_STATUSES)
        )
        cause = "have no value" if self.slice.quantity.name in own else "have no finite value"
        if flagged == missing.sum():
            cause += ", for the reason that their status gives"
        elif self.slice.quantity.name in own:
            cause += ", as when a first_time never comes"
        cause += f"; {failed:,} of these failed" if failed else ""
        cause = "failed" if failed == missing.sum() else cause
        unit = "runs" if block == 1 else "whole blocks"
        option = (
            f", or leave out {unit} with the analysis command's --drop-failed (drop_failed=True), "
            "which biases the result"
        )
        return (
            f"{missing.sum():,} of {counted(len(missing), 'run')} of {self.name} {cause}. "
            f"{failing_region(self.cube, missing)} Change the study so that every run has a value"
            f"{option if can_drop else ''}."
        )

    def varying_parameters(self, runs: np.ndarray) -> dict[str, np.ndarray]:
        """The values of each parameter that varies among some runs."""
        columns = {name: read(self.cube[name])[runs] for name in parameter_names(self.cube)}
        varying = {name: values for name, values in columns.items() if np.ptp(values) > 0}
        if not varying:
            raise InputError("no parameter varies among these runs. Add some under [vary].")
        return varying

    def may_be_dependent(self, kept: np.ndarray) -> bool:
        """Whether the inputs may be dependent, as in a table, a selection or a copula."""
        declared = self.study.kind.is_given or bool(self.study.design.correlation)
        return declared or int(kept.sum()) != self.study.design_runs

    def labelled(
        self,
        variables: dict[str, Any],
        labels: list[str],
        reasons: np.ndarray,
        attributes: dict[str, Any],
        *,
        over_time: bool = True,
    ) -> xr.Dataset:
        """A result from arrays on ([parameter, [other,]] time), with a reason for each NaN."""
        dims = {1: ("time",), 2: ("parameter", "time"), 3: ("parameter", "other", "time")}
        variables = {**variables, "reason": reasons.astype(str)}
        result = xr.Dataset(
            {name: (dims[values.ndim], values) for name, values in variables.items()},
            {"parameter": labels},
            {"output": self.name, **attributes, **Naming.of_data(self.cube.attrs).to_attributes()},
        )
        if "other" in result.dims:
            result.coords["other"] = labels
        if self.slice.quantity.is_path and over_time:
            return result.assign_coords(time=self.slice.quantity.time)
        return result.isel(time=0)


def surveyed(
    quantity: Quantity, block: int, drop_failed: bool
) -> tuple[list[tuple[Responses, Survey]], list[GapError]]:
    """The slices that can be analysed, and the refusals of the others. There must be some."""
    found, refusals = [], []
    for responses in map(Responses, quantity.slices()):
        try:
            found.append((responses, responses.survey(block, drop_failed)))
        except GapError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return found, refusals


def not_whole(method: str) -> InputError:
    """The refusal for a cube whose runs are not its design's."""
    return InputError(
        f"{method} need every run of the design in its order, and this cube was filtered or "
        "reordered. Use the whole cube; prcc and given-data apply to any selection."
    )
