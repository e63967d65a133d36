"""The cells of an .xlsx workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date, datetime
from typing import Any, NamedTuple

from sweepcube import limits
from sweepcube.errors import InputError, listing, shorten, suggest
from sweepcube.files.keys import FileKeys

Row = tuple[int, list[str]]  # a line's number, and its cells

PREVIEW_ROWS = 200  # of a file or a sheet, within which its table is sought
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # holds an .xls, or an encrypted .xlsx
_SAVE_AS = "Save it as .xlsx or as CSV."


class StoredNumber(str):
    """A cell that holds a number and not text, so that no decimal mark applies to it."""


class StoredDate(str):
    """A cell that holds a date and not text, in ISO form, so that no date format applies to it."""


class Worksheet(NamedTuple):
    """The rows of one sheet that are not empty."""

    rows: list[Row]
    epoch: datetime  # day 0 of the workbook's date system


def is_workbook(data: bytes) -> bool:
    """Whether a file's content is that of a spreadsheet program, whatever the file's name."""
    return data.startswith((_ZIP, _COMPOUND_FILE))


def read_worksheet(
    data: bytes, keys: FileKeys | None, rank: Callable[[list[Row]], int]
) -> Worksheet:
    """The sheet that the keys name, or else the visible one whose first rows rank highest.

    A rank of 0 means that a sheet has no table. With no `keys`, the user cannot name a sheet.
    """
    try:
        stale = _check_archive(data)
        # openpyxl warns of each feature that it would drop on saving.
        with warnings.catch_warnings(action="ignore"), closing(_open(data, False)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title = keys.sheet if keys else None
            if title is None:
                visible = [name for name in sheets if sheets[name].sheet_state == "visible"]
                ranks = {name: rank(_rows(sheets[name], PREVIEW_ROWS)[0]) for name in visible}
                title = _highest(ranks, keys)
            elif title not in sheets:
                raise InputError(f"there is no sheet '{shorten(title)}'. {suggest(title, sheets)}")
            rows, formulas = _rows(sheets[title])
            if formulas:
                with closing(_open(data, True)) as computed:
                    _put_results(rows, formulas, computed[title], stale)
            return Worksheet([row for row in rows if any(row[1])], book.epoch)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:  # damage shows as almost any error of zip, zlib, XML or openpyxl
        raise InputError(
            f"this is not a text file, nor a workbook that can be read ({shorten(str(error))}). "
            f"{_SAVE_AS}"
        ) from None


def _highest(ranks: dict[str, int], keys: FileKeys | None) -> str:
    """The title of the sheet with the highest rank. A tie between two tables is refused."""
    titles = [title for title in ranks if ranks[title] == max(ranks.values())]
    if len(titles) > 1 and ranks[titles[0]]:
        remedy = f'set {keys.spelled("sheet")} to "{titles[0]}"' if keys else "remove the others"
        raise InputError(f"the sheets {listing(titles)} each have a table. Choose one: {remedy}.")
    return titles[0]


def _check_archive(data: bytes) -> bool:
    """Refuse other formats and sizes. Return whether the file asks to be calculated on opening."""
    if data.startswith(_COMPOUND_FILE):
        raise InputError(
            "this is an old .xls workbook, or one with a password, and neither can be read. "
            "Save it as .xlsx with no password, or as CSV."
        )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        if "content.xml" in parts:
            raise InputError(f"OpenDocument files (.ods) cannot be read. {_SAVE_AS}")
        if "xl/workbook.bin" in parts:
            raise InputError(f"binary workbooks (.xlsb) cannot be read. {_SAVE_AS}")
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(
                f"the workbook unpacks to more than the limit of {limits.WORKBOOK_BYTES // 2**20} "
                "MiB. Save the sheet as CSV."
            )
        # openpyxl reports this flag as set also where it is absent.
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in parts else b""
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def _open(data: bytes, results: bool) -> Any:
    """The workbook with either its formulas or their results: openpyxl gives only one of them."""
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=results, keep_links=False
    )


def _cells(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    count = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        count += len(cells) or 1
        if count > limits.WORKBOOK_CELLS:
            raise InputError(
                f"the sheet '{sheet.title}' spans more than the limit of "
                f"{limits.WORKBOOK_CELLS:,} cells. Save it as CSV."
            )
        yield line, cells


def _rows(sheet: Any, most: int | None = None) -> tuple[list[Row], list[tuple[int, int]]]:
    """The rows with formulas as their text, and the line and column of each formula."""
    rows: list[Row] = []
    formulas = []
    for line, cells in _cells(sheet):
        texts = [_text(cell.value) for cell in cells]
        for column, cell in enumerate(cells):
            if cell.data_type == "f":
                formulas.append((line, column))
                texts[column] = cell.value if isinstance(cell.value, str) else "=..."
        if any(texts):
            rows.append((line, texts))
        if len(rows) == most:
            break
    return rows, formulas


def _put_results(rows: list[Row], formulas: list[tuple[int, int]], sheet: Any, stale: bool) -> None:
    """Replace each formula by the result that was saved with it. One with none stays as it is."""
    wanted = set(formulas)
    results = {
        (line, column): _text(cell.value)
        for line, cells in _cells(sheet)
        for column, cell in enumerate(cells)
        # A result of "" has the type of text; a result that was never computed has not.
        if (line, column) in wanted and (cell.value is not None or cell.data_type != "n")
    }
    if stale and set(results.values()) <= {"0", "00:00:00"}:
        return  # a library that cannot calculate wrote 0 for every result
    by_line = dict(rows)
    for (line, column), text in results.items():
        by_line[line][column] = text


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value))
    if isinstance(value, date):
        return StoredDate(value.isoformat().removesuffix("T00:00:00"))
    return str(value).strip().strip("\u200b\ufeff")
