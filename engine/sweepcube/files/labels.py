"""Arrays whose rows and columns have names, put in the order of their dimensions' labels."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sweepcube.errors import InputError, listing, shorten
from sweepcube.files.spelling import plain_label
from sweepcube.files.workbook import StoredDate

Labels: TypeAlias = list[str] | list[int]  # whole numbers from 0, where a dimension is only a count
Names: TypeAlias = Sequence[str] | None
_NUMBERED = re.compile(r"(?:V|X|Var|Column ?|\[,?)?(\d+)(?:\.0|,?\])?")  # by R, pandas or MATLAB


class Axis(NamedTuple):
    """A dimension of an array."""

    name: str
    labels: Labels


def _folded(label: str) -> str:
    return re.sub(r"\s", "", plain_label(label).casefold()).removesuffix(".0")


def _as_r_name(label: str) -> str:
    """A spelling in which 0-4 equals X0.4, the header that R's read.csv makes of it."""
    return re.sub(r"\W", ".", re.sub(r"^X(?=[\d.])", "", label))


_SPELLINGS: tuple[Callable[[str], str], ...] = (plain_label, _folded, _as_r_name)


def order_by_label(names: Sequence[str], labels: Labels) -> list[int] | None:
    """The place of each label among the names; None unless the names are just those labels."""
    if len(names) != len(labels):
        return None
    if isinstance(labels[0], int):
        numbers = _numbers(names)
        counts = sorted(numbers) in (labels, list(range(1, len(labels) + 1)))
        return np.argsort(numbers).tolist() if counts else None
    for spelling in _SPELLINGS:
        places = {spelling(name): place for place, name in enumerate(names)}
        wanted = [spelling(str(label)) for label in labels]
        if len(places) == len(names) and places.keys() == set(wanted):
            return [places[label] for label in wanted]
    return None


def _numbers(names: Sequence[str]) -> list[int]:
    return [int(found[1]) if (found := _NUMBERED.fullmatch(name[:20])) else -1 for name in names]


def only_count(names: Sequence[str]) -> bool:
    """Whether names say nothing but the place, as 0, 1, 2 and V1, V2, V3 do."""
    return not any(names) or any(_numbers(names) == list(range(k, len(names) + k)) for k in (0, 1))


def check_shape(shape: Sequence[int], axes: Sequence[Axis]) -> None:
    """Refuse values of another shape than their dimensions'."""
    wanted = [len(axis.labels) for axis in axes]
    if list(shape) != wanted:
        found, needed = (" x ".join(map(str, sizes)) for sizes in (shape, wanted))
        swapped = "Transpose them" if list(shape)[::-1] == wanted else "Correct them"
        raise InputError(
            f"the values have the shape {found}, and ({listing(axis.name for axis in axes)}) "
            f"needs {needed}. {swapped}, or change dims."
        )


def arranged(values: np.ndarray, names: Sequence[Names], axes: Sequence[Axis]) -> np.ndarray:
    """The values in the order of the labels. An axis with no names is in that order already."""
    if values.ndim != len(axes):
        check_shape(values.shape, axes)
    if len(axes) == 2 and _matches(names[::-1], axes) > _matches(names, axes):
        values, names = values.T, names[::-1]
    orders = [_order(own, axis) for own, axis in zip(names, axes, strict=True)]
    check_shape(values.shape, axes)
    if len(axes) == 2 and axes[0] == axes[1]:
        rows, columns = names
        if rows and columns and orders == [None, None] and set(rows) == set(columns):
            orders[1] = order_by_label(columns, list(rows))
        elif orders.count(None) == 1 and any(order and order != sorted(order) for order in orders):
            named, bare = ("columns", "rows") if orders[0] is None else ("rows", "columns")
            raise InputError(
                f"the {named} are in another order than {axes[0].name}, and the {bare} have no "
                f"labels, so they could be in either. Label the {bare} too."
            )
    for position, order in enumerate(orders):
        values = values if order is None else values.take(order, position)
    return values


def _matches(names: Sequence[Names], axes: Sequence[Axis]) -> int:
    """How many axes have their own labels, in words, as their names."""
    return sum(
        isinstance(axis.labels[0], str) and order_by_label(own or [], axis.labels) is not None
        for own, axis in zip(names, axes, strict=True)
    )


def _order(names: Names, axis: Axis) -> list[int] | None:
    order = order_by_label(names or [], axis.labels)
    if order or not names or isinstance(axis.labels[0], int) or only_count(names):
        return order
    raise mismatch(names, axis)


def mismatch(names: Sequence[str], axis: Axis) -> InputError:
    """The message for names that are not the labels of a dimension."""
    labels, spelled = [str(label) for label in axis.labels], list(map(_folded, names))
    known, present = set(map(_folded, labels)), set(spelled)
    faults = {
        "missing": [label for label in labels if _folded(label) not in present],
        "not known": [name for name, own in zip(names, spelled, strict=True) if own not in known],
        "repeated": [label for label in labels if spelled.count(_folded(label)) > 1],
    }
    found = "; ".join(
        f"{fault}: {listing(repr(shorten(str(name))) for name in dict.fromkeys(which))}"
        for fault, which in faults.items()
        if which
    )
    dated = any(isinstance(name, StoredDate) for name in names)
    remedy = (
        "The spreadsheet has made dates of some: format those cells as text, and type them again"
        if dated
        else "Use the same ones here and under [dimensions]"
    )
    return InputError(f"the labels are not those of {axis.name} ({found}). {remedy}.")
