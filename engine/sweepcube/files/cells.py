"""Numbers and dates in the cells of a sheet. What could mean two things is refused."""

import math
import re
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

import numpy as np
from dateutil import parser

from sweepcube.errors import InputError, shorten
from sweepcube.files.sheet import Sheet

_GAPS = {"", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "-", "--", "–", "—", "."}
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "’": " ", "'": " ", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)
_NUMBER = {  # by decimal mark; groups of two are India's lakh and crore
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other} ]\d{{2,3}})*[{other} ]\d{{3}}|\d*)"
        rf"(\{mark}\d*)?(e[-+]?\d+)?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(\D.*)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def is_gap(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _GAPS


def _value(cell: str, mark: str) -> float | None:
    text = cell.translate(_TIDY).strip()
    number = text.removesuffix("%").strip()
    if not _NUMBER[mark].fullmatch(number) or not re.match(r"\D*\d", number.lower().split("e")[0]):
        return None
    value = float(re.sub(rf"[^\deE+\{mark}-]", "", number).replace(",", "."))
    return value / (100 if number != text else 1) if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(_value(cell, mark) is not None for mark in _NUMBER)


def decimal_mark(sheet: Sheet, columns: Iterable[list[str]]) -> str:
    """The mark that some cell shows to be the decimal one."""
    doubt = None
    for cells in columns:
        for line, cell in zip(sheet.lines, cells, strict=True):
            if "," in cell or "." in cell:
                point, comma = _value(cell, "."), _value(cell, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                if point != comma and ("," in cell or sheet.separator == ";"):
                    doubt = doubt or (line, cell, point, comma)
    if doubt:
        raise InputError(
            f"line {doubt[0]}: '{doubt[1]}' could be {doubt[2]:g} or {doubt[3]:g}. Say which mark "
            'is the decimal one, with decimal = "." or decimal = "," in the study.'
        )
    return "."


def read_numbers(sheet: Sheet, name: str, cells: list[str], mark: str) -> np.ndarray:
    """A column of numbers, with NaN for gaps."""
    values = []
    for line, cell in zip(sheet.lines, cells, strict=True):
        value = math.nan if is_gap(cell) else _value(cell, mark)
        if value is None:
            raise InputError(
                f"line {line}: '{shorten(cell)}' under {name} is not a number with the decimal "
                f"mark '{mark}'. Correct it, or leave the cell empty."
            )
        values.append(value)
    return np.array(values)


def read_dates(sheet: Sheet, cells: list[str], pattern: str | None) -> list[datetime]:
    """A column of dates. `pattern` is a strptime format, for those that need one."""
    parts = [found for cell in cells if (found := _DAY_AND_MONTH.fullmatch(cell))]
    day_first = any(int(found[1]) > 12 or found[2] == "." for found in parts)
    month_first = any(int(found[3]) > 12 for found in parts)
    unclear = [found[0] for found in parts if int(found[1]) != int(found[3])]
    if pattern is None and unclear and day_first == month_first:
        raise InputError(
            f"line {sheet.lines[cells.index(unclear[0])]}: in '{unclear[0]}' the day could be "
            'first or second. Write dates as 2020-09-01, or set [fit] date_format = "%d/%m/%Y".'
        )
    dates = []
    for line, cell in zip(sheet.lines, cells, strict=True):
        try:
            date = datetime.strptime(cell, pattern) if pattern else _date(cell, day_first)
        except (ValueError, OverflowError):
            raise InputError(
                f"line {line}: '{shorten(cell)}' is not a date with a day, a month and a year. "
                "Write it as 2020-09-01, remove the row, or set [fit] date_format."
            ) from None
        dates.append(without_zone(date))
    return dates


def without_zone(date: datetime) -> datetime:
    """The time in UTC, where it has a zone."""
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _date(cell: str, day_first: bool) -> datetime:
    if re.fullmatch(r"\d{5}(\.\d*)?", cell):  # a spreadsheet's count of days
        return _SPREADSHEET_EPOCH + timedelta(days=float(cell))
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
