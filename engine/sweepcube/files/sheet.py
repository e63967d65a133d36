"""Tables as people and spreadsheets save them: finding the header, and the columns under it."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sweepcube import limits
from sweepcube.errors import InputError, counted, listing, shorten
from sweepcube.files.delimited import aligned_header, split_rows
from sweepcube.files.keys import FileKeys
from sweepcube.files.spelling import find_name, normal_name
from sweepcube.files.text import FilePath, decode, read_bytes
from sweepcube.files.units import without_unit
from sweepcube.files.workbook import PREVIEW_ROWS, Row, is_workbook, read_worksheet
from sweepcube.notices import Notice

Column = tuple[str, list[str]]  # a header, and the cells under it

# Such as #N/A, #DIV/0! or #¡VALOR!, or the #### of a narrow column.
SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+|[^\sa-z]+[!?]|#+)")
_HEADER_CHARACTERS = 2**24
_ROW_OF_NUMBERS = re.compile(r"\n[^#\d\n]*\d")
_DATUM = re.compile(r"[-+−]?[.,]?\d[-+−.,:/\d eETWZ%]*")  # a number or a date


class Sheet(NamedTuple):
    """The cells of a table as text, by column, with the keys that say how to read them."""

    columns: dict[str, list[str]]  # those that were asked for, under the names asked for
    others: dict[str, list[str]]  # the rest, under their own headers
    headers: dict[str, str]  # how the file spells each name that was asked for
    lines: list[int]  # the line of each row in the file
    separator: str  # empty for a workbook
    keys: FileKeys
    epoch: datetime = datetime(1899, 12, 30)  # day 0 of a spreadsheet's count of days
    header_row: tuple[str, ...] = ()  # every header, also one that repeats or has an empty column

    def with_rows(self, rows: Sequence[int]) -> "Sheet":
        """The sheet with only the rows at these positions."""
        columns, others = (
            {name: [cells[i] for i in rows] for name, cells in part.items()}
            for part in (self.columns, self.others)
        )
        return self._replace(columns=columns, others=others, lines=[self.lines[i] for i in rows])

    def matches_by_case(self, name: str) -> bool:
        """Whether a column has this name only if capital and small letters count as the same."""
        return differs_in_case(self.headers[name], name)


class _Header(NamedTuple):
    """A row that may be the header. The one with more names, or else more cells, is likelier."""

    names: int  # how many of the names that were asked for it has
    cells: int  # how many of its cells are not empty
    line: int


def read_sheet(
    path: FilePath,
    names: Collection[str],
    keys: FileKeys,
    limit: int | None = None,
    most_values: int | None = None,
) -> Sheet:
    """Read a CSV file or a workbook. Its header is the first row that has the most of `names`.

    `limit` is the largest size in bytes. `most_values` limits the number of cells under those
    names in a CSV file.
    """
    data = read_bytes(path, limit or limits.DATA_BYTES)
    if is_workbook(data):
        return _from_workbook(data, names, keys)
    text, _ = decode(data)
    head = text[:_HEADER_CHARACTERS]
    # A title may mention names too, so spaces separate only where nothing else gives a header.
    for separators in (",;\t|", " "):
        found = {mark: _find_header(split_rows(head, mark), names) for mark in separators}
        separator = max(found, key=lambda mark: found[mark][:2])
        if found[separator].names:
            if most_values:
                _check_size(text, found[separator], most_values)
            header, body = _split(split_rows(text, separator), found[separator].line, names)
            if separator == " " and _is_cut_at_spaces(header, body):
                break
            header = aligned_header(header, body, text, separator)
            return _sheet(*_columns(header, body), names, separator, keys)
    raise _no_header(names, next((line for line in text.split("\n") if line.strip()), ""))


def _check_size(text: str, header: _Header, most_values: int) -> None:
    """Refuse too long a table before it is split into cells, which would take minutes."""
    most = most_values // header.names
    if text.count("\n") > most:
        start = sum(len(line) + 1 for line in text[:_HEADER_CHARACTERS].split("\n")[: header.line])
        if next(itertools.islice(_ROW_OF_NUMBERS.finditer(text, start - 1), most, None), None):
            raise InputError(
                f"a table may have at most {most_values:,} values, which for "
                f"{counted(header.names, 'parameter')} is {most:,} rows. Thin it, or split it into "
                "several studies."
            )


def sheet_of(table: Mapping[Any, Any], names: Collection[str], keys: FileKeys) -> Sheet:
    """The sheet of columns that are in memory. Its lines count the rows from 1."""
    columns = [(str(key), ["" if x is None else str(x) for x in own]) for key, own in table.items()]
    if len({len(cells) for _, cells in columns}) != 1:
        raise InputError("the data need columns that all have the same length.")
    return _sheet(columns, list(range(1, len(columns[0][1]) + 1)), names, ",", keys)


def _from_workbook(data: bytes, names: Collection[str], keys: FileKeys) -> Sheet:
    # A sheet of notes may well have one name in a row, but hardly two.
    worksheet = read_worksheet(data, keys, lambda rows: min(_find_header(rows, names).names, 2))
    found = _find_header(worksheet.rows, names)
    if not found.names:
        raise _no_header(names, ", ".join(worksheet.rows[0][1]) if worksheet.rows else "")
    header, body = _split(worksheet.rows, found.line, names)
    named = [i for i, cell in enumerate(header) if cell]
    body = [(line, row) for line, row in body if any(row[: named[-1] + 1])]  # not notes at the side
    header += [""] * (max((len(row) for _, row in body), default=0) - len(header))
    return _sheet(*_columns(header, body), names, "", keys)._replace(epoch=worksheet.epoch)


def _no_header(names: Collection[str], first: str) -> InputError:
    if not first:
        return InputError("the file is empty. Add a header and the data.")
    return InputError(
        f"no row is a header with any of the names {listing(names)}. The file begins "
        f"`{shorten(first)}`. Name its columns after them."
    )


def _find_header(rows: Iterable[Row], names: Collection[str]) -> _Header:
    """The first of the rows that show the most names."""
    candidates = (
        _Header(len(_named(row, names)), _filled(row), line)
        for line, row in itertools.islice(rows, PREVIEW_ROWS)
    )
    return max(candidates, key=lambda header: header[:2], default=_Header(0, 0, 0))


def _named(row: list[str], names: Collection[str]) -> list[int]:
    """The positions of the cells that spell a name."""
    return [
        i
        for i, cell in enumerate(row)
        if cell and any(match_header(text, names) for text in {cell, without_unit(cell)})
    ]


def _is_cut_at_spaces(header: list[str], body: list[Row]) -> bool:
    """Whether a name was only one word of a header, in a file that has another separator."""
    return bool(body) and any(
        all(mark in "".join(row) for row in (header, body[0][1]))
        and _filled(body[0][1]) < _filled(header) - (header[0] == "#")
        for mark in ",;\t|"
    )


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _split(
    rows: Iterable[Row], header_line: int, names: Collection[str]
) -> tuple[list[str], list[Row]]:
    """The header, and the rows below it that are not comments."""
    (_, header), *body = (row for row in rows if row[0] >= header_line)
    named = _named(header, names)
    if lost := [str(line) for line, row in body if is_comment(row) and _has_data(row, named)]:
        text = (
            f"Skipped for the # at the start, though full of data: line{'s' * (len(lost) > 1)} "
            f"{listing(lost)}. To use such a row, remove the #; if not, delete it."
        )
        Notice("commented-data", text).emit()
    return header, [(line, row) for line, row in body if not is_comment(row)]


def _has_data(comment: list[str], columns: list[int]) -> bool:
    """Whether a comment has a number or a date in each of these columns."""
    first = comment[0].lstrip("# ")
    readings = [[first, *comment[1:]]] if first else [comment, comment[1:]]
    return any(all(i < len(row) and _DATUM.fullmatch(row[i]) for i in columns) for row in readings)


def is_comment(row: list[str]) -> bool:
    """Whether a row starts with a # that is not part of a spreadsheet's error."""
    return row[0].startswith("#") and not SPREADSHEET_ERROR.fullmatch(row[0])


def column_of(body: list[Row], position: int) -> list[str]:
    """The cells of one column. They are empty where a row is too short."""
    return [row[position] if position < len(row) else "" for _, row in body]


def _columns(header: list[str], body: list[Row]) -> tuple[list[Column], list[int]]:
    return [(name, column_of(body, i)) for i, name in enumerate(header)], [n for n, _ in body]


def match_header(header: str, names: Collection[str]) -> str | None:
    """The name that a header spells: exactly, or else in another case or with spaces."""
    exact = find_name(header.lstrip("# "), names)
    if exact is not None:
        return exact
    close = [name for name in names if _folded(name) == _folded(header)]
    return close[0] if len(close) == 1 else None


def differs_in_case(header: str, name: str) -> bool:
    """Whether a header that was matched with a name spells it in another letter case."""
    header = normal_name(without_unit(header))
    return find_name(header.lstrip("# "), [name]) is None and _joined(header) != _joined(name)


def _folded(name: str) -> str:
    return _joined(normal_name(name).casefold())


def _joined(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name)


def match_headers(headers: Sequence[str], names: Collection[str]) -> list[str | None]:
    """The name that each header stands for, if any. A unit at the end of a header is ignored."""
    bare = [match_header(without_unit(header), names) for header in headers]
    matched: list[str | None] = []
    for header, stem in zip(headers, bare, strict=True):
        name = match_header(header, names) or (stem if bare.count(stem) == 1 else None)
        if name != header and name in headers:  # another column has exactly that name
            name = None
        if name and name in matched:
            raise InputError(f"two columns stand for '{name}'. Rename or remove one.")
        matched.append(name)
    return matched


def _sheet(
    columns: list[Column], lines: list[int], names: Collection[str], separator: str, keys: FileKeys
) -> Sheet:
    headers = tuple(header for header, _ in columns)
    sheet = Sheet({}, {}, {}, lines, separator, keys, header_row=headers)
    for (header, cells), name in zip(columns, match_headers(headers, names), strict=True):
        if name is not None:
            sheet.columns[name], sheet.headers[name] = cells, header
        elif any(cells):
            sheet.others.setdefault(header, cells)
    if not lines:
        raise InputError("there are no rows below the header. Add the data.")
    return sheet
