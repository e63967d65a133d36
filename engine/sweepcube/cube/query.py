"""The runs of a cube that answer a question, or their summary."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.formula import Formula, check_one_value
from sweepcube.cube.gather import select
from sweepcube.cube.labels import as_expressions
from sweepcube.cube.quantity import Quantity, QuantitySlice, quantity_named
from sweepcube.cube.query_summary import Summary
from sweepcube.cube.reader import blocks
from sweepcube.cube.scan import Scan, Workers
from sweepcube.cube.sources import Sources
from sweepcube.cube.subsets import Groups, Matches, groups_by, matches_of, row_blocks
from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import as_count, as_number


class Question(NamedTuple):
    """The arguments of `query`."""

    where: str | None = None
    columns: str | Sequence[str] | None = None
    times: float | Sequence[float] | None = None
    sort: str | None = None
    descending: bool = False
    limit: int | None = None
    summary: bool = False
    by: str | None = None


def answer(cube: xr.Dataset, question: Question, workers: Workers) -> tuple[xr.Dataset, int | None]:
    """The selection or the summary, and the number of matches unless that depends on labels."""
    ordered = question.sort is not None or question.limit is not None
    condition = _scalar(cube, "where", question.where, question.summary and not ordered)
    keys = _scalar(cube, "sort", question.sort)
    with at_key("", "limit", question.limit):
        limit = None if question.limit is None else as_count(question.limit, least=0)
    columns = _columns(cube, question, time_positions(cube, question.times))
    groups = _groups(cube, question, [*columns, *filter(None, [condition])], workers)

    matches = None if condition is None else matches_of(condition, workers)
    matching = cube.sizes["run"] if matches is None else int(np.bitwise_count(matches.bits).sum())
    count = matching if limit is None else min(limit, matching)
    first_runs = partial(_runs, cube, matches, keys, question.descending, count, workers)
    if not question.summary:
        return select(cube, columns, first_runs(), workers), matching
    if count < matching:
        mask = np.zeros(cube.sizes["run"], dtype=bool)
        mask[first_runs()] = True
        matches = Matches({}, np.packbits(mask), 0)
    scan = Scan(workers)
    columns = [column for column in columns if groups is None or column.name != groups.name]
    summary = Summary(scan, cube, columns, matches, groups)
    scan.run()
    return summary.result(count == matching), None if matches and matches.labels else matching


def time_positions(cube: xr.Dataset, times: float | Sequence[float] | None) -> np.ndarray | None:
    """The positions of some times among the saved ones. None stands for all."""
    if times is None:
        return None
    with at_key("", "times", times):
        if "time" not in cube.dims or not np.size(times):
            raise InputError("give one or more saved times of a cube that has trajectories.")
        saved, positions = cube["time"].values, []
        for time in map(as_number, np.ravel(times)):
            positions.append(int(np.abs(saved - time).argmin()))
            if abs(saved[positions[-1]] - time) > 1e-9 * abs(time):
                raise InputError(
                    f"{time:g} is not a saved time. The nearest is {saved[positions[-1]]:g}."
                )
    return np.array(positions)


def _scalar(
    cube: xr.Dataset, key: str, text: str | None, dims_allowed: bool = False
) -> Quantity | None:
    if text is None:
        return None
    with at_key("", key, text):
        if not isinstance(text, str):
            raise InputError('this must be an expression in "quotes", such as "R0 > 1".')
        quantity = Quantity(cube, text)
        if quantity.is_path or quantity.dims:
            check_one_value(Formula(cube, text), dims_allowed)
    return quantity


def _columns(cube: xr.Dataset, question: Question, times: np.ndarray | None) -> list[Quantity]:
    if question.columns is None:
        hidden = ("status", "method") if question.summary else ()
        every = (name for name in (*cube.coords, *cube) if "run" in cube.variables[name].dims)
        names = [str(name) for name in every if name not in hidden]
    else:
        names = as_expressions(question.columns)
    names = [name for name in dict.fromkeys(names) if name not in ("run", "time", *cube.dims)]
    if not names and "status" in cube:
        names = ["status"]
    sources = Sources(cube)
    changed = set(filter(sources.is_changed, names))
    if not question.summary and question.columns is not None:
        # A selection is a cube, whose coordinate beta must stay the design's value. So the values
        # that scenarios gave it go in a column of their own, (beta).
        names = [f"({name})" if name in changed else name for name in names]
    return [
        Quantity(cube, name, times, as_stored=not (question.summary and name in changed))
        if name in sources.stored
        else quantity_named(cube, name, "column", times)
        for name in names
    ]


def _groups(
    cube: xr.Dataset, question: Question, quantities: list[Quantity], workers: Workers
) -> Groups | None:
    """The groups of `by`; None if it names a dimension, which a summary keeps anyway."""
    if question.by is None:
        return None
    with at_key("", "by", question.by):
        if not question.summary:
            raise InputError("this divides a summary. Add --summary (summary=True).")
        if question.by in ("time", *map(str, cube.dims)) and question.by != "run":
            if not any(question.by in quantity.all_dims for quantity in quantities):
                raise InputError("no column has this dimension. Choose some that have it.")
            return None
    quantity = _scalar(cube, "by", question.by)
    assert quantity is not None
    return groups_by(quantity, workers)


def _runs(
    cube: xr.Dataset,
    matches: Matches | None,
    keys: Quantity | None,
    descending: bool,
    limit: int,
    workers: Workers,
) -> np.ndarray:
    """The positions of the first `limit` runs that match, in the order of the keys."""
    if keys is not None and keys.runs:
        found = workers.map(partial(_lowest, keys, matches, descending, limit), row_blocks(keys))
        runs, values = (np.concatenate(parts) for parts in zip(*found, strict=True))
        del found
        return np.asarray(runs[np.argsort(values, kind="stable")[:limit]])
    runs, done = np.empty(limit, np.int32), 0
    for rows in blocks(cube.sizes["run"], 8):
        part = _positions(matches, rows)[: len(runs) - done]
        runs[done : done + len(part)] = part
        if (done := done + len(part)) == len(runs):
            break
    return runs


def _positions(matches: Matches | None, rows: slice) -> np.ndarray:
    runs = np.arange(rows.start, rows.stop, dtype=np.int32)
    return runs if matches is None else runs[matches.mask((), rows)]


def _lowest(
    keys: Quantity, matches: Matches | None, descending: bool, limit: int, rows: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The matching runs of a block that can be within the limit, with their keys."""
    runs = _positions(matches, rows)
    values = QuantitySlice(keys).read(rows)[runs - rows.start, 0].astype(float, copy=False)
    values = -values if descending else values
    if limit >= len(runs):
        return runs, values
    near = np.flatnonzero(~(values > np.partition(values, limit)[limit]))
    best = near[np.argsort(values[near], kind="stable")[:limit]]
    return runs[best], values[best]
