"""An array in a CSV file or a workbook, with or without labels.

| dimensions | forms                                                             |
|------------|-------------------------------------------------------------------|
| 1          | a column, perhaps beside its labels and other columns; or one row |
| 2          | a matrix; or as below                                             |
| any        | a row for each entry, with a column of labels for each dimension  |
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweepcube import limits
from sweepcube.errors import InputError, listing, shorten, suggest
from sweepcube.files.cells import decimal_mark, gap_codes, is_gap, is_number, read_numbers
from sweepcube.files.delimited import split_rows
from sweepcube.files.keys import FileKeys
from sweepcube.files.labels import Axis, arranged, mismatch, only_count, order_by_label
from sweepcube.files.sheet import Sheet, column_of, is_comment, match_header
from sweepcube.files.text import FilePath, decode, read_bytes
from sweepcube.files.workbook import Row, is_workbook, read_worksheet
from sweepcube.notices import Notice

_SEPARATORS = ";\t|, "  # a comma may also be a decimal mark, and a space part of a label
_PREVIEW = 50  # rows
_MOST_CELLS = 20 * limits.ARRAY_ENTRIES


class _Block(NamedTuple):
    """The cells of the array and of its labels, without the titles and notes around them."""

    header: list[str]  # empty cells, if the file has none
    columns: list[list[str]]
    sheet: Sheet  # for its lines, its separator and its keys


def read_array(path: FilePath, name: str, axes: Sequence[Axis], keys: FileKeys) -> np.ndarray:
    """The values, in the order of the labels. A column called `name` is preferred to others."""
    block = _block(*_rows(path, keys), axes, keys)
    rows, sizes = len(block.sheet.lines), [len(axis.labels) for axis in axes]
    if len(axes) == 1 and rows == 1 < sizes[0] and not keys.column:
        values, _, names = _matrix(block, None, axes[0])
        found = arranged(values[0], [names], axes)
    elif len(axes) == 2 and not keys.column and not sizes[0] < rows == math.prod(sizes):
        values, *both = _matrix(block, axes[0], axes[1])
        found = arranged(values, both, axes)
    else:
        found = _by_entry(block, name, axes)
    for code in gap_codes(found.ravel()):
        text = f"{path} holds {code:g}, which was taken as a number. If it marks a gap, fill it."
        Notice("possible-gap-code", text).emit()
    return found


def _rows(path: FilePath, keys: FileKeys) -> tuple[list[Row], str]:
    data = read_bytes(path, limits.MODEL_DATA_BYTES)
    if is_workbook(data):
        return read_worksheet(data, keys, _has_numbers).rows, ""
    text, _ = decode(data)
    if max(map(text.count, f"{_SEPARATORS[:-1]}\n")) > _MOST_CELLS:
        raise InputError(
            f"the file has far more cells than the {limits.ARRAY_ENTRIES:,} entries that an array "
            "may have. Keep only the array in it."
        )
    for separator in _SEPARATORS:
        lines = (line for line in text.split("\n", _PREVIEW)[:_PREVIEW] if line.strip())
        found = [separator in line.strip(" ") for line in lines if not line.startswith("#")]
        if 2 * sum(found) >= len(found) and any(found[-2:]):
            return list(split_rows(text, separator)), separator
    return list(split_rows(text, "\t")), "\t"  # one column


def _has_numbers(rows: list[Row]) -> bool:
    return sum(is_number(cell) for _, row in rows[:_PREVIEW] for cell in row) > 1


def _block(rows: list[Row], separator: str, axes: Sequence[Axis], keys: FileKeys) -> _Block:
    """The block of values and its header, without titles, notes and empty columns."""
    rows = [(line, row) for line, row in rows if not is_comment(row)]
    filled = [sum(map(bool, row)) for _, row in rows]
    numeric = [i for i, (_, row) in enumerate(rows) if any(map(is_number, row[::-1]))]
    if not numeric:
        raise InputError("the file has no numbers. Add the values.")
    usual = max(Counter(filled[i] for i in numeric).items(), key=lambda item: item[::-1])[0]
    least = max(usual - 1, min(usual, 2))
    first, last = ([i for i in numeric if filled[i] >= least][end] for end in (0, -1))
    # A header can have numbers too, such as ages.
    header, below = rows[first][1], last - first
    cells = [cell for cell in header if cell]
    words = sum(not is_number(cell) and not is_gap(cell) for cell in cells[1:])
    labelled = any(order_by_label(cells[start:], axes[-1].labels) for start in (0, 1))
    names = labelled or only_count(cells) or (not header[0] and filled[first] < usual)
    is_matrix = len(axes) == 2 and below == len(axes[0].labels)
    is_row = len(axes) == 1 and below == 1 and len(cells) >= len(axes[0].labels) > 2
    if (is_matrix or is_row) and (names or 2 * words >= len(cells)):
        first += 1
    else:
        above = (
            row for (_, row), count in zip(rows[:first], filled, strict=False) if count >= usual - 1
        )
        known = [axis.name for axis in axes] + list(map(str, axes[-1].labels[:2]))
        # The header is the nearest row above that has a known name, and else the nearest.
        header = max([[], *above][::-1], key=lambda row: any(match_header(x, known) for x in row))

    body = rows[first : last + 1]
    used = sorted({i for _, row in body for i, cell in enumerate(row) if cell})
    header = header + [""] * (used[-1] + 1 - len(header))
    if header[used[0]] and not header[used[-1]] and sum(map(bool, header)) == len(used) - 1:
        header = ["", *header]  # R's write.table leaves out the corner
    sheet = Sheet({}, {}, {}, [line for line, _ in body], separator, keys)
    return _Block([header[i] for i in used], [column_of(body, i) for i in used], sheet)


def _is_text(cells: list[str]) -> bool:
    return 2 * sum(not is_number(cell) and not is_gap(cell) for cell in cells) > len(cells)


def _numbers(block: _Block, places: Sequence[int]) -> np.ndarray:
    """Some columns, on (row, column)."""
    mark = decimal_mark(block.sheet, [block.columns[i] for i in places])
    titles = [shorten(title) or f"column {i + 1}" for i, title in enumerate(block.header)]
    return np.transpose(
        [read_numbers(block.sheet, titles[i], block.columns[i], mark, gaps=False) for i in places]
    )


def _matrix(
    block: _Block, down: Axis | None, across: Axis
) -> tuple[np.ndarray, list[str] | None, list[str]]:
    """The values, the names of their rows and the names of their columns."""
    places = [i for i, cells in enumerate(block.columns) if not _is_text(cells)]
    named = [cells for cells in block.columns if _is_text(cells)]

    def is_labels(cells: list[str]) -> bool:
        return down is not None and order_by_label(cells, down.labels) is not None

    while len(places) > len(across.labels):  # names that are numbers stand first
        cells, corner = block.columns[places[0]], any(block.header) and not block.header[places[0]]
        if not (corner or is_labels(cells) or only_count(cells)):
            break
        named.append(block.columns[places.pop(0)])
    names = max(named, key=lambda cells: (not only_count(cells), is_labels(cells)), default=None)
    if not places:
        raise InputError("no column holds numbers. Correct the values.")
    return _numbers(block, places), names, [block.header[i] for i in places]


def _by_entry(block: _Block, name: str, axes: Sequence[Axis]) -> np.ndarray:
    """The array from a table with one row for each entry."""
    wanted = block.sheet.keys.column or name
    chosen = [i for i, title in enumerate(block.header) if match_header(title, [wanted])]
    if block.sheet.keys.column and not chosen:
        known = filter(None, block.header)
        raise InputError(f"there is no column '{shorten(wanted)}'. {suggest(wanted, known)}")
    free = [i for i in range(len(block.columns)) if i not in chosen]
    labels = []
    for axis in axes:
        place = _label_column(block, free if chosen else free[:-1] or [], axis)
        if place is None and len(axes) > 1:
            raise InputError(
                f"no column has the labels of {axis.name}. Give a row for each entry, with a "
                "column of labels for each dimension and then a column of values."
            )
        if place is None and not chosen and len(free) > 1 and _is_text(block.columns[free[-1]]):
            place = free[-1]
        free = [i for i in free if i != place]
        labels.append(None if place is None else block.columns[place])
    numeric = [i for i in free if not _is_text(block.columns[i])] or free
    chosen = chosen or [i for i in numeric if not only_count(block.columns[i])] or numeric[-1:]
    if len(chosen) > 1:
        titles = listing(block.header[i] or f"column {i + 1}" for i in chosen)
        raise InputError(
            f"there are several columns of numbers ({titles}). Name one with `column`, or give "
            "dims a second dimension. Put numbers that hold a comma in quotes."
        )
    values = _numbers(block, chosen)[:, 0]
    if len(axes) == 1:
        return arranged(values, labels, axes)
    return _pivoted(values, [cells or [] for cells in labels], axes)


def _label_column(block: _Block, places: list[int], axis: Axis) -> int | None:
    """The column of a dimension's labels, found by its header, or else by what its cells hold."""
    tests = (
        lambda i: match_header(block.header[i], [axis.name]),
        lambda i: (
            isinstance(axis.labels[0], str)
            and order_by_label([*dict.fromkeys(block.columns[i])], axis.labels)
        ),
        lambda i: _is_text(block.columns[i]),
        lambda i: order_by_label([*dict.fromkeys(block.columns[i])], axis.labels),
    )
    return next((i for test in tests for i in places if test(i)), None)


def _pivoted(values: np.ndarray, labels: list[list[str]], axes: Sequence[Axis]) -> np.ndarray:
    places = [{cell: i for i, cell in enumerate(dict.fromkeys(cells))} for cells in labels]
    for own, axis in zip(places, axes, strict=True):
        if len(own) != len(axis.labels):
            raise mismatch(list(own), axis)
    array = np.full([len(own) for own in places], np.nan)
    index = ([own[cell] for cell in cells] for own, cells in zip(places, labels, strict=True))
    array[tuple(index)] = values
    if len(values) != array.size or np.isnan(array).any():
        raise InputError(
            f"the array has {array.size:,} entries, and the {len(values):,} rows do not give each "
            "once. Add the missing rows, and remove the repeated ones."
        )
    return arranged(array, [list(own) for own in places], axes)
