"""Which column of the data holds the times, and what they are in the model's time."""

import contextlib
import re
from collections.abc import Collection, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from sweepcube.errors import InputError, listing
from sweepcube.files.cells import as_value, decimal_mark, is_gap, is_number, read_numbers
from sweepcube.files.dates import read_dates
from sweepcube.files.keys import FileKeys
from sweepcube.files.sheet import Sheet
from sweepcube.files.units import without_unit
from sweepcube.notices import Notice

_TIME_HEADERS = ("date", "time", "t", "day", "days")
_DAY = timedelta(days=1)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
# Years, a spreadsheet's days, 202010, 20200301, and seconds since 1970.
_CALENDAR_NUMBERS = ((1800, 2200), (3e4, 6e4), (1.8e5, 2.2e5), (1.8e7, 2.2e7), (5e8, 4e9))


class TimeColumn(NamedTuple):
    """The cells that give the times."""

    headers: list[str]  # of the columns that they come from
    cells: list[str]
    notices: tuple[Notice, ...] = ()  # that this may be the wrong column

    @property
    def header(self) -> str:
        """The name for messages."""
        return " + ".join(header or "the column with no name" for header in self.headers)

    def doubted(self, text: str) -> "TimeColumn":
        """The column with one more notice."""
        return self._replace(notices=(*self.notices, Notice("time-column", text)))


class TimedValues(NamedTuple):
    """Columns of numbers, and the time of each row. Dates count in days."""

    times: np.ndarray
    values: np.ndarray  # the last axis is that of the times, and a gap is NaN
    origin: datetime | None  # the date of t = 0, if the times are dates


def time_headers(keys: FileKeys, taken: Collection[str]) -> list[str]:
    """The names that the column of times may have, best first. `taken` are those of the values."""
    return [keys.time] if keys.time else [name for name in _TIME_HEADERS if name not in taken]


def find_times(sheet: Sheet, names: list[str]) -> TimeColumn:
    """The column of times, with a notice if another with one of these names gives other times."""
    found = [name for name in names if name in sheet.columns]
    found.sort(key=lambda name: without_unit(sheet.headers[name]) != sheet.headers[name])
    column = _first_choice(sheet, found[0]) if found else _only_dates(sheet, names)
    rivals = [TimeColumn([sheet.headers[name]], sheet.columns[name]) for name in found[1:]]
    for rival in rivals:
        if rival.header not in column.headers and _disagree(sheet, column, rival):
            return column.doubted(
                f"{column.header} was used as the time, and {rival.header} gives other times. "
                f"{_choice(sheet, column.headers[0], rival.header)}"
            )
    return column


def _choice(sheet: Sheet, one: str, other: str) -> str:
    return f'Choose with {sheet.keys.spelled("time")} = "{one}" or time = "{other}".'


def _only_dates(sheet: Sheet, names: list[str]) -> TimeColumn:
    """The only column of dates, in a sheet that has no column with any of these names."""
    dated = [] if sheet.keys.time else list(_date_columns(sheet))
    if len(dated) != 1:
        raise InputError(
            f"no column is named {' or '.join(names)}. Rename the column of times, or name it "
            f"with {sheet.keys.spelled('time')}. The others are: {listing(sheet.others) or 'none'}."
        )
    return TimeColumn(dated, sheet.others[dated[0]])


def _first_choice(sheet: Sheet, name: str) -> TimeColumn:
    """The column with this name; or the whole dates, if it holds only a part of them."""
    column = TimeColumn([sheet.headers[name]], sheet.columns[name])
    if sheet.keys.time:
        return column
    clock = sheet.columns.get("time", [""])
    if name == "date" and all(map(_CLOCK.fullmatch, clock)) and not sheet.keys.date_format:
        cells = [f"{day} {hour}" for day, hour in zip(column.cells, clock, strict=True)]
        return TimeColumn([column.header, sheet.headers["time"]], cells)
    values = [as_value(cell, ".") for cell in column.cells]
    if name == "date" or None in values:
        return column
    numbers = np.array(values)
    if name in ("day", "days"):
        return (
            _from_parts(sheet, column, numbers)
            or _checked_by_dates(sheet, column, numbers)
            or _checked_for_months(sheet, column, numbers)
        )
    if name == "t" and sheet.matches_by_case(name):  # T may be a temperature
        return _checked_by_dates(sheet, column, numbers) or column
    return column


def is_dated(sheet: Sheet, column: TimeColumn) -> bool:
    """Whether the times are dates. Under "date", 20200901, 202010 and 44075 are; 0, 1, 2 not."""
    first, header = column.cells[0], column.header.lower()
    digits = len(first.split(".")[0])
    return (
        bool(sheet.keys.date_format)
        or not is_number(first)
        or (bool(re.search(r"(?<![a-z])date", header)) and digits in (5, 6, 8))
        or (bool(re.search("week|wk|month", header)) and digits == 6)
    )


def read_timed(sheet: Sheet, column: TimeColumn, cells: Mapping[str, list[str]]) -> TimedValues:
    """Read the times, and the numbers in these `cells` as values on (column, row)."""
    dated = is_dated(sheet, column)
    mark = decimal_mark(sheet, cells.values() if dated else [*cells.values(), column.cells])
    values = np.array([read_numbers(sheet, name, own, mark) for name, own in cells.items()])
    if gaps := [line for line, cell in zip(sheet.lines, column.cells, strict=True) if is_gap(cell)]:
        raise InputError(f"line {gaps[0]}: the time is missing. Fill it, or remove the row.")
    if dated:
        pattern = sheet.keys.date_format if len(column.headers) == 1 else None
        times, origin = _days(sheet, column, pattern)
        return TimedValues(times, values, origin)
    if sheet.keys.origin:
        key = sheet.keys.spelled("origin")
        raise InputError(f"{key} needs dates, and these times are numbers. Remove it.")
    times = read_numbers(sheet, column.header, column.cells, mark, gaps=False)
    _refuse_restarts(sheet, column, times)
    return TimedValues(times, values, None)


def time_notices(column: TimeColumn, timed: TimedValues) -> list[Notice]:
    """The column's own notices, and one if its numbers look like those of a calendar."""
    first, last = timed.times.min(), timed.times.max()
    calendar = any(low <= first <= last <= high for low, high in _CALENDAR_NUMBERS)
    if timed.origin or first < 8 * (last - first) or not calendar:
        return list(column.notices)
    text = (
        f"The model starts at t = 0, and the times under {column.header} run from {first:.10g} to "
        f"{last:.10g}. If they are years or dates, count them from the start, or write them as "
        "2020-09-01."
    )
    return [*column.notices, Notice("calendar-times", text)]


def _days(sheet: Sheet, column: TimeColumn, pattern: str | None) -> tuple[np.ndarray, datetime]:
    """A column of dates as days from the origin, and that origin."""
    dates = read_dates(sheet, column.header, column.cells, pattern)
    origin = sheet.keys.origin or min(dates)
    return np.array([(date - origin) / _DAY for date in dates]), origin


def _disagree(sheet: Sheet, column: TimeColumn, rival: TimeColumn) -> bool:
    """Whether a second column holds times too, and not the same ones."""
    if _other(sheet, "month") and rival.header.lower() == "day" and is_dated(sheet, column):
        return False  # a part of the date
    if all(map(_CLOCK.fullmatch, rival.cells)):
        return len(set(rival.cells)) > 1 and not all(
            map(str.__contains__, column.cells, rival.cells)
        )
    ours, theirs = (_times_in(sheet, one) for one in (column, rival))
    return bool((np.abs(ours - theirs) > 0.01).any())  # days may be rounded


def _times_in(sheet: Sheet, column: TimeColumn) -> np.ndarray:
    """The times that a column would give, with NaN for gaps. All are NaN if it holds no times."""
    patterns = [sheet.keys.date_format, None] if is_dated(sheet, column) else []
    if sheet.keys.date_format and is_number(column.cells[0]):
        patterns.pop()
    for pattern in dict.fromkeys(patterns):
        with contextlib.suppress(InputError):
            return _days(sheet, column, pattern)[0]
    for mark in ".,":
        with contextlib.suppress(InputError):
            return read_numbers(sheet, column.header, column.cells, mark)
    return np.full(len(column.cells), np.nan)


def _other(sheet: Sheet, name: str) -> str | None:
    return next((header for header in sheet.others if header.lower() == name), None)


def _date_columns(sheet: Sheet) -> dict[str, list[datetime]]:
    """The dates in each unused column that holds dates, and not one date throughout."""
    found = {}
    for header, cells in sheet.others.items():
        if is_dated(sheet, TimeColumn([header], cells)):
            with contextlib.suppress(InputError):
                found[header] = read_dates(sheet, header, cells, sheet.keys.date_format)
    return {header: dates for header, dates in found.items() if len(set(dates)) > 1}


def _from_parts(sheet: Sheet, column: TimeColumn, days: np.ndarray) -> TimeColumn | None:
    """The dates, if `days` are days of the month beside columns of months and years."""
    month, year = _other(sheet, "month"), _other(sheet, "year")
    if month is None or year is None or not np.isin(days, range(1, 32)).all():
        return None
    years, months = ([c.removesuffix(".0") for c in sheet.others[h]] for h in (year, month))
    prefixes = [
        f"{'20' + y if len(y) == 2 else y}-{m.zfill(2)}" for y, m in zip(years, months, strict=True)
    ]
    headers = [year, month, column.header]
    if len(set(prefixes)) > 1:
        # A count of days from some start would put that start within a month for every row.
        firsts = read_dates(sheet, " + ".join(headers), [f"{p}-01" for p in prefixes], None)
        if np.ptp([first.toordinal() for first in firsts] - days) <= 30:
            return None
    return TimeColumn(headers, [f"{p}-{d:02.0f}" for p, d in zip(prefixes, days, strict=True)])


def _checked_by_dates(sheet: Sheet, column: TimeColumn, numbers: np.ndarray) -> TimeColumn | None:
    """Compare a column of numbers with any columns of dates. None means that they agree.

    If they do not, the result is the likelier of the two, with a notice.
    """
    for header, dates in _date_columns(sheet).items():
        elapsed = np.array([(date - dates[0]) / _DAY for date in dates])
        of_month, of_year, of_week = np.transpose(
            [(date.day, date.timetuple().tm_yday, date.weekday()) for date in dates]
        )
        calendar = (numbers == of_month).all() or (numbers == of_year).all()
        weekday = numbers.max() <= 7 and np.ptp((numbers - of_week) % 7) == 0
        in_step = np.ptp(numbers - elapsed) < 1
        rising = (
            np.ptp(numbers) > 0 and (np.diff(numbers[np.lexsort([numbers, elapsed])]) >= 0).all()
        )
        choice = _choice(sheet, header, column.header)
        if not in_step and (calendar or weekday or (column.header == "T" and not rising)):
            text = f"{column.header} does not keep step with the dates, which were used instead."
            return TimeColumn([header], sheet.others[header]).doubted(f"{text} {choice}")
        if not rising:
            text = f"{column.header} was used as the time, though it does not rise with the dates."
            return column.doubted(f"{text} {choice}")
        if calendar and numbers.min() > 1:
            return column.doubted(
                f"{column.header} is the day of the month or of the year, so the model starts "
                f"{numbers.min():g} days before the data. {choice}"
            )
    return None


def _checked_for_months(sheet: Sheet, column: TimeColumn, days: np.ndarray) -> TimeColumn:
    """The column, with a notice if its even steps go round as the days of months do."""
    steps = np.diff(days)
    forward, back = steps[steps > 0], steps[steps < 0]
    if not (np.isin(days, range(1, 32)).all() and len(back) and len(set(forward)) == 1):
        return column
    repeats = np.ptp(np.unique(days, return_counts=True)[1]) == 0 and len(set(days)) < len(days)
    if repeats or not np.isin(forward[0] - back, range(28, 32)).all():
        return column
    return column.doubted(
        f"{column.header} looks like the day of the month, but was used as the time. Add a "
        f'column `date`, or confirm it with {sheet.keys.spelled("time")} = "{column.header}".'
    )


def _refuse_restarts(sheet: Sheet, column: TimeColumn, times: np.ndarray) -> None:
    """Refuse days or weeks that start again with each month or year."""
    steps = np.diff(times)
    backwards = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
    for header in filter(None, (_other(sheet, "month"), _other(sheet, "year"))):
        cells = np.array(sheet.others[header])
        changes = cells[1:] != cells[:-1]
        # Rows that go back to an earlier month are another series, and no calendar.
        in_blocks = changes.sum() == len(set(cells)) - 1
        if in_blocks and backwards.any() and changes[backwards].all():
            raise InputError(
                f"line {sheet.lines[int(np.argmax(backwards)) + 1]}: {column.header} starts again "
                f"with each {header}, so it is not the time. Add a column `date`, with dates such "
                "as 2020-09-01 or weeks such as 2020-W10, and use that."
            )
