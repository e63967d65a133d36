"""An output of a cube, read in pieces for analysis, and what to do about its gaps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.describe import design_runs, failed_runs, failing_region
from sweepcube.cube.labels import entries, flat_name
from sweepcube.cube.quantity import Quantity, QuantitySlice, quantity_named
from sweepcube.cube.reader import (
    CubeLike,
    as_cube,
    output_names,
    parameter_names,
    read,
    stored_study,
)
from sweepcube.cube.scan import Slab
from sweepcube.cube.warnings import warnings_about
from sweepcube.errors import InputError, at_key, counted, reading, warn
from sweepcube.files.sections import as_count, as_names, as_number
from sweepcube.model.naming import Naming
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.survey import Survey, survey
from sweepcube.sensitivity.estimators.tails import Support, variance_support

OutputChoice = str | Sequence[str] | None
CONSTANT = "constant: it varies only by round-off, so there is nothing to apportion"
_OWN_DIMS = ("output", "n", "parameter", "other", "time")
_METHODS = {
    "saltelli": "sobol (or given-data and prcc)",
    "morris": "morris",
    "grid": "query and as_grid (or prcc)",
}


class Responses(Slab):
    """One output, at one label of each dimension, on (run, time). A scalar has one column."""

    def __init__(self, series: QuantitySlice) -> None:
        super().__init__(series)
        self.cube, self.name = series.quantity.cube, series.name
        self.doubts = warnings_about(self.cube, series.quantity.stored)  # an analysis adds its own

    def survey(self, block: int, drop_failed: bool) -> Survey:
        """Find the blocks of `block` runs that can be used."""
        found = survey(self.pieces(block), block, self.slice.quantity.resolution)
        self.check_gaps(found.missing, block, drop_failed)
        return found

    def support(self, block: int, survey: Survey) -> Support:
        """On how many of the surveyed blocks the variance rests."""
        return variance_support(self.pieces(block, len(survey.kept)), block, survey)

    def check_gaps(self, missing: np.ndarray, block: int, drop_failed: bool) -> int:
        """How many blocks have one of the `missing` runs, unless that rules out any index."""
        dropped = int(missing.reshape(-1, block).any(axis=1).sum()) if missing.any() else 0
        enough = len(missing) // block - dropped >= 2
        if dropped and not (drop_failed and enough):
            raise InputError(self._refusal(missing, block, can_drop=enough))
        if not enough:
            raise InputError("there are too few runs for any index. Use more.")
        return dropped

    def _refusal(self, missing: np.ndarray, block: int, can_drop: bool) -> str:
        failed = int(np.count_nonzero(missing & failed_runs(self.cube)[: len(missing)]))
        cause = f"have no value, as when a first_time never comes; {failed:,} of these failed"
        if self.slice.quantity.name not in self.cube:
            cause = f"have no finite value; {failed:,} of these failed"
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
            {"output": self.name, **attributes, **Naming.of_data(self.cube.attrs).to_attributes()},
        )
        if "other" in result.dims:
            result.coords["other"] = labels
        if self.slice.quantity.is_path and over_time:
            return result.assign_coords(time=self.slice.quantity.time)
        return result.isel(time=0)


def chosen_outputs(cube: xr.Dataset, output: OutputChoice) -> list[str]:
    """The names or expressions that `output` stands for."""
    if isinstance(output, str):
        return [output]
    names = (
        output_names(cube, paths=False) or output_names(cube)
        if output is None
        else as_names(output)
    )
    if not names:
        raise InputError("there is no output to analyse. Give a cube that has one.")
    return names


def output_quantity(cube: xr.Dataset, name: str) -> Quantity:
    """An output or an expression, unless its dimensions would clash with those of the indices."""
    quantity = quantity_named(cube, name)
    for dim in set(quantity.dims) & set(_OWN_DIMS):
        raise InputError(
            f"{name} has a dimension '{dim}', and indices use that name. Choose one label, as in "
            f"{name}[{quantity.labels[dim][0]}]."
        )
    return quantity


def for_outputs(
    cube: CubeLike, output: OutputChoice, analyse: Callable[[Responses], xr.Dataset]
) -> xr.Dataset:
    """The result for one output or, along a dimension `output`, for several."""
    cube = as_cube(cube)
    with reading(cube.encoding.get("source")):
        quantities = [output_quantity(cube, name) for name in chosen_outputs(cube, output)]
        return as_asked({q.name: for_labels(q, analyse) for q in quantities}, output)


def as_asked(results: dict[str, xr.Dataset], output: OutputChoice) -> xr.Dataset:
    """One result as it is, unless a list of outputs was asked for."""
    alone = len(results) == 1 and (output is None or isinstance(output, str))
    return next(iter(results.values())) if alone else combine_outputs(results)


def for_labels(quantity: Quantity, analyse: Callable[[Responses], xr.Dataset]) -> xr.Dataset:
    """The result for each scenario and label of an output, along those dimensions."""
    results = [_with_warnings(analyse, Responses(series)) for series in quantity.slices()]
    for dim, labels in reversed(quantity.labels.items()):
        parts = (results[i : i + len(labels)] for i in range(0, len(results), len(labels)))
        results = [_joined(part, xr.Variable(dim, labels)) for part in parts]
    return results[0].assign_attrs(output=quantity.name)


def _with_warnings(analyse: Callable[[Responses], xr.Dataset], responses: Responses) -> xr.Dataset:
    result = analyse(responses)
    reasons = result["reason"].isel(n=-1, missing_dims="ignore").values  # a small n says nothing
    if all(reasons.flat):
        warn(f"{responses.name} has no indices. It is {reasons.flat[-1]}.")
    lines = list(filter(None, responses.doubts))
    for line in lines:
        warn(line)
    return result.assign_attrs(warnings="\n".join(lines))


def labelled_dims(result: xr.Dataset) -> list[str]:
    """The dimensions that a result has from its output: the scenario, and any other labels."""
    return [str(dim) for dim in result["reason"].dims if dim not in _OWN_DIMS]


def combine_outputs(results: dict[str, xr.Dataset]) -> xr.Dataset:
    """Results along a dimension `output`. Labels that only some have go into their names."""
    shared = set.intersection(*(set(labelled_dims(result)) for result in results.values()))
    flat = {
        flat_name(name, labels): part
        for name, result in results.items()
        for labels, part in entries(result, [d for d in labelled_dims(result) if d not in shared])
    }
    combined = _joined(list(flat.values()), xr.Variable("output", list(flat)))
    combined.attrs.pop("output", None)
    return combined


def _joined(results: list[xr.Dataset], along: xr.Variable) -> xr.Dataset:
    """With every warning, and the most that any of them dropped."""
    joined = xr.concat(results, along, coords="minimal", combine_attrs="drop_conflicts")
    for key, worst in {"n": min, "dropped_runs": max, "dropped_blocks": max}.items():
        if key in results[0].attrs:
            joined.attrs[key] = worst(result.attrs[key] for result in results)
    lines = (line for one in results for line in one.attrs["warnings"].splitlines())
    return joined.assign_attrs(warnings="\n".join(dict.fromkeys(lines)))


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
    declared = study["design"]["kind"] == "table" or bool(study["design"].get("correlation"))
    return declared or int(kept.sum()) != design_runs(cube, study)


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
