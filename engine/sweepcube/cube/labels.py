"""Labels in names and expressions: `deaths[old]`, `C[young, old]` and `sum(I, age)`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.errors import InputError, counted, listing, shorten, suggest
from sweepcube.files.sections import as_names
from sweepcube.files.spelling import NAME, normal_name

SCENARIO = "scenario"
OVER_LABELS = ("sum", "any", "all")
_STAND_IN = "ǂ"  # a letter to the parser, and one that no model uses
_PIECE = re.compile(
    rf"(?P<picked>{NAME})\s*(?P<labels>(?:\[[^\[\]]*\])+)"
    rf"|(?P<call>{NAME})\s*\(|,\s*(?P<last>{NAME})\s*\)|[()\[]"
)


class Marked(NamedTuple):
    """An expression that the parser can read, with what its stand-in names mean."""

    text: str
    picks: dict[str, tuple[str, list[str]]]  # a name and its labels
    calls: dict[str, tuple[str, str | None]]  # one of OVER_LABELS, and its dimension


def label_dims(array: xr.DataArray) -> tuple[str, ...]:
    """The dimensions of a variable other than `run` and `time`."""
    return tuple(str(dim) for dim in array.dims if dim not in ("run", "time"))


def scenarios_of(cube: xr.Dataset) -> list[str]:
    """The scenarios that a cube compares; none if it has no such dimension."""
    return list(map(str, cube[SCENARIO].values)) if SCENARIO in cube.dims else []


def flat_name(name: str, labels: Iterable[Any]) -> str:
    """The name of one entry, such as N[old]; the name itself with no labels."""
    inside = ",".join(map(str, labels))
    if not inside:
        return name
    return f"{name}[{inside}]" if re.fullmatch(NAME, name) else f"({name})[{inside}]"


def entries(data: xr.Dataset, dims: Sequence[str]) -> list[tuple[list[str], xr.Dataset]]:
    """Each combination of the labels of some dimensions, with the data there."""
    found = []
    for index in np.ndindex(*(data.sizes[dim] for dim in dims)):
        labels = [str(data[dim].values[i]) for dim, i in zip(dims, index, strict=True)]
        found.append((labels, data.isel(dict(zip(dims, index, strict=True)), drop=True)))
    return found


def as_expressions(value: Any) -> list[str]:
    """Expressions from a list, or from text that separates them by commas outside brackets."""
    if not isinstance(value, str):
        return as_names(value)
    parts, depth, start = [], 0, 0
    for found in re.finditer(r"\[[^\]]*\]|[(),]", value):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found[0] == "," and depth <= 0:
            parts.append(value[start : found.start()])
            start = found.end()
    return as_names([*parts, value[start:]])


def mark_labels(text: str) -> Marked:
    """Put plain names in place of all that has to do with labels.

    Each is padded to the length of what it replaces, so the parser's messages count truly.
    """
    marked, letters = Marked(text, {}, {}), list(text)
    open_calls: list[re.Match[str] | None] = []

    def replace(start: int, stop: int, new: str) -> None:
        letters[start:stop] = [new.ljust(stop - start), *[""] * (stop - start - 1)]

    for piece in _PIECE.finditer(text):
        stand_in = f"{_STAND_IN}{len(marked.picks) + len(marked.calls)}"
        if piece["picked"]:
            labels = re.split(r",|\]\[", piece["labels"][1:-1])
            marked.picks[stand_in] = piece["picked"], [label.strip() for label in labels]
            replace(*piece.span(), stand_in)
        elif piece[0] == "[":
            raise InputError(
                f"unexpected '[' at character {piece.start() + 1}. Labels follow a name, as in "
                "peak(I[old]). Group with round brackets."
            )
        elif piece[0].endswith("("):
            open_calls.append(piece if piece["call"] in OVER_LABELS else None)
        elif open_calls and (call := open_calls.pop()):
            marked.calls[stand_in] = call["call"], piece["last"]
            replace(*call.span("call"), stand_in)
            replace(*piece.span(), ")")
    if any(open_calls):
        raise InputError("the expression ends too soon. Check that the brackets match.")
    return marked._replace(text="".join(letters))


def positions_of(
    name: str, given: Sequence[str], labels: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    """The position that each given label picks, by dimension. `labels` are those of `name`.

    A label for every dimension, with or without the scenario, is read in order. Any other goes
    to the dimension that has it, or that it names, as in "age=old".
    """
    if len(given) > len(labels):
        has = f"is on {listing(labels)}" if labels else "has no labels"
        raise InputError(f"{name} {has}, and is given {counted(len(given), 'label')}. Give fewer.")
    known = {dim: list(map(normal_name, names)) for dim, names in labels.items()}
    given = list(map(normal_name, given))
    names_scenario = not set(given).isdisjoint(known.get(SCENARIO, ()))
    for dims in (list(known), [dim for dim in known if dim != SCENARIO or names_scenario]):
        pairs = list(zip(dims, given, strict=False))
        if len(dims) == len(given) and all(label in known[dim] for dim, label in pairs):
            return {dim: known[dim].index(label) for dim, label in pairs}
    picked: dict[str, int] = {}
    for label in given:
        free = [dim for dim in known if dim not in picked]
        named, _, rest = (part.strip() for part in label.partition("="))
        if rest and named in free and not any(label in known[dim] for dim in free):
            free, label = [named], rest
        having = [dim for dim in free if label in known[dim]]
        if not having:
            choices = (other for dim in free for other in labels[dim])
            raise InputError(f"{name} has no label '{shorten(label)}'. {suggest(label, choices)}")
        if len(having) > 1:
            raise InputError(
                f"'{label}' is a label of {' and of '.join(having)}. Say which, as in "
                f"{name}[{having[0]}={label}]."
            )
        picked[having[0]] = known[having[0]].index(label)
    return picked
