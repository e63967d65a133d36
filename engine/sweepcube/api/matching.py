"""Rows of results, in any order, put under their runs and checked against the design."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepcube.cube.reader import blocks
from sweepcube.design.base import Design
from sweepcube.errors import InputError, counted, listing
from sweepcube.files.results import Results
from sweepcube.notices import Notice

_SAME = 1e-6  # a relative difference that single precision may cause
_COARSE = 0.01  # the share of a parameter's spread from which its rounding gets a warning
_MOST_NAMED = 21  # one more than `listing` shows, so that it ends with dots


class Matched(NamedTuple):
    """The results of the runs that have any row. A gap is NaN."""

    runs: np.ndarray  # their numbers, ascending
    times: np.ndarray
    scalars: dict[str, np.ndarray]  # on (run)
    paths: dict[str, np.ndarray]  # on (run, time)
    notices: list[Notice]


def match(results: Results, runs: np.ndarray, names: Mapping[str, str]) -> Matched:
    """Gather the columns `names` (by output) under the run of each row, and its time if any.

    Rows that repeat a run and time must agree wherever both have a value. A column that never
    changes within a run is a scalar, and any other a trajectory.
    """
    numbers, run_index = np.unique(runs, return_inverse=True)
    times, time_index = _times(results)
    cells = run_index * len(times) + time_index
    order = np.argsort(cells, kind="stable")
    filled, cell_starts, repeats = np.unique(cells[order], return_index=True, return_counts=True)
    run_starts = np.searchsorted(run_index[order], np.arange(len(numbers)))
    _check_shared_times(filled, numbers, times)

    scalars, paths = {}, {}
    for name, header in names.items():
        values = results.columns[header][order]
        lowest, highest = _extremes(values, cell_starts)
        if (lowest < highest).any():
            cell = np.argmax(lowest < highest)
            rows = order[cell_starts[cell] :][: repeats[cell]]
            raise _conflict(results, header, runs, rows)
        least, most = _extremes(values, run_starts)
        if (least < most).any():
            paths[name] = np.full((len(numbers), len(times)), np.nan)
            paths[name].flat[filled] = lowest
        else:
            # It may stand in one row of each run. If it usually stands in all, a gap is a failure.
            whole = np.bincount(filled // len(times), ~np.isnan(lowest)) == len(times)
            scalars[name] = np.where(whole, least, np.nan) if whole.mean() >= 0.5 else least
    repeated = numbers[np.unique(filled[repeats > 1] // len(times))]
    notices = []
    if len(repeated):
        text = f"rows that repeat others were used once, for {named_runs(repeated)}."
        notices.append(Notice("repeated-rows", text))
    return Matched(numbers, times if paths else np.empty(0), scalars, paths, notices)


def named_runs(numbers: np.ndarray) -> str:
    """A phrase such as "run 3" or "runs 3, 5 to 9", from ascending numbers."""
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    firsts, lasts = numbers[np.r_[0, breaks + 1]], numbers[np.r_[breaks, -1]]
    spans = zip(firsts[:_MOST_NAMED], lasts[:_MOST_NAMED], strict=True)
    text = listing(str(first) if first == last else f"{first} to {last}" for first, last in spans)
    return f"run {text}" if len(numbers) == 1 else f"runs {text}"


def _extremes(values: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value from each start to the next, gaps aside."""
    return np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _times(results: Results) -> tuple[np.ndarray, np.ndarray | int]:
    """The distinct times, and each row's position among them. With no column, there is one."""
    if "time" not in results.columns:
        return np.zeros(1), 0
    distinct, positions = np.unique(results.filled("time"), return_inverse=True)
    # Rounded as the saved times of a sweep are, so that 3 * 0.1 is 0.3.
    times, merged = np.unique([float(f"{time:.15g}") for time in distinct], return_inverse=True)
    return times, merged[positions]


def _check_shared_times(filled: np.ndarray, numbers: np.ndarray, times: np.ndarray) -> None:
    """A few runs may have stopped early, and fail. If most lack a time, the times are at fault."""
    run_index, time_index = np.divmod(filled, len(times))
    lacking = np.bincount(run_index) < len(times)
    if 2 * lacking.sum() > len(numbers):
        rarest = np.argmin(np.bincount(time_index))
        having = numbers[run_index[time_index == rarest]]
        raise InputError(
            f"the runs do not have the same times: {times[rarest]:g} is only in "
            f"{named_runs(having)}. Save every run at the same times. If the column time is "
            "itself a result, rename it."
        )


def _conflict(results: Results, header: str, runs: np.ndarray, rows: np.ndarray) -> InputError:
    values = results.columns[header]
    first, second = sorted(rows[[np.nanargmin(values[rows]), np.nanargmax(values[rows])]])
    remedy = "Remove one, or average them."
    if "time" not in results.columns:
        remedy += " If the rows are a trajectory, call the column of its times 'time'."
    return InputError(
        f"{results.place(first)} and {results.place(second)} are both of run {runs[first]}, and "
        f"differ under {header}: {values[first]} and {values[second]}. {remedy}"
    )


def check_inputs(results: Results, runs: np.ndarray, design: Design) -> list[Notice]:
    """Refuse parameter columns that are not the design's, and name coarsely rounded ones."""
    given = {i: f for i, f in enumerate(design.factors) if f.name in results.columns}
    errors = dict.fromkeys(given, 0.0)
    order = np.argsort(runs, kind="stable")
    ascending = runs[order]
    for part in blocks(design.size, 8 * len(design.factors)) if given else ():
        rows = order[slice(*np.searchsorted(ascending, [part.start, part.stop]))]
        if not len(rows):
            continue
        block = design.rows(part.start, part.stop)
        for position, factor in given.items():
            found = results.columns[factor.name][rows]
            drawn = block[position, runs[rows] - part.start]
            if (wrong := ~np.isnan(found) & ~_is_rounding(found, drawn)).any():
                at = wrong.argmax()
                raise InputError(
                    f"{results.place(rows[at])} has {factor.name} = {found[at]}, but run "
                    f"{runs[rows[at]]} of this study has {drawn[at]}. Use the study, with its seed "
                    "and n, that the rows were sampled from, and keep each row's run. Or collect "
                    "the table as it is, with --inputs (inputs=)."
                )
            errors[position] = np.fmax.reduce(np.abs(found - drawn), initial=errors[position])
    coarse = [
        f"{factor.name} (by up to {errors[position]:.2g})"
        for position, factor in given.items()
        if errors[position] > _COARSE * np.ptp(factor.quantile(np.array([0.01, 0.99]))) > 0
    ]
    text = (
        f"{counted(len(coarse), 'parameter')} came back coarsely rounded: {listing(coarse)}. The "
        "cube has the exact values. If the simulator used the rounded ones, run it again."
    )
    return [Notice("rounded-inputs", text)] if coarse else []


def _is_rounding(found: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Whether each value is the exact one, rounded to some decimals or to 3 digits or more.

    Rounding to a power of ten moves a value by at most half of it, and gives a multiple of it.
    So the found value must be a multiple of the least power that is twice the error or more.
    """
    error = np.abs(found - exact)
    with np.errstate(all="ignore"):
        unit = 10 ** np.ceil(np.log10(2 * error) - 1e-9)  # a tie must not reach the next power
        multiple = np.abs(found / unit - np.rint(found / unit)) < 1e-6
    fine_enough = unit <= np.maximum(1, np.abs(found) / 100)
    return np.asarray((error <= _SAME * np.abs(exact)) | (multiple & fine_enough))
