"""The runs that a summary covers: those that meet a condition, divided into groups by `by`."""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.quantity import Quantity, QuantitySlice
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Scan, Slab, Workers
from sweepcube.cube.statistics import Statistics
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import InputError

_MOST_VALUES = 50  # a grid axis or a whole number gets a group for each of this many values
_MOST_TABLE_VALUES = 12  # the same for anything else, which may well be continuous
_RUNS_AT_ONCE = 2**20


class Matches(NamedTuple):
    """Which runs meet a condition, as a bit for each run and each combination of its labels."""

    labels: dict[str, np.ndarray]
    bits: np.ndarray  # on (*labels, run / 8)
    undecided: int  # how often a missing value left the condition unknown

    def mask(self, at: tuple[int, ...], rows: slice) -> np.ndarray:
        """For some runs, whether each meets the condition at these labels."""
        bits = np.unpackbits(self.bits[at][rows.start // 8 : -(-rows.stop // 8)])
        return bits[rows.start % 8 :][: rows.stop - rows.start].view(bool)


class Groups(NamedTuple):
    """A division of the runs by the value of a quantity."""

    name: str
    labels: np.ndarray  # a value, or a band as text
    codes: np.ndarray  # for each run, its group; -1 if it has no value


def row_blocks(quantity: Quantity) -> list[slice]:
    """The runs of each task that evaluates a quantity. No tile or byte of a mask is split."""
    cube = quantity.cube
    per_run = sum(cube[name].size for name in quantity.stored) // max(quantity.runs, 1)
    size = _RUNS_AT_ONCE if per_run <= 4 else max(4 * _RUNS_AT_ONCE // per_run // 256, 1) * 256
    return [slice(i, min(i + size, quantity.runs)) for i in range(0, quantity.runs, size)]


def matches_of(condition: Quantity, workers: Workers) -> Matches:
    """Evaluate a condition on every run."""
    found = workers.map(partial(_match, condition), row_blocks(condition))
    none = np.empty((*condition.shape, 0), np.uint8)
    bits = np.concatenate([none, *(part for part, _ in found)], axis=-1)
    return Matches(condition.labels, bits, sum(undecided for _, undecided in found))


def _match(condition: Quantity, rows: slice) -> tuple[np.ndarray, int]:
    bits, undecided = [], 0
    for one in condition.slices():
        values = one.read(rows)[:, 0]
        bits.append(np.packbits(np.abs(values) > 0))
        undecided += int(np.isnan(values).sum())
    return np.reshape(bits, (*condition.shape, -1)), undecided


def groups_by(quantity: Quantity, workers: Workers) -> Groups:
    """A group for each value of a quantity that has few; else for each of its quarters."""
    study = StoredStudy.of(quantity.cube)
    # A parameter in one scenario, such as beta[baseline], has as few values as the design gave it.
    entry = study.vary.get(quantity.name) or study.vary.get(quantity.name.rpartition("[")[0], {})
    on_grid = "values" in entry and study.kind.is_grid
    discrete = on_grid or "choices" in entry or entry.get("dist") == "integer"
    scan = Scan(workers)
    most = max(_MOST_VALUES, len(entry.get("choices", ()))) if discrete else _MOST_TABLE_VALUES
    found = scan.add(QuantitySlice(quantity), partial(_divide, most))
    scan.run()
    if not len(found[0][0]):
        raise InputError(f"{quantity.name} has no value in any run. Divide by something else.")
    return Groups(quantity.name, *found[0])


def _divide(most: int, slab: Slab) -> tuple[np.ndarray, np.ndarray]:
    distinct = np.empty(0)
    for values in slab.pieces():
        if len(distinct := np.union1d(distinct, values[~np.isnan(values)])) > most:
            break
    labels, upper_ends = distinct, distinct[:-1]
    if len(distinct) > most:
        edges = _quartiles(slab)
        labels, upper_ends = np.array(_band_labels(edges)), edges[1:-1]
    codes = np.empty(slab.runs, np.int8 if len(labels) < 128 else np.int32)
    for rows in blocks(slab.runs, 8):
        values = slab[rows, :][:, 0]
        codes[rows] = np.where(np.isnan(values), -1, upper_ends.searchsorted(values))
    return labels, codes


def _quartiles(slab: Slab) -> np.ndarray:
    """The ends of the bands. Where ties make two quartiles equal, there is one band fewer."""
    statistics, more = Statistics(), True
    while more:
        for values in slab.pieces():
            statistics.add(np.ascontiguousarray(values[:, 0]))
        more = statistics.next_pass()
    low, _, *inner, _, high = statistics.result(slab.runs)[4:]
    return np.array([low, *np.unique([edge for edge in inner if edge < high]), high])


def _band_labels(edges: np.ndarray) -> list[str]:
    """A name for each band, from its ends, with enough digits to tell them apart."""
    for digits in range(3, 18):
        ends = [f"{float(f'{edge:.{digits}g}'):.{max(digits, 6)}g}" for edge in edges]
        if len(set(ends)) == len(set(edges)):
            break
    return [f"{low} to {high}" for low, high in itertools.pairwise(ends)]


def free_name(name: str, data: xr.Dataset) -> str:
    """The name, with underscores after it if a user's own variable has it."""
    while name in data.variables or name in data.dims:
        name += "_"
    return name
