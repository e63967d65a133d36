"""The data that a model is fitted to."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sweepcube.calibration.groups import check_groups
from sweepcube.calibration.windows import doubts_of_windows, period_lengths, with_whole_windows
from sweepcube.errors import InputError, counted, listing, reading, warn
from sweepcube.files.cells import counts_rows, decimal_mark, gap_codes, is_gap, read_numbers
from sweepcube.files.sheet import Sheet, read_sheet, sheet_of
from sweepcube.files.times import (
    TIME_HEADERS,
    TimeColumn,
    doubt_of_numbers,
    find_times,
    is_dated,
    read_times,
)
from sweepcube.study.schema import FitSection


class Observations(NamedTuple):
    """Series on (series, row), with NaN for gaps, by rising time."""

    names: list[str]
    times: np.ndarray
    values: np.ndarray
    origin: datetime | None  # the date of t = 0, where the data have dates
    headers: list[str]  # of the series, as the data spell them
    time_header: str
    doubts: list[str]  # about the reading; each has been given as a warning


def read_observations(
    data: Any,
    outputs: Collection[str],
    section: FitSection,
    inner: Collection[str] = (),
    origin: datetime | None = None,
    windows: Mapping[str, float] | None = None,
) -> Observations:
    """The observations in a CSV file, a workbook, a DataFrame, a Dataset or a dict of columns.

    A column may be named after one of the study's `outputs`, or after one of the model's `inner`
    names, its states and definitions. Those are short, and can match by accident. Dates count
    from `origin`, where the model has a date for t = 0. `windows` has those of the outputs that
    are counts by day or week.
    """
    series = list(dict.fromkeys([*inner, *outputs]))
    headers = [section.time] if section.time else [h for h in TIME_HEADERS if h not in series]
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        with reading(data):
            sheet = read_sheet(data, [*headers, *series], section.sheet)
            return _read(sheet, headers, outputs, section, origin, windows or {})
    frame = data.to_dataframe() if hasattr(data, "to_dataframe") else data
    if hasattr(frame, "reset_index"):
        unnamed_dates = frame.index.names == [None] and frame.index.dtype.kind == "M"
        frame = frame.rename_axis("date") if unnamed_dates else frame
        frame = frame.reset_index(drop=not any(frame.index.names)).to_dict("list")
    if not isinstance(frame, Mapping):
        raise InputError(
            "the data are a CSV file, a workbook, a DataFrame, a Dataset or a dict of columns."
        )
    sheet = sheet_of(frame, [*headers, *series])
    return _read(sheet, headers, outputs, section, origin, windows or {})


def _read(
    sheet: Sheet,
    headers: list[str],
    outputs: Collection[str],
    section: FitSection,
    origin: datetime | None,
    windows: Mapping[str, float],
) -> Observations:
    names, doubts = _series(sheet, [name for name in sheet.columns if name not in headers], outputs)
    rows = zip(*map(sheet.columns.__getitem__, names), strict=True)
    filled = [not all(map(is_gap, row)) for row in rows]
    if not any(filled):
        raise InputError(f"there is no value under {listing(names)}. Add the data.")
    stamps = next((sheet.columns[h] for h in headers if h in sheet.columns), [""] * len(filled))
    sheet = sheet.with_rows([i for i, stamp in enumerate(stamps) if filled[i] or not is_gap(stamp)])

    time = find_times(
        sheet, headers, section.model_copy(update={"origin": section.origin or origin})
    )
    sheet = sheet._replace(others={h: c for h, c in sheet.others.items() if h not in time.headers})
    numeric = [sheet.columns[name] for name in names]
    if not is_dated(time, section):
        numeric.append(time.cells)
    elif origin:
        if section.origin not in (None, origin):
            raise InputError(
                f"the model's series have t = 0 on {origin:%Y-%m-%d}, and [fit] origin is another "
                "date. Give the series that origin, or remove it."
            )
        section = section.model_copy(update={"origin": origin})
    mark = section.decimal or decimal_mark(sheet, numeric)
    values = np.array([read_numbers(sheet, name, sheet.columns[name], mark) for name in names])
    times, origin = read_times(sheet, time, section, mark)
    if origin and not windows.keys().isdisjoint(names):
        dates = [origin + timedelta(days=day) for day in times.tolist()]
        times += period_lengths(time, section.date_format, dates)
        if section.origin is None:
            lengths = np.array([windows.get(name, np.nan) for name in names])
            times, origin = with_whole_windows(times, origin, values, lengths)
    _check_times(sheet, time, times)
    doubts += [time.doubt, "" if origin else doubt_of_numbers(time, times)]
    for name, series in zip(names, values, strict=True):
        doubts += _blank_gap_codes(sheet, name, series)
    doubts += doubts_of_windows(times, dict(zip(names, values, strict=True)), windows)
    pooled = [check_groups(sheet, name, times, v) for name, v in zip(names, values, strict=True)]
    doubts = list(filter(None, [*doubts, next(filter(None, pooled), "")]))

    if unused := [header for header in sheet.others if header]:
        warn(f"Not fitted, as no output or state has their name: {listing(unused)}.")
    for doubt in doubts:
        warn(doubt)
    order = np.argsort(times, kind="stable")
    spelled = [sheet.headers[name] for name in names]
    return Observations(names, times[order], values[:, order], origin, spelled, time.header, doubts)


def _check_times(sheet: Sheet, column: TimeColumn, times: np.ndarray) -> None:
    for line, cell, time in zip(sheet.lines, column.cells, times, strict=True):
        if time < 0:
            raise InputError(
                f"line {line}: the time '{cell}' is before the model starts at 0. "
                "Correct or remove the row, or move [fit] origin (or that of a dated series)."
            )
    if times.max() == 0:
        raise InputError("every observation is at t = 0. Add later ones.")


def _series(
    sheet: Sheet, matched: list[str], outputs: Collection[str]
) -> tuple[list[str], list[str]]:
    """The columns to fit, and what to say of those whose names may match by accident."""
    if not matched:
        raise InputError(
            f"no column is named after something that the model computes. The file has "
            f"{listing(sheet.others) or 'only times'}; say what each series is under [outputs], "
            'such as cases = "I".'
        )
    # "Deaths" is the output deaths, but "i" or "r" need not be the state I or R.
    loose = [n for n in matched if sheet.matches_by_case(n) and (n not in outputs or len(n) < 3)]
    declared = [name for name in matched if name in outputs and name not in loose]
    counters = [n for n in matched if n not in declared and counts_rows(sheet.columns[n])]
    names, doubts = [], []
    for name in matched:
        header = sheet.headers[name]
        steps = [f"call it {name}"] if name in loose else []
        if name in counters:
            steps.append(f'name it under [outputs], as in {name} = "{name}"')
        remedy = ", and ".join(steps)
        if name in counters and len(counters) < len(matched):
            doubts.append(f"Not fitted, as it numbers the rows: {header}. To fit it, {remedy}.")
        elif name in loose and declared and name not in outputs:
            doubts.append(
                f"Not fitted, as it is {name} only in another letter case: {header}. To fit it, "
                f"{remedy}."
            )
        else:
            names.append(name)
            if name in loose:
                doubts.append(
                    f"The column {header} was fitted as {name}. If that is meant, {remedy}; if "
                    "not, rename or remove it."
                )
    return names, doubts


def _blank_gap_codes(sheet: Sheet, name: str, values: np.ndarray) -> list[str]:
    """Make codes such as -999 gaps, in place. Return what to say of them and of likely others."""

    def found(code: float) -> str:
        rows = np.flatnonzero(values == code)
        return (
            f"{name} is {code:g} in {counted(len(rows), 'row')}, from line {sheet.lines[rows[0]]}"
        )

    doubts = []
    for code in gap_codes(values):
        doubts.append(f"{found(code)}, which was taken for a gap. Write NA, or leave cells empty.")
        values[values == code] = np.nan
    for code in (-1, -9, 999, 9999, 99999, 999999):
        rest = values[np.isfinite(values) & (values != code)]
        if code in values and len(rest) > 2:
            counts = (rest >= 0).all() and (rest % 1 == 0).all()
            if counts if code < 0 else code > 10 * rest.max():
                doubts.append(f"{found(code)}, and was fitted so. If it marks a gap, write NA.")
    return doubts
