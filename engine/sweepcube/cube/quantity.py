"""What can be analysed: a variable of a cube, or an expression of its variables."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.formula import Formula
from sweepcube.cube.labels import flat_name
from sweepcube.cube.reader import output_names, read
from sweepcube.cube.sources import Sources, Stored
from sweepcube.errors import InputError, at_key, suggest


class Quantity:
    """Values on (run[, labelled dimensions][, time]), which are read or computed on demand.

    `times` are the positions of the saved times that are wanted; by default all. A reduction
    always sees all. A varied parameter has the values that scenarios gave it, unless `as_stored`
    asks for the design's.
    """

    def __init__(
        self, cube: xr.Dataset, name: str, times: np.ndarray | None = None, as_stored: bool = False
    ) -> None:
        self.cube, self.name, self.runs = cube, name, cube.sizes["run"]
        self.times = np.arange(cube.sizes.get("time", 0)) if times is None else times
        self._source: Stored | Formula
        is_variable = name in cube.variables and "run" in cube.variables[name].dims
        as_stored = as_stored or name not in cube.coords
        if is_variable and (as_stored or not Sources(cube).is_changed(name)):
            self._source = stored = Stored(cube[name])
            self.is_path, self.stored = stored.is_path, [name]
            self.dtype, self.attrs = stored.array.dtype, stored.array.attrs
        else:
            self._source = formula = Formula(cube, name)
            self.is_path, self.stored = bool(formula.paths), formula.stored
            self.dtype, self.attrs = np.dtype(float), {"expression": name}
            if self.is_path and "time" not in cube.dims:
                raise InputError("t stands for the saved times, and this cube has none.")
        self.dims = self._source.dims
        self.labels = {
            dim: cube[dim].values if dim in cube.dims else np.array(formula.labels[dim])
            for dim in self.dims
        }
        self.shape = tuple(map(len, self.labels.values()))
        self.columns = len(self.times) if self.is_path else 1
        self.all_dims = ("run", *self.dims, *["time"] * self.is_path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Quantity, (self.cube, self.name, self.times, isinstance(self._source, Stored))

    @property
    def resolution(self) -> float:
        """The relative spacing of the numbers in which it is stored."""
        types = (np.result_type(self.cube[name].dtype, "f4") for name in self._outputs())
        return max((float(np.finfo(kind).eps) for kind in types), default=0.0)

    @cached_property
    def solver_error(self) -> float:
        """The solver's estimated error in a difference of two outputs, or 0 for anything else."""
        if isinstance(self._source, Stored) or not self._source.is_difference:
            return 0.0
        round_off = 1e-12 * np.abs(np.nan_to_num(self._first_values())).max(initial=0)
        return round_off + 2 * max(
            (self.cube[n].attrs.get("estimated_error", 0) for n in self.stored), default=0
        )

    @property
    def time(self) -> np.ndarray:
        """The times of a trajectory's columns."""
        return np.asarray(self.cube["time"].values[self.times])

    @property
    def values_per_run(self) -> int:
        """The number of values in a run."""
        return math.prod(self.shape) * self.columns

    def slices(self) -> Iterator["QuantitySlice"]:
        """A slice for each combination of labels, the last dimension changing fastest."""
        return (QuantitySlice(self, index) for index in np.ndindex(self.shape))

    def read(self, index: tuple[int, ...], rows: slice, columns: slice) -> np.ndarray:
        """The values at some labels, on (run, column). They may be the cube's own memory."""
        rows = slice(*rows.indices(self.runs)[:2])
        picks = dict(zip(self.dims, index, strict=True))
        return self._source.read(picks, rows, self.times[columns])

    def _first_values(self) -> np.ndarray:
        """The values of its stored variables in a few runs, which show how large they are."""
        found = [self.cube[name].isel(run=slice(16)) for name in self._outputs()]
        return np.concatenate([np.empty(0), *(read(array).ravel() for array in found)])

    def _outputs(self) -> list[str]:
        return [name for name in self.stored if name not in ("status", "method")]


class QuantitySlice(NamedTuple):
    """A quantity at one label of each dimension: a table on (run, time), or of one column."""

    quantity: Quantity
    at: tuple[int, ...] = ()

    @property
    def labels(self) -> list[str]:
        """Its label in each dimension."""
        pairs = zip(self.quantity.labels.values(), self.at, strict=True)
        return [str(labels[position]) for labels, position in pairs]

    @property
    def name(self) -> str:
        """Its name with its labels, such as deaths[old]."""
        return flat_name(self.quantity.name, self.labels)

    def among(self, values: np.ndarray) -> np.ndarray:
        """Its part of an array of the whole quantity, whose labels follow the first axis."""
        key: tuple[Any, ...] = (slice(None), *self.at)
        return values[key]

    def read(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        """Part of the table, which must not be changed."""
        return self.quantity.read(self.at, rows, columns)


def quantity_named(
    cube: xr.Dataset, name: str, what: str = "output", times: np.ndarray | None = None
) -> Quantity:
    """The quantity that a user named as an `output` or a `column`."""
    if not isinstance(name, str):
        raise InputError(f'give the {what} as a name or an expression in "quotes".')
    try:
        with at_key("", what, name):
            return Quantity(cube, name, times)
    except InputError:
        if not name.isidentifier():
            raise
    every = (str(n) for n, variable in cube.variables.items() if "run" in variable.dims)
    known = output_names(cube) if what == "output" else every
    raise InputError(f"the cube has no {what} '{name}'. {suggest(name, known)}")
