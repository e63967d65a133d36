"""CSV files as people and spreadsheets save them: the separator, the header and the rows."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from sweepcube import limits
from sweepcube.errors import InputError, listing, shorten
from sweepcube.files.spelling import find_name, normal_name
from sweepcube.files.text import FilePath, decode, read_bytes

# Not a spreadsheet's error, such as #N/A or #DIV/0!, nor the #### of a narrow column.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|#+$)")
_HEADER_WITHIN = 200  # rows


class Sheet(NamedTuple):
    """Text cells by column."""

    columns: dict[str, list[str]]  # those that were asked for, under the names asked for
    others: dict[str, list[str]]  # the rest, under their own headers
    lines: list[int]  # the line of each row in the file
    separator: str


def read_sheet(path: FilePath, names: Collection[str]) -> Sheet:
    """Read a file whose header is the first row that has the most of `names`."""
    text, _ = decode(read_bytes(path, limits.DATA_BYTES))
    try:
        # A title may mention names too, so spaces separate only where nothing else gives a header.
        found = _find_header(text, names, ",;\t|") or _find_header(text, names, " ")
        if found is None:
            first = next((line for line in text.split("\n") if line.strip()), "")
            raise InputError(
                f"no row is a header with any of the names {listing(names)}. The file begins "
                f"`{shorten(first)}`. Name its columns after them, and save it as CSV."
            )
        separator, header_line = found
        (_, header), *body = (row for row in _rows(text, separator) if row[0] >= header_line)
    except csv.Error as error:
        raise InputError(
            f"this cannot be read as CSV ({error}). Look for an unclosed quote."
        ) from None

    body = [(line, row) for line, row in body if not _COMMENT.match(row[0])]
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for line, row in body:
        if any(row[len(header) :]) or (len(row) < width and separator == " "):
            raise InputError(
                f"line {line} has {len(row)} cells, and the header has {len(header)}. "
                "Put numbers that hold a comma in quotes, and write NA for a gap."
            )
    cells = [[row[i] if i < len(row) else "" for _, row in body] for i in range(width)]
    return _sheet(
        list(zip(header, cells, strict=False)), names, [line for line, _ in body], separator
    )


def sheet_of(table: Mapping[Any, Any], names: Collection[str]) -> Sheet:
    """The same for columns that are in memory."""
    columns = [
        (str(key), ["" if x is None else str(x) for x in values]) for key, values in table.items()
    ]
    if len({len(cells) for _, cells in columns}) != 1:
        raise InputError("the data need columns that all have the same length.")
    return _sheet(columns, names, list(range(1, len(columns[0][1]) + 1)), ",")


def _find_header(text: str, names: Collection[str], separators: str) -> tuple[str, int] | None:
    """The separator and the line that show the most names."""
    best, found = (0, 0), None
    for separator in separators:
        for line, row in itertools.islice(_rows(text, separator), _HEADER_WITHIN):
            score = sum(_match(cell, names) is not None for cell in row), sum(map(bool, row))
            if score[0] and score > best:
                best, found = score, (separator, line)
    return found


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _match(header: str, names: Collection[str]) -> str | None:
    """The name that a header spells: exactly, or else in another case or with spaces."""
    exact = find_name(header.lstrip("# "), names)
    if exact is not None:
        return exact
    close = [name for name in names if _folded(name) == _folded(header)]
    return close[0] if len(close) == 1 else None


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", normal_name(name).casefold())


def _sheet(
    columns: list[tuple[str, list[str]]], names: Collection[str], lines: list[int], separator: str
) -> Sheet:
    sheet = Sheet({}, {}, lines, separator)
    headers = [header for header, _ in columns]
    for header, cells in columns:
        name = _match(header, names)
        if name is None or (header != name and name in headers):
            if any(cells):
                sheet.others[header] = cells
        elif name in sheet.columns:
            raise InputError(f"two columns stand for '{name}'. Rename or remove one.")
        else:
            sheet.columns[name] = cells
    if not lines:
        raise InputError("there are no rows below the header. Add the data.")
    return sheet
