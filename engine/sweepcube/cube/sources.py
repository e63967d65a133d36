"""What the names in an expression of a cube stand for: stored variables, then the model's names.

A parameter means the value that it had in a run, as it does in an output. The cube stores the
design's values, so what a scenario made of them is computed again here.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.conditions import noise_at_zero
from sweepcube.cube.labels import SCENARIO, label_dims
from sweepcube.cube.reader import read
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError
from sweepcube.expr.arrays import repeated_in
from sweepcube.expr.dimensions import array_name, flat_names
from sweepcube.expr.expression import TIME, Expr, names_in, substitute, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.files.spelling import find_array, find_name
from sweepcube.model.model import Model, as_model, read_overrides, system_of
from sweepcube.model.scenarios import read_scenarios

Picks = Mapping[str, int | slice]  # by dimension


class Stored(NamedTuple):
    """A variable of the cube."""

    array: xr.DataArray
    noise: float = 0.0  # a value this close to 0 is read as 0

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
        if self.noise:
            values = np.where(np.abs(values) <= self.noise, 0.0, values)
        if not self.is_path:
            return values[..., None]
        return values if (np.diff(times) == 1).all() else values[..., times - times.min()]


class Parameter(NamedTuple):
    """A parameter, or a definition in terms of parameters, with an expression for each entry."""

    dims: tuple[str, ...]
    entries: np.ndarray  # of expressions in the names of `fixed` and `varied`
    fixed: Mapping[str, float]
    varied: dict[str, Stored]
    uses: list[str]  # the parameters in the model's own formula
    is_path: bool = False

    def read(self, picks: Picks, rows: slice, times: np.ndarray) -> np.ndarray:
        """As `Stored.read`, but with one run for all if no entry depends on a varied parameter."""
        chosen = self.entries[(*(picks[dim] for dim in self.dims), ...)]
        roots, varied = list(chosen.flat), self.varied
        values = {
            name: varied[name].read({}, rows, times) if name in varied else self.fixed[name]
            for name in names_in(roots)
        }
        columns = np.broadcast_arrays(*map(np.atleast_2d, evaluate(roots, values)))
        return np.hstack(columns).reshape(-1, *chosen.shape, 1)


class Sources:
    """The names of one cube. Its model is built only if a name needs it."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube, self._study = cube, StoredStudy.of(cube)
        on_run = (str(name) for name, v in cube.variables.items() if "run" in v.dims)
        self.stored = dict.fromkeys(["run", *on_run])

    def labels(self, dim: str) -> list[str]:
        """The labels of a dimension of the cube, or else of its study."""
        if dim in self._cube.dims:
            return list(map(str, self._cube[dim].values))
        dimensions = {**system_of(self._model).dimensions, SCENARIO: self._study.scenarios}
        return list(map(str, dimensions[dim]))

    def known(self) -> list[str]:
        """Every name, for a suggestion."""
        system = system_of(self._model)
        own = {*system.parameters, *system.definitions}
        arrays = (name for name, dims in system.arrays.items() if not repeated_in(dims))
        return sorted({*self.stored, *own, *arrays})

    def find(self, name: str) -> Stored | Parameter | None:
        """What a name stands for, however it is spelled. Of a matrix, only entries have names."""
        if found := find_name(name, self.stored):
            return self._parameter(found) if self.is_changed(found) else self._variable(found)
        system = system_of(self._model)
        found = find_array(name, system.arrays, system.meanings) or find_name(name, system.meanings)
        if not found or repeated_in(system.arrays.get(found, ())):
            return None
        return None if found == "t" and found not in system.parameters else self._parameter(found)

    def is_changed(self, name: str) -> bool:
        """Whether it is a varied parameter to which some scenario gives another value."""
        keys = (key for table in self._study.scenarios.values() for key in table)
        spellings = (name, array_name(name))  # a scenario sets an entry, or its whole array
        return name in self._study.vary and any(find_name(key, spellings) for key in keys)

    def set_by_events(self, source: Stored | Parameter) -> list[str]:
        """The parameters in it that change during a run. The cube has only their first values."""
        events = self._study.model.get("events", ())
        targets = {array_name(key) for event in events for key in event["set"]}
        if isinstance(source, Parameter):
            return [name for name in source.uses if array_name(name) in targets]
        name = str(source.array.name)
        return [name] if array_name(name) in targets and name not in self._study.outputs else []

    @cached_property
    def _model(self) -> Model:
        return as_model(self._study.model)

    @cached_property
    def _fixed(self) -> dict[str, float]:
        """The value of each parameter, where neither the design nor a scenario sets it."""
        return self._model.parameters | read_overrides(self._model, self._study.parameters)

    @cached_property
    def _changes(self) -> dict[str, dict[Expr, Expr]]:
        """For each scenario, the parameters that it sets, with their formulas."""
        table = self._study.scenarios
        found = zip(table, read_scenarios(table, self._model) if table else (), strict=True)
        return {label: {symbol(name): new for name, new in own.items()} for label, own in found}

    def _variable(self, name: str) -> Stored:
        if name not in self.stored:
            raise InputError(f"this cube lacks the varied parameter {name}. Give the whole cube.")
        axis = self._study.vary.get(name, {}).get("values", [0])
        return Stored(self._cube[name], noise_at_zero(axis))

    def _parameter(self, name: str) -> Parameter:
        system = system_of(self._model)
        dims = system.arrays.get(name, ())
        labels = {dim: self.labels(dim) for dim in dims}
        roots = [system.meanings[entry] for entry in flat_names(name, dims, labels)]
        uses, shape = names_in(roots), tuple(map(len, labels.values()))
        if TIME in walk(roots) or not set(uses) <= system.parameters.keys():
            raise InputError(
                f"{name} changes during a run, and the cube does not store it. Add it under "
                "[outputs], and run the study again."
            )
        symbols = set(map(symbol, uses))
        if any(not symbols.isdisjoint(changes) for changes in self._changes.values()):
            # A cube at one scenario has its label as a coordinate, and no such dimension.
            scenarios = np.array(self._cube.coords.get(SCENARIO, self.labels(SCENARIO)), dtype=str)
            each = (substitute(roots, self._changes.get(label, {})) for label in scenarios.flat)
            roots = [entry for entries in each for entry in entries]
            dims, shape = (SCENARIO,) * scenarios.ndim + dims, scenarios.shape + shape
        varied = {n: self._variable(n) for n in names_in(roots) if n in self._study.vary}
        entries = np.array(roots, dtype=object).reshape(shape)
        return Parameter(dims, entries, self._fixed, varied, uses)
