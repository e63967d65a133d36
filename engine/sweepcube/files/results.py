"""A table of another simulator's results, from a file or from memory, as columns of numbers."""

import io
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweepcube import limits
from sweepcube.errors import InputError, listing
from sweepcube.files.cells import decimal_mark, fault_of, is_number, read_numbers
from sweepcube.files.keys import FileKeys
from sweepcube.files.sheet import Sheet, differs_in_case, match_headers, read_sheet, sheet_of
from sweepcube.files.summary_rows import without_summaries
from sweepcube.files.text import FilePath, read_bytes
from sweepcube.notices import Notice

_LARGE_FILE = 2**20  # bytes, from which NumPy's reader is tried first: it is many times faster
# As C, R, Fortran, MATLAB and Windows print what is not finite.
_NOT_FINITE = re.compile(
    r"[-+]?(inf(inity)?|∞|nan(\(\w*\))?|1[.,]#(inf|ind|[qs]nan)\d*)", re.IGNORECASE
)
_TRUTHS = {"true": "1", "false": "0"}
_NO_HEADER = re.compile(r"(Unnamed: \d+)?")


class Results(NamedTuple):
    """Columns of one length, in which a gap is NaN."""

    columns: dict[str, np.ndarray]  # under the name that was asked for, or else the header
    lines: np.ndarray | None  # the line of each row in its file
    notices: list[Notice]  # of what was left out; their texts follow the name of the file
    rows_per_run: int = 1  # more where arrays on (run, time) were laid out as rows

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(next(iter(self.columns.values())))

    def filled(self, name: str) -> np.ndarray:
        """A column that may have no gap."""
        if len(gaps := np.flatnonzero(~np.isfinite(self.columns[name]))):
            place = self.place(gaps[0])
            raise InputError(f"{place} has no value under {name}. Fill it, or remove the row.")
        return self.columns[name]

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"


def read_results(path: FilePath, names: Collection[str], others: bool, keys: FileKeys) -> Results:
    """The columns of a CSV file or a workbook that have these names and, if asked, the others."""
    if keys.decimal != "," and (plain := _read_plain(path, names, others)):
        return plain
    return _from_sheet(read_sheet(path, names, keys), others)


def results_in(table: Any, names: Collection[str], others: bool) -> Results:
    """Those columns of a DataFrame or a dict. Values on (run, time) need the times, as `time`."""
    if isinstance(table, pd.DataFrame):
        levels = [name for name in table.index.names if name in names and name not in table.columns]
        table = table.reset_index(levels) if levels else table
    arrays: dict[str, np.ndarray] = {}
    for key, values in table.items():
        if str(key) in arrays:
            raise InputError(f"two columns stand for '{key}'. Rename or remove one.")
        try:
            arrays[str(key)] = (
                np.ma.filled(values * 1.0, np.nan) if np.ma.isMA(values) else np.asarray(values)
            )
        except ValueError:
            raise InputError(f"the rows of {key} differ in length. Fill them with NaN.") from None
    widths = [array.shape[1] for array in arrays.values() if array.ndim > 1]
    if widths:
        arrays = _one_row_for_each_time(arrays)
    if len({a.shape for a in arrays.values()}) != 1 or any(a.ndim != 1 for a in arrays.values()):
        shapes = listing(f"{key} {array.shape}" for key, array in arrays.items())
        raise InputError(f"the results need columns of one length. These are: {shapes or 'none'}.")
    if not any(map(len, arrays.values())):
        raise InputError("the results have no rows. Add them.")
    matched = _matched(list(arrays), names)
    rest = [key for key in arrays if key not in matched.values() and not _NO_HEADER.fullmatch(key)]
    columns: dict[str, np.ndarray] = {}
    notices: list[Notice] = []
    for name, key in (matched | {key: key for key in rest if others}).items():
        if arrays[key].dtype.kind not in "fiub":  # it is read as the text of a file would be
            asked = [name] if name in matched else []
            sheet = sheet_of({name: arrays[key]}, asked, FileKeys(decimal="."))
            part = _from_sheet(sheet, True, summaries=False)
            columns |= part.columns
            notices += part.notices
        elif name in matched or np.isfinite(arrays[key]).any():
            columns[name] = arrays[key].astype(float, copy=False)
        else:
            notices.append(_left_out(key))
    return Results(columns, None, notices, max(widths, default=1))


def _one_row_for_each_time(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Columns of one length, from arrays on (run), on (run, time), and `time` itself."""
    name, paths = next((key, array) for key, array in arrays.items() if array.ndim > 1)
    times = arrays.get("time", np.empty(()))
    if paths.ndim > 2 or times.shape not in (paths.shape, paths.shape[1:]):
        raise InputError(
            f"{name} has the shape {paths.shape}. A trajectory is on (run, time), with its times "
            "under the key 'time'."
        )
    columns = {}
    for key, array in arrays.items():
        if key != "time" and array.shape not in (paths.shape, paths.shape[:1]):
            raise InputError(
                f"{key} has the shape {array.shape}, and {name} has {paths.shape}. Give each "
                "result on (run) or on (run, time)."
            )
        on_both = array[:, None] if key != "time" and array.ndim == 1 else array
        columns[key] = np.broadcast_to(on_both, paths.shape).ravel()
    return columns


def _read_plain(path: FilePath, names: Collection[str], others: bool) -> Results | None:
    """A large file, if it is just one line of headers and then numbers between commas."""
    data = read_bytes(path, limits.DATA_BYTES)
    if len(data) < _LARGE_FILE:
        return None
    first, _, body = data.replace(b"\r\n", b"\n").rstrip().partition(b"\n")
    body += b"\n"
    # Those between commas are replaced twice, as one comma may end a gap and begin the next.
    for gap in (b",,", b",,", b",\n", b",NA,", b",NA,", b",NA\n"):
        body = body.replace(gap, b",nan" + gap[-1:])
    try:
        header = [cell.strip().strip('"') for cell in first.decode("utf-8-sig").split(",")]
        if len(set(header)) < len(header) or not _matched(header, names):
            return None
        table = np.loadtxt(io.BytesIO(body), delimiter=",", comments=None, quotechar='"', ndmin=2)
    except ValueError:  # the careful reader says what is wrong, if anything is
        return None
    if table.shape != (body.count(b"\n"), len(header)):  # blank lines would shift line numbers
        return None
    columns = dict(zip(header, table.T, strict=True))
    return results_in(columns, names, others)._replace(lines=np.arange(len(table)) + 2)


def _matched(headers: list[str], names: Collection[str]) -> dict[str, str]:
    """The header of each name that has one."""
    pairs = zip(match_headers(headers, names), headers, strict=True)
    return {name: header for name, header in pairs if name and _stands_for(header, name)}


def _stands_for(header: str, name: str) -> bool:
    """Whether to trust a match. A column R does not stand for a symbol such as r."""
    return len(name) > 2 or not differs_in_case(header, name)


def _from_sheet(sheet: Sheet, others: bool, summaries: bool = True) -> Results:
    matched = [name for name, header in sheet.headers.items() if _stands_for(header, name)]
    columns = {name: _as_numerals(sheet.columns[name]) for name in matched}
    rest = {sheet.headers[n]: cells for n, cells in sheet.columns.items() if n not in matched}
    labels, notices = {}, []
    for header in filter(None, sheet.header_row if others else ()):
        if sheet.header_row.count(header) > 1:
            raise InputError(f"two columns stand for '{header}'. Rename or remove one.")
        if header not in sheet.others and header not in sheet.headers.values():  # it is empty
            notices.append(_left_out(header))
    for header, cells in (rest | sheet.others).items():
        numerals = _as_numerals(cells)
        has_numbers = any(is_number(cell) or fault_of(cell) for cell in numerals)
        if others and not _NO_HEADER.fullmatch(header) and has_numbers:
            columns[header] = numerals
            continue
        labels[header] = cells
        numbers_rows = _NO_HEADER.fullmatch(header) and all(map(str.isdigit, filter(None, cells)))
        if others and not numbers_rows:
            notices.append(_left_out(header))
    mark = decimal_mark(sheet, columns.values())
    runs = {"run": columns["run"]} if "run" in columns else {}
    sheet = sheet._replace(columns=columns, others=labels)
    if summaries and not (runs and all(map(is_number, runs["run"]))):
        # A label such as Mean may stand in place of a run's number.
        values = {name: cells for name, cells in columns.items() if name not in runs}
        sheet, left_out = without_summaries(
            sheet._replace(columns=values, others=labels | runs), mark
        )
        sheet = sheet._replace(columns={name: sheet.others[name] for name in runs} | sheet.columns)
        notices += left_out
    numbers = {name: read_numbers(sheet, name, own, mark) for name, own in sheet.columns.items()}
    return Results(numbers, np.array(sheet.lines), notices)


def _left_out(header: str) -> Notice:
    what = f"the column {header}, which has no numbers" if header else "a column with no name"
    return Notice("unused-column", f"not collected: {what}.")


def _as_numerals(cells: list[str]) -> list[str]:
    """The cells, with 1 and 0 for true and false, and a gap for what is not finite."""
    return [
        "" if _NOT_FINITE.fullmatch(cell) else _TRUTHS.get(cell.lower(), cell) for cell in cells
    ]
