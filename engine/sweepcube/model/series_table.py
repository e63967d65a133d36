"""The [series] table, checked and with any files read."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from sweepcube import limits
from sweepcube.errors import InputError, at_key, counted, listing, reading, shorten, suggest
from sweepcube.files.cells import blank_gap_codes, counts_rows, is_gap, is_number
from sweepcube.files.dates import as_date
from sweepcube.files.keys import FileKeys
from sweepcube.files.sections import Section, one_of
from sweepcube.files.sheet import Sheet, read_sheet, sheet_of
from sweepcube.files.text import path_in
from sweepcube.files.times import TimedValues, find_times, read_timed, time_headers, time_notices
from sweepcube.notices import Notice


class SeriesSection(Section):
    """One entry of [series]."""

    times: Any = None
    values: Any = None
    interpolation: Annotated[str, one_of("linear", "step")] = "linear"
    file: Any = None
    column: str | None = None
    sheet: str | None = None
    time: str | None = None
    origin: Annotated[Any, PlainValidator(as_date)] = None
    date_format: str | None = None
    decimal: Annotated[Any, one_of(".", ",")] = None


def read_series_tables(tables: Mapping[str, Any], folder: Path | None) -> dict[str, dict[str, Any]]:
    """Each series as plain `times` and `values`, `interpolation` and, if dated, `origin`.

    Dates count from one day for all: the `origin` that any series gives, or else the earliest.
    """
    sections, data = {}, {}
    for name, given in tables.items():
        with at_key("series", name, given):
            if not isinstance(given, Mapping) and not hasattr(given, "ndim"):
                raise InputError(
                    'give { file = "data.csv" }, or { times = [...], values = [...] }.'
                )
            keys = given if isinstance(given, Mapping) else {"values": given}
            sections[name] = SeriesSection.checked_within(keys)
            data[name] = _read(name, sections[name], folder)
            if sum(len(one.times) for one in data.values()) > limits.SERIES_POINTS:
                raise _too_long()
    stated = {section.origin for section in sections.values() if section.origin}
    if len(stated) > 1:
        dates = listing(str(date).removesuffix(" 00:00:00") for date in sorted(stated))
        raise InputError(f"t = 0 is one date, not {dates}. Give one origin.", place="[series]")
    origin = min(stated or {one.origin for one in data.values() if one.origin}, default=None)
    inline = {}
    for name, (times, values, own) in data.items():
        days = (own - origin) / timedelta(days=1) if own and origin else 0.0
        inline[name] = {
            "times": (times + days).tolist(),
            "values": values.tolist(),
            "interpolation": sections[name].interpolation,
            **({"origin": origin.isoformat()} if own and origin else {}),
        }
    return inline


def _too_long() -> InputError:
    return InputError(
        f"the series of a model may have at most {limits.SERIES_POINTS:,} points in all. Keep the "
        "times that the study needs, or every few of them."
    )


def _read(name: str, section: SeriesSection, folder: Path | None) -> TimedValues:
    if (section.file is None) == (section.values is None) or (
        section.file is not None and section.times is not None
    ):
        raise InputError("a series has either a `file`, or `times` and `values`.")
    column, keys = section.column or name, FileKeys.of(section)
    headers = time_headers(keys, [column])
    if section.file is not None:
        with reading(path := path_in(folder, section.file)):
            sheet = read_sheet(path, [*headers, column], keys, limits.MODEL_DATA_BYTES)
            return _from_sheet(name, sheet, headers, section)
    columns = _columns(section, section.time or "time", column)
    if max(map(len, columns.values())) > limits.SERIES_POINTS:
        raise _too_long()
    if section.times is not None and (data := _plain_numbers(*columns.values())):
        return TimedValues(*data, section.origin)
    return _from_sheet(name, sheet_of(columns, [*headers, column], keys), headers, section)


def _columns(section: SeriesSection, time: str, column: str) -> Mapping[Any, Any]:
    """Inline data, which may be a Series or DataFrame of pandas, or a DataArray, by column."""
    times, values = section.times, section.values
    values = values.to_series() if hasattr(values, "coords") else values
    if times is None and hasattr(values, "columns"):
        indexed = any(values.index.names) or values.index.dtype.kind == "M"
        return dict(values.reset_index(drop=not indexed).items())
    if times is None and hasattr(values, "iloc"):
        times = values.index
    if any(isinstance(x, str | Mapping) or not hasattr(x, "__len__") for x in (times, values)):
        raise InputError("give `times` and `values` as two lists of the same length.")
    if len(times) != len(values) or not len(times):
        raise InputError(
            f"there are {counted(len(times), 'time')} and {counted(len(values), 'value')}. Give "
            "one value for each time."
        )
    return {time: times, column: values}


def _plain_numbers(*columns: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The times and values, if all are plain numbers. A time may appear twice, for a jump."""
    try:
        times, values = map(np.asarray, columns)
    except ValueError:
        return None
    if any(
        x.dtype.kind not in "fiu" or x.ndim > 1 or not np.isfinite(x).all() for x in (times, values)
    ):
        return None
    times, values = times.astype(float), values.astype(float)
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise InputError(
            f"times must rise, and {times[back[0] + 1]:g} follows {times[back[0]]:g}. Sort them."
        )
    return times, values


def _from_sheet(name: str, sheet: Sheet, headers: list[str], section: SeriesSection) -> TimedValues:
    if len(sheet.lines) > limits.SERIES_POINTS:
        raise _too_long()
    column = section.column or name
    known = list(sheet.columns.values())
    if column not in sheet.columns:  # a row with no time may then be a note
        known = known[:1]
    sheet = sheet.with_rows(
        [i for i in range(len(sheet.lines)) if not all(is_gap(c[i]) for c in known)]
    )
    if not sheet.lines:
        raise InputError("there are no rows below the header. Add the data.")
    time = find_times(sheet, headers)
    cells = sheet.columns.get(column) or _only_column(sheet, time.headers)
    times, (values,), origin = timed = read_timed(sheet, time, {column: cells})
    notices = time_notices(time, timed) + blank_gap_codes(sheet, column, values)
    present = np.flatnonzero(np.isfinite(values))
    if not len(present):
        raise InputError(f"there is no value under {column}. Add the data.")
    rows = present[np.argsort(times[present], kind="stable")]
    if len(again := rows[1:][np.diff(times[rows]) == 0]):
        raise InputError(
            f"line {sheet.lines[again[0]]}: the time '{shorten(time.cells[again[0]])}' has a value "
            "already. Keep one row for each time, such as those of one region."
        )
    inside = np.isnan(values) & (times > times[rows[0]]) & (times < times[rows[-1]])
    if inside.any():
        bridge = "a straight line" if section.interpolation == "linear" else "the value before"
        gaps = f"{counted(inside.sum(), 'row')}, from line {sheet.lines[inside.argmax()]}"
        text = f"There is no value in {gaps}, so {bridge} is used there."
        notices.append(Notice("series-gap", text))
    for notice in notices:
        notice._replace(text=f"[series] {name}: {notice.text}").emit()
    return TimedValues(times[rows], values[rows], origin)


def _only_column(sheet: Sheet, times: list[str]) -> list[str]:
    """The only column of values, in a sheet where none has the name of the series."""
    others = [header for header in sheet.others if header not in times]
    if column := sheet.keys.column:
        raise InputError(f"there is no column '{shorten(column)}'. {suggest(column, others)}")
    numeric = [h for h in others if any(map(is_number, sheet.others[h]))]
    numeric = [h for h in numeric if not counts_rows(sheet.others[h])] or numeric
    if len(numeric) != 1:
        raise InputError(
            f"say which column holds the values, with `column`. The file has "
            f"{listing(others) or 'none'}."
        )
    return sheet.others[numeric[0]]
