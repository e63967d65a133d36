"""What a cube holds. Each variable and attribute is declared here, once."""

import importlib.metadata
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sweepcube.solve.methods import METHOD_NAMES
from sweepcube_kernels.status import NAMES as STATUS_NAMES

FORMAT_VERSION = 2
RESERVED_NAMES = ("run", "time", "status", "method", "statistic")
_RECORDED_PACKAGES = ("sweepcube", "numpy", "scipy", "numba")


class Variable(NamedTuple):
    """A variable along `run`."""

    dims: tuple[str, ...]
    dtype: str
    attributes: dict[str, Any]


class Chunk(NamedTuple):
    """Consecutive runs of a cube."""

    start: int
    parameters: np.ndarray  # (parameter, run)
    scalars: np.ndarray  # (output, run)
    paths: np.ndarray  # (output, run, time)
    status: np.ndarray
    method: np.ndarray

    @property
    def stop(self) -> int:
        """The first run after the chunk."""
        return self.start + len(self.status)

    def part(self, start: int, stop: int) -> "Chunk":
        """The runs from `start` up to `stop`, which are counted in the whole cube."""
        rows = slice(start - self.start, stop - self.start)
        tables = (self.parameters[:, rows], self.scalars[:, rows], self.paths[:, rows])
        return Chunk(start, *tables, self.status[rows], self.method[rows])


@dataclass(frozen=True)
class Schema:
    """The shape of one cube."""

    study: Mapping[str, Any]
    runs: int
    times: np.ndarray
    parameters: list[str]
    scalars: list[str]
    paths: list[str]

    @property
    def path_dtype(self) -> str:
        """How trajectories are stored."""
        return str(self.study.get("storage", {}).get("dtype", "float64"))

    @property
    def bytes_per_run(self) -> int:
        """The size of one run, uncompressed."""
        return sum(
            np.dtype(variable.dtype).itemsize * (len(self.times) if "time" in variable.dims else 1)
            for variable in self.variables().values()
        )

    def variables(self) -> dict[str, Variable]:
        """The variables along `run`, in the order of `columns`."""
        formulas = dict(zip([*self.scalars, *self.paths], self._formulas(), strict=True))
        return {
            "run": Variable(("run",), "int32", {}),
            **{name: Variable(("run",), "float64", {}) for name in self.parameters},
            **{name: Variable(("run",), "float64", formulas[name]) for name in self.scalars},
            **{n: Variable(("run", "time"), self.path_dtype, formulas[n]) for n in self.paths},
            "status": Variable(("run",), "int8", _flags(STATUS_NAMES)),
            "method": Variable(("run",), "int8", _flags(METHOD_NAMES)),
        }

    def attributes(self) -> dict[str, Any]:
        """The global attributes. None holds a date, so equal sweeps give equal cubes."""
        return {
            "format_version": FORMAT_VERSION,
            "title": self.study.get("title") or self.study["model"].get("name", "model"),
            "study": json.dumps(self.study),
            **_versions(),
        }

    def _formulas(self) -> list[dict[str, Any]]:
        outputs = self.study["outputs"]
        return [
            {"expression": str(outputs[name.partition("[")[0]])}
            for name in [*self.scalars, *self.paths]
        ]


def columns(chunk: Chunk) -> list[np.ndarray]:
    """The values of a chunk, in the order of `Schema.variables`."""
    run = np.arange(chunk.start, chunk.stop, dtype=np.int32)
    return [run, *chunk.parameters, *chunk.scalars, *chunk.paths, chunk.status, chunk.method]


def _flags(names: tuple[str, ...]) -> dict[str, Any]:
    return {"flag_values": np.arange(len(names), dtype=np.int8), "flag_meanings": " ".join(names)}


@cache
def _versions() -> dict[str, str]:
    return {f"{name}_version": importlib.metadata.version(name) for name in _RECORDED_PACKAGES}
