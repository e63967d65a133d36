"""Scattered runs of a quantity, read in bounded memory."""

import itertools
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Workers

_EAGER_BYTES = 64 * 2**20  # a variable up to this size is read at once, a larger one lazily
_ALL_EAGER = 4  # in all, this many times _EAGER_BYTES are read at once
_LONGEST_GAP_BYTES = 2**19  # reading through less than this is cheaper than another call


def gather(quantity: Quantity, runs: np.ndarray) -> np.ndarray:
    """The values at some positions of `run`, on (run[, labelled dimensions][, time]).

    netCDF would read a list of positions one by one; this reads stretches and picks from them.
    """
    row_bytes = 8 * (int(np.ptp(quantity.times)) + 1 if quantity.is_path else 1)
    out = np.empty((len(runs), *quantity.shape, quantity.columns), quantity.dtype)
    order = np.argsort(runs, kind="stable")
    wanted = runs[order].astype(np.int64)
    gaps = np.flatnonzero(np.diff(wanted) * row_bytes > _LONGEST_GAP_BYTES) + 1
    edges = np.searchsorted(wanted, [part.start for part in blocks(quantity.runs, row_bytes)])
    cuts = np.unique(np.concatenate([gaps, edges, [0, len(runs)]]).astype(int))
    for start, stop in itertools.pairwise(cuts):
        first = wanted[start]
        for one in quantity.slices():
            values = one.read(slice(first, wanted[stop - 1] + 1))
            one.among(out)[order[start:stop]] = values[wanted[start:stop] - first]
    return out if quantity.is_path else out[..., 0]


def select(
    cube: xr.Dataset, quantities: Sequence[Quantity], runs: np.ndarray, workers: Workers
) -> xr.Dataset:
    """A cube of these quantities and the parameters, at some positions. Large ones stay lazy."""
    named = {quantity.name: quantity for quantity in quantities}
    for name, variable in cube.coords.items():
        if name != "run" and "run" in variable.dims:
            named[str(name)] = Quantity(cube, str(name), as_stored=True)
    eager, room = [], _ALL_EAGER * _EAGER_BYTES
    for quantity in sorted(named.values(), key=lambda quantity: quantity.values_per_run):
        if (size := 8 * len(runs) * quantity.values_per_run) <= min(_EAGER_BYTES, room):
            eager.append(quantity)
            room -= size
    found = workers.map(partial(_gather_one, eager, runs), range(len(eager)))
    values = {quantity.name: array for quantity, array in zip(eager, found, strict=True)}

    variables: dict[str, Any] = {}
    coordinates = {name: c.variable for name, c in cube.coords.items() if not c.dims}
    for name, quantity in named.items():
        data = values[name] if name in values else _lazily(quantity, runs)
        holder = coordinates if name in cube.coords else variables
        holder[name] = xr.Variable(quantity.all_dims, data, _attributes(quantity))
    coordinates["run"] = xr.Variable("run", _run_numbers(cube, runs))
    for quantity in named.values():
        coordinates |= {dim: xr.Variable(dim, labels) for dim, labels in quantity.labels.items()}
        if quantity.is_path:
            coordinates["time"] = cube["time"].variable[quantity.times]
    return xr.Dataset(variables, coordinates, cube.attrs)


def _gather_one(quantities: list[Quantity], runs: np.ndarray, position: int) -> np.ndarray:
    return gather(quantities[position], runs)


def _attributes(quantity: Quantity) -> dict[Any, Any]:
    """An expression keeps the warnings about the outputs that it uses."""
    kept = (quantity.cube[name].attrs.get("warnings") for name in quantity.stored)
    warnings = "\n".join(dict.fromkeys(filter(None, kept)))
    return {**quantity.attrs, **({"warnings": warnings} if warnings else {})}


def _run_numbers(cube: xr.Dataset, runs: np.ndarray) -> np.ndarray:
    index = cube.get_index("run")
    if 8 * len(runs) > _EAGER_BYTES and index.equals(pd.RangeIndex(len(index))):
        return runs  # no second copy of tens of millions
    return np.asarray(index[runs])


def _lazily(quantity: Quantity, runs: np.ndarray) -> object:
    import dask.array  # slow to import

    name = f"gather-{uuid.uuid4().hex}"
    rest = (*quantity.shape, *[quantity.columns] * quantity.is_path)
    parts = list(blocks(len(runs), 8 * quantity.values_per_run))
    graph = {
        (name, i, *[0] * len(rest)): (partial(gather, quantity, runs[part]),)
        for i, part in enumerate(parts)
    }
    chunks = (tuple(part.stop - part.start for part in parts), *((size,) for size in rest))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), quantity.dtype))
