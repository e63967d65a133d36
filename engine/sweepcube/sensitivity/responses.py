"""An output of a cube, read in pieces for analysis, and what to do about its gaps."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import (
    CubeLike,
    as_cube,
    blocks,
    output_named,
    output_names,
    parameter_names,
    read,
    stored_study,
)
from sweepcube.cube.summary import design_runs, failing_region
from sweepcube.cube.warnings import warnings_about
from sweepcube.errors import InputError, at_key, counted, reading, warn
from sweepcube.files.sections import as_count, as_names, as_number
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.survey import Survey, survey
from sweepcube.sensitivity.estimators.tails import Support, variance_support

OutputChoice = str | Sequence[str] | None
CONSTANT = "constant: it varies only by round-off, so there is nothing to apportion"
_HELD_BYTES = 128 * 2**20
_METHODS = {
    "saltelli": "sobol (or given-data and prcc)",
    "morris": "morris",
    "grid": "query and as_grid (or prcc)",
}


class Responses:
    """One output as a table on (run, time). A scalar has one column."""

    def __init__(self, cube: xr.Dataset, name: str) -> None:
        self.cube, self.name = cube, name
        self._array = output_named(cube, name)
        self.runs = cube.sizes["run"]
        self.is_path = self._array.ndim == 2
        self.columns = self._array.shape[1] if self.is_path else 1
        self.doubts = warnings_about(cube, [name])  # an analysis may add its own
        self._held = read(self._array) if self._array.nbytes <= _HELD_BYTES else None

    def __getitem__(self, part: tuple[slice, slice]) -> np.ndarray:
        """Part of the table. It may be the cube's own memory, so it must not be changed."""
        rows, columns = part
        key = (rows, columns) if self.is_path else (rows,)
        values = read(self._array, *key) if self._held is None else self._held[key]
        return values.reshape(len(values), values.shape[1] if self.is_path else 1).astype(
            np.float64, copy=False
        )

    def survey(self, block: int, drop_failed: bool, runs: int | None = None) -> Survey:
        """Find the blocks of `block` runs that can be used, among the first `runs` runs."""
        pieces = self._pieces(block, (runs or self.runs) // block)
        found = survey(pieces, block, float(np.finfo(np.result_type(self._array.dtype, "f4")).eps))
        enough = bool(found.kept.sum() >= 2)
        if found.missing.any() and not (drop_failed and enough):
            raise InputError(self._refusal(found.missing, block, can_drop=enough))
        if not enough:
            raise InputError("there are too few runs for any index. Use more.")
        return found

    def support(self, block: int, survey: Survey) -> Support:
        """On how many of the surveyed blocks the variance rests."""
        return variance_support(self._pieces(block, len(survey.kept)), block, survey)

    def _pieces(self, block: int, count: int) -> Iterator[np.ndarray]:
        for part in blocks(count, 8 * block * self.columns):
            yield self[part.start * block : part.stop * block, :]

    def _refusal(self, missing: np.ndarray, block: int, can_drop: bool) -> str:
        status = read(self.cube["status"], slice(len(missing))) if "status" in self.cube else 0
        failed = int(np.count_nonzero(missing & (status != 0)))
        cause = f"have no value, as when a first_time never comes; {failed:,} of these failed"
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
            {"output": self.name, **attributes},
        )
        if "other" in result.dims:
            result.coords["other"] = labels
        if all(reasons):
            warn(f"{self.name} has no indices. It is {reasons[-1]}.")
        if self.is_path and over_time:
            return result.assign_coords(time=self.cube["time"].values)
        return result.isel(time=0)


def for_outputs(
    cube: CubeLike, output: OutputChoice, analyse: Callable[[Responses], xr.Dataset]
) -> xr.Dataset:
    """The result for one output or, along a dimension `output`, for several."""
    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        if isinstance(output, str):
            return _with_warnings(analyse, Responses(cube, output))
        names = (
            output_names(cube, paths=False) or output_names(cube)
            if output is None
            else as_names(output)
        )
        if not names:
            raise InputError("there is no output to analyse. Give a cube that has one.")
        results = {name: _with_warnings(analyse, Responses(cube, name)) for name in names}
    return results[names[0]] if output is None and len(names) == 1 else combine_outputs(results)


def _with_warnings(analyse: Callable[[Responses], xr.Dataset], responses: Responses) -> xr.Dataset:
    result = analyse(responses)
    lines = list(filter(None, responses.doubts))
    for line in lines:
        warn(line)
    return result.assign_attrs(warnings="\n".join(lines))


def combine_outputs(results: dict[str, xr.Dataset]) -> xr.Dataset:
    """Results along a dimension `output`."""
    labels = xr.Variable("output", list(results))
    combined = xr.concat(results.values(), labels, coords="minimal", combine_attrs="drop_conflicts")
    combined.attrs.pop("output", None)
    lines = (line for one in results.values() for line in one.attrs["warnings"].splitlines())
    return combined.assign_attrs(warnings="\n".join(dict.fromkeys(lines)))


def design_of(cube: xr.Dataset, kind: str, method: str) -> dict[str, Any]:
    """The cube's [design] table, if it is of the kind that a method needs."""
    design: dict[str, Any] = stored_study(cube)["design"]
    if design["kind"] != kind:
        applies = _METHODS.get(design["kind"], "prcc and given-data")
        raise InputError(
            f"{method} need a {kind} design, and this cube's is {design['kind']}. What applies "
            f'to it: {applies}. Or run the study with [design] kind = "{kind}".'
        )
    return design


def varying_parameters(cube: xr.Dataset, runs: np.ndarray) -> dict[str, np.ndarray]:
    """The values of each parameter that varies among some runs."""
    columns = {name: read(cube[name])[runs] for name in parameter_names(cube)}
    varying = {name: values for name, values in columns.items() if np.ptp(values) > 0}
    if not varying:
        raise InputError("no parameter varies among these runs. Add some under [vary].")
    return varying


def may_be_dependent(cube: xr.Dataset, kept: np.ndarray) -> bool:
    """Whether the runs are correlated, a table or a selection: others have independent inputs."""
    study = stored_study(cube)
    if "correlation" in study["design"]:
        return True
    return study["design"]["kind"] == "table" or int(kept.sum()) != design_runs(cube, study)


def not_whole(method: str) -> InputError:
    """The refusal for a cube whose runs are not its design's."""
    return InputError(
        f"{method} need every run of the design in its order, and this cube was filtered or "
        "reordered. Use the whole cube; prcc and given-data apply to any selection."
    )


def checked_bootstrap(confidence: float, resamples: int = 2, seed: int = 0) -> Bootstrap:
    """The settings, unless no interval can be made from them."""
    with at_key("", "confidence", confidence):
        if not 0 < as_number(confidence) < 1:
            raise InputError("this must be between 0 and 1, such as 0.95.")
    with at_key("", "resamples", resamples):
        if as_count(resamples, least=2) > 100_000:
            raise InputError("this may be at most 100,000; 500 are usually enough.")
    with at_key("", "seed", seed):
        return Bootstrap(int(resamples), confidence, as_count(seed, least=0))
