"""The rows of a CSV file, with any separator."""

import csv
import io
import re
from collections.abc import Iterator

from sweepcube.errors import InputError, counted
from sweepcube.files.units import without_unit
from sweepcube.files.workbook import Row
from sweepcube.notices import Notice


def split_rows(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not empty, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("\u200b\ufeff") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"this cannot be read as CSV ({error}). Look for an unclosed quote."
        ) from None


def aligned_header(header: list[str], body: list[Row], text: str, separator: str) -> list[str]:
    """The header with one cell for each column of the body, or the reason why it has not."""
    if separator == " " and body:
        header = header[: _width(header)]
        if all(_width(row) < len(header) for _, row in body):
            header = _with_units_joined(header)
        if header[0] == "#" and all(_width(row) < len(header) for _, row in body):
            header = header[1:]  # as numpy.savetxt writes it
    if _has_row_names(header, body, text, separator):
        header = ["", *header]
    for line, row in body:
        if any(row[len(header) :]) or (len(row) < len(header) and separator == " "):
            raise InputError(
                f"line {line} has {counted(len(row), 'cell')}, and the header has {len(header)}. "
                "Name every column, put numbers that hold a comma in quotes, and write NA for a "
                "gap."
            )
    return header


def _with_units_joined(words: list[str]) -> list[str]:
    header = words[:1]
    for word in words[1:]:
        if without_unit(joined := f"{header[-1]} {word}") == header[-1]:
            header[-1] = joined
        else:
            header.append(word)
    return header


def _width(row: list[str]) -> int:
    return max(i for i, cell in enumerate(row) if cell) + 1


def _has_row_names(header: list[str], body: list[Row], text: str, separator: str) -> bool:
    """Whether each row starts with a name that has no header, as R's write.table has it.

    Decimal commas, or a last column with no name, also make every row one cell too long. So the
    names must be quoted as R quotes them, or count the rows.
    """
    if not body or any(len(row) != len(header) + 1 for _, row in body):
        return False
    names = [row[0] for _, row in body]
    if len(set(names)) < len(names) or not any(row[-1] for _, row in body):
        return False
    first = text.split("\n", body[0][0])[body[0][0] - 1]
    if first.startswith('"') and (separator == " " or re.match(r'"\d+"', first)):
        return True
    numbered = separator in " \t" and names == [str(i + 1) for i in range(len(names))]
    if numbered:
        Notice(
            "unnamed-column",
            "Each row has one cell more than the header, so the first cells (1, 2, ...) were taken "
            "for row numbers. If they are not, name every column.",
        ).emit()
    return numbered
