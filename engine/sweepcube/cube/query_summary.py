"""The summary of a query: statistics of some quantities, over the runs that meet a condition."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.intervals import Mean, Sample
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Scan, Slab
from sweepcube.cube.statistics import MOMENTS, QUANTILES, Statistics
from sweepcube.cube.subsets import Groups, Matches, free_name
from sweepcube.cube.warnings import notices_about

_COLUMNS_AT_ONCE = 8  # this many doubles of a run fill a cache line


class _Subset(NamedTuple):
    """The runs that meet the condition at some labels, and are in one group."""

    matches: Matches | None
    at: tuple[int, ...]
    groups: Groups | None
    group: int

    def of(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """The rows of `values`, which are those of the runs `rows`, that are in the subset."""
        mask = None if self.matches is None else self.matches.mask(self.at, rows)
        if self.groups is not None:
            inside = self.groups.codes[rows] == self.group
            mask = inside if mask is None else mask & inside
        return values if mask is None else values[mask]


class Summary:
    """A summary that adds its jobs to a scan, and has a result once the scan has run."""

    def __init__(
        self,
        scan: Scan,
        cube: xr.Dataset,
        quantities: list[Quantity],
        matches: Matches | None = None,
        groups: Groups | None = None,
        shares: Mapping[str, float] = QUANTILES,
    ) -> None:
        self._cube, self._quantities, self._quantiles = cube, quantities, shares
        self._matches, self._groups = matches, groups
        self._labels = {} if matches is None else matches.labels
        self._sizes = [cube.sizes["run"]]  # of the groups
        if groups is not None:
            self._sizes = [int((groups.codes == i).sum()) for i in range(len(groups.labels))]
        self._parts = [self._add(scan, quantity) for quantity in quantities]

    def result(self, with_interval: bool = True) -> xr.Dataset:
        """Each quantity on (statistic[, by][, labelled dimensions][, time])."""
        result = xr.Dataset(coords={"statistic": [*MOMENTS, *self._quantiles]})
        by = self._groups.name if self._groups else "by"
        for quantity, parts in zip(self._quantities, self._parts, strict=True):
            variable = self._variable(quantity, parts)
            result.coords.update({**self._labels, **quantity.labels})
            if quantity.is_path:
                result.coords["time"] = quantity.time
            if self._groups is None:
                result[quantity.name] = variable.isel({"": 0})
            else:
                result[quantity.name] = [dim or by for dim in variable.dims], variable.values
        if self._groups is not None:
            result.coords[by] = self._groups.labels
        stored = (name for quantity in self._quantities for name in quantity.stored)
        result.attrs = {"kind": "summary"}
        self._add_shares(result, by, with_interval)
        texts = (notice.text for notice in notices_about(self._cube, stored))
        return result.assign_attrs(warnings="\n".join(texts))

    def _add(self, scan: Scan, quantity: Quantity) -> list[list[Any]]:
        """A job for each combination of the labels that the quantity or the condition has."""
        labels, parts = {**self._labels, **quantity.labels}, []
        slices = {one.at: one for one in quantity.slices()}
        for index in np.ndindex(*map(len, labels.values())):
            at = dict(zip(labels, index, strict=True))
            subsets = [
                _Subset(self._matches, index[: len(self._labels)], self._groups, group)
                for group in range(len(self._sizes))
            ]
            job = partial(_slab_statistics, subsets, self._sizes, list(self._quantiles.values()))
            parts.append(scan.add(slices[tuple(at[dim] for dim in quantity.dims)], job))
        return parts

    def _variable(self, quantity: Quantity, parts: list[list[Any]]) -> xr.Variable:
        """The statistics of one quantity. The dimension of the groups has no name yet."""
        labels = {**self._labels, **quantity.labels}
        values = np.stack([np.concatenate(slabs, axis=-1) for slabs in parts], axis=2)
        shape = (*values.shape[:2], *map(len, labels.values()), quantity.columns)
        variable = xr.Variable(("statistic", "", *labels, "time"), values.reshape(shape))
        return variable if quantity.is_path else variable.isel(time=0)

    def _add_shares(self, result: xr.Dataset, by: str, with_interval: bool) -> None:
        """Add the share of matching runs: as attributes, and as coordinates by group or label."""
        total = self._cube.sizes["run"]
        if self._matches is None:
            result.attrs |= {"runs": total, "share": total / max(total, 1)}
            return
        result.attrs["undecided"] = self._matches.undecided
        if not self._labels:
            whole = self._shares(None, with_interval)
            result.attrs |= {name: values.item() for name, values in whole.items()}
        if self._labels or self._groups is not None:
            for name, values in self._shares(self._groups, with_interval).items():
                dims = [by] * (self._groups is not None) + list(self._labels)
                own = values[0] if self._groups is None else values
                result.coords[free_name(name, result)] = dims, own

    def _shares(self, groups: Groups | None, with_interval: bool) -> dict[str, np.ndarray]:
        """On (group, *labels): the count of matching runs, their share, and its bounds."""
        assert self._matches is not None
        shape = (1 if groups is None else len(groups.labels), *self._matches.bits.shape[:-1])
        sample, means = Sample(self._cube), {index: Mean() for index in np.ndindex(shape)}
        for rows, block_of in sample.pieces():
            for (group, *at), mean in means.items():
                inside = slice(None) if groups is None else groups.codes[rows] == group
                mean.add(self._matches.mask(tuple(at), rows)[inside], block_of[inside])
        shares = np.reshape([mean.value if mean.count else 0.0 for mean in means.values()], shape)
        counts = np.reshape([mean.count for mean in means.values()], shape)
        bounds = np.reshape([mean.share_interval() for mean in means.values()], (*shape, 2))
        if not (with_interval and sample.is_random):
            bounds[:] = np.nan
        return {
            "runs": np.rint(shares * counts).astype(np.int64),
            "share": shares,
            "share_low": bounds[..., 0],
            "share_high": bounds[..., 1],
        }


def _slab_statistics(
    subsets: list[_Subset], sizes: list[int], shares: list[float], slab: Slab
) -> np.ndarray:
    """The statistics of a slab, on (statistic, group, column)."""
    columns = [[Statistics(shares) for _ in range(slab.width)] for _ in subsets]
    if slab.is_held and slab.width > 1:  # each column makes all its passes while it is in cache
        for subset, states in zip(subsets, columns, strict=True):
            for first in range(0, slab.width, _COLUMNS_AT_ONCE):
                part = slice(first, first + _COLUMNS_AT_ONCE)
                table = subset.of(slab[:, part], slice(0, slab.runs))
                for state, values in zip(states[part], np.ascontiguousarray(table.T), strict=True):
                    state.add(values)
                    while state.next_pass():
                        state.add(values)
    else:
        _in_passes(subsets, columns, slab)
    found = [[s.result(size) for s in states] for states, size in zip(columns, sizes, strict=True)]
    shape = len(subsets), slab.width, len(MOMENTS) + len(shares)
    return np.reshape(found, shape).transpose(2, 0, 1)


def _in_passes(subsets: list[_Subset], columns: list[list[Statistics]], slab: Slab) -> None:
    more = True
    while more:
        for rows in blocks(slab.runs, 8 * slab.width):
            piece = slab[rows, :]
            for subset, states in zip(subsets, columns, strict=True):
                table = np.ascontiguousarray(subset.of(piece, rows).T)
                for state, values in zip(states, table, strict=True):
                    state.add(values)
        more = sum(state.next_pass() for states in columns for state in states) > 0
