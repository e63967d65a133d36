"""Rows that the user gives, such as draws from a posterior."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from sweepcube.design.base import Design
from sweepcube.errors import InputError, listing, reading, warn
from sweepcube.files.cells import decimal_mark, read_numbers
from sweepcube.files.sheet import read_sheet


class Table(Design):
    """Run i takes the i-th value of every parameter."""

    keys = ("file", "decimal")

    @property
    def size(self) -> int:
        return len(self.factors[0].values)

    def rows(self, start: int, stop: int) -> np.ndarray:
        return np.array([column.values[start:stop] for column in self.factors])


def read_columns(path: Path, names: Collection[str], decimal: str | None) -> dict[str, np.ndarray]:
    """The columns of a CSV file that are named after parameters."""
    with reading(path):
        sheet = read_sheet(path, names)
        mark = decimal or decimal_mark(sheet, sheet.columns.values())
        columns = {
            name: read_numbers(sheet, name, cells, mark) for name, cells in sheet.columns.items()
        }
        for name, values in columns.items():
            if np.isnan(values).any():
                line = sheet.lines[int(np.argmax(np.isnan(values)))]
                raise InputError(
                    f"line {line} has no value under {name}. Fill it, or remove the row."
                )
    if unused := [header for header in sheet.others if header]:
        warn(f"{path}: not used, as the model has no such parameters: {listing(unused)}.")
    return columns
