"""What every sensitivity analysis shares: its settings, and the way from a cube to its indices.

An analysis is a subclass of `Analysis` that says how to get the indices of one slice. It returns
its notices with them, and the public function emits those.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.quantity import Quantity, quantity_named
from sweepcube.cube.reader import output_names
from sweepcube.cube.scan import Scan, Workers
from sweepcube.cube.warnings import notices_about
from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import as_count, as_names, as_number
from sweepcube.notices import Notice
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.responses import GapError, Responses
from sweepcube.sensitivity.results import OWN_DIMS, joined

OutputChoice = str | Sequence[str] | None


class Indices(NamedTuple):
    """The result of an analysis, and what its reader should know."""

    result: xr.Dataset
    notices: list[Notice]


Estimate = Callable[[Responses], Indices]


@dataclass(frozen=True)
class Analysis(ABC):
    """A method with its settings, which are named as the public functions name them."""

    kind: ClassVar[str]  # the attribute `kind` of its results
    drop_failed: bool = False
    resamples: int = 500
    confidence: float = 0.95
    seed: int = 0

    def __post_init__(self) -> None:
        with at_key("", "confidence", self.confidence):
            if not 0 < as_number(self.confidence) < 1:
                raise InputError("this must be between 0 and 1, such as 0.95.")
        with at_key("", "resamples", self.resamples):
            if as_count(self.resamples, least=2) > 100_000:
                raise InputError("this may be at most 100,000; 500 are usually enough.")
        with at_key("", "seed", self.seed):
            as_count(self.seed, least=0)

    @property
    def bootstrap(self) -> Bootstrap:
        """The settings of the intervals, as the estimators take them."""
        return Bootstrap(int(self.resamples), self.confidence, as_count(self.seed, least=0))

    def attributes(self, n: int, **more: int) -> dict[str, Any]:
        """The attributes of a result from n runs or blocks."""
        return {"kind": self.kind, "n": n, "confidence": self.confidence, **more}

    def check(self, cube: xr.Dataset, workers: Workers) -> None:  # noqa: B027
        """Refuse a cube whose design does not suit the method."""

    @abstractmethod
    def prepare(self, scan: Scan, quantities: Sequence[Quantity]) -> Estimate:
        """Add any jobs to the scan. Once it has run, the result gives the indices of a slice."""

    def of_outputs(
        self, cube: xr.Dataset, output: OutputChoice, workers: Workers
    ) -> dict[str, Callable[[], Indices]]:
        """For each output, a function that gives its indices or refuses that output alone."""
        self.check(cube, workers)
        quantities = [quantity_named(cube, name) for name in _chosen_outputs(cube, output)]
        scan = Scan(workers)
        estimate = self.prepare(scan, quantities)
        scan.run()
        return {q.name: partial(for_labels, q, estimate) for q in quantities}

    def of(self, quantity: Quantity, workers: Workers) -> Indices:
        """The indices of one output, of a cube that has passed `check`."""
        scan = Scan(workers)
        estimate = self.prepare(scan, [quantity])
        scan.run()
        return for_labels(quantity, estimate)


def _chosen_outputs(cube: xr.Dataset, output: OutputChoice) -> list[str]:
    """The names or expressions that `output` stands for."""
    if isinstance(output, str):
        return [output]
    default = output_names(cube, paths=False) or output_names(cube)
    if not (names := default if output is None else as_names(output)):
        raise InputError("there is no output to analyse. Give a cube that has one.")
    return names


def for_labels(quantity: Quantity, estimate: Estimate) -> Indices:
    """The indices for each scenario and label of an output, along those dimensions."""
    if dim := next((dim for dim in quantity.dims if dim in OWN_DIMS), None):
        raise InputError(
            f"{quantity.name} has a dimension '{dim}', and indices use that name. Choose one "
            f"label, as in {quantity.name}[{quantity.labels[dim][0]}]."
        )
    found: list[xr.Dataset | GapError] = []
    notices = notices_about(quantity.cube, quantity.stored)
    for responses in map(Responses, quantity.slices()):
        try:
            result, own = estimate(responses)
        except GapError as error:
            found.append(error)
            notices.append(Notice("no-indices", error.problem, (responses.name,)))
            continue
        reasons = result["reason"].isel(n=-1, missing_dims="ignore").values  # at the largest n
        if all(reasons.flat):
            text = f"{responses.name} has no indices. It is {reasons.flat[-1]}."
            notices.append(Notice("constant-output", text, (responses.name,)))
        found.append(result)
        notices += own
    results = _with_blanks(found)
    for dim, labels in reversed(quantity.labels.items()):
        parts = (results[i : i + len(labels)] for i in range(0, len(results), len(labels)))
        results = [joined(part, xr.Variable(dim, labels)) for part in parts]
    notices = list(dict.fromkeys(notices))
    stored = "\n".join(notice.text for notice in lasting(notices))
    return Indices(results[0].assign_attrs(output=quantity.name, warnings=stored), notices)


def _with_blanks(found: list[xr.Dataset | GapError]) -> list[xr.Dataset]:
    """The results, with NaN for each slice that has gaps. If all have, the output is refused."""
    model = next((one for one in found if isinstance(one, xr.Dataset)), found[0])
    if isinstance(model, GapError):
        raise model
    reasons = model["reason"].dims, np.full(model["reason"].shape, "without a value in some runs")
    blank = model.where(False).assign(reason=reasons)
    return [one if isinstance(one, xr.Dataset) else blank for one in found]


def lasting(notices: list[Notice]) -> list[Notice]:
    """The notices that a saved result keeps. The numbers themselves show what the others say."""
    shown = ("constant-output", "no-indices", "sampling-error")
    return [one for one in notices if one.code not in shown]
