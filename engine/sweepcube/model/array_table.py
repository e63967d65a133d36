"""The table that gives an array its dimensions and values, checked and with any file read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from sweepcube.errors import InputError, listing, reading, shorten, suggest
from sweepcube.expr.dimensions import Dimensions, Dims, shape_of
from sweepcube.expr.scope import constant
from sweepcube.files.array_file import read_array
from sweepcube.files.keys import FileKeys
from sweepcube.files.labels import Axis, Names, arranged
from sweepcube.files.sections import Section, as_formula, as_names, one_of
from sweepcube.files.spelling import find_name
from sweepcube.files.text import path_in


class ArraySection(Section):
    """An array under [parameters] or [initial]."""

    dims: Annotated[Any, PlainValidator(lambda value: as_names(value))] = None
    values: Any = None
    file: Any = None
    sheet: str | None = None
    column: str | None = None
    decimal: Annotated[Any, one_of(".", ",")] = None


def is_array(value: Any) -> bool:
    """Whether a value is meant for a whole array, and is no number or formula."""
    return isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0


def as_formula_or_array(value: Any) -> Any:
    """A formula; or an array as it was given, for `read_array_table`."""
    return value if is_array(value) else as_formula(value)


def read_array_table(
    name: str, given: Any, dimensions: Dimensions, folder: Path | None, dims: Dims = ()
) -> dict[str, Any]:
    """The array as `dims` and plain `values`. With `dims` known, bare values serve as well.

    A file is relative to `folder`. Without a folder, none is read.
    """
    by_label = bool(dims) and isinstance(given, Mapping) and not {"values", "file"} & set(given)
    is_table = isinstance(given, Mapping) and not by_label
    section = ArraySection.checked_within(given if is_table else {"values": given})
    named = section.dims or dims or getattr(section.values, "dims", ())
    if not named:
        raise InputError(
            'this must be a number, an expression in "quotes", or an array with its dimensions, '
            'such as { dims = ["age"], values = [1, 2, 3] }.'
        )
    own = tuple(_dimension_named(str(dim), dimensions) for dim in named)
    if dims and own != dims:
        raise InputError(f"{name} is on ({listing(dims)}). Give those as dims, or leave dims out.")
    shape, axes = shape_of(own, dimensions), [Axis(dim, dimensions[dim]) for dim in own]
    if (section.file is None) == (section.values is None):
        raise InputError("an array has either `values` or a `file`. Give one of the two.")
    if section.file is not None:
        with reading(path := path_in(folder, section.file)):
            values = read_array(path, name, axes, FileKeys.of(section))
    elif section.sheet or section.column or section.decimal:
        raise InputError("sheet, column and decimal say how to read a file. Remove them.")
    elif is_array(section.values):
        values = arranged(*_values_and_names(section.values, axes), axes)
    else:
        values = np.full(shape, constant(as_formula(section.values)))
    if not np.isfinite(values).all():
        place = np.argwhere(~np.isfinite(values))[0]
        labels = ",".join(str(axis.labels[i]) for axis, i in zip(axes, place, strict=True))
        raise InputError(f"{name}[{labels}] is not a finite number. Give it a value.")
    return {"dims": list(own), "values": values.tolist()}


def _dimension_named(key: str, dimensions: Dimensions) -> str:
    name = find_name(key, dimensions)
    if name is None:
        remedy = suggest(key, dimensions) if dimensions else "Add it under [dimensions]."
        raise InputError(f"there is no dimension '{shorten(key)}'. {remedy}")
    return name


def _values_and_names(given: Any, axes: list[Axis]) -> tuple[np.ndarray, list[Names]]:
    """From nested lists, values by label, or an array of NumPy, pandas or xarray."""
    names: list[Any]
    if isinstance(given, Mapping):
        rows = list(given.values())
        if len(axes) > 1:
            rows = [arranged(*_values_and_names(row, axes[1:]), axes[1:]) for row in rows]
        given, names = rows, [list(given), *(axis.labels for axis in axes[1:])]
    elif hasattr(given, "coords"):
        wanted = [axis.name for axis in axes]
        given = given.transpose(*wanted) if sorted(given.dims) == sorted({*wanted}) else given
        names = [given.indexes.get(dim) for dim in given.dims]
    elif hasattr(given, "iloc"):
        if given.ndim == 2 and given.shape[1] > 1 and given.dtypes.iloc[0].kind not in "fiub":
            given = given.set_index(given.columns[0])  # as read_csv leaves the labels
        if given.ndim == 2 and given.shape[1] == len(axes) == 1:
            given = given.iloc[:, 0]
        if given.index.nlevels > 1 and given.ndim == 1:
            return _values_and_names(given.to_xarray(), axes)
        names = given.axes
    else:
        names = [None] * len(axes)
    return _numbers(given), [None if own is None else list(map(str, own)) for own in names]


def _numbers(given: Any) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError("the rows of the values differ in length. Give each the same.") from None
    if values.dtype.kind in "fiub":
        return values.astype(float)
    entries = np.asarray(given, dtype=object)
    return np.reshape([constant(as_formula(entry)) for entry in entries.flat], entries.shape)
