"""The data that a model is fitted to."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sweepcube.errors import InputError, listing, reading, warn
from sweepcube.files.cells import decimal_mark, is_gap, is_number, read_dates, read_numbers
from sweepcube.files.sheet import Sheet, read_sheet, sheet_of
from sweepcube.study.schema import FitSection

_TIME_HEADERS = ("date", "time", "t", "day", "days")


class Observations(NamedTuple):
    """Series on (series, row), with NaN for gaps, by rising time."""

    names: list[str]
    times: np.ndarray
    values: np.ndarray
    origin: datetime | None  # the date of t = 0, where the data have dates


def read_observations(data: Any, series: Collection[str], section: FitSection) -> Observations:
    """The observations in a CSV file, a DataFrame, a Dataset or a dict of columns."""
    headers = [section.time] if section.time else [h for h in _TIME_HEADERS if h not in series]
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        with reading(data):
            return _read(read_sheet(data, [*headers, *series]), headers, series, section)
    frame = data.to_dataframe() if hasattr(data, "to_dataframe") else data
    if hasattr(frame, "reset_index"):
        unnamed_dates = frame.index.name is None and frame.index.dtype.kind == "M"
        frame = frame.rename_axis("date") if unnamed_dates else frame
        frame = frame.reset_index(drop=frame.index.name is None).to_dict("list")
    if not isinstance(frame, Mapping):
        raise InputError("the data are a CSV file, a DataFrame, a Dataset or a dict of columns.")
    return _read(sheet_of(frame, [*headers, *series]), headers, series, section)


def _read(
    sheet: Sheet, headers: list[str], series: Collection[str], section: FitSection
) -> Observations:
    names = [name for name in sheet.columns if name not in headers]
    time = next((header for header in headers if header in sheet.columns), None)
    if not names:
        raise InputError(
            f"no column is named after something that the model computes. The file has "
            f'{listing(sheet.others)}; say what each is under [outputs], such as cases = "I".'
        )
    if time is None:
        raise InputError(
            f"no column is named {' or '.join(headers)}. Rename the column of times, or name it "
            f"with [fit] time. The others are: {listing(sheet.others) or 'none'}."
        )
    if sheet.others:
        warn(f"Not fitted, as no output or state has their name: {listing(sheet.others)}.")

    filled = [
        not all(map(is_gap, row))
        for row in zip(*map(sheet.columns.__getitem__, names), strict=True)
    ]
    if not any(filled):
        raise InputError(f"there is no value under {listing(names)}. Add the data.")
    timed = [i for i, stamp in enumerate(sheet.columns[time]) if filled[i] or not is_gap(stamp)]
    sheet = sheet._replace(
        columns={name: [cells[i] for i in timed] for name, cells in sheet.columns.items()},
        lines=[sheet.lines[i] for i in timed],
    )
    stamps = sheet.columns[time]
    # Under "date", 20200901 and a spreadsheet's 44075 are dates, and 0, 1, 2 are not.
    dated = (
        bool(section.date_format)
        or not is_number(stamps[0])
        or (time == "date" and len(stamps[0].split(".")[0]) in (5, 8))
    )
    mark = section.decimal or decimal_mark(
        sheet, [sheet.columns[n] for n in (names if dated else [*names, time])]
    )
    values = np.array([read_numbers(sheet, name, sheet.columns[name], mark) for name in names])

    origin = None
    if dated:
        dates = read_dates(sheet, stamps, section.date_format)
        origin = section.origin or min(dates)
        times = np.array([(date - origin) / timedelta(days=1) for date in dates])
    elif section.origin:
        raise InputError("[fit] origin needs dates, and these times are numbers. Remove it.")
    else:
        times = read_numbers(sheet, time, stamps, mark)
    for line, stamp, value in zip(sheet.lines, stamps, times, strict=True):
        if not value >= 0:
            raise InputError(
                f"line {line}: the time '{stamp}' is missing, or before the model starts at 0. "
                "Correct or remove the row, or move [fit] origin."
            )
    if times.max() == 0:
        raise InputError("every observation is at t = 0. Add later ones.")
    order = np.argsort(times, kind="stable")
    return Observations(names, times[order], values[:, order], origin)
