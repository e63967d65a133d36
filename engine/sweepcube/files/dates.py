"""Dates in the cells of a sheet. What could mean two things is refused."""

import itertools
import re
import warnings
from datetime import UTC, datetime, timedelta

from dateutil import parser

from sweepcube.errors import InputError, shorten
from sweepcube.files.cells import fault_of
from sweepcube.files.periods import read_periods
from sweepcube.files.sheet import Sheet
from sweepcube.files.workbook import StoredDate

_DAY = timedelta(days=1)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(\D.*)?")
_SHORT_YEAR_FIRST = re.compile(r"(\d\d)([-/.]) ?(\d\d?)\2 ?(\d\d?)(\D.*)?")


def read_dates(sheet: Sheet, header: str, cells: list[str], pattern: str | None) -> list[datetime]:
    """A column of dates, weeks or months. `pattern` is a strptime format, if one is known."""
    if pattern is None and (periods := read_periods(header, cells, sheet.keys)):
        return periods
    year_first = None if pattern else _with_year_first(sheet, cells)
    if year_first and any(int(cell[:2]) > 31 for cell in cells):
        return year_first
    dates = _read_each(sheet, cells, pattern)
    return _likelier_reading(sheet, cells, dates, year_first) if year_first else dates


def _read_each(sheet: Sheet, cells: list[str], pattern: str | None) -> list[datetime]:
    parts = [found for cell in cells if (found := _DAY_AND_MONTH.fullmatch(cell))]
    _refuse_half_converted(sheet, cells, parts)
    key = sheet.keys.spelled("date_format")
    day_first = any(int(found[1]) > 12 or found[2] == "." for found in parts)
    month_first = any(int(found[3]) > 12 for found in parts)
    unclear = [found[0] for found in parts if int(found[1]) != int(found[3])]
    if pattern is None and unclear and day_first == month_first:
        raise InputError(
            f"line {sheet.lines[cells.index(unclear[0])]}: in '{unclear[0]}' the day could be "
            f'first or second. Write dates as 2020-09-01, or set {key} = "%d/%m/%Y".'
        )
    dates = []
    for line, cell in zip(sheet.lines, cells, strict=True):
        try:
            if isinstance(cell, StoredDate):
                date = datetime.fromisoformat(cell)
            else:
                date = _by_pattern(cell, pattern) if pattern else _date(cell, day_first, sheet)
        except (ValueError, OverflowError, re.error):
            fault = fault_of(cell) or (
                f'does not fit date_format = "{pattern}". Correct one of them'
                if pattern
                else "is not a date with a day, a month and a year. Write it as 2020-09-01, "
                f"set {key}"
            )
            raise InputError(
                f"line {line}: '{shorten(cell)}' {fault}, or remove the row."
            ) from None
        dates.append(_without_zone(date))
    return dates


def as_date(value: object) -> datetime:
    """The date in the value of a key such as `origin`."""
    try:
        return _without_zone(datetime.fromisoformat(str(value)))
    except ValueError:
        raise InputError("write the date as 2020-09-01.") from None


def _without_zone(date: datetime) -> datetime:
    """The time in UTC, where it has a zone."""
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _with_year_first(sheet: Sheet, cells: list[str]) -> list[datetime] | None:
    """The dates, if every cell can be read as 21-03-05 for 5 March 2021."""
    dates = []
    for cell in cells:
        if not (found := _SHORT_YEAR_FIRST.fullmatch(cell)):
            return None
        try:
            day = datetime.strptime(f"{found[1]}-{found[3]}-{found[4]}", "%y-%m-%d")
            dates.append(_without_zone(_date(f"{day:%Y-%m-%d}{found[5] or ''}", False, sheet)))
        except (ValueError, OverflowError):
            return None
    return dates


def _likelier_reading(
    sheet: Sheet, cells: list[str], year_last: list[datetime], year_first: list[datetime]
) -> list[datetime]:
    """Choose between two readings. The wrong one takes days for years, and scatters the rows."""
    closer = _span(year_first) + _DAY < _span(year_last)
    turns, usual_turns = _turns(year_first), _turns(year_last)
    if closer and turns < usual_turns:
        return year_first
    yearly = len({(date.month, date.day) for date in year_last}) == 1
    if yearly and 1 in (year_last[0].day, (year_last[0] + _DAY).day):
        return year_last  # such as every 31 December
    if not closer and (turns or not usual_turns):
        return year_last
    mark, key = cells[0][2], sheet.keys.spelled("date_format")
    raise InputError(
        f"line {sheet.lines[0]}: in '{cells[0]}' the year could be first or last. Write dates as "
        f'2020-09-01, or set {key} = "%y{mark}%m{mark}%d" or "%d{mark}%m{mark}%y".'
    )


def _span(dates: list[datetime]) -> timedelta:
    return max(dates) - min(dates)


def _turns(dates: list[datetime]) -> int:
    """How many steps go against the direction of the rest."""
    steps = list(itertools.pairwise(dates))
    return min(sum(a < b for a, b in steps), sum(a > b for a, b in steps))


def _refuse_half_converted(sheet: Sheet, cells: list[str], parts: list[re.Match[str]]) -> None:
    """Refuse a column of which a spreadsheet has made only some cells dates.

    One that expects the month first takes 01/03 for January, and leaves 15/03 as text.
    """
    stored = [datetime.fromisoformat(cell) for cell in cells if isinstance(cell, StoredDate)]
    left = [found[0] for found in parts if max(int(found[1]), int(found[3])) > 12]
    swappable = all(date.day <= 12 for date in stored) and any(d.day != d.month for d in stored)
    if swappable and left and len(left) == len(parts):
        raise InputError(
            f"line {sheet.lines[cells.index(left[0])]}: '{left[0]}' is text among true dates, "
            "none of which is after the 12th. The spreadsheet has probably swapped their days and "
            "months. Check them, and enter every date as 2020-09-01."
        )


def _by_pattern(cell: str, pattern: str) -> datetime:
    if re.search("%[UVW]", pattern) and not re.search("%[aAuwdj]", pattern):
        # strptime ignores a week that comes without a weekday. Weeks of %U start on Sunday.
        cell, pattern = f"{cell} {0 if '%U' in pattern else 1}", f"{pattern} %w"
    return datetime.strptime(cell, pattern)


def _date(cell: str, day_first: bool, sheet: Sheet) -> datetime:
    if re.fullmatch(r"\d{5}(\.\d*)?", cell):  # a spreadsheet's count of days
        return sheet.epoch + timedelta(days=float(cell))
    if re.fullmatch(r"\d{4}-?W\d\d-?\d", cell):
        return datetime.fromisoformat(cell)
    if re.fullmatch(r"\d{6}", cell):  # the year could be first or last
        raise ValueError(cell)
    day_first = day_first and not re.match(r"\d{4}", cell)
    with warnings.catch_warnings(action="ignore"):  # of zones that it does not know by name
        # The parser fills in what is missing, which two different defaults bring to light.
        first, second = (
            parser.parse(cell, default=datetime(year, month, month), dayfirst=day_first)
            for year, month in ((2000, 1), (2004, 3))
        )
    if first != second:
        raise ValueError(cell)
    return first
