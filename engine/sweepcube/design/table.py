"""Rows that the user gives, such as draws from a posterior."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from sweepcube import limits
from sweepcube.design.base import Design, DesignSection
from sweepcube.errors import InputError, listing, reading
from sweepcube.files.cells import counts_rows, decimal_mark, gap_codes, read_numbers
from sweepcube.files.keys import FileKeys
from sweepcube.files.sheet import Sheet, read_sheet
from sweepcube.files.summary_rows import without_summaries
from sweepcube.notices import Notice


class TableDesign(Design):
    """Run i takes the i-th value of every parameter."""

    keys = ("file", "sheet", "decimal")
    is_given = True
    phrase = "a given table"

    def check(self) -> None:
        lengths = [len(column.values) for column in self.factors]
        if len(set(lengths)) > 1 or sum(lengths) > limits.TABLE_VALUES:
            raise InputError(
                "a table needs as many values for each parameter, and at most "
                f"{limits.TABLE_VALUES:,} in all. These have {listing(map(str, lengths))}.",
                place="[vary]",
            )

    @property
    def size(self) -> int:
        return len(self.factors[0].values)

    def rows(self, start: int, stop: int) -> np.ndarray:
        return np.array([column.values[start:stop] for column in self.factors])


def read_columns(
    path: Path, names: Collection[str], section: DesignSection
) -> dict[str, np.ndarray]:
    """The columns of a CSV file or a workbook that are named after parameters."""
    with reading(path):
        keys = FileKeys.of(section, "[design] {}")
        sheet = read_sheet(path, names, keys, most_values=limits.TABLE_VALUES)
        sheet, notices = _without_row_numbers(sheet)
        mark = decimal_mark(sheet, sheet.columns.values())
        sheet, left_out = without_summaries(sheet, mark)
        columns = {
            name: read_numbers(sheet, name, cells, mark, gaps=False)
            for name, cells in sheet.columns.items()
        }
    for name, values in columns.items():
        for code in gap_codes(values):
            line = sheet.lines[int(np.argmax(values == code))]
            text = f"line {line} has {code:g} under {name}, and is run with that value. "
            text += "If it stands for a gap, remove the row."
            notices.append(Notice("possible-gap-code", text))
    if unused := [header for header in sheet.others if header]:
        text = f"not used, as the model has no such parameters: {listing(unused)}."
        notices.append(Notice("unused-column", text))
    for notice in [*left_out, *notices]:
        notice._replace(text=f"{path}: {notice.text}").emit()
    return columns


def _without_row_numbers(sheet: Sheet) -> tuple[Sheet, list[Notice]]:
    """Drop a column such as `n` that only numbers the rows, though a parameter is called N."""
    columns, others, notices = dict(sheet.columns), dict(sheet.others), []
    for name, header in sheet.headers.items():
        if len(name) > 2 or not sheet.matches_by_case(name):
            continue
        if counts_rows(columns[name][:3]):
            others[header] = columns.pop(name)
        else:
            text = f"the column {header} is used as the parameter {name}. "
            text += f"Call it {name} if that is meant, and otherwise something else."
            notices.append(Notice("column-case", text))
    if not columns:
        raise InputError(
            f"no column is named after a parameter. Letter case counts in {listing(sheet.columns)}."
        )
    return sheet._replace(columns=columns, others=others), notices
