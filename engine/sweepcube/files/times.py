"""Which column of the data holds the times, and what they are in the model's time."""

import contextlib
import re
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

import numpy as np

from sweepcube.errors import InputError, listing
from sweepcube.files.cells import as_value, is_gap, is_number, read_numbers
from sweepcube.files.dates import read_dates
from sweepcube.files.sheet import Sheet
from sweepcube.files.units import without_unit

TIME_HEADERS = ("date", "time", "t", "day", "days")

_DAY = timedelta(days=1)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
# Years, a spreadsheet's days, 202010, 20200301, and seconds since 1970.
_CALENDAR_NUMBERS = ((1800, 2200), (3e4, 6e4), (1.8e5, 2.2e5), (1.8e7, 2.2e7), (5e8, 4e9))


class TimeKeys(Protocol):
    """The keys of [fit], or of a series, that say how to read times."""

    time: str | None
    origin: datetime | None
    date_format: str | None


class TimeColumn(NamedTuple):
    """The cells that give the times."""

    headers: list[str]  # of the columns that they come from
    cells: list[str]
    doubt: str = ""

    @property
    def header(self) -> str:
        """The name for messages."""
        return " + ".join(header or "the column with no name" for header in self.headers)


def find_times(sheet: Sheet, names: list[str], section: TimeKeys) -> TimeColumn:
    """The column of times, with a doubt if another with one of these names says otherwise."""
    found = [name for name in names if name in sheet.columns]
    found.sort(key=lambda name: without_unit(sheet.headers[name]) != sheet.headers[name])
    column = _first_choice(sheet, found[0] if found else None, names, section)
    rivals = [TimeColumn([sheet.headers[name]], sheet.columns[name]) for name in found[1:]]
    for rival in rivals:
        if rival.header not in column.headers and _disagree(sheet, column, rival, section):
            doubt = (
                f"{column.header} was used as the time, and {rival.header} gives other times. "
                f'Choose with [fit] time = "{column.headers[0]}" or time = "{rival.header}".'
            )
            return column._replace(doubt=f"{column.doubt} {doubt}".strip())
    return column


def _first_choice(
    sheet: Sheet, name: str | None, names: list[str], section: TimeKeys
) -> TimeColumn:
    """The column with this name; or the dates, where it is only a part of them."""
    if name is None:
        dated = [] if section.time else _date_columns(sheet, section)
        if len(dated) == 1:
            return TimeColumn(dated, sheet.others[dated[0]])
        raise InputError(
            f"no column is named {' or '.join(names)}. Rename the column of times, or name it "
            f"with [fit] time. The others are: {listing(sheet.others) or 'none'}."
        )
    column = TimeColumn([sheet.headers[name]], sheet.columns[name])
    if section.time:
        return column
    clock = sheet.columns.get("time", [""])
    if name == "date" and all(map(_CLOCK.fullmatch, clock)) and not section.date_format:
        cells = [f"{day} {hour}" for day, hour in zip(column.cells, clock, strict=True)]
        return TimeColumn([column.header, sheet.headers["time"]], cells)
    numbers = _numbers(column.cells)
    if name == "date" or numbers is None:
        return column
    if name in ("day", "days"):
        return (
            _from_parts(sheet, column, numbers)
            or _checked_by_dates(sheet, column, numbers, section)
            or _checked_for_months(column, numbers)
        )
    if name == "t" and sheet.matches_by_case(name):  # T may be a temperature
        return _checked_by_dates(sheet, column, numbers, section) or column
    return column


def is_dated(column: TimeColumn, section: TimeKeys) -> bool:
    """Whether the times are dates. Under "date", 20200901, 202010 and 44075 are; 0, 1, 2 not."""
    first, header = column.cells[0], column.header.lower()
    digits = len(first.split(".")[0])
    return (
        bool(section.date_format)
        or not is_number(first)
        or (bool(re.search(r"(?<![a-z])date", header)) and digits in (5, 6, 8))
        or (bool(re.search("week|wk|month", header)) and digits == 6)
    )


def read_times(
    sheet: Sheet, column: TimeColumn, section: TimeKeys, mark: str
) -> tuple[np.ndarray, datetime | None]:
    """The time of each row, and the date of t = 0 if there are dates. Dates count in days."""
    origin = None
    for line, cell in zip(sheet.lines, column.cells, strict=True):
        if is_gap(cell):
            raise InputError(f"line {line}: the time is missing. Fill it, or remove the row.")
    if is_dated(column, section):
        pattern = section.date_format if len(column.headers) == 1 else None
        dates = read_dates(sheet, column.header, column.cells, pattern)
        origin = section.origin or min(dates)
        times = np.array([(date - origin) / _DAY for date in dates])
    elif section.origin:
        raise InputError("[fit] origin needs dates, and these times are numbers. Remove it.")
    else:
        times = read_numbers(sheet, column.header, column.cells, mark, gaps=False)
        _refuse_restarts(sheet, column, times)
    return times, origin


def doubt_of_numbers(column: TimeColumn, times: np.ndarray) -> str:
    """What to say of times that were read as numbers, and look like a calendar's."""
    first, last = times.min(), times.max()
    if first < 8 * (last - first) or not any(a <= first <= last <= b for a, b in _CALENDAR_NUMBERS):
        return ""
    return (
        f"The model starts at t = 0, and the times under {column.header} run from {first:.10g} to "
        f"{last:.10g}. If they are years or dates, count them from the start, or write them as "
        "2020-09-01."
    )


def _numbers(cells: list[str]) -> np.ndarray | None:
    values = [as_value(cell, ".") for cell in cells]
    return None if None in values else np.array(values)


def _disagree(sheet: Sheet, column: TimeColumn, rival: TimeColumn, section: TimeKeys) -> bool:
    """Whether a second column holds times too, and not the same ones."""
    if _other(sheet, "month") and rival.header.lower() == "day" and is_dated(column, section):
        return False  # a part of the date
    if all(map(_CLOCK.fullmatch, rival.cells)):
        return len(set(rival.cells)) > 1 and not all(
            map(str.__contains__, column.cells, rival.cells)
        )
    ours, theirs = (_times_in(sheet, one, section) for one in (column, rival))
    if ours is None or theirs is None:
        return False
    return bool((np.abs(ours - theirs) > 0.01).any())  # days may be rounded


def _times_in(sheet: Sheet, column: TimeColumn, section: TimeKeys) -> np.ndarray | None:
    """The times that a column would give, with NaN for gaps; None if it has none."""
    patterns = [section.date_format, None] if is_dated(column, section) else []
    if section.date_format and is_number(column.cells[0]):
        patterns.pop()
    for pattern in dict.fromkeys(patterns):
        with contextlib.suppress(InputError):
            dates = read_dates(sheet, column.header, column.cells, pattern)
            origin = section.origin or min(dates)
            return np.array([(date - origin) / _DAY for date in dates])
    for mark in ".,":
        with contextlib.suppress(InputError):
            times = read_numbers(sheet, column.header, column.cells, mark)
            return times if np.isfinite(times).any() else None
    return None


def _other(sheet: Sheet, name: str) -> str | None:
    return next((header for header in sheet.others if header.lower() == name), None)


def _dates(sheet: Sheet, header: str, section: TimeKeys) -> list[datetime] | None:
    cells = sheet.others[header]
    if not is_dated(TimeColumn([header], cells), section):
        return None
    try:
        return read_dates(sheet, header, cells, section.date_format)
    except InputError:
        return None


def _date_columns(sheet: Sheet, section: TimeKeys) -> list[str]:
    """The headers of the unused columns that hold dates, and not one date throughout."""
    return [h for h in sheet.others if len(set(_dates(sheet, h, section) or ())) > 1]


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


def _checked_by_dates(
    sheet: Sheet, column: TimeColumn, numbers: np.ndarray, section: TimeKeys
) -> TimeColumn | None:
    """The column with a doubt, or the dates instead, if a column of dates speaks against it."""
    for header in _date_columns(sheet, section):
        dates = _dates(sheet, header, section) or []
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
        choice = f'Choose with [fit] time = "{header}" or time = "{column.header}".'
        if not in_step and (calendar or weekday or (column.header == "T" and not rising)):
            doubt = f"{column.header} does not keep step with the dates, which were used instead."
            return TimeColumn([header], sheet.others[header], f"{doubt} {choice}")
        if not rising:
            doubt = f"{column.header} was used as the time, though it does not rise with the dates."
            return column._replace(doubt=f"{doubt} {choice}")
        if calendar and numbers.min() > 1:
            return column._replace(
                doubt=f"{column.header} is the day of the month or of the year, so the model "
                f"starts {numbers.min():g} days before the data. {choice}"
            )
    return None


def _checked_for_months(column: TimeColumn, days: np.ndarray) -> TimeColumn:
    """The column, with a doubt if its even steps go round as the days of months do."""
    steps = np.diff(days)
    forward, back = steps[steps > 0], steps[steps < 0]
    if not (np.isin(days, range(1, 32)).all() and len(back) and len(set(forward)) == 1):
        return column
    repeats = np.ptp(np.unique(days, return_counts=True)[1]) == 0 and len(set(days)) < len(days)
    if repeats or not np.isin(forward[0] - back, range(28, 32)).all():
        return column
    return column._replace(
        doubt=f"{column.header} looks like the day of the month, but was used as the time. Add a "
        f'column `date`, or confirm it with [fit] time = "{column.header}".'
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
