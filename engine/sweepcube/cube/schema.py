"""What a cube holds. Each variable and attribute is declared here, once.

`Schema.outline` has those that are known before a sweep, and `closing_notes` has the others.
"""

import importlib.metadata
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepcube.cube.exceptions import Raised, as_lines
from sweepcube.cube.outline import Notes, Outline, Variable
from sweepcube.cube.stored_study import FORMAT_VERSION, StoredStudy
from sweepcube.cube.study_attribute import study_attributes
from sweepcube.expr.dimensions import array_name
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.solve.methods import method_names
from sweepcube_kernels.status import NAMES as STATUS_NAMES

if TYPE_CHECKING:  # it loads Numba, which reading a cube does not need
    from sweepcube.solve.accuracy.check import Findings

RESERVED_NAMES = ("run", "time", "status", "method", "statistic")
_RECORDED_PACKAGES = ("sweepcube", "numpy", "scipy", "numba")
Allocator = Callable[[tuple[int, ...], str], np.ndarray]  # from a shape and a dtype


class Chunk(NamedTuple):
    """Consecutive runs of a cube.

    A case is one run under one scenario, and the cases of a run are consecutive. An entry is an
    output, or one label of an output that has dimensions.
    """

    start: int
    parameters: np.ndarray  # (parameter, run)
    scalars: np.ndarray  # (entry, case)
    paths: np.ndarray  # (entry, case, time)
    status: np.ndarray  # (case,)
    method: np.ndarray
    exceptions: list[Raised]  # only a model that is a Python function raises any

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The arrays that solving fills, which are all but the parameters."""
        return self.scalars, self.paths, self.status, self.method

    @property
    def stop(self) -> int:
        """The first run after the chunk."""
        return self.start + int(self.parameters.shape[1])

    @property
    def scenarios(self) -> int:
        """The number of cases in each run."""
        return len(self.status) // (self.stop - self.start)

    def part(self, start: int, stop: int) -> "Chunk":
        """A view of the runs from `start` up to `stop`, which are counted in the whole cube."""
        rows = slice(start - self.start, stop - self.start)
        cases = slice(rows.start * self.scenarios, rows.stop * self.scenarios)
        tables = (self.parameters[:, rows], self.scalars[:, cases], self.paths[:, cases])
        raised = [(run, text) for run, text in self.exceptions if start <= run < stop]
        return Chunk(start, *tables, self.status[cases], self.method[cases], raised)

    def put(self, other: "Chunk") -> None:
        """Copy in the runs of a chunk that lies within this one."""
        part = self.part(other.start, other.stop)
        part.parameters[:] = other.parameters
        for ours, theirs in zip(part.arrays, other.arrays, strict=True):
            ours[:] = theirs
        self.exceptions.extend(other.exceptions)


@dataclass(frozen=True)
class Schema:
    """The shape of one cube."""

    study: StoredStudy
    runs: int
    times: np.ndarray
    parameters: list[str]
    scalars: list[str]
    paths: list[str]
    # For each output that is an array, the labels along each of its dimensions.
    labels: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)

    @cached_property
    def path_dtype(self) -> str:
        """The type in which trajectories are stored."""
        return self.study.storage.dtype

    @property
    def scenarios(self) -> int:
        """The number of cases in each run: 1 without scenarios."""
        return len(self.study.scenarios) or 1

    @cached_property
    def bytes_per_run(self) -> int:
        """The size of one run, uncompressed."""
        return self.outline.bytes_per_run

    @cached_property
    def outline(self) -> Outline:
        """The variables and attributes. None holds a date, so equal sweeps give equal cubes."""
        scenarios = list(self.study.scenarios)
        cases = ("run", "scenario") if scenarios else ("run",)
        axes = {"scenario": np.array(scenarios)} if scenarios else {}
        variables = {"run": Variable(("run",), "int32", {})}
        described = Naming.of_study(self.study.keys).netcdf_attributes
        variables |= {n: Variable(("run",), "float64", described(n)) for n in self.parameters}
        for name in [*self.scalars, *self.paths]:
            own = {dim: np.array(labels) for dim, labels in self.labels.get(name, {}).items()}
            if name in self.paths:
                own["time"] = self.times
            axes |= own
            dtype = self.path_dtype if name in self.paths else "float64"
            formula = {"expression": str(self.study.outputs[name]), **described(name)}
            variables[name] = Variable((*cases, *own), dtype, formula)
        variables["status"] = Variable(cases, "int8", _flags(STATUS_NAMES))
        variables["method"] = Variable(cases, "int8", _flags(method_names()))
        attributes = {
            "format_version": np.int32(FORMAT_VERSION),  # R reads no integer of 64 bits
            "title": self.study.keys.get("title") or self.study.model_name,
            **study_attributes(self.study.keys),
            **_versions(),
        }
        compress = self.study.storage.compress
        of_axes = {dim: described(dim) for dim in axes}
        return Outline(self.runs, axes, of_axes, variables, self.parameters, attributes, compress)

    def empty_chunk(self, start: int, stop: int, allocate: Allocator = np.empty) -> Chunk:
        """A chunk with room for some runs."""
        cases = (stop - start) * self.scenarios
        scalars, paths = (sum(map(self._entries, names)) for names in (self.scalars, self.paths))
        return Chunk(
            start,
            allocate((len(self.parameters), stop - start), "float64"),
            allocate((scalars, cases), "float64"),
            allocate((paths, cases, len(self.times)), self.path_dtype),
            allocate((cases,), "int8"),
            allocate((cases,), "int8"),
            [],
        )

    def columns(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """Each variable but `run`, as a view of the chunk with the variable's own dimensions."""
        columns = dict(zip(self.parameters, chunk.parameters, strict=True))
        cases = (chunk.stop - chunk.start, *self.outline.run_shape("status"))
        for names, table in ((self.scalars, chunk.scalars), (self.paths, chunk.paths)):
            first = 0
            for name in names:
                entries = table[first : first + self._entries(name)]
                first += len(entries)
                labels = [len(along) for along in self.labels.get(name, {}).values()]
                # From (label..., run, scenario, time) to (run, scenario, label..., time).
                columns[name] = np.moveaxis(
                    entries.reshape(*labels, *cases, *table.shape[2:]),
                    range(len(labels), len(labels) + len(cases)),
                    range(len(cases)),
                )
        return columns | {
            "status": chunk.status.reshape(cases),
            "method": chunk.method.reshape(cases),
        }

    def stored_columns(self, chunk: Chunk) -> dict[str, np.ndarray]:
        """The values of every variable in a file."""
        return {"run": np.arange(chunk.start, chunk.stop, dtype=np.int32), **self.columns(chunk)}

    def _entries(self, name: str) -> int:
        return math.prod(map(len, self.labels.get(name, {}).values()))


def closing_notes(
    notices: Sequence[Notice],
    accuracy: "Findings | None" = None,
    frozen: Iterable[str] = (),
    exceptions: Sequence[Raised] = (),
) -> Notes:
    """The attributes that are known only once all runs are there.

    `frozen` names the entries that take rates which change in time at their first value.
    """
    notes: dict[str, dict[str, Any]] = defaultdict(dict)
    if accuracy:
        warning = accuracy.notice.text if accuracy.notice else ""
        notes[""] = {"accuracy_runs": accuracy.runs, "accuracy_warning": warning}
        for entry, error in accuracy.errors.items():
            note = notes[array_name(entry)]
            note["estimated_error"] = float(np.fmax(error, note.get("estimated_error", np.nan)))
    for name in dict.fromkeys(array_name(entry) for one in notices for entry in one.outputs):
        own = (one.text for one in notices if name in map(array_name, one.outputs))
        notes[name]["warnings"] = "\n".join(own)
    for entry in frozen:
        notes[array_name(entry)]["rates_frozen_at"] = 0.0
    notes[""]["warnings"] = "\n".join(one.text for one in notices)
    if notices:
        notes[""]["warning_codes"] = " ".join(one.code for one in notices)
    if exceptions:
        notes[""]["exceptions"] = as_lines(exceptions)
    return notes


def _flags(names: Sequence[str]) -> dict[str, Any]:
    return {"flag_values": np.arange(len(names), dtype=np.int8), "flag_meanings": " ".join(names)}


@cache
def _versions() -> dict[str, str]:
    return {f"{name}_version": importlib.metadata.version(name) for name in _RECORDED_PACKAGES}
