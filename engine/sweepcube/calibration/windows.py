"""Counts by day or week, and the model's time. A row's time is the end of its window."""

import calendar
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

import numpy as np

from sweepcube.errors import InputError
from sweepcube.files.keys import FileKeys
from sweepcube.files.periods import read_periods
from sweepcube.files.times import TimeColumn
from sweepcube.notices import Notice

_SLACK = 1.15  # a month is a window of 30 days
_DAY = timedelta(days=1)


def period_lengths(column: TimeColumn, keys: FileKeys, starts: list[datetime]) -> np.ndarray:
    """The days in each week, month or year, if the times are written as those, and else 0."""
    if keys.date_format:
        are_periods = not re.search("%[djuwaAxc]", keys.date_format)  # it has no day
    else:
        are_periods = read_periods(column.header, column.cells, keys) is not None
    if not are_periods:
        return np.zeros(len(starts))
    if len(set(starts)) > 1 and all(start.day == 1 for start in starts):
        if all(start.month == 1 for start in starts):
            return np.array([365.0 + calendar.isleap(start.year) for start in starts])
        return np.array([calendar.monthrange(s.year, s.month)[1] for s in starts], dtype=float)
    return np.full(len(starts), 7.0)


def with_whole_windows(
    times: np.ndarray, origin: datetime, values: np.ndarray, windows: np.ndarray
) -> tuple[np.ndarray, datetime]:
    """The times from an origin that is early enough for the first count of each series.

    `windows` is NaN for a series that is no count. One that is longer than the data is a total
    since the start, for which no such origin follows.
    """
    firsts = np.where(np.isfinite(values), times, np.inf).min(axis=1)
    lead = float(np.max(windows - firsts, where=windows <= np.ptp(times), initial=0))
    return times + lead, origin - lead * _DAY


def window_notices(
    times: np.ndarray, series: Mapping[str, np.ndarray], windows: Mapping[str, float]
) -> Iterator[Notice]:
    """Name the counts whose rows are not a window apart, and refuse one before the start."""
    for name in filter(windows.__contains__, series):
        window, present = windows[name], np.isfinite(series[name])
        if (series[name][present & (times == 0)] != 0).any():
            raise InputError(
                f"{name} has a count at t = 0, when nothing has passed yet. A row's time is the "
                f"end of its window, so the first is at t = {window:g} or later. Add that to the "
                "times, or set [fit] origin that much earlier."
            )
        steps = np.diff(np.unique(times[present]))
        if not len(steps) or window >= times.max():
            continue
        if (first := times[present & (times > 0)].min()) * _SLACK < window <= steps.min() * _SLACK:
            yield Notice(
                "short-first-window",
                f"The count of {name} at t = {first:g} was compared with less than its window of "
                f"{window:g}, as the model starts at 0. If it counts a whole window, add "
                f"{window - first:g} to the times, or set [fit] origin that much earlier.",
            )
        step = np.median(steps)
        if step * _SLACK < window:
            yield Notice(
                "overlapping-windows",
                f"The rows of {name} are {step:g} apart, and its window is {window:g}. If the "
                "times count weeks, write them in days. If the windows do overlap, the same cases "
                "count again and again, and the intervals are too narrow: fit the counts of each "
                "row alone.",
            )
        elif steps.min() > window * _SLACK:
            yield Notice(
                "window-gaps",
                f"The rows of {name} are {step:g} apart, and each was compared with only the last "
                f"{window:g} before it. If a row counts all since the one before, make the window "
                f"{step:g}.",
            )
