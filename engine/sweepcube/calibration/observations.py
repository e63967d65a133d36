"""The data that a model is fitted to."""

from collections.abc import Collection, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from sweepcube.calibration.groups import check_groups
from sweepcube.calibration.windows import period_lengths, window_notices, with_whole_windows
from sweepcube.errors import InputError, at_key, listing, reading, suggest
from sweepcube.files.cells import blank_gap_codes, counts_rows, is_gap, rows_with
from sweepcube.files.keys import FileKeys
from sweepcube.files.sheet import Sheet, read_sheet, sheet_of
from sweepcube.files.times import find_times, is_dated, read_timed, time_headers, time_notices
from sweepcube.notices import Notice
from sweepcube.study.schema import FitSection


class Observables(NamedTuple):
    """What a model offers for comparison with data. A column may have any of these names."""

    outputs: Collection[str]
    inner: Collection[str] = ()  # states and definitions, whose short names can match by accident
    origin: datetime | None = None  # the model's date for t = 0, from which the data's dates count
    windows: Mapping[str, float] = {}  # of the outputs that are counts by day or week


class Observations(NamedTuple):
    """The observed series. `values` is on (series, row) by rising time, with NaN for gaps."""

    names: list[str]
    times: np.ndarray
    values: np.ndarray
    origin: datetime | None  # the date of t = 0, where the data have dates
    headers: list[str]  # of the series, as the data spell them
    time_header: str
    notices: list[Notice]  # of what may have been misread


def read_observations(data: Any, model: Observables, section: FitSection) -> Observations:
    """The observations in a CSV file, a workbook, a DataFrame, a Dataset or a dict of columns."""
    keys = FileKeys.of(section, "[fit] {}")
    series = list(dict.fromkeys([*model.inner, *model.outputs]))
    headers = time_headers(keys, series)
    names, is_file = [*headers, *series], isinstance(data, str) or hasattr(data, "__fspath__")
    with reading(data if is_file else None):
        sheet = read_sheet(data, names, keys) if is_file else sheet_of(_columns(data), names, keys)
        return _read(sheet, headers, model)


def check_series(table: str, given: Mapping[str, Any], series: Collection[str]) -> None:
    """Refuse a key of a table such as [fit.weights] that is not one of these series."""
    if unknown := [name for name in given if name not in series]:
        with at_key(table, unknown[0], given[unknown[0]]):
            raise InputError(f"the data have no such series. {suggest(unknown[0], series)}")


def _columns(data: Any) -> Mapping[Any, Any]:
    """Data in memory, by column. An index counts as columns if it has names or holds dates."""
    frame = data.to_dataframe() if hasattr(data, "to_dataframe") else data
    if hasattr(frame, "reset_index"):
        unnamed_dates = frame.index.names == [None] and frame.index.dtype.kind == "M"
        frame = frame.rename_axis("date") if unnamed_dates else frame
        frame = frame.reset_index(drop=not any(frame.index.names)).to_dict("list")
    if not isinstance(frame, Mapping):
        raise InputError(
            "the data are a CSV file, a workbook, a DataFrame, a Dataset or a dict of columns."
        )
    return frame


def _read(sheet: Sheet, headers: list[str], model: Observables) -> Observations:
    names, notices = _series(sheet, [n for n in sheet.columns if n not in headers], model.outputs)
    rows = zip(*map(sheet.columns.__getitem__, names), strict=True)
    filled = [not all(map(is_gap, row)) for row in rows]
    if not any(filled):
        raise InputError(f"there is no value under {listing(names)}. Add the data.")
    stamps = next((sheet.columns[h] for h in headers if h in sheet.columns), [""] * len(filled))
    sheet = sheet.with_rows([i for i, stamp in enumerate(stamps) if filled[i] or not is_gap(stamp)])

    # The model's origin serves for dates, and is no fault where the times are numbers.
    dated = sheet._replace(keys=sheet.keys._replace(origin=sheet.keys.origin or model.origin))
    time = find_times(dated, headers)
    if model.origin and is_dated(sheet, time):
        if dated.keys.origin != model.origin:
            raise InputError(
                f"the model's series have t = 0 on {model.origin:%Y-%m-%d}, and [fit] origin is "
                "another date. Give the series that origin, or remove it."
            )
        sheet = dated
    sheet = sheet._replace(others={h: c for h, c in sheet.others.items() if h not in time.headers})
    times, values, origin = timed = read_timed(sheet, time, {n: sheet.columns[n] for n in names})
    notices += time_notices(time, timed)
    if origin and not model.windows.keys().isdisjoint(names):
        dates = [origin + timedelta(days=day) for day in times.tolist()]
        times += period_lengths(time, sheet.keys, dates)
        if sheet.keys.origin is None:
            lengths = np.array([model.windows.get(name, np.nan) for name in names])
            times, origin = with_whole_windows(times, origin, values, lengths)
    _check_times(sheet, time.cells, times)

    series = dict(zip(names, values, strict=True))
    for name, own in series.items():
        notices += [*blank_gap_codes(sheet, name, own), *_possible_gap_codes(sheet, name, own)]
    notices += window_notices(times, series, model.windows)
    notices += [one for name in names for one in check_groups(sheet, name, times, series[name])][:1]
    if unused := listing(filter(None, sheet.others)):  # this one is not kept with the result
        text = f"Not fitted, as no output or state has their name: {unused}."
        Notice("unused-column", text).emit()
    order, spelled = np.argsort(times, kind="stable"), [sheet.headers[name] for name in names]
    times, values = times[order], values[:, order]
    return Observations(names, times, values, origin, spelled, time.header, notices)


def _check_times(sheet: Sheet, cells: list[str], times: np.ndarray) -> None:
    if len(rows := np.flatnonzero(times < 0)):
        raise InputError(
            f"line {sheet.lines[rows[0]]}: the time '{cells[rows[0]]}' is before the model starts "
            "at 0. Correct or remove the row, or move [fit] origin (or that of a dated series)."
        )
    if times.max() == 0:
        raise InputError("every observation is at t = 0. Add later ones.")


def _series(
    sheet: Sheet, matched: list[str], outputs: Collection[str]
) -> tuple[list[str], list[Notice]]:
    """The columns to fit, and notices of those whose names may match by accident."""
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
    names, notices = [], []
    for name in matched:
        header = sheet.headers[name]
        steps = [f"call it {name}"] if name in loose else []
        if name in counters:
            steps.append(f'name it under [outputs], as in {name} = "{name}"')
        remedy = ", and ".join(steps)
        if name in counters and len(counters) < len(matched):
            text = f"Not fitted, as it numbers the rows: {header}. To fit it, {remedy}."
            notices.append(Notice("row-numbers", text))
        elif name in loose and declared and name not in outputs:
            text = f"Not fitted, as it is {name} only in another letter case: {header}."
            notices.append(Notice("column-case", f"{text} To fit it, {remedy}."))
        else:
            names.append(name)
            if name in loose:
                text = f"The column {header} was fitted as {name}. If that is meant, {remedy};"
                notices.append(Notice("column-case", f"{text} if not, rename or remove it."))
    return names, notices


def _possible_gap_codes(sheet: Sheet, name: str, values: np.ndarray) -> Iterator[Notice]:
    """A notice of each value such as -1 or 9999 that stands out from the others of its series."""
    for code in (-1, -9, 999, 9999, 99999, 999999):
        rest = values[np.isfinite(values) & (values != code)]
        if code in values and len(rest) > 2:
            counts = (rest >= 0).all() and (rest % 1 == 0).all()
            if counts if code < 0 else code > 10 * rest.max():
                text = f"{rows_with(sheet, name, values, code)}, and was fitted so."
                yield Notice("possible-gap-code", f"{text} If it marks a gap, write NA.")
