"""Numbers in the cells of a sheet. What could mean two things is refused."""

import math
import re
from collections.abc import Iterable

import numpy as np

from sweepcube.errors import InputError, counted, shorten
from sweepcube.files.sheet import SPREADSHEET_ERROR, Sheet
from sweepcube.files.workbook import StoredNumber
from sweepcube.notices import Notice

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
_PLAIN = re.compile(r"-?\d{1,20}(\.\d*)?(e[-+]?\d\d?)?", re.ASCII)  # most cells; always finite
_GAP_CODE = re.compile(r"-(9{2,}(\.9+)?|8{3,}|7{3,})")


def is_gap(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _GAPS


def as_value(cell: str, mark: str) -> float | None:
    """The number in a cell, if it holds one with this decimal mark."""
    if isinstance(cell, StoredNumber):
        return float(cell) if math.isfinite(float(cell)) else None
    if mark == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text = cell.translate(_TIDY).strip()
    number = text.removesuffix("%").strip()
    if not _NUMBER[mark].fullmatch(number) or not re.match(r"\D*\d", number.lower().split("e")[0]):
        return None
    value = float(re.sub(rf"[^\deE+\{mark}-]", "", number).replace(",", "."))
    return value / (100 if number != text else 1) if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(as_value(cell, mark) is not None for mark in _NUMBER)


def decimal_mark(sheet: Sheet, columns: Iterable[list[str]]) -> str:
    """The decimal mark that the keys give, or else the one that some cell shows."""
    if sheet.keys.decimal:
        return sheet.keys.decimal
    doubt = None
    for cells in columns:
        for line, cell in zip(sheet.lines, cells, strict=True):
            if "," in cell or "." in cell:
                point, comma = as_value(cell, "."), as_value(cell, ",")
                if (point is None) != (comma is None):
                    return "," if point is None else "."
                if point != comma and ("," in cell or sheet.separator in (";", "")):
                    doubt = doubt or (line, cell, point, comma)
    if doubt:
        raise InputError(
            f"line {doubt[0]}: '{doubt[1]}' could be {doubt[2]:g} or {doubt[3]:g}. Say which mark "
            f'is the decimal one: set {sheet.keys.spelled("decimal")} to "." or ",".'
        )
    return "."


def read_numbers(
    sheet: Sheet, name: str, cells: list[str], mark: str, *, gaps: bool = True
) -> np.ndarray:
    """A column of numbers. Where `gaps` are allowed, they are NaN."""
    otherwise = "leave the cell empty" if gaps else "remove the row"
    values = []
    for line, cell in zip(sheet.lines, cells, strict=True):
        if is_gap(cell) and not gaps:
            raise InputError(f"line {line} has no value under {name}. Fill it, or {otherwise}.")
        value = math.nan if is_gap(cell) else as_value(cell, mark)
        if value is None:
            fault = fault_of(cell) or f"is not a number with the decimal mark '{mark}'. Correct it"
            raise InputError(
                f"line {line}: '{shorten(cell)}' under {name} {fault}, or {otherwise}."
            )
        values.append(value)
    return np.array(values)


def fault_of(cell: str) -> str | None:
    """What a spreadsheet has left in a cell in place of a value, with the remedy."""
    if cell.startswith("="):
        return (
            "is a formula with no saved result. Have a spreadsheet program calculate the file "
            "and save it"
        )
    if SPREADSHEET_ERROR.fullmatch(cell):
        return "is a spreadsheet's error. Correct its formula"
    return None


def counts_rows(cells: list[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    first = as_value(cells[0], ".")
    return (
        len(cells) > 2
        and first in (0, 1)
        and all(as_value(cell, ".") == i for i, cell in enumerate(cells, int(first or 0)))
    )


def gap_codes(values: np.ndarray) -> list[float]:
    """The values such as -999 that stand for gaps: those far below any other in the column."""
    negative = np.unique(values[values < 0])
    codes = [value for value in negative[:3].tolist() if _GAP_CODE.fullmatch(f"{value:.12g}")]
    lowest = negative[~np.isin(negative, codes)].min(initial=0)
    return [code for code in codes if code < 5 * lowest]


def blank_gap_codes(sheet: Sheet, name: str, values: np.ndarray) -> list[Notice]:
    """Replace codes such as -999 by NaN, in place, and return a notice of each."""
    notices = []
    for code in gap_codes(values):
        text = f"{rows_with(sheet, name, values, code)}, which was taken for a gap."
        notices.append(Notice("gap-code", f"{text} Write NA, or leave cells empty."))
        values[values == code] = np.nan
    return notices


def rows_with(sheet: Sheet, name: str, values: np.ndarray, value: float) -> str:
    """A phrase that says where a column has a value."""
    rows = np.flatnonzero(values == value)
    return f"{name} is {value:g} in {counted(len(rows), 'row')}, from line {sheet.lines[rows[0]]}"
