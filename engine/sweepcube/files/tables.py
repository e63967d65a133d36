"""Tables of results as text: for a person, and as CSV and JSON written a piece at a time."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TextIO

Row = Sequence[Any]


class TextTable(NamedTuple):
    """A table to print or to write as text. Its rows may be made as they are read."""

    columns: list[str]
    rows: Iterable[Row]


def write_csv(table: TextTable, stream: TextIO) -> None:
    """Write numbers in full, a missing one as an empty cell, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in table.rows)


def write_json(table: TextTable, stream: TextIO) -> None:
    """Write a list with one object for each row."""
    stream.write("[")
    for count, row in enumerate(table.rows):
        record = dict(zip(table.columns, map(plain, row), strict=True))
        stream.write(f"{',' * (count > 0)}\n{json.dumps(record)}")
    stream.write("\n]\n")


def plain(value: Any) -> Any:
    """The value in JSON's types. NaN and infinity, which JSON lacks, become None."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def shown(value: Any) -> str:
    """A value as short text for a person to read."""
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{shown(key)} {shown(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(shown, value[:8])) + ", ..." * (len(value) > 8)
    return "" if value is None else printable(str(value))


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it, such as "1.5 MB"."""
    power = min(int(math.log10(max(size, 1) / 0.9995) // 3), 5)
    return f"{size / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return "" if value is None or value != value else value
    # A spreadsheet would run a cell that starts like a formula.
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + printable(value)
