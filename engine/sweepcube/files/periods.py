"""Weeks and months, such as 2020-W10, 202010 and 2020-01. Each stands for its first day."""

import itertools
import re
from datetime import datetime, timedelta

from dateutil import parser

from sweepcube.errors import InputError
from sweepcube.files.keys import FileKeys

_YEAR = r"(?P<year>(18|19|20|21)\d\d)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}[-/_ ]?(?P<unit>W|M|[CEK]W|wk|week) ?(?P<number>\d\d?)",
        rf"(?P<unit>W|[CEK]W|wk|week) ?(?P<number>\d\d?)[-/, ]+{_YEAR}",
        rf"{_YEAR}(?P<unit>)[-/_](?P<number>\d\d?)",
        rf"(?P<number>\d\d?)(?P<unit>)[-/]{_YEAR}",
        rf"{_YEAR}(?P<unit>)(?P<number>\d\d)(\.0)?",
    )
]
_NAMED_MONTH = re.compile(rf"(?P<month>[A-Za-z]+)\.?[-, ]+{_YEAR}")
_WEEK = timedelta(days=7)


def read_periods(header: str, cells: list[str], keys: FileKeys) -> list[datetime] | None:
    """The first day of each week or month, or None if the cells are not all of one such form."""
    if named := _matches(_NAMED_MONTH, cells):
        periods = [(int(x["year"]), parser.parserinfo().month(x["month"]) or 0) for x in named]
        return _months(periods)
    matches = next(filter(None, (_matches(form, cells) for form in _FORMS)), None)
    if matches is None:
        return None
    periods = [(int(found["year"]), int(found["number"])) for found in matches]
    if not all(1 <= number <= 53 for _, number in periods):
        return None
    unit = matches[0]["unit"].lower() or _unit(header, cells, periods, keys)
    return _months(periods) if unit == "m" else _weeks(periods, cells)


def _matches(form: re.Pattern[str], cells: list[str]) -> list[re.Match[str]]:
    """The match of each cell, or an empty list if any cell does not match."""
    matches = list(itertools.takewhile(bool, map(form.fullmatch, cells)))
    return [found for found in matches if found] if len(matches) == len(cells) else []


def _unit(header: str, cells: list[str], periods: list[tuple[int, int]], keys: FileKeys) -> str:
    """Whether numbers that do not say so are weeks, "w", or months, "m"."""
    if re.search(r"week|wk", header, re.IGNORECASE):
        return "w"
    if re.search(r"month", header, re.IGNORECASE):
        return "m"
    digits_only = cells[0][:6].isdigit()
    if digits_only and all(1 <= year % 100 <= 12 and number <= 31 for year, number in periods):
        readings = '"%y%m%d" for days, "%G%V" for weeks or "%Y%m" for months'
    elif any(number > 12 for _, number in periods):
        return "w"
    elif not digits_only or len({year for year, _ in periods}) > 1:
        return "m"
    else:
        readings = '"%G%V" for weeks or "%Y%m" for months'
    raise InputError(
        f"'{cells[0]}' under {header} could be a week or a month. Set "
        f"{keys.spelled('date_format')} to {readings}."
    )


def _months(periods: list[tuple[int, int]]) -> list[datetime] | None:
    valid = all(1 <= month <= 12 for _, month in periods)
    return [datetime(year, month, 1) for year, month in periods] if valid else None


def _weeks(periods: list[tuple[int, int]], cells: list[str]) -> list[datetime]:
    """ISO weeks, which start on Monday, unless only the CDC's, from Sunday, fit the numbers.

    In both, week 1 is the one with 4 January. They differ in which years have a week 53.
    """
    readings = []
    for weekday in (0, 6):
        starts = [_week_one(year, weekday) + (week - 1) * _WEEK for year, week in periods]
        ends = [_week_one(year + 1, weekday) for year, _ in periods]
        if all(start < end for start, end in zip(starts, ends, strict=True)):
            readings.append(starts)
    if not readings:
        last = next(cell for cell, (_, week) in zip(cells, periods, strict=True) if week == 53)
        raise InputError(f"'{last}' is week 53 of a year that may have 52. Write dates instead.")
    unbroken = (r for r in readings if max(r) - min(r) == (len(set(r)) - 1) * _WEEK)
    return next(unbroken, readings[0])


def _week_one(year: int, weekday: int) -> datetime:
    fourth = datetime(year, 1, 4)
    return fourth - timedelta(days=(fourth.weekday() - weekday) % 7)
