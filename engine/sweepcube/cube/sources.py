"""What the names in an expression of a cube stand for: stored variables, then parameters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.labels import SCENARIO, flat_name, label_dims
from sweepcube.cube.reader import read
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import names_in
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.parser import parse
from sweepcube.expr.scope import constant
from sweepcube.files.spelling import find_name
from sweepcube.model.model import as_model

Picks = Mapping[str, int | slice]  # by dimension


class Stored(NamedTuple):
    """A variable of the cube."""

    array: xr.DataArray

    @property
    def dims(self) -> tuple[str, ...]:
        """Its labelled dimensions."""
        return label_dims(self.array)

    @property
    def is_path(self) -> bool:
        """Whether it is a trajectory."""
        return "time" in self.array.dims

    def read(self, picks: Picks, rows: slice, times: np.ndarray) -> np.ndarray:
        """The values on (run, each dimension that is sliced, time); a scalar has one time."""
        key: dict[Any, Any] = {**picks, "run": rows}
        if self.is_path:
            key["time"] = slice(times.min(), times.max() + 1)
        values = read(self.array, *(key[dim] for dim in self.array.dims))
        kept = [dim for dim in self.array.dims if isinstance(key[dim], slice)]
        order = [kept.index(dim) for dim in ("run", *self.dims, "time") if dim in kept]
        values = values.transpose(order)
        if not self.is_path:
            return values[..., None]
        return values if (np.diff(times) == 1).all() else values[..., times - times.min()]


class Parameter(NamedTuple):
    """A parameter that is no variable of the cube. Each entry is a number, or is varied."""

    dims: tuple[str, ...]
    entries: np.ndarray  # of floats and Stored
    is_path: bool = False

    def read(self, picks: Picks, rows: slice, times: np.ndarray) -> np.ndarray:
        """As `Stored.read`, with one run for all where no entry is varied."""
        chosen = self.entries[(*(picks[dim] for dim in self.dims), ...)]
        columns = [
            entry.read({}, rows, times) if isinstance(entry, Stored) else np.array([[entry]])
            for entry in chosen.flat
        ]
        return np.hstack(np.broadcast_arrays(*columns)).reshape(-1, *chosen.shape, 1)


class Sources:
    """The names of one cube."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube
        on_run = (str(name) for name, v in cube.variables.items() if "run" in v.dims)
        self.stored = dict.fromkeys(["run", *on_run])

    @cached_property
    def study(self) -> StoredStudy:
        """The cube's study."""
        return StoredStudy.of(self._cube)

    def labels(self, dim: str) -> list[str]:
        """The labels of a dimension of the cube, or else of its model."""
        if dim in self._cube.dims:
            return list(map(str, self._cube[dim].values))
        return self._model_labels(dim)

    def known(self) -> list[str]:
        """Every name, for a suggestion."""
        return sorted({*self.stored, *self._defaults, *self._array_dims})

    def find(self, name: str) -> Stored | Parameter | None:
        """What a name stands for, however it is spelled."""
        if found := find_name(name, self.stored):
            return Stored(self._cube[found])
        found = find_name(name, self._array_dims) or find_name(name, self._defaults)
        return self._parameter(found) if found else None

    def is_set_by_events(self, name: str) -> bool:
        """Whether it is a parameter that changes in a run. The cube has only its first value."""
        if name in self.study.outputs:
            return False
        events = self.study.model.get("events", ())
        return array_name(name) in {array_name(key) for event in events for key in event["set"]}

    def scenarios_setting(self, name: str) -> list[str]:
        """The scenarios in which a varied parameter has another value than the cube stores."""
        scenarios = self.study.scenarios.items() if name in self.study.vary else ()
        return [label for label, table in scenarios if {name, array_name(name)} & table.keys()]

    def _model_labels(self, dim: str) -> list[str]:
        labels = self.study.model["dimensions"][dim]
        return list(map(str, range(labels) if isinstance(labels, int) else labels))

    @cached_property
    def _array_dims(self) -> dict[str, list[str]]:
        """The dimensions of each array parameter. One that repeats, as in a matrix, is left out."""
        return {
            name: entry["dims"]
            for name, entry in self.study.model.get("parameters", {}).items()
            if isinstance(entry, dict) and len(set(entry["dims"])) == len(entry["dims"])
        }

    @cached_property
    def _defaults(self) -> dict[str, Any]:
        """The value of each parameter by its flat name, where no scenario sets it."""
        fixed = {**as_model(self.study.model).parameters, **self.study.parameters}
        return {name: value for name, value in fixed.items() if name not in self.study.vary}

    def _parameter(self, name: str) -> Parameter | None:
        dims = tuple(self._array_dims.get(name, ()))
        changes = self.study.scenarios
        base = name.partition("[")[0]
        changed = any(key.partition("[")[0] == base for table in changes.values() for key in table)
        if changed and SCENARIO not in self._cube.coords:
            return None
        # A selection of one scenario keeps its label, and has no such dimension.
        scenarios = np.array(self._cube[SCENARIO].values if changed else "", dtype=str)
        labels = [self.labels(dim) for dim in dims]
        entries = np.empty((*scenarios.shape, *map(len, labels)), dtype=object)
        for index in np.ndindex(entries.shape):
            table = changes.get(str(scenarios[index[: scenarios.ndim]]), {}) if changed else {}
            chosen = [names[i] for names, i in zip(labels, index[scenarios.ndim :], strict=True)]
            entries[index] = self._entry(flat_name(name, chosen), table)
        return Parameter((SCENARIO,) * scenarios.ndim + dims, entries)

    def _entry(self, name: str, scenario: Mapping[str, Any]) -> float | Stored:
        if (value := self._set_in(scenario, name)) is not None:
            return value
        if name in self.stored:
            return Stored(self._cube[name])
        value = self._set_in(self.study.parameters, name)
        return constant(self._defaults[name]) if value is None else value

    def _set_in(self, table: Mapping[str, Any], name: str) -> float | None:
        """What a table sets an entry to, by its flat name or as part of a whole array."""
        base, _, inside = name.rstrip("]").partition("[")
        value = table.get(name, table.get(base))
        value = value["values"] if isinstance(value, dict) else value
        if isinstance(value, list):
            dims = self.study.model["parameters"][base]["dims"]
            for dim, label in zip(dims, inside.split(","), strict=True):
                value = value[self._model_labels(dim).index(label)]
        if value is None:
            return None
        try:
            return constant(value)
        except InputError:  # a scenario's formula
            root = parse(value)
        if not set(names := names_in([root])) <= set(self._defaults):
            raise InputError(
                f'a scenario sets {name} to "{value}", which the cube does not store. Write that '
                "formula here, or add the parameter under [outputs]."
            )
        return float(evaluate([root], {key: constant(self._defaults[key]) for key in names})[0])
